"""Upper bounds from players who cooperate and hide nothing from each other."""

import numpy as np
import scipy  # Its submodules load on first use.

from efcce_spiel.games import CHANCE, LEAF
from efcce_spiel.games.tree import GameTree
from efcce_spiel.optimal.scaling import ROUNDING_MARGIN
from efcce_spiel.support import clock
from efcce_spiel.support.highs import solve_here
from efcce_spiel.support.jit import kernel

_LARGEST_MULTIPLIER = 1e3
_MOST_ROUNDS, _CLOSE_ENOUGH = 50, 1e-10
_Nodes = tuple[np.ndarray, ...]  # Kernels take these arrays in place of a `GameTree`.


class Clairvoyant:
    """Plays a tree with the scaled `payoffs` (leaves, columns)."""

    def __init__(self, tree: GameTree, payoffs: np.ndarray) -> None:
        self._tree, self._payoffs = tree, payoffs
        self._reached: list[np.ndarray] = []  # The players' payoffs in earlier plays.

    def bound(self, weights: np.ndarray) -> float:
        """Returns the most that any play earns, rounded up."""
        return float(self._values(weights, np.abs(weights))[0])

    def bare_bound(self, weights: np.ndarray) -> float:
        """Returns the same with no margin for rounding."""
        return float(self._values(weights, np.zeros_like(weights))[0])

    def bound_above(
        self, weights: np.ndarray, floors: np.ndarray, deadline: float
    ) -> tuple[float, np.ndarray]:
        """Bounds the play in which each player gets at least their floor.

        What a player gets over their floor is never negative. So adding it to the
        objective, times a multiplier, keeps the bound valid. Kelley's cutting planes
        find the best multipliers, which are returned too. A floor may be -inf.
        """
        limits = [(0, _LARGEST_MULTIPLIER * np.isfinite(floor)) for floor in floors]
        floors = np.where(np.isfinite(floors), floors, 0.0)
        least, best = np.inf, np.zeros(len(floors))
        multipliers, lowest = best, -np.inf
        for _ in range(_MOST_ROUNDS):
            values = self._values(weights + multipliers, np.abs(weights) + multipliers)
            rounding = ROUNDING_MARGIN * multipliers @ np.abs(floors)
            if (bound := values[0] - multipliers @ floors + rounding) < least:
                least, best = bound, multipliers
            self._reached.append(self._payoffs_of_best_play(values))
            if least - lowest <= _CLOSE_ENOUGH or clock.now() > deadline:
                break
            reached = np.unique(self._reached, axis=0)
            result = solve_here(
                scipy.optimize.linprog,
                c=np.append(np.zeros(len(floors)), 1.0),
                A_ub=np.column_stack([reached - floors, -np.ones(len(reached))]),
                b_ub=-reached @ weights,
                bounds=[*limits, (None, None)],
            )
            if result.status != 0 or np.array_equal(result.x[:-1].clip(0), multipliers):
                break
            multipliers, lowest = result.x[:-1].clip(0), result.fun
        return float(least), best

    def _values(self, weights: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        tree, values = self._tree, np.empty(len(self._tree.nodes))
        rounding = ROUNDING_MARGIN * np.abs(self._payoffs) @ sizes
        values[tree.leaves] = self._payoffs @ weights + rounding
        _back_up(_arrays_of(tree), values)
        return values

    def _payoffs_of_best_play(self, values: np.ndarray) -> np.ndarray:
        reach = np.zeros(len(values))
        _follow_best(_arrays_of(self._tree), values, reach)
        return reach[self._tree.leaves] @ self._payoffs


def _arrays_of(tree: GameTree) -> _Nodes:
    return tree.nodes, tree.ends, tree.players, tree.first_branch, tree.probabilities


@kernel
def _follow_best(tree: _Nodes, values: np.ndarray, reach: np.ndarray) -> None:
    """Fills `reach` (nodes,), which is zeroed, by the first move of highest value."""
    nodes, ends, players, first_branch, probabilities = tree
    reach[0] = 1.0
    for node in range(len(nodes)):
        infoset, child = nodes[node], node + 1
        if infoset != LEAF and reach[node] > 0.0:
            for branch in range(first_branch[infoset], first_branch[infoset + 1]):
                if players[infoset] == CHANCE:
                    reach[child] = reach[node] * probabilities[branch]
                elif values[child] == values[node]:
                    reach[child] = reach[node]
                    break
                child = ends[child]


@kernel
def _back_up(tree: _Nodes, values: np.ndarray) -> None:
    """Fills `values` (nodes,) from the leaves up: a mean for chance, else a maximum."""
    nodes, ends, players, first_branch, probabilities = tree
    for node in range(len(nodes) - 1, -1, -1):
        infoset, child, mean, best = nodes[node], node + 1, 0.0, -np.inf
        if infoset != LEAF:
            for branch in range(first_branch[infoset], first_branch[infoset + 1]):
                mean += probabilities[branch] * values[child]
                best = max(best, values[child])
                child = ends[child]
            values[node] = mean if players[infoset] == CHANCE else best
