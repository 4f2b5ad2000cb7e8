"""Running iterations: as plain Python, compiled, or shared among threads.

Helpers are Python threads that stay inside a kernel, without the GIL. numba's own
threading would abort a process that is forked after using it.
"""

import concurrent.futures
import contextlib
import functools
import os
import time
from typing import Any

import joblib

from efcce_spiel.solvers import board, self_play
from efcce_spiel.solvers.run import Run
from efcce_spiel.solvers.self_play import UNCOMPILED, IterationSteps
from efcce_spiel.support import jit

if jit.IS_TUNED:
    from efcce_spiel.solvers import compiling

_WORTH_THREADS = 10_000  # A smaller `Run.size` gives an iteration of under 30 µs.
# Helpers rest while the caller gets less than this share of a core, as among many
# jobs. The share is measured over so many seconds of iterating.
_FREE_CORE, _PROBE_SECONDS = 0.75, 0.02


class _Team:
    """The calling thread and up to `size` - 1 helpers, which share an iteration.

    They take its tasks from the run's board, an array that `board.py` describes.
    """

    def __init__(self, run: Run, steps: IterationSteps, size: int) -> None:
        self.run, self.pool, self._size = run, _pool(), size
        self._board = board.new_board(run)
        work = compiling.compiled_work(run, steps)
        self._work = functools.partial(work, run, steps, self._board)
        # These helpers have not started yet, or have left after being idle for long.
        self._absent = list(range(1, size))
        self.error: BaseException | None = None

    def iterate(self, count: int, with_helpers: bool) -> None:
        if with_helpers and self._absent:
            with contextlib.suppress(RuntimeError):  # No new thread can be started.
                for _ in range(len(self._absent)):
                    self.pool.submit(self._help, self._absent.pop())
        self._serve(count, 0, self._size if with_helpers else 1)
        if self.error is not None:
            raise self.error

    def _help(self, thread: int) -> None:
        self._serve(0, thread, self._size)
        self._absent.append(thread)

    def _serve(self, count: int, thread: int, num_threads: int) -> None:
        """A thread that fails never finishes its task, so the others must not wait."""
        try:
            self._work(count, thread, num_threads)
        except BaseException as error:
            self.error = self.error or error
            board.abandon(self._board)


class Threads:
    """Iterates runs of one game on the calling thread and up to `count` - 1 more."""

    def __init__(self, run: Run, requested: int | None) -> None:
        is_worthwhile = requested is not None or run.size >= _WORTH_THREADS
        cores = requested or joblib.cpu_count() if is_worthwhile and jit.IS_TUNED else 1
        self.count, self._may_rest = min(cores, len(run.buffers)), requested is None
        self._is_resting, self._seconds, self._seconds_on_a_core = False, 0.0, 0.0
        self._steps = UNCOMPILED
        self._iterate: Any = None
        # Compile now, so that the time of the first iteration does not include it.
        if self.count > 1:
            self._steps = compiling.compiled_steps(run, compiling.compiled_work)
            self._team = _Team(run, self._steps, self.count)
        else:
            self._iterate_alone(run, 0)

    def iterate(self, run: Run, count: int) -> None:
        # Players who alternate must wait for each other, so threads gain nothing.
        if self.count == 1 or run.alternating:
            return self._iterate_alone(run, count)
        team = self._team  # After a fork its helpers are gone, and so is their pool.
        if team.run is not run or team.pool is not _pool() or team.error is not None:
            self._team = _Team(run, self._steps, self.count)
        start, start_on_a_core = time.perf_counter(), time.thread_time()
        self._team.iterate(count, with_helpers=not self._is_resting)
        self._seconds += time.perf_counter() - start
        self._seconds_on_a_core += time.thread_time() - start_on_a_core
        if self._may_rest and self._seconds >= _PROBE_SECONDS:
            self._is_resting = self._seconds_on_a_core < _FREE_CORE * self._seconds
            self._seconds = self._seconds_on_a_core = 0.0

    def _iterate_alone(self, run: Run, count: int) -> None:
        """Plain Python goes one iteration at a time, until it is time to compile."""
        while self._iterate is None:
            if self._steps is not UNCOMPILED:
                self._iterate = compiling.compiled_iterate(run, self._steps)
            elif not jit.can_wait(self_play.iterate, run):
                self._steps = compiling.compiled_steps(run, compiling.compiled_iterate)
            elif count == 0:
                return
            else:
                jit.uncompiled(self_play.iterate, run, UNCOMPILED, 1)
                count -= 1
        self._iterate(run, self._steps, count)


@functools.cache
def _pool() -> concurrent.futures.ThreadPoolExecutor:
    return concurrent.futures.ThreadPoolExecutor(thread_name_prefix="efcce_spiel")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)
