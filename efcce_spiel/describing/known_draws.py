"""Which of chance's draws a player knows at each infoset of a tree."""

import numpy as np

from efcce_spiel.games import CHANCE
from efcce_spiel.games.tree import GameTree

_MOST_DRAWS = 12  # Only the first draws of a play are looked at.


def known_draws(tree: GameTree) -> np.ndarray:
    """Returns (draws, infosets) the branch of a play's k-th draw, or else -1.

    A draw is known at an infoset if it has the same action id at all of its nodes.
    """
    chance = np.flatnonzero(np.append(tree.players, 0)[tree.nodes] == CHANCE)
    moves = [move for node in chance.tolist() for move in tree.children(node)]
    branches, children = np.array(moves, np.int64).reshape(-1, 2).T
    ordinals = _summed_below(tree, children, np.ones_like(children))[children]
    nodes, known = tree.decision_nodes(), []
    for ordinal in range(1, min(ordinals.max(initial=0), _MOST_DRAWS) + 1):
        own = ordinals == ordinal
        drawn = _summed_below(tree, children[own], branches[own] + 1) - 1
        first, actions = drawn[tree.first_nodes], np.append(tree.actions, -1)
        differs = actions[drawn[nodes]] != actions[first[tree.nodes[nodes]]]
        first[tree.nodes[nodes[differs]]] = -1
        known.append(first)
    return np.reshape(known, (-1, len(tree.players))).astype(np.int64)


def _summed_below(tree: GameTree, roots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Returns (nodes,) the sum of the `values` of the `roots` at or above each."""
    changes = np.zeros(len(tree.nodes) + 1, np.int64)
    np.add.at(changes, roots, values)
    np.subtract.at(changes, tree.ends[roots], values)
    return np.cumsum(changes[:-1])
