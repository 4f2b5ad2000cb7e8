"""Calling HiGHS so that Ctrl-C and the time limit still work."""

import concurrent.futures
import threading
import time
from collections.abc import Callable
from typing import Any

_GRACE_SECONDS = 1.0


def within(deadline: float, solve: Callable[[float], Any]) -> Any:
    """Returns `solve(seconds left)`, or None if it overruns the deadline.

    HiGHS does not see Ctrl-C, and looks at its clock only now and then. So it runs
    on a thread that we can walk away from, and ends there at its own time limit.
    """
    seconds = deadline - time.monotonic()
    if seconds <= 0:
        return None
    outcome: concurrent.futures.Future[Any] = concurrent.futures.Future()

    def work() -> None:
        try:
            outcome.set_result(solve(seconds))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=work, name="efcce_spiel_highs", daemon=True).start()
    try:
        return outcome.result(min(seconds + _GRACE_SECONDS, threading.TIMEOUT_MAX))
    except TimeoutError:
        return None
