"""The workers and the memory that learning and estimating may use."""

from collections.abc import Callable, Sequence
from typing import Any

import joblib

from efcce_spiel.support import clock
from efcce_spiel.support.errors import check_count
from efcce_spiel.support.resources import memory_limit

_DEFAULT_BYTES = 4 << 30


def check_workers(workers: int) -> int:
    """Returns a number of workers, for which -1 stands for all that there are."""
    if workers == -1:
        return joblib.effective_n_jobs(-1)
    return check_count("workers, unless it is -1,", workers, 1)


def memory_for(max_memory: int | None) -> int:
    if max_memory is None:
        return min(_DEFAULT_BYTES, memory_limit())
    return check_count("max_memory", max_memory, 1)


def run_jobs(function: Callable[..., Any], arguments: Sequence[Any]) -> list[Any]:
    """Makes each call in a worker of its own. Their compiling is off our clock too."""
    parallel = joblib.Parallel(len(arguments), batch_size=1, max_nbytes=None)
    before = clock.seconds_stopped()
    done = parallel(joblib.delayed(_timed)(function, *each) for each in arguments)
    counted = clock.seconds_stopped() - before  # If the jobs ran on this thread.
    clock.set_back(max(0.0, *(stopped - counted for _, stopped in done)))
    return [result for result, _ in done]


def _timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    before = clock.seconds_stopped()
    return function(*arguments), clock.seconds_stopped() - before
