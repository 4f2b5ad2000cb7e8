"""Stopping at a safe moment on Ctrl-C, and cutting off code that runs too long."""

import contextlib
import signal
import threading
from collections.abc import Iterator


@contextlib.contextmanager
def stop_requests() -> Iterator[list[int]]:
    """Yields a list that collects Ctrl-C and SIGTERM, which then interrupt nothing."""
    requests: list[int] = []
    with contextlib.ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if (previous := signal.getsignal(number)) is not None:  # Else C's.
                    signal.signal(number, lambda n, _: requests.append(n))
                    restore.callback(signal.signal, number, previous)
        yield requests


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Holds back Ctrl-C and SIGTERM until the block has ended."""
    with stop_requests() as requests:
        yield
    for number in requests:
        signal.raise_signal(number)


class OutOfTime(BaseException):
    """Raised inside a `cut_off` block. `except Exception` does not swallow it."""


@contextlib.contextmanager
def cut_off(seconds: float) -> Iterator[None]:
    """Raises `OutOfTime` in the block's Python code after `seconds`.

    It does nothing where the alarm signal is missing or in use, as on Windows.
    """
    if not (
        seconds < 1e8
        and hasattr(signal, "SIGALRM")
        and threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGALRM) is not None
        and signal.getitimer(signal.ITIMER_REAL)[0] == 0
    ):
        yield
        return

    def ring(*_: object) -> None:
        raise OutOfTime

    previous = signal.signal(signal.SIGALRM, ring)
    try:
        signal.setitimer(signal.ITIMER_REAL, max(seconds, 1e-3))
        yield
    finally:
        try:
            signal.setitimer(signal.ITIMER_REAL, 0)
        finally:
            signal.signal(signal.SIGALRM, previous)
