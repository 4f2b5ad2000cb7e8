"""A board of tasks, from which threads share out one iteration.

Each player has three tasks. `OBSERVE` comes first; `LEARN` and `SCORE` wait for it,
but not for each other. Tasks write to different memory, so who runs which changes
no bit of the result. The calling thread takes whatever the helpers don't, so it never
waits for a helper that is slow to start, or that a fork left behind.

The board is an int64 array. In round r a task goes from 2r - 2 (open) through 2r - 1
(taken) to 2r (done).
"""

import numpy as np

from efcce_spiel.support import intrinsics
from efcce_spiel.support.jit import kernel

OBSERVE, LEARN, SCORE = range(3)
NUM_STAGES = 3

_SPACING = 16  # Entries from one cell to the next, so that none share a cache line.

# The cells before the tasks: the round; whether the caller is iterating; whether a
# helper is away to fetch memory, and how much of the iterates it has fetched.
ROUND, BUSY, AWAY, FETCHED = range(0, 4 * _SPACING, _SPACING)


def new_board(num_players: int) -> np.ndarray:
    return np.zeros(_SPACING * (4 + NUM_STAGES * num_players), np.int64)


@kernel
def _cell(player: int, stage: int) -> int:
    return _SPACING * (4 + NUM_STAGES * player + stage)


@kernel
def take_task(board: np.ndarray, round_: int, players: range) -> tuple[int, int]:
    """Takes a task of one of `players`. Returns its player and stage, or (-1, -1)."""
    is_open, is_done = 2 * round_ - 2, 2 * round_
    for stage in range(NUM_STAGES):
        for player in players:
            cell, first = _cell(player, stage), _cell(player, OBSERVE)
            if (
                intrinsics.load(board, cell) == is_open
                and (stage == OBSERVE or intrinsics.load(board, first) == is_done)
                and intrinsics.exchange(board, cell, is_open, is_open + 1)
            ):
                return player, stage
    return -1, -1


@kernel
def finish_task(board: np.ndarray, round_: int, player: int, stage: int) -> None:
    intrinsics.store(board, _cell(player, stage), 2 * round_)


@kernel
def all_done(board: np.ndarray, round_: int) -> bool:
    for cell in range(_cell(0, 0), len(board), _SPACING):
        if intrinsics.load(board, cell) < 2 * round_:
            return False
    return True
