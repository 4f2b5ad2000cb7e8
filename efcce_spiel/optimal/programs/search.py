"""Column generation for the equilibrium of highest value.

The re-weighting program gets a new objective, and grows in both directions. The
evaluator adds deviations as rows. Joint pure strategies are added as columns while
any is worth more, at the rows' prices, than the current device (Zhang, Farina, Celli
and Sandholm). The most that any is worth bounds the value of all equilibria.
"""

import functools
from typing import cast

import numpy as np

from efcce_spiel.devices.compression import subset
from efcce_spiel.devices.program import Program, Solution
from efcce_spiel.evaluation.figures import largest
from efcce_spiel.evaluation.sums import Gains
from efcce_spiel.optimal.dynamics import solver_for
from efcce_spiel.optimal.programs.objective import Leaves, Polynomial, climb, lagrangian
from efcce_spiel.optimal.programs.polytope import maximise_exactly
from efcce_spiel.optimal.programs.relaxation import Relaxation
from efcce_spiel.optimal.scaling import SMALL_GAP, largest_by_player
from efcce_spiel.optimal.settling import Settler
from efcce_spiel.optimal.standing import Candidate, Problem, Standing
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.solvers.solver import some_iterates
from efcce_spiel.support import clock

# The program may buy a gap at this price. It starts low, which keeps the rows' prices
# steady, and rises while there is a gap.
_FIRST_PENALTY, _USUAL_PENALTY, _LAST_PENALTY = 10.0, 1e3, 1e12

_LEARNING_ITERATIONS, _FIRST_COLUMNS = 1000, 32
_MOST_TAKEN = 500  # Components of another method's device.
_PATIENCE_FACTOR, _LEAST_PATIENCE, _MOST_OF_THE_REST = 0.25, 5.0, 0.75
_OVERRUN = 10  # Times the least that the relaxation takes.
_STARTS = 12  # Of alternating best responses, in each round.
_PATIENCE = 30
_LEAST_PROGRESS = 1e-10


