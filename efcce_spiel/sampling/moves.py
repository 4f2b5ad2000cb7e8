"""The distinct lists of moves that the cached nodes have, each checked once."""

from typing import Any

import numpy as np

from efcce_spiel.adapter.keys import Roots
from efcce_spiel.adapter.nodes import checked_moves
from efcce_spiel.sampling.table import grown
from efcce_spiel.support.text import hash_of

MOVE_LIST = np.dtype([("start", np.int64), ("size", np.int64), ("hash", np.int64)])
_BYTES_PER_MOVE = 120  # With the Python objects in `ids`.


class MoveLists:
    """Lists of moves, back to back. The arrays have room to spare.

    Attributes:
      ids: The number of each list, by what pyspiel gives. None is a leaf's.
      lists: Of `MOVE_LIST`.
      actions: Each move's id.
      odds: And its probability, if it is chance's.
    """

    def __init__(self) -> None:
        self.ids: dict[tuple[Any, ...] | None, int] = {None: 0}
        self.lists, self._num_moves = np.zeros(1, MOVE_LIST), 0
        self.actions, self.odds = np.zeros(0, np.int64), np.zeros(0)

    @property
    def num_bytes(self) -> int:
        return _BYTES_PER_MOVE * self._num_moves

    def add(self, roots: Roots, state: Any, player: int, listed: Any) -> int:
        """Returns the number of a new list: legal actions, or chance's outcomes."""
        if player >= 0 and listed:
            moves = checked_moves(state, player, list(listed))
        else:
            moves = roots.chance_moves(state, player)
        start, stop = self._num_moves, self._num_moves + len(moves.actions)
        self.actions, self.odds = grown(self.actions, stop), grown(self.odds, stop)
        self.actions[start:stop], self.odds[start:stop] = moves
        self.ids[listed] = index = len(self.ids)
        self.lists, self._num_moves = grown(self.lists, index + 1), stop
        self.lists[index] = start, stop - start, hash_of(str(moves.actions))
        return index
