"""Keeping the command's output, paths and exit status safe from a game's code."""

import contextlib
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import IO, Any

from absl import flags

_PATH_FLAGS = ("output", "checkpoint", "save_form", "device", "start", "csv", "plot")
_results: IO[str] | None = None


def print_result(text: str) -> None:
    """Prints to the real standard output."""
    stream = _results or sys.stdout
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:  # Python would try again when it exits, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise


@contextlib.contextmanager
def guarded(to_the_end: bool) -> Iterator[None]:
    """Sends all output but `print_result` to standard error, and catches `os._exit`.

    That covers C++ code and child processes too. With `to_the_end` it is never undone,
    so it also covers what a game has left to run when Python exits.
    """
    global _results
    with contextlib.ExitStack() as undo:
        sys.stdout.flush()
        _results = results = sys.stdout
        real = os.dup(1)
        undo.callback(os.close, real)
        with contextlib.suppress(OSError, ValueError):  # It may have no descriptor.
            if results.fileno() == 1:
                options: Any = {"encoding": results.encoding, "closefd": False}
                _results = open(real, "w", errors="backslashreplace", **options)  # noqa: SIM115
        undo.callback(globals().update, _results=None)
        undo.callback(os.dup2, real, 1)
        undo.callback(results.flush)
        with contextlib.suppress(OSError):  # Standard error may be closed.
            os.dup2(2, 1)
        replace(undo, sys, stdout=_spare_stream())
        replace(undo, os, _exit=_catching(os._exit))
        if to_the_end:
            undo.pop_all()
        yield


def replace(undo: contextlib.ExitStack, owner: object, **attributes: Any) -> None:
    """Sets some attributes of `owner`, until `undo` is closed."""
    for name, value in attributes.items():
        undo.callback(setattr, owner, name, getattr(owner, name))
        setattr(owner, name, value)


def _spare_stream() -> IO[str]:
    """Returns a stream to standard error that a game may close, detach or wrap."""
    try:
        return open(2, "w", 1, errors="backslashreplace", closefd=False)
    except OSError:  # Standard error is closed.
        return open(os.devnull, "w")


def _catching(hard_exit: Any) -> Any:
    """Returns an `os._exit` that raises `SystemExit`, except in a forked process."""
    ours = os.getpid()
    return lambda status: (sys.exit if os.getpid() == ours else hard_exit)(status)


@contextlib.contextmanager
def as_a_script(name: str) -> Iterator[None]:
    """Hides our flags from a file, and undoes its changes to warnings and signals."""
    with contextlib.ExitStack() as undo:
        undo.enter_context(warnings.catch_warnings())
        replace(undo, sys, argv=[name], stdout=_spare_stream(), stderr=_spare_stream())
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if (handler := signal.getsignal(number)) is not None:
                    undo.callback(signal.signal, number, handler)
        yield


def anchor_paths(options: flags.FlagValues) -> None:
    """Makes the flags' paths absolute, since a game may change the working folder."""
    for name in _PATH_FLAGS:
        if name in options and (path := options[name].value):
            options[name].value = os.path.join(os.getcwd(), path)
