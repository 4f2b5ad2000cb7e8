"""Stopping at a safe moment on Ctrl-C, and cutting off code that runs too long."""

import contextlib
import inspect
import signal
import threading
from collections.abc import Iterable, Iterator
from typing import Any

# On Windows, `signal.Signals` also holds two events that can have no handler.
_SIGNALS = tuple(sorted(set(signal.Signals) & signal.valid_signals()))


@contextlib.contextmanager
def _collected(numbers: Iterable[int], only_one: bool = False) -> Iterator[list[int]]:
    """Yields a list that collects these signals. With `only_one`, a second acts."""
    arrived: list[int] = []

    def collect(number: int, _: object) -> None:
        arrived.append(number)
        if only_one:
            restore.close()

    with contextlib.ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                handler = signal.getsignal(number)  # None if it is not Python's.
                if handler not in (None, signal.SIG_IGN):
                    restore.callback(signal.signal, number, handler)
                    signal.signal(number, collect)
        yield arrived


def stop_requests(only_one: bool = False) -> contextlib.AbstractContextManager[Any]:
    """Yields a list that collects Ctrl-C and SIGTERM, which then interrupt nothing."""
    return _collected((signal.SIGINT, signal.SIGTERM), only_one)


@contextlib.contextmanager
def sigterm_as_ctrl_c() -> Iterator[None]:
    """Lets SIGTERM raise `KeyboardInterrupt`, where it would have ended the process."""
    with contextlib.ExitStack() as restore:
        is_main = threading.current_thread() is threading.main_thread()
        if is_main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            restore.callback(signal.signal, signal.SIGTERM, signal.SIG_DFL)
            signal.signal(signal.SIGTERM, signal.default_int_handler)
        yield


@contextlib.contextmanager
def uninterrupted(but: int | None = None) -> Iterator[None]:
    """Holds back every signal handler until the block ends, except that of `but`."""
    handled = (n for n in _SIGNALS if n != but and callable(signal.getsignal(n)))
    with contextlib.ExitStack() as afterwards, _collected(handled) as arrived:
        afterwards.callback(_deliver, arrived)
        yield


def _deliver(numbers: list[int]) -> None:
    """Calls the handlers. Raising the signals again would also wake asyncio again."""
    with contextlib.ExitStack() as each:  # One handler that raises stops no other.
        for number in reversed(numbers):
            each.callback(_handle, number)


def _handle(number: int) -> None:
    if callable(handler := signal.getsignal(number)):
        handler(number, inspect.currentframe())
    else:  # An earlier handler has removed this one.
        signal.raise_signal(number)


class CutOff(BaseException):
    """Raised inside a `cut_off` block. `except Exception` does not swallow it."""


@contextlib.contextmanager
def cut_off(seconds: float) -> Iterator[None]:
    """Raises `CutOff` in the block's Python code after `seconds`.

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
        raise CutOff

    previous = signal.signal(signal.SIGALRM, ring)
    try:
        signal.setitimer(signal.ITIMER_REAL, max(seconds, 1e-3))
        yield
    finally:
        try:
            signal.setitimer(signal.ITIMER_REAL, 0)
        finally:
            signal.signal(signal.SIGALRM, previous)
