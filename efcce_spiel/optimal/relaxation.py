"""Upper bounds that come before the search, and strategies to start it from."""

import time

import numpy as np
from scipy import optimize, sparse

from efcce_spiel.devices.program import Program
from efcce_spiel.games import CHANCE, LEAF
from efcce_spiel.games.tree import GameTree
from efcce_spiel.optimal.highs import within
from efcce_spiel.optimal.objective import Leaves, Polynomial, climb
from efcce_spiel.optimal.polytope import (
    MAX_TERMS,
    Polytope,
    best_pure_plan,
    build_polytope,
)
from efcce_spiel.sequence_form.treeplex import enumerate_sequences
from efcce_spiel.support.jit import kernel

_NEGLIGIBLE = 1e-9
_VARIABLES_PER_SECOND = 5000  # Don't start a program that HiGHS can't finish.


def clairvoyant_bound(tree: GameTree, weights: np.ndarray) -> float:
    """Returns the value that players reach if they cooperate and hide nothing."""
    values = np.empty(len(tree.nodes))
    values[tree.leaves] = tree.payoffs @ weights
    _back_up(
        tree.nodes,
        tree.ends,
        tree.players,
        tree.first_branch,
        tree.probabilities,
        values,
    )
    return float(values[0])


@kernel
def _back_up(
    nodes: np.ndarray,
    ends: np.ndarray,
    players: np.ndarray,
    first_branch: np.ndarray,
    probabilities: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fills `values` (nodes,) from the leaves up: a mean for chance, else a maximum."""
    for node in range(len(nodes) - 1, -1, -1):
        infoset, child, mean, best = nodes[node], node + 1, 0.0, -np.inf
        if infoset != LEAF:
            for branch in range(first_branch[infoset], first_branch[infoset + 1]):
                mean += probabilities[branch] * values[child]
                best = max(best, values[child])
                child = ends[child]
            values[node] = mean if players[infoset] == CHANCE else best


class Relaxation:
    """The whole problem as one linear program over correlation plans.

    Not every such plan comes from a device, so its optimum is an upper bound. With
    two players and no chance every one does, and the bound is tight.

    Besides the plan it has a variable for each copied infoset, which is at least
    what the best continuation earns from there: the dual of a best response.
    """

    def __init__(self, program: Program, leaves: Leaves) -> None:
        """Builds the program, unless it is too large."""
        forest, self._model, self._leaves = program.forest, program.model, leaves
        self._polytope: Polytope | None = None
        copies, _, pairs = enumerate_sequences(forest.blocks)
        if leaves.count(program.pair_sequences[pairs]).sum() > MAX_TERMS:
            return
        index, deviating = leaves.deviated(
            program.pair_sequences[pairs], forest.trigger_sequences[copies]
        )
        joint = np.concatenate([leaves.joint, deviating.joint])
        self._polytope = polytope = build_polytope(program.model, joint)
        if polytope is None:
            return
        size, height = len(polytope.keys), forest.first_pair[-1]
        self._leaf_variables = polytope.find(leaves.joint)
        obeying = sparse.csr_array(
            (leaves.payoffs, (leaves.sequences, self._leaf_variables)),
            shape=(program.model.num_sequences, size),
        )
        earned = sparse.csr_array(
            (deviating.coefficients, (pairs[index], polytope.find(deviating.joint))),
            shape=(height, size),
        )
        given_up = leaves.below[forest.triggers.subtrees] @ obeying
        given_up.resize((height, size))  # A trigger's row is that of its root.
        # At each pair, what it earns and the infosets below it, less its own infoset.
        shape, everyone = (height, len(forest.parents)), np.arange(len(forest.parents))
        later = sparse.csr_array((np.ones(shape[1]), (forest.parents, everyone)), shape)
        own = sparse.csr_array((np.ones(len(pairs)), (pairs, copies)), shape)
        self._incentives = sparse.hstack([earned - given_up, later - own], "csr")

    def solve(
        self, weights: np.ndarray, deadline: float
    ) -> tuple[float, np.ndarray | None]:
        """Returns the bound and its optimal plan; infinity and None if out of time."""
        polytope, seconds = self._polytope, deadline - time.monotonic()
        if polytope is None or len(polytope.keys) > _VARIABLES_PER_SECOND * seconds:
            return np.inf, None
        height, width = self._incentives.shape
        size, leaves = len(polytope.keys), self._leaves
        equations = polytope.equations.copy()
        equations.resize((equations.shape[0], width))
        bounds = np.full((width, 2), [-np.inf, np.inf])
        bounds[:size, 0] = 0
        values = leaves.payoffs * weights[leaves.owners]
        result = within(
            deadline,
            lambda seconds: optimize.linprog(
                -np.bincount(self._leaf_variables, values, width),
                A_ub=self._incentives,
                b_ub=np.zeros(height),
                A_eq=equations,
                b_eq=polytope.totals,
                bounds=bounds,
                method="highs-ipm",
                options={"time_limit": seconds},
            ),
        )
        if result is None or result.status != 0:
            return np.inf, None
        return -result.fun, result.x[:size]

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
        while left.max() > _NEGLIGIBLE and time.monotonic() < deadline:
            pure = self._pure_within(polytope, left, deadline)
            if pure is None:
                break
            plans.append(pure[polytope.marginals])
            shares.append(left[pure > 0].min())
            left -= shares[-1] * pure
        marginals = np.maximum(correlation[polytope.marginals], 0.0)
        plans.append(self._model.plan(self._model.behaviour(marginals)))
        shares.append(left.max() if left.max() > _NEGLIGIBLE else 0.0)
        return np.array(shares) / sum(shares), plans

    def _pure_within(
        self, polytope: Polytope, left: np.ndarray, deadline: float
    ) -> np.ndarray | None:
        """Returns a pure correlation plan that is 0 wherever `left` is."""
        allowed, joint = left > _NEGLIGIBLE, polytope.joint()
        rewards = np.where(allowed, left / left.sum(), -1.0)
        start = np.maximum(left[polytope.marginals], 0.0) / left.max()
        for player in range(self._model.num_players):
            _, plan = climb(self._model, Polynomial(joint, rewards), start, player)
            pure = plan[joint].prod(axis=1)
            if allowed[pure > 0].all():
                return pure
        return best_pure_plan(polytope, np.zeros(len(left)), allowed, deadline)[0]
