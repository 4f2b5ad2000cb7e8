"""Which methods a game gets, and which of them starts."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from efcce_spiel.optimal.beliefs.mediator import mediate_by_beliefs
from efcce_spiel.optimal.dynamics import Dynamics
from efcce_spiel.optimal.floors import Floors
from efcce_spiel.optimal.goal import Found, Goal
from efcce_spiel.optimal.programs.search import Search
from efcce_spiel.optimal.self_play.ascent import Ascent
from efcce_spiel.optimal.self_play.mediation import Mediation
from efcce_spiel.optimal.self_play.on_correlation_plans import mediate_by_plans
from efcce_spiel.optimal.standing import Problem, Standing
from efcce_spiel.optimal.time_sharing import SearchMethod, share_time, warn_of_no_memory
from efcce_spiel.sequence_form.correlation import Layout, lay_out
from efcce_spiel.sequence_form.decomposition import list_branchings
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.support import clock
from efcce_spiel.support.errors import GameError
from efcce_spiel.support.interrupts import uninterrupted

FEW_CELLS = 4000  # Up to here a linear program is as quick, and its device is shorter.

# Setting up correlation plans can't be paused, and takes about this many times as long
# as laying out their cells. Making the device at the end takes about once as long.
_SET_UP_COST, _GRACE_SECONDS = 4.0, 0.5
_DYNAMICS_SHARE = 1 / 6  # So that even a short run has an equilibrium to fall back on.
_DAG_SHARE = 0.1  # Of the time limit, for building the DAG.
# A slice is long enough to set a method up, but leaves time for the others.
_SHORTEST_SLICE, _SLICE_PER_NODE, _SLICES = 0.25, 2e-5, 12


class Optimiser:
    """Optimises over one concept, for one objective after another."""

    def __init__(self, model: Model, concept: str) -> None:
        self._problem = problem = Problem(model, concept)
        self.scale, self._layout_seconds = problem.scale, 0.0
        self._search, self._floors = Search(problem), Floors(problem)
        self._on_beliefs: Mediation | None = None
        self._has_tried_beliefs = False

    @functools.cached_property
    def _structure(self) -> tuple[Layout, np.ndarray] | None:
        """The layout and its branchings, given two players, no triangle, and room."""
        if self._problem.model.num_players == 2:
            with _if_it_fits():
                start, layout = clock.now(), lay_out(self._problem.model)
                if (branchings := list_branchings(layout)) is not None:
                    self._layout_seconds = clock.now() - start
                    return layout, branchings
        return None

    @functools.cached_property
    def _on_plans(self) -> Mediation | None:
        if self._structure is not None:
            model, concept = self._problem.model, self._problem.concept
            with _if_it_fits():
                return mediate_by_plans(
                    model, *self._structure, concept, self.scale.payoffs
                )
        return None

    @property
    def learns_first(self) -> bool:
        return self._structure is not None and self._structure[0].num_cells > FEW_CELLS

    def maximise(
        self, weights: np.ndarray, deadline: float, tolerance: float | None, bar: Any
    ) -> Found:
        """Returns the best device that is found by the `deadline`, or by Ctrl-C."""
        goal, seconds = Goal(self.scale, weights, tolerance), deadline - clock.now()
        standing = Standing(self._problem, goal, deadline, bar)
        shortest = _SLICE_PER_NODE * len(self._problem.model.tree.nodes)
        shortest = min(max(shortest, _SHORTEST_SLICE), seconds / _SLICES)
        try:
            stopped_by = share_time(
                *self._methods(standing, seconds), standing, shortest
            )
        except KeyboardInterrupt:
            stopped_by = "interrupt"
        with contextlib.suppress(KeyboardInterrupt), uninterrupted():  # Lose nothing.
            best = standing.result(stopped_by)
        return best

    def _methods(
        self, standing: Standing, seconds: float
    ) -> tuple[dict[SearchMethod, float], SearchMethod]:
        """Returns the methods' first shares of the time, and the one in reserve."""
        first: SearchMethod = Ascent(lambda: self._mediation(standing, seconds))
        reserve: SearchMethod = self._search
        if self.learns_first:
            standing.set_aside(self._layout_seconds)
        elif self._structure is not None or self.scale.is_small:
            first, reserve = reserve, first
        # Floors give their slice away at once, where they are of no use.
        dynamics = Dynamics(self._problem)
        return {first: 1.0, self._floors: 1.0, dynamics: _DYNAMICS_SHARE}, reserve

    def _mediation(self, standing: Standing, seconds: float) -> Mediation | None:
        problem, deadline = self._problem, standing.deadline
        if self._structure is not None:
            ready = clock.now() + _SET_UP_COST * self._layout_seconds
            has_time = "_on_plans" in vars(self) or ready <= deadline + _GRACE_SECONDS
            return self._on_plans if has_time else None
        if not self._has_tried_beliefs:
            self._has_tried_beliefs = True
            until = min(clock.now() + _DAG_SHARE * seconds, deadline)
            with contextlib.suppress(GameError, MemoryError):
                self._on_beliefs = mediate_by_beliefs(
                    problem.scaled, problem.concept, until
                )
        return self._on_beliefs


@contextlib.contextmanager
def _if_it_fits() -> Iterator[None]:
    try:
        yield
    except (GameError, MemoryError) as error:
        warn_of_no_memory("learn a correlation plan", error)
