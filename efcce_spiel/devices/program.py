"""The linear program over a device's weights, with deviations as cutting planes.

The gain of one deviation is linear in the weights. There are too many deviations to
list, so the evaluator supplies those that the current weights leave most profitable.
"""

from typing import NamedTuple

import numpy as np
import scipy  # Its submodules load on first use, which spares a plain solve.

from efcce_spiel.evaluation.sums import (
    Gains,
    add_policies,
    best_continuations,
    empty_sums,
    find_gains,
    subtree_totals,
)
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.treeplex import MAX_WIDTH
from efcce_spiel.sequence_form.triggers import identify_pairs
from efcce_spiel.support import clock
from efcce_spiel.support.highs import solve_here

# The fastest first, then those to try if it runs into numerical trouble.
_METHODS = (("highs-ds", False), ("highs-ds", True), ("highs-ipm", True))


class Column(NamedTuple):
    """One joint policy. `given_up` is what it earns below each trigger."""

    plan: np.ndarray
    utility: np.ndarray
    given_up: np.ndarray
    payoffs: np.ndarray


class Solution(NamedTuple):
    """An optimum of the program.

    Attributes:
      weights: (columns,) The device.
      gap: The largest gain among the cuts, or 0.
      prices: (cuts,) The dual solution: what a unit of each cut's gain costs.
    """

    weights: np.ndarray
    gap: float
    prices: np.ndarray


class Program:
    """Joint policies as columns, and deviations as rows.

    Attributes:
      columns: The policies.
      triggers: (cuts,) Each deviation's trigger.
      continuations: (cuts, sequences), sparse. The sequences that each plays.
      gains: (cuts, columns) What each deviation gains against each policy.
    """

    def __init__(self, model: Model, concept: str) -> None:
        self.model, self.forest = model, model.forest(concept)
        pairs = identify_pairs(model.treeplex, self.forest)
        self.pair_triggers, self.pair_sequences = pairs
        self.columns: list[Column] = []
        self.triggers = np.zeros(0, np.int64)
        self.continuations = scipy.sparse.csr_array((0, model.num_sequences))
        self.gains = np.zeros((0, 0))
        self._idle_rounds = np.zeros(0, np.int64)

    def add_columns(self, plans: list[np.ndarray]) -> None:
        columns = [self.make_column(plan) for plan in plans]
        self.columns += columns
        gains = self.gains_against(columns, self.triggers, self.continuations)
        self.gains = np.hstack([self.gains, gains])

    def keep_columns(self, indices: np.ndarray) -> None:
        self.columns = [self.columns[index] for index in indices]
        self.gains = self.gains[:, indices]

    def make_column(self, plan: np.ndarray) -> Column:
        utility = self.model.utility(plan)
        payoffs = np.add.reduceat(plan * utility, self.model.empty_sequences)
        below = subtree_totals(self.model, plan * utility)
        return Column(plan, utility, below[self.forest.triggers.subtrees], payoffs)

    def gains_against(
        self,
        columns: list[Column],
        triggers: np.ndarray,
        continuations: "scipy.sparse.csr_array",
    ) -> np.ndarray:
        """Returns what some deviations gain against some columns."""
        firing = self.forest.triggers.sequences[triggers]
        gains = np.empty((len(triggers), len(columns)))
        for index, (plan, utility, given_up, _) in enumerate(columns):
            earned = plan[firing] * (continuations @ utility)
            gains[:, index] = earned - given_up[triggers]
        return gains

    def evaluate(self, weights: np.ndarray) -> Gains:
        """Returns the exact gains of all triggers against a mixture of the columns."""
        sums, buffer = empty_sums(self.model, self.forest), np.empty(MAX_WIDTH)
        for index in np.flatnonzero(weights):
            plan, utility, *_ = self.columns[index]
            policy = plan[None], utility[None], weights[index : index + 1]
            add_policies(self.model.treeplex, self.forest, *policy, sums, buffer)
        return find_gains(self.model, self.forest, sums)

    def add_cuts(self, gains: Gains, above: float, at_most: int) -> None:
        """Adds the best deviations of the triggers that gain most, if `above`."""
        found = np.flatnonzero(gains.by_trigger > above)
        best_first = np.argsort(-gains.by_trigger[found], kind="stable")
        triggers = np.sort(found[best_first[:at_most]])
        pairs = best_continuations(self.forest, gains, triggers)
        cuts = np.searchsorted(triggers, self.pair_triggers[pairs])
        played = np.ones(len(pairs)), (cuts, self.pair_sequences[pairs])
        shape = len(triggers), self.model.num_sequences
        continuations = scipy.sparse.csr_array(played, shape=shape)
        added = self.gains_against(self.columns, triggers, continuations)
        self.triggers = np.append(self.triggers, triggers)
        rows = [self.continuations, continuations]
        self.continuations = scipy.sparse.vstack(rows, "csr")
        self.gains = np.vstack([self.gains, added])
        self._idle_rounds = np.append(self._idle_rounds, np.zeros_like(triggers))

    def drop_idle_cuts(self, solution: Solution, patience: int) -> None:
        """Drops the cuts that had no price in the last `patience` solutions."""
        self._idle_rounds = np.where(solution.prices > 0, 0, self._idle_rounds + 1)
        keep = np.flatnonzero(self._idle_rounds < patience)
        self.triggers, self.gains = self.triggers[keep], self.gains[keep]
        self.continuations = self.continuations[keep]
        self._idle_rounds = self._idle_rounds[keep]

    def solve(
        self, values: np.ndarray, penalty: float, unit: float, seconds: float
    ) -> Solution | None:
        """Maximises <values, weights> - penalty * gap. Returns None if HiGHS fails.

        HiGHS's tolerances are absolute, so it is given gains in multiples of `unit`.
        """
        num_cuts, num_columns = self.gains.shape
        deadline = clock.now() + seconds
        options = {
            "primal_feasibility_tolerance": 1e-9,
            "dual_feasibility_tolerance": 1e-9,
            "maxiter": 20 * (num_cuts + num_columns) + 1000,  # In case it cycles.
        }
        for method, presolve in _METHODS:
            left = max(deadline - clock.now(), 1e-3)
            result = solve_here(
                scipy.optimize.linprog,
                c=np.append(-values, penalty * unit),
                A_ub=np.hstack([self.gains / unit, -np.ones((num_cuts, 1))]),
                b_ub=np.zeros(num_cuts),
                A_eq=np.append(np.ones(num_columns), 0.0)[None],
                b_eq=[1.0],
                method=method,
                options=options | {"time_limit": left, "presolve": presolve},
            )
            if result.status == 0:
                break
        else:
            return None
        weights = np.where(result.x[:-1] > 1e-12, result.x[:-1], 0.0)
        prices = np.maximum(-result.ineqlin.marginals, 0.0) / unit
        return Solution(weights / weights.sum(), result.x[-1] * unit, prices)
