"""Choosing a method by the game's structure: learning a plan, or linear programs."""

import dataclasses
import functools
import math
import time
from typing import Any

import numpy as np

from efcce_spiel.devices.device import device_of
from efcce_spiel.optimal.ascent import Ascent
from efcce_spiel.optimal.mediation import Mediation, build_mediation
from efcce_spiel.optimal.optimum import Optimum, measure_optimum
from efcce_spiel.optimal.relaxation import clairvoyant_bound
from efcce_spiel.optimal.scaling import Goal, measure_scale
from efcce_spiel.optimal.search import Search
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.correlation import lay_out
from efcce_spiel.sequence_form.decomposition import list_branchings
from efcce_spiel.sequence_form.form import form_of
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.solvers.solver import EFCCESolver, EFCESolver
from efcce_spiel.support.errors import GameError, warn

FEW_CELLS = 4000  # Up to here a linear program is as quick, and its device is shorter.

_LEARNING_ITERATIONS = 1000
_FIRST_COLUMNS = 32
_LEARNING_SHARE = 0.1  # Of the time limit.


class Optimiser:
    """Optimises over one concept, for one objective after another."""

    def __init__(self, model: Model, concept: str) -> None:
        self._model, self._concept = model, concept
        self.scale = measure_scale(model.tree)
        self._search: Search | None = None

    @functools.cached_property
    def _mediation(self) -> Mediation | None:
        """The mediator's game, if there are two players, no triangle, and room."""
        model = self._model
        if model.num_players != 2:
            return None
        try:
            layout = lay_out(model)
            if (branchings := list_branchings(layout)) is None:
                return None
            payoffs = self.scale.payoffs
            return build_mediation(model, layout, branchings, self._concept, payoffs)
        except (GameError, MemoryError) as error:
            warn(
                "There is no room to learn a correlation plan, so linear programs take "
                f"over, and their bound may stay wide. {error}"
            )
            return None

    @property
    def learns_first(self) -> bool:
        game = self._mediation
        return game is not None and game.layout.num_cells > FEW_CELLS

    def maximise(
        self, weights: np.ndarray, deadline: float, tolerance: float | None, bar: Any
    ) -> Optimum:
        """Returns the best device that is found by the `deadline`, or by Ctrl-C."""
        goal = Goal(self.scale, weights, tolerance)
        bound, first = clairvoyant_bound(self._model.tree, goal), None
        try:
            game = self._mediation
            if game is None:
                return self._program(goal, deadline, bar)
            if not self.learns_first:
                first = self._program(goal, (time.monotonic() + deadline) / 2, bar)
                if first.stopped_by not in ("stall", "seconds"):
                    return first
            learned = Ascent(game, goal, bound).run(deadline, bar)
            return learned if first is None else _better(first, learned)
        except KeyboardInterrupt:  # While a method was being set up.
            if first is not None:
                return dataclasses.replace(first, stopped_by="interrupt")
            uniform = self._model.behaviour(np.zeros(self._model.num_sequences))
            mixture = Mixture(self._model, np.ones(1), uniform[None])
            device = device_of(mixture, self._concept)
            return measure_optimum(device, goal, bound, "interrupt")

    def _program(self, goal: Goal, deadline: float, bar: Any) -> Optimum:
        """Runs column generation, which starts from some learned equilibrium."""
        interrupted = False
        if self._search is None:
            kind = EFCESolver if self._concept == "efce" else EFCCESolver
            solver = kind(form_of(self._model))
            seconds = _LEARNING_SHARE * max(deadline - time.monotonic(), 0.0)
            try:
                limit = None if seconds == math.inf else seconds
                solver.solve(iterations=_LEARNING_ITERATIONS, seconds=limit)
            except KeyboardInterrupt:
                interrupted = True
            learned = solver._some_iterates(_FIRST_COLUMNS)
            self._search = Search(learned, self._concept, self.scale)
        best = self._search.maximise(goal, 0 if interrupted else deadline, bar)
        if interrupted and best.stopped_by == "seconds":
            return dataclasses.replace(best, stopped_by="interrupt")
        return best


def _better(first: Optimum, learned: Optimum) -> Optimum:
    """Returns the device that is nearer to equilibrium, with the tighter bound."""
    if learned.stopped_by in ("proof", "tolerance"):
        return learned
    return dataclasses.replace(
        min(first, learned, key=lambda best: (best.gap, -best.value)),
        upper_bound=min(first.upper_bound, learned.upper_bound),
        stopped_by=learned.stopped_by,
        iterations=learned.iterations,
    )