class Search:
    """The method. Rows and columns carry over from one objective to the next."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._rng = problem, np.random.default_rng(0)
        self._idle = np.zeros(0, int)
        self._standing = cast(Standing, None)

    @functools.cached_property
    def _program(self) -> Program:
        return Program(self._problem.scaled, self._problem.concept)

    @functools.cached_property
    def _leaves(self) -> Leaves:
        return Leaves(self._problem.scaled)

    @functools.cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(self._program, self._leaves)

    @functools.cached_property
    def _settler(self) -> Settler:
        return Settler(self._problem)

    def advance(self, standing: Standing, until: float) -> bool:
        if standing is not self._standing:
            self._begin(standing, until)
        self._until = until
        self._take_in_others()
        self._relax()
        while not self._is_closed():
            if not self._round() and not self._is_closed():
                return clock.now() >= standing.deadline
            if clock.now() >= until:
                return True
        return False

    def _begin(self, standing: Standing, until: float) -> None:
        self._standing, self._penalty, self._began = (
            standing,
            _FIRST_PENALTY,
            clock.now(),
        )
        self._taken, self._doubted = list[Mixture](), cast(Candidate | None, None)
        self._relaxed_for, self._bounded_at = 0.0, clock.now()
        if not self._program.columns:
            solver = solver_for(self._problem, "predictive")
            seconds = max(until - clock.now(), 0.0) / 2
            solver.solve(iterations=_LEARNING_ITERATIONS, seconds=seconds)
            self._take_in(some_iterates(solver, _FIRST_COLUMNS))

    def _take_in_others(self) -> None:
        """Adds the components of the other methods' devices, if they are few."""
        for method, candidate in list(self._standing.kept.items()):
            held = candidate.held
            if method is self or not isinstance(held, Mixture):
                continue
            is_new = all(held is not taken for taken in self._taken)
            if is_new and len(held.weights) <= _MOST_TAKEN:
                self._taken.append(held)
                self._take_in(held)

    def _take_in(self, mixture: Mixture) -> None:
        plans = [*map(self._problem.scaled.plan, mixture.behaviours)]
        self._add_mixture(mixture.weights, plans)

    def _add_mixture(self, shares: np.ndarray, plans: list[np.ndarray]) -> None:
        """Only pure strategies can be settled, so a small game gets draws of others."""
        if self._problem.scale.is_small:
            model, rng = self._problem.scaled, self._rng
            plans = [model.plan(model.sample(model.behaviour(p), rng)) for p in plans]
        distinct, which = np.unique(plans, axis=0, return_inverse=True)
        before = np.zeros(len(self._program.columns))
        self._add_columns(list(distinct))
        shares = np.append(before, np.bincount(which, shares))
        self._consider(shares)

    def _round(self) -> bool:
        """Re-weights the columns and adds better ones. Returns False at a dead end."""
        standing, program, goal = self._standing, self._program, self._standing.goal
        if (solution := self._solve_master()) is None or self._is_closed():
            return solution is not None or clock.now() >= self._until
        objective = lagrangian(program, self._leaves, goal.weights, solution.prices)
        to_beat = np.max(self._values() - solution.prices @ program.gains)
        to_beat += max(goal.precision(to_beat) / 10, _LEAST_PROGRESS)
        plans = self._price_quickly(objective, solution, to_beat)
        is_due = clock.now() - self._bounded_at > self._patience()
        if is_due or not self._new_among(plans):
            plans += self._price_exactly(objective, to_beat)
        plans = self._new_among(plans)
        has_gap = solution.gap > goal.scale.no_gap
        if plans:
            self._renew_columns(solution, plans)
            if has_gap and self._penalty < _USUAL_PENALTY:
                self._penalty *= 1.1
        elif has_gap and self._penalty < _LAST_PENALTY:
            standing.note_price(self._penalty)
            self._penalty *= 10
        else:
            return False
        return True

    def _relax(self) -> None:
        """Solves the relaxation, once the run is long enough to be worth its time."""
        seconds, standing = self._patience(), self._standing
        if self._is_closed() or seconds < 2 * self._relaxed_for:
            return
        if self._relaxation.seconds > seconds:
            return
        left = _MOST_OF_THE_REST * (standing.deadline - clock.now())
        stop = clock.now() + min(
            max(seconds, _OVERRUN * self._relaxation.seconds), left
        )
        bound, correlation = self._relaxation.solve(standing.goal.weights, stop)
        standing.lower_bound_to(bound)
        self._relaxed_for = seconds if correlation is None else np.inf
        if correlation is not None:
            stop = clock.now() + self._patience()
            self._add_mixture(*self._relaxation.decompose(correlation, stop))

    def _patience(self) -> float:
        """Returns the seconds for a solve, which can't be paused at a turn's end."""
        now = clock.now()
        seconds = max(_PATIENCE_FACTOR * (now - self._began), _LEAST_PATIENCE)
        return min(seconds, _MOST_OF_THE_REST * (self._standing.deadline - now))

    def _solve_master(self) -> Solution | None:
        """Adds cuts until the weights are the best for the columns at hand."""
        program, no_gap = self._program, self._problem.scale.no_gap
        values = self._values()
        unit = max(1e8 * no_gap, 1e-3)  # HiGHS's tolerance is 1e-9 of this.
        while (seconds := self._standing.deadline - clock.now()) > 0:
            solution = program.solve(values, self._penalty, unit, seconds)
            if solution is None:
                return None
            gains = self._consider(solution.weights)
            known = max(solution.gap, (program.gains @ solution.weights).max(initial=0))
            allowed = known * 1.001 + no_gap / 4
            if largest(gains, 1.0) <= allowed or self._is_closed():
                return solution
            program.add_cuts(gains, above=allowed, at_most=100)
            if clock.now() >= self._until:
                break
        return None

    def _consider(self, shares: np.ndarray) -> Gains:
        """Evaluates a mixture of the columns, and offers it."""
        program, model = self._program, self._problem.scaled
        gains, used = program.evaluate(shares), np.flatnonzero(shares)
        found = Candidate(
            shares[used] @ [program.columns[k].payoffs for k in used],
            largest_by_player(program.forest.triggers, gains.by_trigger),
        )
        if self._standing.better(found, self._standing.kept.get(self)) is found:
            behaviours = np.array(
                [model.behaviour(program.columns[k].plan) for k in used]
            )
            mixture = Mixture(model, shares[used], behaviours)
            self._standing.offer(self, found._replace(held=mixture))
        self._standing.show(1)
        return gains

    def _is_closed(self) -> bool:
        """In a small game, it first tries to settle a device that meets the bound."""
        standing, own = self._standing, self._standing.kept.get(self)
        is_new = own is not None and own is not self._doubted and not own.is_settled
        if own is not None and is_new and self._problem.scale.is_small:
            meets = standing.goal.meets(own.payoffs, standing.bound)
            if meets and own.gaps.max() <= SMALL_GAP and not standing.is_done():
                self._doubted = own
                self._settle(cast(Mixture, own.held))
        return standing.is_done() or bool(standing.verdict(standing.kept.get(self)))

    def _settle(self, mixture: Mixture) -> None:
        standing, plans = self._standing, mixture.model.plan(mixture.behaviours)
        weights = self._settler.settle(mixture.weights, plans, standing.deadline)
        if weights is not None:
            settled = standing.measure(subset(mixture, weights))
            standing.offer(self, settled._replace(is_settled=True))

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
                start = self._program.columns[in_use[attempt]].plan
            else:
                scores = self._rng.random(model.num_sequences) ** 4
                start = model.plan(model.behaviour(scores))
            value, plan = climb(model, objective, start, attempt % model.num_players)
            if value > to_beat:
                found[plan.tobytes()] = plan
        return list(found.values())

    def _price_exactly(self, objective: Polynomial, to_beat: float) -> list[np.ndarray]:
        model, stop = self._problem.scaled, clock.now() + self._patience()
        plan, bound = maximise_exactly(model, objective, stop)
        self._standing.lower_bound_to(bound)
        self._bounded_at = clock.now()
        if plan is None:
            return []
        value, plan = climb(model, objective, plan, 0)
        return [plan] if value > to_beat else []

    def _new_among(self, plans: list[np.ndarray]) -> list[np.ndarray]:
        """At high prices, rounding can make a column look better than itself."""
        known = {column.plan.tobytes() for column in self._program.columns}
        return [plan for plan in plans if plan.tobytes() not in known]

    def _renew_columns(self, solution: Solution, plans: list[np.ndarray]) -> None:
        """Drops the rows and columns that have long been idle, and adds `plans`."""
        self._program.drop_idle_cuts(solution, _PATIENCE)
        idle = np.where(solution.weights > 0, 0, self._idle + 1)
        self._program.keep_columns(np.flatnonzero(idle < _PATIENCE))
        self._idle = idle[idle < _PATIENCE]
        self._add_columns(plans)

    def _add_columns(self, plans: list[np.ndarray]) -> None:
        self._program.add_columns(plans)
        self._idle = np.append(self._idle, np.zeros(len(plans), int))

    def _values(self) -> np.ndarray:
        payoffs = [column.payoffs for column in self._program.columns]
        return np.array(payoffs) @ self._standing.goal.weights
