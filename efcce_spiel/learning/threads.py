"""Running the players' steps side by side.

These are plain Python threads around kernels that release the GIL. numba's own
threading would abort a process that is forked after using it.
"""

import concurrent.futures
import functools
import os

import numpy as np

from efcce_spiel.learning.dynamics import Run, step_player
from efcce_spiel.support.resources import num_cores

_WORTH_THREADS = 200_000  # Pairs and leaf entries. Below this, handing over costs more.


def choose_threads(run: Run, requested: int | None) -> int:
    """Returns how many threads to use: at most one for each player."""
    if requested is None:
        work = len(run.learners.pairs) + len(run.table.payoffs)
        requested = num_cores() if work >= _WORTH_THREADS else 1
    return min(requested, len(run.treeplex.first_block) - 1)


def step_players(run: Run, behaviour: np.ndarray, kept_row: int, threads: int) -> None:
    """Calls `step_player` for every player, on this thread and `threads` - 1 others."""

    def work(first: int) -> None:
        for player in range(first, len(run.treeplex.first_block) - 1, threads):
            step_player(run, player, behaviour, kept_row)

    others = [pool().submit(work, first) for first in range(1, threads)]
    work(0)
    for other in others:
        other.result()


@functools.cache
def pool() -> concurrent.futures.ThreadPoolExecutor:
    return concurrent.futures.ThreadPoolExecutor(thread_name_prefix="efcce_spiel")


if hasattr(os, "register_at_fork"):  # A child has none of its parent's threads.
    os.register_at_fork(after_in_child=pool.cache_clear)
