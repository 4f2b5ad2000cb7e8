"""The arrays of cached nodes, their lists of moves, and how new ones are linked."""

from typing import Any, NamedTuple

import numpy as np

from efcce_spiel.adapter.keys import KeyedGame
from efcce_spiel.adapter.nodes import checked_moves
from efcce_spiel.games import CHANCE, TERMINAL
from efcce_spiel.sequence_form.infoset_table import ABSENT, NO_PARENT
from efcce_spiel.support.arrays import grown
from efcce_spiel.support.jit import kernel
from efcce_spiel.support.text import hash_of

NODE = np.dtype(
    [
        ("player", np.int32),  # It may be `CHANCE` or `TERMINAL`.
        ("num_actions", np.int32),
        ("first_child", np.int32),  # An index into `children`.
        ("first_move", np.int32),  # An index into `actions` and `odds`.
        ("infoset", np.int32),  # For a leaf, where its `payoffs` start.
        ("own_moves", np.int32),  # How often the player, or chance, has moved before.
        ("parent", np.int32),
        ("branch", np.int32),  # The index of the action that leads here.
    ]
)
MOVE_LIST = np.dtype([("start", np.int64), ("size", np.int64), ("hash", np.int64)])
_BYTES_PER_MOVE = 120  # That includes the Python objects in `MoveLists.ids`.


class CachedTree(NamedTuple):
    """What a traversal reads of the cache. The arrays have unused ends.

    Attributes:
      nodes: A `NODE` record for each.
      children: int32. The node after each action of each node, or `ABSENT`.
      odds: Chance's probabilities.
      payoffs: For each leaf, each player's.
      starts: (infosets,) Where each one's probabilities start in a behaviour, or
        `ABSENT` if it plays uniformly.
    """

    nodes: np.ndarray
    children: np.ndarray
    odds: np.ndarray
    payoffs: np.ndarray
    starts: np.ndarray


@kernel
def attach(
    tree: CachedTree,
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
    nodes, children, count = tree.nodes, tree.children, 0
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
        above, branch = node["parent"], node["branch"]  # Find the mover's last move.
        while above != ABSENT and nodes[above]["player"] != player:
            above, branch = nodes[above]["parent"], nodes[above]["branch"]
        node["own_moves"] = 0 if above == ABSENT else nodes[above]["own_moves"] + 1
        if player != CHANCE:
            new = described[count]
            new["player"], new["num_actions"] = player, node["num_actions"]
            new["actions_hash"] = lists[k]["hash"]
            new["parent_hash"], new["parent_action"] = NO_PARENT, 0
            if above != ABSENT:
                new["parent_hash"] = known[nodes[above]["infoset"]]["hash"]
                new["parent_action"] = branch
            count += 1


class MoveLists:
    """The distinct lists of moves, each checked once.

    Attributes:
      ids: The number of each list, by what pyspiel gives. None is a leaf's.
      lists: A `MOVE_LIST` record for each list.
      actions, odds: Each move's id, and its probability if it is chance's.
    """

    def __init__(self) -> None:
        self.ids: dict[tuple[Any, ...] | None, int] = {None: 0}
        self.lists, self._num_moves = np.zeros(1, MOVE_LIST), 0
        self.actions, self.odds = np.zeros(0, np.int64), np.zeros(0)

    @property
    def num_bytes(self) -> int:
        return _BYTES_PER_MOVE * self._num_moves

    def add(self, keyed: KeyedGame, state: Any, player: int, listed: Any) -> int:
        """Returns the number of a new list: legal actions, or chance's outcomes."""
        if player >= 0 and listed:
            moves = checked_moves(state, player, list(listed))
        else:
            moves = keyed.chance_moves(state, player, listed)
        start, stop = self._num_moves, self._num_moves + len(moves.actions)
        self.actions, self.odds = grown(self.actions, stop), grown(self.odds, stop)
        self.actions[start:stop], self.odds[start:stop] = moves
        self.ids[listed] = index = len(self.ids)
        self.lists, self._num_moves = grown(self.lists, index + 1), stop
        actions_hash = 0 if player == CHANCE else hash_of(str(moves.actions))
        self.lists[index] = start, stop - start, actions_hash
        return index
