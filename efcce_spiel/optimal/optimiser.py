"""Which methods a game gets, and which of them starts."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from efcce_spiel.devices.device import CorrelationDevice, device_of, distribution_of
from efcce_spiel.devices.mixing import mix_on_tree
from efcce_spiel.optimal.beliefs.mediator import mediate_by_beliefs
from efcce_spiel.optimal.dynamics import Dynamics
from efcce_spiel.optimal.floors import Floors
from efcce_spiel.optimal.goal import Candidate, Found, Goal
from efcce_spiel.optimal.oracle import Corner
from efcce_spiel.optimal.programs.search import Search
from efcce_spiel.optimal.self_play.ascent import Ascent
from efcce_spiel.optimal.self_play.mediation import Mediation
from efcce_spiel.optimal.self_play.on_correlation_plans import mediate_by_plans
from efcce_spiel.optimal.standing import Problem, Standing
from efcce_spiel.optimal.time_sharing import SearchMethod, share_time, warn_of_no_memory
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.correlation import Layout, lay_out
from efcce_spiel.sequence_form.decomposition import list_branchings
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.support import clock
from efcce_spiel.support.errors import GameError
from efcce_spiel.support.interrupts import uninterrupted
from efcce_spiel.support.progress import progress_bar

FEW_CELLS = 4000  # Up to here a linear program is as quick, and its device is shorter.

# Setting up correlation plans can't be paused, and takes about this many times as long
# as laying out their cells. Making the device at the end takes about once as long.
_SET_UP_COST, _GRACE_SECONDS = 4.0, 0.5
_DYNAMICS_SHARE = 1 / 6  # So that even a short run has an equilibrium to fall back on.
_DAG_SHARE = 0.1  # Of the time limit, for building the DAG.
# A slice is long enough to set a method up, but leaves time for the others.
_SHORTEST_SLICE, _SLICE_PER_NODE, _SLICES = 0.25, 2e-5, 12

# An equilibrium of a stricter concept will do too, and may be far easier to find. If a
# search is this far from its bound after a share of the time, those get as much again.
_STRICTER = {"nfcce": ("efce", "efcce"), "efcce": ("efce",), "efce": ()}
_FAR_FROM_THE_BOUND = {"nfcce": 1e-7, "efcce": 1e-2, "efce": np.inf}
_BORROWING_SHARE, _LONGEST_PATIENCE, _LEAST_BORROWING = 1 / 4, 600.0, 1.0  # Seconds.

_RESOLUTION = 1e-3  # Of a picture, in the players' units.


class Optimiser:
    """The `Oracle` for a tree. What it sets up serves one objective after another."""

    is_anytime = True

    def __init__(
        self, model: Model, concept: str, outcomes: np.ndarray | None = None
    ) -> None:
        """Takes the (leaves, functions) values of any functions of the outcome."""
        self._problem = problem = Problem(model, concept, outcomes)
        self.scale, self.units = problem.scale, problem.columns.units * problem.swings
        self.rarity = problem.rarity
        self._layout_seconds, self._stricter = 0.0, dict[str, Optimiser]()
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
            with _if_it_fits():
                return mediate_by_plans(self._problem, *self._structure)
        return None

    @property
    def learns_first(self) -> bool:
        return self._structure is not None and self._structure[0].num_cells > FEW_CELLS

    def maximise(
        self, weights: np.ndarray, deadline: float, tolerance: float | None, bar: Any
    ) -> Corner:
        problem = self._problem
        sizes = problem.columns, problem.swings, problem.rarity
        goal = Goal(self.scale, weights, tolerance, *sizes)
        standing = Standing(problem, goal, deadline, bar)
        start = clock.now()
        patience = min(_BORROWING_SHARE * (deadline - start), _LONGEST_PATIENCE)

        def borrow_if_due(has_stalled: bool = False) -> None:
            nonlocal patience
            spent = clock.now() - start
            if patience < np.inf and (has_stalled or spent >= patience):
                seconds, patience = min(max(spent, _LEAST_BORROWING), patience), np.inf
                self._borrow(standing, min(clock.now() + seconds, standing.deadline))

        try:
            stopped_by = self._run(standing, borrow_if_due)
            borrow_if_due(has_stalled=stopped_by == "stall")
        except KeyboardInterrupt:
            stopped_by = "interrupt"
        with contextlib.suppress(KeyboardInterrupt), uninterrupted():  # Lose nothing.
            best = standing.result(stopped_by)
        return best

    def mix(
        self, shares: np.ndarray, parts: Sequence[Found]
    ) -> tuple[CorrelationDevice, float]:
        held = [distribution_of(part.device).on_tree() for part in parts]
        concept = self._problem.concept
        mixed = mix_on_tree(shares, held, concept)
        return device_of(mixed), mixed.sums([concept]).gap(concept)

    def precision_of_a_picture(self, unit: float) -> tuple[float, float, float | None]:
        spans = np.ptp(self._problem.model.tree.payoffs, axis=0)
        error = _RESOLUTION * min(unit, spans.max())
        step = 2 * error if self.learns_first else 1e-4 * error
        return error, step, step / 2

    def _run(self, standing: Standing, between: Callable[[], None]) -> str:
        seconds = standing.deadline - clock.now()
        shortest = _SLICE_PER_NODE * len(self._problem.model.tree.nodes)
        shortest = min(max(shortest, _SHORTEST_SLICE), seconds / _SLICES)
        methods = self._methods(standing, seconds)
        return share_time(*methods, standing, shortest, between)

    def _borrow(self, standing: Standing, deadline: float) -> None:
        """Offers the best devices of the stricter concepts, if ours may be poor."""
        far = _FAR_FROM_THE_BOUND[self._problem.concept]
        if not standing.error(standing.best()) > far:
            return
        for concept in _STRICTER[self._problem.concept]:
            if standing.is_done() or clock.now() >= deadline:
                break
            if (stricter := self._stricter.get(concept)) is None:
                model, outcomes = self._problem.model, self._problem.outcomes
                stricter = self._stricter[concept] = Optimiser(model, concept, outcomes)
            silent = progress_bar(False, "", "")
            theirs = Standing(stricter._problem, standing.goal, deadline, silent)
            theirs.lower_bound_to(standing.bound, standing.margin)
            stricter._run(theirs, lambda: None)
            if (found := theirs.best()) is not None:
                standing.offer(stricter, _for_a_looser_concept(found, standing))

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
                self._on_beliefs = mediate_by_beliefs(problem, until)
        return self._on_beliefs


def _for_a_looser_concept(found: Candidate, standing: Standing) -> Candidate:
    """Our deviations are sums of the stricter concept's, so `distance` bounds them."""
    if not isinstance(found.held, Mixture):
        return found._replace(gaps=np.full_like(found.gaps, found.distance))
    measured = standing.measure(found.held)
    return measured._replace(is_settled=found.is_settled, distance=found.distance)


@contextlib.contextmanager
def _if_it_fits() -> Iterator[None]:
    try:
        yield
    except (GameError, MemoryError) as error:
        warn_of_no_memory("learn a correlation plan", error)
