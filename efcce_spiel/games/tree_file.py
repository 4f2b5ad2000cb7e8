"""A `GameTree` as the members of a file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from efcce_spiel.games import CHANCE, LEAF
from efcce_spiel.games.tree import GameTree
from efcce_spiel.support.archive import checked_array

_ARRAYS = ("nodes", "payoffs", "players", "first_branch", "actions", "probabilities")
_OTHERS = ("name", "player_names", "keys", "action_names", "derived")


def tree_members(tree: GameTree) -> dict[str, Any]:
    return {f"tree/{field}": getattr(tree, field) for field in _OTHERS + _ARRAYS}


def read_tree(members: Mapping[str, Any]) -> GameTree:
    """Rebuilds a tree, and raises `ValueError` unless its arrays fit together."""
    saved = {field: members[f"tree/{field}"] for field in _OTHERS + _ARRAYS}
    player_names = _strings(saved["player_names"])
    keys, action_names = _strings(saved["keys"]), _strings(saved["action_names"])
    branches = (len(action_names),)
    tree = GameTree(
        name=str(saved["name"]),
        player_names=player_names,
        nodes=checked_array(saved["nodes"], np.int32, (None,)),
        payoffs=checked_array(saved["payoffs"], np.float64, (None, len(player_names))),
        players=checked_array(saved["players"], np.int32, (len(keys),)),
        keys=keys,
        first_branch=checked_array(saved["first_branch"], np.int64, (len(keys) + 1,)),
        actions=checked_array(saved["actions"], np.int64, branches),
        probabilities=checked_array(saved["probabilities"], np.float64, branches),
        action_names=action_names,
        derived=bool(saved["derived"]),
    )
    if not (_infosets_are_sound(tree) and _nodes_are_sound(tree)):
        raise ValueError("its arrays do not describe a game tree")
    return tree


def _strings(value: Any) -> list[str]:
    if not isinstance(value, list) or not all(isinstance(v, str) for v in value):
        raise ValueError("expected a list of strings")
    return value


def _infosets_are_sound(tree: GameTree) -> bool:
    return bool(
        tree.num_players > 0
        and tree.first_branch[0] == 0
        and tree.first_branch[-1] == len(tree.actions)
        and np.all(tree.first_branch[1:] > tree.first_branch[:-1])
        and np.all((tree.players >= CHANCE) & (tree.players < tree.num_players))
        and np.all(tree.actions >= 0)
        and np.all(tree.probabilities >= 0)
        and np.allclose(_chance_totals(tree), 1, atol=1e-5)
    )


def _chance_totals(tree: GameTree) -> np.ndarray:
    totals = np.add.reduceat(tree.probabilities, tree.first_branch[:-1])
    return totals[tree.players == CHANCE]


def _nodes_are_sound(tree: GameTree) -> bool:
    nodes = tree.nodes
    if not len(nodes) or nodes.min() != LEAF or nodes.max() != len(tree.keys) - 1:
        return False
    numbered_in_order = np.diff(np.maximum.accumulate(nodes), prepend=LEAF) <= 1
    num_children = np.append(np.diff(tree.first_branch), 0)[nodes]
    still_to_come = 1 + np.cumsum(num_children - 1)
    return bool(
        numbered_in_order.all()
        and np.all(still_to_come[:-1] > 0)
        and still_to_come[-1] == 0
        and np.count_nonzero(nodes == LEAF) == len(tree.payoffs)
    )
