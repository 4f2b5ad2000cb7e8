"""A game's nodes as the correlation DAG needs them: by depth, and tied by infosets."""

from typing import NamedTuple

import numpy as np

from efcce_spiel.games import LEAF
from efcce_spiel.games.tree import GameTree
from efcce_spiel.support.jit import kernel

UNTIED = -1


class TiedTree(NamedTuple):
    """The arrays of a `GameTree`, and which of its nodes must be advised together.

    Two nodes of one depth are *tied* by a player if an infoset of that player has nodes
    at or below both, or by a chain of such ties.

    Attributes:
      nodes, ends, players, first_branch: As in the tree.
      depths: (nodes,)
      ties: (players, nodes) One node that stands for all those that the player ties to
        this one, or `UNTIED` if the player moves no more.
    """

    nodes: np.ndarray
    ends: np.ndarray
    players: np.ndarray
    first_branch: np.ndarray
    depths: np.ndarray
    ties: np.ndarray


def tie_tree(tree: GameTree) -> TiedTree | None:
    """Returns None if a player's infoset has nodes at several depths."""
    depths, advised = tree.depths(), tree.decision_nodes()
    if np.any(depths[advised] != depths[tree.first_nodes[tree.nodes[advised]]]):
        return None
    ties = np.full((tree.num_players, len(depths)), UNTIED, np.int32)
    tied = TiedTree(
        tree.nodes, tree.ends, tree.players, tree.first_branch, depths, ties
    )
    deepest_first = np.argsort(-depths, kind="stable")
    for player in range(tree.num_players):
        above = np.full(len(depths), UNTIED, np.int32)
        _tie(tied, player, deepest_first, tree.first_nodes, above)
    return tied


@kernel
def find(leaders: np.ndarray, item: int) -> int:
    """Returns the leader of an item's set, in a union-find forest."""
    while leaders[item] != item:
        leaders[item] = leaders[leaders[item]]
        item = leaders[item]
    return item


@kernel
def unite(leaders: np.ndarray, one: int, other: int) -> None:
    """Joins two sets. The lowest item leads."""
    one, other = find(leaders, one), find(leaders, other)
    leaders[max(one, other)] = min(one, other)


@kernel
def _tie(
    tree: TiedTree,
    player: int,
    deepest_first: np.ndarray,
    first_nodes: np.ndarray,
    above: np.ndarray,
) -> None:
    """Fills a player's `ties`. `above` (nodes,) is scratch: a parent of each set."""
    leaders = tree.ties[player]
    for node in deepest_first:
        infoset, child = tree.nodes[node], node + 1
        if infoset != LEAF and tree.players[infoset] == player:
            leaders[node] = node
            unite(leaders, node, first_nodes[infoset])
        while child < tree.ends[node]:
            if leaders[child] != UNTIED:
                if leaders[node] == UNTIED:
                    leaders[node] = node
                below = find(leaders, child)
                if above[below] == UNTIED:
                    above[below] = node
                unite(leaders, node, above[below])
            child = tree.ends[child]
    for node in range(len(leaders)):
        if leaders[node] != UNTIED:
            leaders[node] = find(leaders, node)
