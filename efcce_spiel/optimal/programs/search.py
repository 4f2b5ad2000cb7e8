"""Column generation for the equilibrium of highest value.

The re-weighting program gets a new objective, and grows in both directions. The
evaluator adds deviations as rows. Joint pure strategies are added as columns while
any is worth more, at the rows' prices, than the current device (Zhang, Farina, Celli
and Sandholm). The most that any is worth bounds the value of all equilibria.
"""

import functools
from typing import cast

import numpy as np

from efcce_spiel.devices.program import Solution
from efcce_spiel.optimal.dynamics import solver_for
from efcce_spiel.optimal.programs.master import Master
from efcce_spiel.optimal.programs.objective import Leaves, Polynomial, climb, lagrangian
from efcce_spiel.optimal.programs.polytope import maximise_exactly
from efcce_spiel.optimal.programs.relaxation import Relaxation
from efcce_spiel.optimal.standing import Problem, Standing
from efcce_spiel.solvers.solver import some_iterates
from efcce_spiel.support import clock

# The program may buy a gap at this price. It starts low, which keeps the rows' prices
# steady, and rises while there is a gap.
_FIRST_PENALTY, _USUAL_PENALTY, _LAST_PENALTY = 10.0, 1e3, 1e12

# HiGHS can't be paused at the end of a slice. A solve may take as many seconds as the
# search has been under way, within these limits.
_LEAST_PATIENCE, _MOST_OF_THE_REST = 5.0, 0.75
_OVERRUN = 10  # Once begun, the relaxation may take this many times its estimate.

_LEARNING_ITERATIONS, _FIRST_COLUMNS = 1000, 32
_STARTS = 12  # Of alternating best responses, in each round.
_LEAST_PROGRESS = 1e-10


class Search:
    """The method. Rows and columns carry over from one objective to the next."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._rng = problem, np.random.default_rng(0)
        self._standing = cast(Standing, None)

    @functools.cached_property
    def _master(self) -> Master:
        return Master(self._problem, self, self._rng)

    @functools.cached_property
    def _leaves(self) -> Leaves:
        return Leaves(self._problem.scaled, self._problem.outcome_terms)

    @functools.cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(self._master.program, self._leaves)

    def advance(self, standing: Standing, until: float) -> bool:
        if standing is not self._standing:
            self._begin(standing, until)
        self._master.take_in_others()
        self._relax(self._patience())
        while not self._master.is_closed():
            if not self._round(until) and not self._relax(self._longest_solve()):
                return not self._master.is_closed() and clock.now() >= standing.deadline
            if clock.now() >= until:
                return True
        return False

    def _begin(self, standing: Standing, until: float) -> None:
        self._standing = self._master.standing = standing
        self._penalty, self._relaxed_for = _FIRST_PENALTY, 0.0
        self._began = self._bounded_at = clock.now()
        if not self._master.program.columns:
            solver = solver_for(self._problem, "predictive")
            seconds = max(until - clock.now(), 0.0) / 2
            solver.solve(iterations=_LEARNING_ITERATIONS, seconds=seconds)
            self._master.take_in(some_iterates(solver, _FIRST_COLUMNS))

    def _round(self, until: float) -> bool:
        """Re-weights the columns and adds better ones. Returns False at a dead end."""
        master, goal = self._master, self._standing.goal
        if (
            solution := master.solve(self._penalty, until)
        ) is None or master.is_closed():
            return solution is not None or clock.now() >= until
        objective = lagrangian(
            master.program, self._leaves, goal.weights, solution.prices
        )
        to_beat = np.max(master.values() - solution.prices @ master.program.gains)
        to_beat += max(goal.precision(to_beat) / 10, _LEAST_PROGRESS)
        plans = master.new_among(self._price_quickly(objective, solution, to_beat))
        stop = clock.now() + self._patience()
        if not plans or clock.now() - self._bounded_at > self._patience() / 2:
            plans += master.new_among(self._price_exactly(objective, to_beat, stop))
        has_gap = solution.gap > goal.scale.no_gap
        if plans:
            master.renew_columns(solution, plans)
            if has_gap and self._penalty < _USUAL_PENALTY:
                self._penalty *= 1.1
        elif clock.now() < stop:  # Or else pricing gets longer in the next round.
            if not has_gap or self._penalty >= _LAST_PENALTY:
                return False
            self._standing.note_price(self._penalty)
            self._penalty *= 10
        return True

    def _relax(self, seconds: float) -> bool:
        """Tries the relaxation, if `seconds` may be enough. Says whether it did."""
        if self._master.is_closed() or seconds <= 2 * self._relaxed_for:
            return False
        if not self._relaxation.seconds < seconds:
            return False
        seconds = min(
            max(seconds, _OVERRUN * self._relaxation.seconds), self._longest_solve()
        )
        weights = self._standing.goal.weights
        bound, margin, correlation = self._relaxation.solve(
            weights, clock.now() + seconds
        )
        self._standing.lower_bound_to(bound, margin)
        self._relaxed_for = seconds if correlation is None else np.inf
        if correlation is not None:
            stop = clock.now() + self._patience()
            self._master.add_mixture(*self._relaxation.decompose(correlation, stop))
        return True

    def _patience(self) -> float:
        return min(
            max(clock.now() - self._began, _LEAST_PATIENCE), self._longest_solve()
        )

    def _longest_solve(self) -> float:
        return _MOST_OF_THE_REST * (self._standing.deadline - clock.now())

    def _price_quickly(
        self, objective: Polynomial, solution: Solution, to_beat: float
    ) -> list[np.ndarray]:
        """Looks for better columns near those in use, and from random starts."""
        model = self._problem.scaled
        found: dict[bytes, np.ndarray] = {}
        in_use = self._rng.permutation(np.flatnonzero(solution.weights))
        for attempt in range(4 * _STARTS):
            if clock.now() >= self._standing.deadline or (found and attempt >= _STARTS):
                break
            if attempt < len(in_use) and attempt % 4 < 3:
                start = self._master.program.columns[in_use[attempt]].plan
            else:
                scores = self._rng.random(model.num_sequences) ** 4
                start = model.plan(model.behaviour(scores))
            value, plan = climb(model, objective, start, attempt % model.num_players)
            if value > to_beat:
                found[plan.tobytes()] = plan
        return list(found.values())

    def _price_exactly(
        self, objective: Polynomial, to_beat: float, deadline: float
    ) -> list[np.ndarray]:
        plan, bound = maximise_exactly(self._problem.scaled, objective, deadline)
        self._standing.lower_bound_to(bound)
        self._bounded_at = clock.now()
        if plan is None:
            return []
        value, plan = climb(self._problem.scaled, objective, plan, 0)
        return [plan] if value > to_beat else []
