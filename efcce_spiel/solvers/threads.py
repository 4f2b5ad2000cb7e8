"""Sharing the steps of an iteration among threads.

The steps are kernels that release the GIL, on a standard thread pool. numba's own
threading would abort a process that is forked after using it.
"""

import concurrent.futures
import contextlib
import ctypes
import functools
import mmap
import os
import queue
import sys
import time
from collections.abc import Iterator

import numpy as np

from efcce_spiel.solvers import self_play
from efcce_spiel.solvers.run import Run
from efcce_spiel.support.interrupts import uninterrupted
from efcce_spiel.support.jit import compiled_for
from efcce_spiel.support.resources import num_cores

_WORTH_THREADS = 300_000  # Pairs and leaf entries. Waking a thread takes about 50 µs.
_PROBE_SECONDS, _LONGEST_REST_SECONDS = 0.05, 2.0
_REST_GROWTH = 4
_WORTH_CORES = 1.1
_BYTES_AHEAD = 4 << 20
_MADV_POPULATE_WRITE = 23  # Linux has it since 5.14. Before, it is refused harmlessly.


class _SpareCores:
    """Notices when threads get no more CPU time than one would, as in a sweep of jobs.

    They then only cost, so they rest. One bad probe may be a hiccup, so rests start
    with the second in a row, and grow from there. Results don't depend on this.
    """

    def __init__(self) -> None:
        self._seconds = self._cpu_seconds = self._rest_until = self._rest = 0.0

    def exist(self) -> bool:
        return time.perf_counter() >= self._rest_until

    def note(self, seconds: float, cpu_seconds: float) -> None:
        self._seconds += seconds
        self._cpu_seconds += cpu_seconds
        if self._seconds >= _PROBE_SECONDS:
            if self._cpu_seconds < _WORTH_CORES * self._seconds:
                self._rest_until = time.perf_counter() + self._rest
                self._rest = min(
                    _REST_GROWTH * (self._rest or self._seconds), _LONGEST_REST_SECONDS
                )
            else:
                self._rest = 0.0
            self._seconds = self._cpu_seconds = 0.0


class Threads:
    """Iterates runs of one game on the calling thread and up to `count` - 1 more."""

    def __init__(self, run: Run, requested: int | None) -> None:
        cores = num_cores() if requested is None else requested
        is_worthwhile = requested is not None or run.size >= _WORTH_THREADS
        self.count = min(cores, len(run.buffers)) if is_worthwhile else 1
        self._rows_backed = 0 if cores > 1 else sys.maxsize  # That needs a helper.
        self._is_fixed, self._spare_cores = requested is not None, _SpareCores()
        self._iterate = self_play.iterate
        if self.count > 1:
            self._begin = compiled_for(self_play.begin_iteration, run)
            self._observe, self._learn, self._score = (
                compiled_for(step, run, 0)
                for step in (self_play.observe, self_play.learn, self_play.score)
            )
        self.iterate(run, 0)  # Compiles now, for whoever times the first iteration.

    def iterate(self, run: Run, count: int) -> None:
        self._back_coming_rows(run, count)
        if self.count == 1 or run.alternating:
            self._iterate_alone(run, count)
            return
        with uninterrupted():  # An exception would leave a helper waiting for a task.
            for _ in range(count):
                self._begin(run)
                if self._is_fixed or self._spare_cores.exist():
                    self._share_steps(run)
                    continue
                for player in range(len(run.buffers)):
                    for step in (self._observe, self._score, self._learn):
                        step(run, player)

    def _iterate_alone(self, run: Run, count: int) -> None:
        """Plain Python goes one iteration at a time, until it is time to compile."""
        while self._iterate is self_play.iterate:
            self._iterate = compiled_for(self_play.iterate, run, count)
            if count <= 1:
                break
            self._iterate(run, 1)
            count -= 1
        self._iterate(run, count)

    def _back_coming_rows(self, run: Run, count: int) -> None:
        """Has a helper get memory from the system for iterates that are yet to come.

        The first write to a page can take longer than the iteration that makes it.
        """
        rows = run.iterates.behaviours
        if self._rows_backed >= len(rows):
            return
        ahead = _BYTES_AHEAD // rows.strides[0] + 1
        in_use = int(run.tally["iteration"][0])
        start = max(self._rows_backed, in_use)
        if ahead // 4 <= in_use + count and start < in_use + count + ahead:
            self._rows_backed = in_use + count + 2 * ahead
            with contextlib.suppress(RuntimeError):
                _pool().submit(_back_with_memory, rows[start : self._rows_backed])

    def _share_steps(self, run: Run) -> None:
        """The caller works too, so it never waits for a thread that has not started."""
        start = time.perf_counter()
        tasks: queue.SimpleQueue = queue.SimpleQueue()
        for player in range(len(run.buffers)):
            tasks.put((self._observe, player))
        shared = run, tasks, iter(range(3 * len(run.buffers)))
        helpers = []
        with contextlib.suppress(RuntimeError):  # No new threads: go on without them.
            for _ in range(self.count - 1):
                helpers.append(_pool().submit(self._work, *shared))
        cpu_seconds = self._work(*shared)
        cpu_seconds += sum(helper.result() for helper in helpers if not helper.cancel())
        self._spare_cores.note(time.perf_counter() - start, cpu_seconds)

    def _work(
        self, run: Run, tasks: queue.SimpleQueue, tickets: Iterator[int]
    ) -> float:
        """Does a task for each ticket that it gets. Returns the CPU time that took."""
        start = time.thread_time()
        for _ in tickets:
            step, player = tasks.get()  # Waits only for an `observe` that is under way.
            step(run, player)
            if step is self._observe:
                tasks.put((self._learn, player))
                tasks.put((self._score, player))
        return time.thread_time() - start


def _back_with_memory(array: np.ndarray) -> None:
    """Faults in an array's pages, without the GIL and without changing its entries."""
    if sys.platform != "linux":
        return
    first, advise = array.ctypes.data, ctypes.CDLL(None).madvise
    advise.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    stop = first + array.nbytes
    # In steps, since other threads can't map memory during one.
    for start in range(first - first % mmap.PAGESIZE, stop, _BYTES_AHEAD // 4):
        advise(start, min(_BYTES_AHEAD // 4, stop - start), _MADV_POPULATE_WRITE)


@functools.cache
def _pool() -> concurrent.futures.ThreadPoolExecutor:
    return concurrent.futures.ThreadPoolExecutor(thread_name_prefix="efcce_spiel")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)
