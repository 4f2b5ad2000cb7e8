"""How kernels are compiled and cached."""

import contextlib
import functools
import hashlib
import pathlib
import signal
import sys
import threading
import time
import types
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import extending
from numba.core import event

from efcce_spiel.support import clock, numba_internals
from efcce_spiel.support.interrupts import uninterrupted
from efcce_spiel.support.progress import say

_Function = TypeVar("_Function", bound=Callable[..., Any])
_DISABLED = numba.config.DISABLE_JIT  # type: ignore[attr-defined]
_TINY = 30_000  # Array entries in one call.
_NOTICE = (
    "efcce_spiel: compiling kernels on first use; later runs load them from numba's "
    "cache."
)


def _slice(array: np.ndarray, start: int, length: int) -> np.ndarray:
    return array[start : start + length]


subarray = _slice if _DISABLED else numba_internals.subarray


def kernel(function: _Function) -> _Function:
    """Compiles a function on first use, and caches the machine code on disk.

    Kernels release the GIL and allocate nothing. The latter lets us switch off
    numba's reference counting. There is no `fastmath`, so sums keep their order.
    """
    return _compile(function, inline="never", forceinline=True)


def entry(function: _Function) -> _Function:
    """Marks a kernel that Python calls, and whose work goes by the size of its arrays.

    On a tiny game it runs as plain Python, with the same results, until it is in the
    cache or that has cost a few seconds. So a first try needs no compiling.
    """
    return function if _DISABLED else cast(_Function, _Entry(kernel(function)))


def compiled_for(function: _Function, *arguments: Any) -> _Function:
    """Returns a kernel's machine code for such arguments. It checks no types.

    An `entry` that is not worth compiling yet is returned as it is.
    """
    if _DISABLED or (isinstance(function, _Entry) and function.can_wait(arguments)):
        return function
    compiled: Any = function.compiled if isinstance(function, _Entry) else function
    return compiled.compile(tuple(map(numba.typeof, arguments)))


def always_compile() -> None:
    """Runs no more kernels as plain Python. Call this before timing any."""
    _Entry.seconds_left = 0.0


def inlined(function: _Function) -> _Function:
    """Marks a function whose body is copied into the kernels that call it.

    Without reference counts, only such a function can return a view of an array.
    It also suits one that just calls large kernels, which compile again at each level.
    """
    return _compile(function, inline="always")


class _Entry:
    seconds_left = 4.0  # For all entries together.

    def __init__(self, compiled: Any) -> None:
        functools.update_wrapper(self, compiled.py_func)
        self.compiled, self.py_func = compiled, compiled.py_func

    def __call__(self, *arguments: Any) -> Any:
        if not self.can_wait(arguments):
            return self.compiled(*arguments)
        start = time.perf_counter()
        with uninterrupted(), np.errstate(all="ignore"):  # As machine code is.
            result = _uncompiled(self.py_func)(*arguments)
        _Entry.seconds_left -= time.perf_counter() - start
        return result

    def can_wait(self, arguments: tuple[Any, ...]) -> bool:
        if _Entry.seconds_left <= 0 or self._is_cached:
            return False
        if _size(arguments) > _TINY:
            always_compile()
        return _Entry.seconds_left > 0

    @functools.cached_property
    def _is_cached(self) -> bool:
        return numba_internals.has_cached_code(self.compiled)


@extending.typeof_impl.register(_Entry)
def _typeof_entry(value: _Entry, context: Any) -> Any:
    return numba.typeof(value.compiled)  # So that kernels can call one too.


def _size(value: Any) -> int:
    if isinstance(value, tuple) and not hasattr(value, "size"):
        return sum(map(_size, value))
    return getattr(value, "size", 0)


@functools.cache
def _uncompiled(function: Any) -> Any:
    """Returns a copy of a kernel's function that calls such copies in turn."""
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if names.get(name) is subarray:
            names[name] = _slice
        elif hasattr(names.get(name), "py_func"):
            names[name] = _uncompiled(names[name].py_func)
    return types.FunctionType(function.__code__, names, None, function.__defaults__)


def _compile(function: _Function, **options: Any) -> _Function:
    if _DISABLED:
        return function
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options |= numba_internals.NO_REFERENCE_COUNTS
    compiled = numba.njit(**options)(function)
    modules = function.__module__, __name__, numba_internals.__name__
    numba_internals.enable_cache(compiled, _hash("".join(map(_digest, modules))))
    return cast(_Function, compiled)


@functools.cache
def _digest(module: str) -> str:
    """Returns a hash of a module, and of the imports that its kernels can compile in.

    Those are constants, kernels, named tuples and modules. numba itself looks only at
    a function's own file, and would run stale code after a change to any of them.
    """
    parts = [pathlib.Path(str(sys.modules[module].__file__)).read_text("utf-8")]
    for name, value in list(vars(sys.modules[module]).items()):
        home = module
        if name.isupper() and isinstance(value, int | float | tuple | np.dtype):
            parts.append(repr(value))
        elif isinstance(value, types.ModuleType):
            home = value.__name__
        elif hasattr(value, "py_func") or hasattr(value, "_fields"):
            home = value.__module__
        if home != module and home.startswith("efcce_spiel."):
            parts.append(_digest(home))
    return _hash("".join(parts))


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


class _CompileWatcher(threading.local, event.Listener):
    """Explains the pause of a first run. Loading from the cache fires no event.

    It also holds back signal handlers, whose exceptions LLVM's callbacks would swallow.
    Ctrl-C is let through: it must not wait that long, and can be pressed again.
    """

    has_explained = False

    def __init__(self) -> None:
        self._holds: list[contextlib.ExitStack] = []

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        self._holds.append(contextlib.ExitStack())
        if module.startswith("efcce_spiel."):
            self._holds[-1].enter_context(uninterrupted(but=signal.SIGINT))
            if not _CompileWatcher.has_explained:
                _CompileWatcher.has_explained = True
                say(_NOTICE)

    def on_end(self, compilation: Any) -> None:
        self._holds.pop().close()


class _ClockStopper(threading.local, event.Listener):
    """numba holds one lock, again and again, to compile and to load from its cache."""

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


event.register("numba:compile", _CompileWatcher())
event.register("numba:compiler_lock", _ClockStopper())
