"""The arrays of cached nodes, and how new nodes are linked into them."""

from typing import NamedTuple

import numpy as np

from efcce_spiel.adapter.checked import TERMINAL
from efcce_spiel.games import CHANCE
from efcce_spiel.sampling.table import ABSENT, NO_PARENT
from efcce_spiel.support.jit import kernel

NODE = np.dtype(
    [
        ("player", np.int32),  # Or `CHANCE` or `TERMINAL`.
        ("num_actions", np.int32),
        ("first_child", np.int32),  # In `children`.
        ("first_move", np.int32),  # In `actions` and `odds`.
        ("infoset", np.int32),  # For a leaf, where its `payoffs` start.
        ("turn", np.int32),  # How often the player, or chance, has moved before.
        ("parent", np.int32),
        ("branch", np.int32),  # The index of the action that leads here.
    ]
)


class Tree(NamedTuple):
    """What a traversal reads of the cache. The arrays have room to spare.

    Attributes:
      nodes: Of `NODE`.
      children: int32. The node after each action of each node, or `ABSENT`.
      odds: Chance's probabilities.
      payoffs: For each leaf, each player's.
      rows: (infosets,) Where each one's probabilities start in a behaviour, or
        `ABSENT` if it plays uniformly.
    """

    nodes: np.ndarray
    children: np.ndarray
    odds: np.ndarray
    payoffs: np.ndarray
    rows: np.ndarray


@kernel
def link(
    nodes: np.ndarray,
    children: np.ndarray,
    first: int,
    first_child: int,
    first_payoff: int,
    num_players: int,
    lists: np.ndarray,
    known: np.ndarray,
    described: np.ndarray,
) -> None:
    """Completes the nodes from `first` on, whose moves are `lists` (new nodes,).

    It also fills `described` (new decisions,) but for the hashes, from the `known`
    descriptions.
    """
    count = 0
    for k in range(len(lists)):
        node = nodes[first + k]
        node["first_move"], node["num_actions"] = lists[k]["start"], lists[k]["size"]
        node["first_child"], player = first_child, node["player"]
        first_child += node["num_actions"]
        if node["parent"] != ABSENT:
            children[nodes[node["parent"]]["first_child"] + node["branch"]] = first + k
        if player == TERMINAL:
            node["infoset"] = first_payoff
            first_payoff += num_players
            continue
        above, branch = node["parent"], node["branch"]  # Find the mover's last turn.
        while above != ABSENT and nodes[above]["player"] != player:
            above, branch = nodes[above]["parent"], nodes[above]["branch"]
        node["turn"] = 0 if above == ABSENT else nodes[above]["turn"] + 1
        if player != CHANCE:
            new = described[count]
            new["player"], new["num_actions"] = player, node["num_actions"]
            new["actions_hash"] = lists[k]["hash"]
            new["parent_hash"], new["parent_action"] = NO_PARENT, 0
            if above != ABSENT:
                new["parent_hash"] = known[nodes[above]["infoset"]]["hash"]
                new["parent_action"] = branch
            count += 1
