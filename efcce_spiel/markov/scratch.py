"""The space in which one position's stage is worked out."""

from typing import NamedTuple

import numpy as np

_LARGEST_TABLE = 300_000  # Entries. A larger one would keep Ctrl-C waiting.


class StageScratch(NamedTuple):
    """Space for the largest stage of a game. Payoffs count in what follows a move.

    Attributes:
      obeying: (players, moves) The payoffs of one who obeys.
      leaving: The same shape. Those of one who has left, and was not noticed.
      caught: Those of one who was noticed. Without threats, this is `leaving`.
      unseen, seen: What those two are taken to be when advice is chosen. Without
        threats, both are `obeying`.
      has_threats: Whether they are arrays of their own.
      weights: (players,) Of the total that advice is chosen for. None is above 1.
      tolerances: (players,) The most that each player may gain at this stage.
      trial: (moves,) Some advice that may replace the present one.
      duel: (2, moves) For choosing a punishment.
      sums: (2, actions) For the player with the most actions.
      table, labels: (entries,) For the simplex method.
    """

    obeying: np.ndarray
    leaving: np.ndarray
    caught: np.ndarray
    unseen: np.ndarray
    seen: np.ndarray
    has_threats: bool
    weights: np.ndarray
    tolerances: np.ndarray
    trial: np.ndarray
    duel: np.ndarray
    sums: np.ndarray
    table: np.ndarray
    labels: np.ndarray


def table_size(sizes: np.ndarray, is_informed: bool) -> int:
    """Returns how many entries the simplex method gets for stages of these `sizes`."""
    rows = (sizes ** (1 + is_informed)).sum(axis=1) + sizes.shape[1] + 2
    return min(int((rows * (sizes.prod(axis=1) + 2)).max(initial=0)), _LARGEST_TABLE)


def new_scratch(
    sizes: np.ndarray, entries: int, has_threats: bool, weights: np.ndarray
) -> StageScratch:
    players, moves = sizes.shape[1], sizes.prod(axis=1).max(initial=1)
    obeying, leaving, caught, unseen, seen = np.empty((5, players, moves))
    return StageScratch(
        obeying=obeying,
        leaving=leaving,
        caught=caught if has_threats else leaving,
        unseen=unseen if has_threats else obeying,
        seen=seen if has_threats else obeying,
        has_threats=has_threats,
        weights=weights,
        tolerances=np.empty(players),
        trial=np.empty(moves),
        duel=np.empty((2, moves)),
        sums=np.empty((2, sizes.max(initial=1))),
        table=np.empty(entries),
        labels=np.empty(entries, np.int64),
    )
