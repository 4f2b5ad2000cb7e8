"""Running iterations on several threads.

Helpers are plain Python threads in a kernel that releases the GIL, since numba's own
threading would abort a process that is forked after using it. Waking a thread takes
longer than an iteration of a small game, so a helper stays awake for about a
millisecond after its last task.
"""

import concurrent.futures
import contextlib
import functools
import os

import numpy as np

from efcce_spiel.sequence_form.passes import PAGE
from efcce_spiel.solvers import board, dynamics
from efcce_spiel.solvers.dynamics import Run
from efcce_spiel.support import intrinsics
from efcce_spiel.support.jit import compiled_for, kernel
from efcce_spiel.support.resources import num_cores

_WORTH_THREADS = 10_000  # Pairs and leaf entries.
_POLLS_BEFORE_HELPING = 100
_POLLS_BEFORE_LEAVING = 2000
_HUGE_PAGE = 512 * PAGE


class Crew:
    """Iterates a run on the calling thread and up to `size` - 1 helpers."""

    def __init__(self, run: Run, requested: int | None) -> None:
        if requested is None:
            work = len(run.learners.pairs) + len(run.table.payoffs)
            requested = num_cores() if work >= _WORTH_THREADS else 1
        self.run, self.size = run, min(requested, len(run.buffers))
        tasks = board.new_board(len(run.buffers))
        memory = run.iterates.behaviours.reshape(-1).view(np.int64)
        self._shared = run, tasks, memory, int(run.clock["iteration"][0])
        self._pool, self._absent = _pool(), list(range(1, self.size))
        # Compile now, and not on the clock of a time limit.
        if self.size == 1:
            self._alone = compiled_for(dynamics.iterate, run, 0)
        else:
            self._together = compiled_for(_iterate_together, *self._shared, 0, 0, 1)

    def iterate(self, count: int) -> None:
        if self.size == 1:
            self._alone(self.run, count)
            return
        if self._pool is not _pool():  # A fork has left the helpers behind.
            self._pool, self._absent = _pool(), list(range(1, self.size))
        if self._absent:
            self._call_helpers()
        self._together(*self._shared, count, 0, self.size)

    def _call_helpers(self) -> None:
        with contextlib.suppress(RuntimeError):  # No new threads: go on without them.
            for _ in range(len(self._absent)):
                _pool().submit(self._help, self._absent.pop())

    def _help(self, thread: int) -> None:
        self._together(*self._shared, 0, thread, self.size)
        self._absent.append(thread)


@functools.cache
def _pool() -> concurrent.futures.ThreadPoolExecutor:
    return concurrent.futures.ThreadPoolExecutor(thread_name_prefix="efcce_spiel")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


@kernel
def _iterate_together(
    run: Run,
    tasks: np.ndarray,
    memory: np.ndarray,
    first: int,
    count: int,
    thread: int,
    num_threads: int,
) -> None:
    """On thread 0, runs `count` iterations. On another, helps while there are any.

    A thread keeps to its own players, whose arrays are in its cache, and takes other
    tasks only after it has been idle for a while. `memory` is a flat view of the
    iterates, and `first` the number of iterations before the board's first round.
    """
    everyone = range(len(run.buffers))
    own, idle, unneeded = range(thread, len(run.buffers), num_threads), 0, 0
    while unneeded < _POLLS_BEFORE_LEAVING:
        round_ = intrinsics.load(tasks, board.ROUND)
        player, stage = board.take_task(tasks, round_, own)
        if player >= 0:
            idle = unneeded = 0
        elif idle > _POLLS_BEFORE_HELPING or intrinsics.load(tasks, board.AWAY):
            player, stage = board.take_task(tasks, round_, everyone)
        if player >= 0:
            if stage == board.OBSERVE:
                dynamics.observe(run, player)
            elif stage == board.LEARN:
                dynamics.learn(run, player)
            else:
                dynamics.score(run, player)
            board.finish_task(tasks, round_, player, stage)
        elif thread > 0 or not board.all_done(tasks, round_):
            if thread == 1:
                _fetch_memory(tasks, memory, (first + round_) * len(run.utility))
            idle += 1
            unneeded += 1 - intrinsics.load(tasks, board.BUSY)
            intrinsics.give_way()
        else:
            intrinsics.store(tasks, board.BUSY, int(count > 0))
            if count == 0:
                return
            dynamics.tick(run.clock[0], run.learners.predictive, run.iterates)
            intrinsics.store(tasks, board.ROUND, round_ + 1)
            count -= 1


@kernel
def _fetch_memory(tasks: np.ndarray, memory: np.ndarray, in_use: int) -> None:
    """Touches the pages that iterates will soon fill, and changes nothing in them.

    The first write to a page can take longer than the iteration that makes it. This
    way one thread waits for that, and the others go on.
    """
    start = max(tasks[board.FETCHED], in_use)
    if start < min(in_use + 2 * _HUGE_PAGE, len(memory)):
        intrinsics.store(tasks, board.AWAY, 1)
        tasks[board.FETCHED] = stop = min(start + _HUGE_PAGE, len(memory))
        for entry in range(start, stop, PAGE):
            intrinsics.exchange(memory, entry, 0, 0)
        intrinsics.store(tasks, board.AWAY, 0)
