"""An upper bound that comes before the search, and strategies to start it from."""

from typing import Any

import numpy as np
from scipy import optimize, sparse

from efcce_spiel.devices.program import Program
from efcce_spiel.optimal.programs.objective import Leaves, Polynomial, climb
from efcce_spiel.optimal.programs.polytope import (
    LARGEST_ENTRY,
    MAX_TERMS,
    Polytope,
    build_polytope,
)
from efcce_spiel.optimal.scaling import ROUNDING_MARGIN
from efcce_spiel.sequence_form.treeplex import enumerate_sequences
from efcce_spiel.support import clock
from efcce_spiel.support.highs import solve_within

_NEGLIGIBLE = 1e-9
# Prices can be so large that the rounding of doubles would keep the bound open. So the
# bound is summed in long doubles, and only the matrices have the rounding of doubles.
_DATA_MARGIN = 1e-15
_LONG_MARGIN = ROUNDING_MARGIN * np.finfo(np.longdouble).eps / np.finfo(float).eps
_VARIABLES_PER_SECOND = 5000  # HiGHS seldom does more.


class Relaxation:
    """The whole problem as one linear program over correlation plans.

    Not every such plan comes from a device, so its optimum is an upper bound. In a
    triangle-free game every one does, and the bound is tight.

    Besides the plan it has a variable for each copied infoset, which is at least
    what the best continuation earns from there: the dual of a best response.
    """

    def __init__(self, program: Program, leaves: Leaves) -> None:
        """Builds the program, unless it is too large."""
        forest, self._model, self._leaves = program.forest, program.model, leaves
        self._forest = forest
        self._polytope: Polytope | None = None
        copies, _, pairs = enumerate_sequences(forest.blocks)
        if leaves.count(program.pair_sequences[pairs]).sum() > MAX_TERMS:
            return
        index, deviating = leaves.deviated(
            program.pair_sequences[pairs], forest.trigger_sequences[copies]
        )
        joint = np.concatenate([leaves.joint, leaves.outcome_joint, deviating.joint])
        self._polytope = polytope = build_polytope(program.model, joint)
        if polytope is None:
            return
        size, height = len(polytope.keys), forest.first_pair[-1]
        terms = leaves.payoffs, (leaves.sequences, polytope.find(leaves.joint))
        obeying = sparse.csr_array(terms, shape=(program.model.num_sequences, size))
        terms = deviating.coefficients, (pairs[index], polytope.find(deviating.joint))
        earned = sparse.csr_array(terms, shape=(height, size))
        given_up = leaves.below[forest.triggers.subtrees] @ obeying
        given_up.resize((height, size))  # A trigger's row is that of its root.
        # At each pair, what it earns and the infosets below it, less its own infoset.
        shape, everyone = (height, len(forest.parents)), np.arange(len(forest.parents))
        later = sparse.csr_array((np.ones(shape[1]), (forest.parents, everyone)), shape)
        own = sparse.csr_array((np.ones(len(pairs)), (pairs, copies)), shape)
        self._earned, self._given_up = earned, given_up
        self._incentives = sparse.hstack([earned - given_up, later - own], "csr")
        self._incentives.data.clip(-LARGEST_ENTRY, LARGEST_ENTRY, self._incentives.data)

    @property
    def seconds(self) -> float:
        """About the least that a solve takes; infinity if there is no program."""
        polytope = self._polytope
        return (
            np.inf if polytope is None else len(polytope.keys) / _VARIABLES_PER_SECOND
        )

    def solve(
        self, weights: np.ndarray, deadline: float
    ) -> tuple[float, float, np.ndarray | None]:
        """Returns the bound, its margin and the optimal plan, if there is the time."""
        if (polytope := self._polytope) is None:
            return np.inf, 0.0, None
        height, width = self._incentives.shape
        size, (joint, terms) = len(polytope.keys), self._leaves.weighted(weights)
        equations = polytope.equations.copy()
        equations.resize((equations.shape[0], width))
        bounds = np.full((width, 2), [-np.inf, np.inf])
        bounds[:size, 0] = 0
        values = np.bincount(variables := polytope.find(joint), terms, width)
        problem = {
            "c": -values.clip(-LARGEST_ENTRY, LARGEST_ENTRY),
            "A_ub": self._incentives,
            "b_ub": np.zeros(height),
            "A_eq": equations,
            "b_eq": polytope.totals,
            "bounds": bounds,
            "method": "highs-ipm",
        }
        entries = self._incentives.nnz + equations.nnz
        result = solve_within(deadline, optimize.linprog, problem, {}, entries)
        if result is None or result.status != 0:
            return np.inf, 0.0, None
        terms += ROUNDING_MARGIN * np.abs(terms)
        values = np.bincount(variables, terms, size)
        return *self._dual_bound(polytope, values, result), result.x[:size]

    def _dual_bound(
        self, polytope: Polytope, values: np.ndarray, result: Any
    ) -> tuple[float, float]:
        """Returns a bound that holds however wrong HiGHS's dual solution is.

        Its prices (pairs,) are first made a true mixture of deviations, whose gain is
        not positive in any equilibrium. Its multipliers (equations,) then account
        for the objective less that gain, and what they leave over counts in full,
        since no entry of a plan is above 1. Also returns the bound's margin for
        rounding, which high prices magnify.
        """
        prices = (-result.ineqlin.marginals).clip(0).astype(np.longdouble)
        multipliers = -result.eqlin.marginals.astype(np.longdouble)
        for block in self._forest.blocks:
            first, start, width, height = block.tolist()
            rows = prices[start : start + height * width].reshape(height, width)
            rows[0, rows.sum(axis=0) == 0] = 1.0
            rows /= rows.sum(axis=0)
            rows *= prices[self._forest.parents[first : first + width]]
        left = values + prices @ self._given_up - prices @ self._earned
        left -= multipliers @ polytope.equations
        sizes = prices @ abs(self._given_up) + prices @ abs(self._earned)
        margins = (_DATA_MARGIN + _LONG_MARGIN) * sizes
        margins += _LONG_MARGIN * (np.abs(multipliers) @ abs(polytope.equations))
        bare, full = left.clip(0).sum(), (left + margins).clip(0).sum()
        return float(multipliers @ polytope.totals + full), float(full - bare)

    def decompose(
        self, correlation: np.ndarray, deadline: float
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Returns weights and joint plans that mix to `correlation`, as far as any do.

        Each is a pure plan within what is left, taken out until one of its entries
        runs out. The last, the product of the marginals, takes any weight that remains.
        """
        assert self._polytope is not None
        polytope, left = self._polytope, correlation.copy()
        shares, plans = [], []
        while left.max() > _NEGLIGIBLE and clock.now() < deadline:
            pure = self._pure_within(polytope, left)
            if pure is None:
                break
            plans.append(pure[polytope.marginals])
            shares.append(left[pure > 0].min())
            left -= shares[-1] * pure
        marginals = np.maximum(correlation[polytope.marginals], 0.0)
        plans.append(self._model.plan(self._model.behaviour(marginals)))
        shares.append(left.max() if left.max() > _NEGLIGIBLE else 0.0)
        return np.array(shares) / sum(shares), plans

    def _pure_within(self, polytope: Polytope, left: np.ndarray) -> np.ndarray | None:
        """Looks for a pure correlation plan that is 0 wherever `left` is."""
        allowed, joint = left > _NEGLIGIBLE, polytope.joint()
        rewards = np.where(allowed, left / left.sum(), -1.0)
        start = np.maximum(left[polytope.marginals], 0.0) / left.max()
        for player in range(self._model.num_players):
            _, plan = climb(self._model, Polynomial(joint, rewards), start, player)
            pure = plan[joint].prod(axis=1)
            if allowed[pure > 0].all():
                return pure
        return None
