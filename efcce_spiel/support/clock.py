"""The clock of every time limit. It stands still while kernels compile or load."""

import threading
import time


class OutOfTimeError(Exception):
    """A deadline passed in the middle of some work, which is dropped."""


class _Stopped(threading.local):
    seconds = 0.0


_stopped = _Stopped()


def now() -> float:
    """Returns a time in seconds, to compare only with others of the same thread."""
    return time.monotonic() - _stopped.seconds


def check(deadline: float) -> None:
    if now() >= deadline:
        raise OutOfTimeError


def seconds_stopped() -> float:
    return _stopped.seconds


def set_back(seconds: float) -> None:
    """Takes off the clock some time that this thread has just spent."""
    _stopped.seconds += seconds
