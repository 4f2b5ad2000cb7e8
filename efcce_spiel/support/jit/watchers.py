"""What happens around compiling: a notice, held signals, and a stopped clock."""

import contextlib
import gc
import signal
import threading
import time
from typing import Any

from numba.core import event

from efcce_spiel.support import clock
from efcce_spiel.support.interrupts import uninterrupted
from efcce_spiel.support.progress import say

_NOTICE = (
    "efcce_spiel: compiling kernels on first use; later runs load them from numba's "
    "cache."
)


def install() -> None:
    event.register("numba:compile", _CompileWatcher())
    event.register("numba:compiler_lock", _ClockStopper())


class _CompileWatcher(threading.local, event.Listener):
    """Explains the pause of a first run. Loading from the cache fires no event.

    It also holds back signal handlers, whose exceptions LLVM's callbacks would swallow.
    Ctrl-C is let through: it must not wait that long, and can be pressed again.
    And it pauses the garbage collector, which would take a fifth of the time.
    """

    has_explained = False

    def __init__(self) -> None:
        self._holds: list[contextlib.ExitStack] = []

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        self._holds.append(contextlib.ExitStack())
        if module.startswith("efcce_spiel."):
            self._holds[-1].enter_context(uninterrupted(but=signal.SIGINT))
            if gc.isenabled():
                gc.disable()
                self._holds[-1].callback(gc.enable)
            if not _CompileWatcher.has_explained:
                _CompileWatcher.has_explained = True
                say(_NOTICE)

    def on_end(self, compilation: Any) -> None:
        self._holds.pop().close()


class _ClockStopper(threading.local, event.Listener):
    """Stops our clock while numba holds its lock, to compile or to load a kernel."""

    depth, since = 0, 0.0

    def on_start(self, locking: Any) -> None:
        if self.depth == 0:
            self.since = time.monotonic()
        self.depth += 1

    def on_end(self, locking: Any) -> None:
        self.depth = max(self.depth - 1, 0)
        if self.depth == 0 and self.since:
            clock.set_back(time.monotonic() - self.since)
            self.since = 0.0
