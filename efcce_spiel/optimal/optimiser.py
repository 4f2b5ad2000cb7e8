"""Choosing a method by the game's structure: self-play, or linear programs."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from efcce_spiel.devices.listed import Listed
from efcce_spiel.optimal.goal import Found, Goal, is_done
from efcce_spiel.optimal.programs.search import Search
from efcce_spiel.optimal.scaling import measure_scale
from efcce_spiel.optimal.self_play.ascent import Ascent
from efcce_spiel.optimal.self_play.mediation import Mediation, build_mediation
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.correlation import Layout, lay_out
from efcce_spiel.sequence_form.decomposition import list_branchings
from efcce_spiel.sequence_form.form import form_of
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.solvers.solver import EFCCESolver, EFCESolver, some_iterates
from efcce_spiel.support import clock
from efcce_spiel.support.errors import GameError, warn

FEW_CELLS = 4000  # Up to here a linear program is as quick, and its device is shorter.

_LEARNING_ITERATIONS = 1000
_FIRST_COLUMNS = 32
_LEARNING_SHARE = 0.1  # Of the time limit.
# Starting self-play can't be paused, and takes about this many times as long as laying
# out its cells. Making its device at the end takes about once as long.
_SET_UP_COST, _GRACE_SECONDS = 4.0, 0.5


class Optimiser:
    """Optimises over one concept, for one objective after another."""

    def __init__(self, model: Model, concept: str) -> None:
        self._model, self._concept = model, concept
        self.scale = measure_scale(model.tree)
        self._search: Search | None = None

    @functools.cached_property
    def _structure(self) -> tuple[Layout, np.ndarray] | None:
        """The layout and its branchings, given two players, no triangle, and room."""
        if self._model.num_players == 2:
            with _if_there_is_room():
                layout = lay_out(self._model)
                if (branchings := list_branchings(layout)) is not None:
                    return layout, branchings
        return None

    @functools.cached_property
    def _mediation(self) -> Mediation | None:
        if self._structure is not None:
            with _if_there_is_room():
                return build_mediation(
                    self._model, *self._structure, self._concept, self.scale.payoffs
                )
        return None

    @property
    def _is_small(self) -> bool:
        return self._structure is not None and self._structure[0].num_cells <= FEW_CELLS

    @property
    def learns_first(self) -> bool:
        return not self._is_small and self._mediation is not None

    def maximise(
        self, weights: np.ndarray, deadline: float, tolerance: float | None, bar: Any
    ) -> Found:
        """Returns the best device that is found by the `deadline`, or by Ctrl-C."""
        goal = Goal(self.scale, weights, tolerance)
        bound, first = goal.clairvoyant_bound(self._model.tree), None
        try:
            start, is_small = clock.now(), self._is_small
            layout_seconds = clock.now() - start
            if is_small:
                first = self._program(goal, 0.5, deadline, bar)
                if first.stopped_by not in ("stall", "seconds"):
                    return first
            ready = clock.now() + _SET_UP_COST * layout_seconds
            if ready > deadline + _GRACE_SECONDS or self._mediation is None:
                return self._program(goal, 1.0, deadline, bar)
            ascent = Ascent(self._mediation, goal, bound)
            learned = ascent.run(deadline - layout_seconds, bar)
            return learned if first is None else _better(first, learned)
        except KeyboardInterrupt:  # While a method was being set up.
            if first is not None:
                return dataclasses.replace(first, stopped_by="interrupt")
            uniform = self._model.behaviour(np.zeros(self._model.num_sequences))
            mixture = Mixture(self._model, np.ones(1), uniform[None])
            device = Listed(mixture, self._concept)
            return goal.measure(device, bound, "interrupt")

    def _program(self, goal: Goal, share: float, deadline: float, bar: Any) -> Found:
        """Runs column generation from a learned device, for a `share` of the time."""
        seconds, interrupted = share * max(deadline - clock.now(), 0), False
        if self._search is None:
            kind = EFCESolver if self._concept == "efce" else EFCCESolver
            solver = kind(form_of(self._model))
            limit = None if seconds == math.inf else _LEARNING_SHARE * seconds
            try:
                solver.solve(iterations=_LEARNING_ITERATIONS, seconds=limit)
            except KeyboardInterrupt:
                interrupted = True
            learned = some_iterates(solver, _FIRST_COLUMNS)
            self._search = Search(learned, self._concept, self.scale)
        now = clock.now()
        stop = -math.inf if interrupted else now + share * (deadline - now)
        best = self._search.maximise(goal, stop, bar)
        if interrupted and best.stopped_by == "seconds":
            return dataclasses.replace(best, stopped_by="interrupt")
        return best


@contextlib.contextmanager
def _if_there_is_room() -> Iterator[None]:
    try:
        yield
    except (GameError, MemoryError) as error:
        warn(
            "There is no room to learn a correlation plan, so linear programs take "
            f"over, and their bound may stay wide. {error}"
        )


def _better(first: Found, learned: Found) -> Found:
    """Returns the device that is nearer to equilibrium, with the tighter bound."""
    if is_done(learned):
        return learned
    return dataclasses.replace(
        min(first, learned, key=lambda best: (best.gap, -best.value)),
        upper_bound=min(first.upper_bound, learned.upper_bound),
        stopped_by=learned.stopped_by,
        iterations=learned.iterations,
    )
