"""Running iterations: as plain Python, compiled, or shared among threads.

Helpers are Python threads that stay inside a kernel, without the GIL. numba's own
threading would abort a process that is forked after using it.
"""

import concurrent.futures
import contextlib
import functools
import os
import time
from typing import Any, cast

from efcce_spiel.solvers import board, self_play
from efcce_spiel.solvers.run import Run
from efcce_spiel.solvers.self_play import UNCOMPILED, IterationSteps
from efcce_spiel.support import jit
from efcce_spiel.support.resources import num_cores

if jit.IS_TUNED:
    from efcce_spiel.solvers import compiling

_WORTH_THREADS = 10_000  # Pairs and leaf entries: an iteration of about 30 µs.
_PROBE_SECONDS, _LONGEST_REST_SECONDS = 0.02, 2.0
_REST_GROWTH = 4
_WORTH_CORES = 0.75  # The share of a core that the caller, and one helper, must get.


class _SpareCores:
    """Notices when other programs want the cores, as in a sweep of jobs.

    Helpers then only cost, so they rest. One bad probe may be a hiccup, so rests start
    with the second in a row, and grow from there. Results don't depend on this.
    """

    def __init__(self) -> None:
        self._seconds = self._on_a_core = self._rest_until = self._rest = 0.0

    def exist(self) -> bool:
        return time.perf_counter() >= self._rest_until

    def note(self, seconds: float, on_a_core: float, with_helpers: bool) -> None:
        """Takes a time, and how much of it the worst served thread had a core."""
        self._seconds += seconds
        self._on_a_core += on_a_core
        if self._seconds >= _PROBE_SECONDS:
            if self._on_a_core < _WORTH_CORES * self._seconds:
                self._rest_until = time.perf_counter() + self._rest
                self._rest = min(
                    _REST_GROWTH * (self._rest or self._seconds), _LONGEST_REST_SECONDS
                )
            elif with_helpers:
                self._rest = 0.0
            self._seconds = self._on_a_core = 0.0


class _Crew:
    """The calling thread and up to `size` - 1 helpers, at one run's board."""

    def __init__(self, run: Run, steps: IterationSteps, size: int) -> None:
        self.run, self.pool, self._size = run, _pool(), size
        self._shared, self._work = (
            board.shared(run, steps),
            compiling.compiled_work(run, steps),
        )
        self._absent = list(range(1, size))
        self.error: BaseException | None = None

    def iterate(self, count: int, with_helpers: bool) -> None:
        if with_helpers and self._absent:
            with contextlib.suppress(RuntimeError):  # No new threads: go on without.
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
            self._work(*self._shared, count, thread, num_threads)
        except BaseException as error:
            self.error = self.error or error
            board.abandon(self._shared[2])


class Threads:
    """Iterates runs of one game on the calling thread and up to `count` - 1 more."""

    def __init__(self, run: Run, requested: int | None) -> None:
        cores = num_cores() if requested is None else requested
        is_worthwhile = requested is not None or run.size >= _WORTH_THREADS
        is_shared = is_worthwhile and jit.IS_TUNED
        self.count = min(cores, len(run.buffers)) if is_shared else 1
        self._is_fixed, self._spare_cores = requested is not None, _SpareCores()
        self._steps, self._crew = UNCOMPILED, cast(_Crew, None)
        self._iterate: Any = None
        # Compile now, for whoever times the first iteration.
        if self.count > 1:
            self._steps = compiling.compiled_steps(run, compiling.compiled_work)
            self._crew = _Crew(run, self._steps, self.count)
        else:
            self._iterate_alone(run, 0)

    def iterate(self, run: Run, count: int) -> None:
        if self.count == 1 or run.alternating:
            self._iterate_alone(run, count)
            return
        crew = self._crew  # After a fork its helpers are gone, and so is their pool.
        if crew.run is not run or crew.pool is not _pool() or crew.error is not None:
            self._crew = _Crew(run, self._steps, self.count)
        if self._is_fixed:
            self._crew.iterate(count, with_helpers=True)
            return
        # A helper that waits for a task keeps its core, so CPU times tell who has one.
        with_helpers = self._spare_cores.exist()
        start = time.perf_counter(), time.thread_time(), time.process_time()
        self._crew.iterate(count, with_helpers)
        own = time.thread_time() - start[1]
        least = min(own, time.process_time() - start[2] - own) if with_helpers else own
        self._spare_cores.note(time.perf_counter() - start[0], least, with_helpers)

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
