"""The master program of column generation: the best weights for the columns at hand."""

from typing import cast

import numpy as np

from efcce_spiel.devices.compression import subset
from efcce_spiel.devices.program import Column, Program, Solution
from efcce_spiel.evaluation.sums import Gains, largest, largest_by_player
from efcce_spiel.optimal.goal import Candidate
from efcce_spiel.optimal.scaling import SMALL_GAP
from efcce_spiel.optimal.settling import Settler
from efcce_spiel.optimal.standing import Problem, Standing
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.support import clock

_MOST_TAKEN = 500  # Components of another method's device.
_PATIENCE = 30  # Rounds, for a row or a column that is not in use.


class _WithOutcomes(Program):
    """Each column's `payoffs` go on with the functions of the outcome."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.scaled, problem.concept)
        self._joint, self._values = problem.outcome_terms

    def make_column(self, plan: np.ndarray) -> Column:
        column, means = (
            super().make_column(plan),
            plan[self._joint].prod(1) @ self._values,
        )
        return column._replace(payoffs=np.append(column.payoffs, means))


class Master:
    """Keeps the columns, and offers each mixture of them in the name of `method`.

    Attributes:
      program: Its rows and columns.
      standing: That of the present objective.
    """

    def __init__(
        self, problem: Problem, method: object, rng: np.random.Generator
    ) -> None:
        self._problem, self._method, self._rng = problem, method, rng
        self.program = _WithOutcomes(problem)
        self.standing = cast(Standing, None)
        self._idle = np.zeros(0, int)
        self._taken: dict[object, Candidate] = {}
        self._tried_to_settle: Candidate | None = None

    def take_in_others(self) -> None:
        """Adds the components of the other methods' new devices, if they are few."""
        for method, candidate in list(self.standing.kept.items()):
            if method is not self._method and candidate is not self._taken.get(method):
                self._taken[method], held = candidate, candidate.held
                if isinstance(held, Mixture) and len(held.weights) <= _MOST_TAKEN:
                    self.take_in(held)

    def take_in(self, mixture: Mixture) -> None:
        plans = [*map(self.program.model.plan, mixture.behaviours)]
        self.add_mixture(mixture.weights, plans)

    def add_mixture(self, shares: np.ndarray, plans: list[np.ndarray]) -> None:
        """Only pure strategies can be settled, so a small game gets draws of others."""
        if self._problem.scale.is_small:
            model, rng = self.program.model, self._rng
            plans = [model.plan(model.sample(model.behaviour(p), rng)) for p in plans]
        keys = np.array([plan.tobytes() for plan in plans], object)  # Quick to compare.
        _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
        before = np.zeros(len(self.program.columns))
        self._add_columns([plans[first] for first in firsts])
        self._consider(np.append(before, np.bincount(which, shares)))

    def new_among(self, plans: list[np.ndarray]) -> list[np.ndarray]:
        """At high prices, rounding can make a column look better than itself."""
        known = {column.plan.tobytes() for column in self.program.columns}
        return [plan for plan in plans if plan.tobytes() not in known]

    def renew_columns(self, solution: Solution, plans: list[np.ndarray]) -> None:
        """Drops the rows and columns that have long been idle, and adds `plans`."""
        self.program.drop_idle_cuts(solution, _PATIENCE)
        idle = np.where(solution.weights > 0, 0, self._idle + 1)
        self.program.keep_columns(np.flatnonzero(idle < _PATIENCE))
        self._idle = idle[idle < _PATIENCE]
        self._add_columns(plans)

    def values(self) -> np.ndarray:
        payoffs = [column.payoffs for column in self.program.columns]
        return np.array(payoffs) @ self.standing.goal.weights

    def solve(self, penalty: float, until: float) -> Solution | None:
        """Adds cuts until the weights are the best. Returns None if it stops short."""
        program, values = self.program, self.values()
        no_gap = self._problem.scale.no_gap
        unit = max(1e8 * no_gap, 1e-3)  # HiGHS's tolerance is 1e-9 of this.
        while (seconds := self.standing.deadline - clock.now()) > 0:
            if (solution := program.solve(values, penalty, unit, seconds)) is None:
                return None
            gains = self._consider(solution.weights)
            known = max(solution.gap, (program.gains @ solution.weights).max(initial=0))
            allowed = known * 1.001 + no_gap / 4
            if largest(gains, 1.0) <= allowed or self.is_closed():
                return solution
            program.add_cuts(gains, above=allowed, at_most=100)
            if (program.gains @ solution.weights).max() <= known:
                # The gain was rounding, so its cuts have no price.
                added = len(program.gains) - len(solution.prices)
                return solution._replace(prices=np.pad(solution.prices, (0, added)))
            if clock.now() >= until:
                break
        return None

    def is_closed(self) -> bool:
        """In a small game, it first tries to settle a device that meets the bound."""
        standing, own = self.standing, self.standing.kept.get(self._method)
        if own is None or standing.is_done():
            return standing.is_done()
        is_near = standing.goal.meets(own.payoffs, standing.bound, standing.margin)
        is_near &= bool(own.gaps.max() <= SMALL_GAP)
        is_tried = own.is_settled or own is self._tried_to_settle
        if self._problem.scale.is_small and is_near and not is_tried:
            self._tried_to_settle = own
            self._settle(cast(Mixture, own.held), own.payoffs)
        return bool(standing.verdict(standing.kept[self._method]))

    def _settle(self, mixture: Mixture, values: np.ndarray) -> None:
        standing, plans = self.standing, mixture.model.plan(mixture.behaviours)
        settler = Settler(self._problem, self._problem.scale.may_hide_a_stake(values))
        weights = settler.settle(mixture.weights, plans, standing.deadline)
        if weights is not None:
            settled = standing.measure(subset(mixture, weights))
            standing.offer(self._method, settled._replace(is_settled=True))

    def _consider(self, shares: np.ndarray) -> Gains:
        """Evaluates a mixture of the columns, and offers it."""
        program, standing = self.program, self.standing
        gains, used = program.evaluate(shares), np.flatnonzero(shares)
        columns = [program.columns[k] for k in used]
        found = Candidate(
            shares[used] @ [column.payoffs for column in columns],
            largest_by_player(program.forest.triggers, gains.by_trigger),
        )
        if standing.better(found, standing.kept.get(self._method)) is found:
            behaviours = [program.model.behaviour(column.plan) for column in columns]
            mixture = Mixture(program.model, shares[used], np.array(behaviours))
            standing.offer(self._method, found._replace(held=mixture))
        standing.show(1)
        return gains

    def _add_columns(self, plans: list[np.ndarray]) -> None:
        self.program.add_columns(plans)
        self._idle = np.append(self._idle, np.zeros(len(plans), int))
