"""Sharing the steps of an iteration among threads.

The steps are kernels that release the GIL, on a standard thread pool. numba's own
threading would abort a process that is forked after using it.
"""

import collections
import concurrent.futures
import contextlib
import functools
import os

from efcce_spiel.solvers import self_play
from efcce_spiel.solvers.run import Run
from efcce_spiel.support.interrupts import uninterrupted
from efcce_spiel.support.jit import compiled_for
from efcce_spiel.support.resources import num_cores

_WORTH_THREADS = 300_000  # Pairs and leaf entries. Waking a thread takes about 50 µs.


class Threads:
    """Iterates runs of one game on the calling thread and up to `count` - 1 more."""

    def __init__(self, run: Run, requested: int | None) -> None:
        if requested is None:
            work = len(run.learners.pairs) + len(run.table.payoffs)
            requested = num_cores() if work >= _WORTH_THREADS else 1
        self.count = min(requested, len(run.buffers))
        # Compile now, and not on the clock of a time limit.
        self._iterate = compiled_for(self_play.iterate, run, 0)
        if self.count > 1:
            self._begin = compiled_for(self_play.begin_iteration, run)
            self._observe, self._learn, self._score = (
                compiled_for(step, run, 0)
                for step in (self_play.observe, self_play.learn, self_play.score)
            )

    def iterate(self, run: Run, count: int) -> None:
        if self.count == 1:
            self._iterate(run, count)
            return
        with uninterrupted():
            for _ in range(count):
                self._share_iteration(run)

    def _share_iteration(self, run: Run) -> None:
        """The caller works too, so it never waits for a thread that has not started."""
        self._begin(run)
        tasks = collections.deque((self._observe, p) for p in range(len(run.buffers)))
        helpers = []
        with contextlib.suppress(RuntimeError):  # No new threads: go on without them.
            for _ in range(self.count - 1):
                helpers.append(_pool().submit(self._work, run, tasks))
        self._work(run, tasks)
        for helper in helpers:
            if not helper.cancel():
                helper.result()

    def _work(self, run: Run, tasks: collections.deque) -> None:
        with contextlib.suppress(IndexError):  # No task is left.
            while True:
                step, player = tasks.popleft()
                step(run, player)
                if step is self._observe:
                    tasks.extend([(self._learn, player), (self._score, player)])


@functools.cache
def _pool() -> concurrent.futures.ThreadPoolExecutor:
    return concurrent.futures.ThreadPoolExecutor(thread_name_prefix="efcce_spiel")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)
