"""How kernels are compiled and cached."""

import contextlib
import functools
import gc
import hashlib
import math
import os
import pathlib
import signal
import sys
import threading
import time
import types
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, cast

import numba
import numpy as np
from numba import extending
from numba.core import event

from efcce_spiel.support import clock, numba_internals
from efcce_spiel.support.interrupts import uninterrupted
from efcce_spiel.support.progress import say

_Function = TypeVar("_Function", bound=Callable[..., Any])
DISABLED = numba.config.DISABLE_JIT  # type: ignore[attr-defined]
_TINY, _SMALL = 30_000, 150_000  # Array entries in one call.
_NOTICE = (
    "efcce_spiel: compiling kernels on first use; later runs load them from numba's "
    "cache."
)


def _slice(array: np.ndarray, start: int, length: int) -> np.ndarray:
    return array[start : start + length]


def _call(function: Callable[..., None], *arguments: Any) -> None:
    function(*arguments)


subarray = _slice if DISABLED else numba_internals.subarray
call = _call if DISABLED else numba_internals.call  # See `address_for`.


def kernel(function: _Function) -> _Function:
    """Compiles a function on first use, and caches the machine code on disk.

    Kernels release the GIL and allocate nothing. The latter lets us switch off
    numba's reference counting. There is no `fastmath`, so sums keep their order.
    """
    return function if DISABLED else cast(_Function, _Kernel(function))


def entry(function: _Function) -> _Function:
    """Marks a kernel that Python calls, and whose work goes by the size of its arrays.

    Until it is in the cache, it runs as plain Python, with the same results, while that
    is quicker than compiling. So a first try on a tiny game needs no compiling.
    """
    return function if DISABLED else cast(_Function, _Entry(function))


def compiled_for(function: _Function, *arguments: Any) -> _Function:
    """Returns a kernel's machine code for such arguments. It checks no types."""
    if DISABLED:
        return function
    signature = tuple(map(numba.typeof, arguments))
    return cast(_Kernel, function).compiled.compile(signature)


def address_for(function: Any, *arguments: Any) -> Any:
    """Returns what a kernel needs to `call` another one, with arguments like these.

    The two are then compiled apart, so several callers and processes share the work.
    In plain Python, `call` takes the function itself.
    """
    if DISABLED:
        return function
    signature = tuple(map(numba.typeof, arguments))
    return numba_internals.address_of(function.addressed, signature)


def is_worth_a_process(function: Any, *arguments: Any) -> bool:
    """Says whether `address_for` would compile, and could use another's result."""
    if DISABLED or not numba_internals.has_cache(compiled := function.addressed):
        return False
    signature = tuple(map(numba.typeof, arguments))
    is_loaded = signature in compiled.overloads
    return not (is_loaded or numba_internals.has_cached_code(compiled, signature))


def can_wait(function: Any, *arguments: Any) -> bool:
    """Says whether an `entry` on a tiny game is not worth compiling yet."""
    return not DISABLED and function.can_wait(arguments)


def uncompiled(function: Any, *arguments: Any) -> Any:
    """Runs an `entry` as plain Python."""
    start = time.perf_counter()
    with uninterrupted(), np.errstate(all="ignore"):  # As machine code is.
        result = _uncompiled(function.py_func)(*arguments)
    function.seconds_used += (seconds := time.perf_counter() - start)
    _Entry.seconds_left -= seconds
    return result


def always_compile() -> None:
    """Runs no more kernels as plain Python. Call this before timing any."""
    _Entry.seconds_left = _Entry.seconds_each = 0.0


def cache_folder() -> str | None:
    """Returns the folder below which machine code is kept, or None if there is none."""
    compiled = [function.compiled for function in _Kernel.every]
    if DISABLED or not all(map(numba_internals.has_cache, compiled)):
        return None
    return os.path.commonpath([function.stats.cache_path for function in compiled])


def is_all_cached() -> bool:
    """Says whether all that Python has called in this process is also on disk."""
    compiled = [function.compiled for function in _Kernel.every]
    pairs = [
        (function, kinds) for function in compiled for kinds in function.signatures
    ]
    return all(numba_internals.has_cached_code(*pair) for pair in pairs)


def inlined(function: _Function) -> _Function:
    """Marks a function whose body is copied into the kernels that call it.

    Without reference counts, only such a function can return a view of an array.
    """
    return function if DISABLED else _dispatcher(function, inline="always")


class _Kernel:
    """A function that is compiled in up to three forms, each only if it is used.

    numba would optimise a kernel, and then do so again inside each kernel that calls
    it. So kernels get a form that is only translated, and is optimised with its caller.
    """

    every: ClassVar[list["_Kernel"]] = []

    def __init__(self, function: Any) -> None:
        _Kernel.every.append(self)
        functools.update_wrapper(self, function)
        self.py_func = function
        modules = function.__module__, __name__, numba_internals.__name__
        self._digest = _hash("".join(map(_digest, modules)))

    @functools.cached_property
    def compiled(self) -> Any:
        """The form that Python calls."""
        compiled = _dispatcher(self.py_func)
        numba_internals.enable_cache(compiled, self._digest)
        return compiled

    @functools.cached_property
    def addressed(self) -> Any:
        """The form that kernels `call`."""
        compiled = _dispatcher(self.py_func, no_cpython_wrapper=True)
        numba_internals.enable_cache(compiled, self._digest + "_call")
        return compiled

    @functools.cached_property
    def linked(self) -> Any:
        """The form that kernels call by name, and take in."""
        return _dispatcher(self.py_func, forceinline=True, **numba_internals.LINK_ONLY)

    @property
    def stats(self) -> Any:
        return self.compiled.stats

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)


class _Entry(_Kernel):
    seconds_left = 4.0  # Of plain Python on tiny games, for all entries together.
    seconds_each = 0.1  # And for each alone, on small games. Compiling one takes 0.3.
    seconds_used = 0.0

    def __call__(self, *arguments: Any) -> Any:
        if self.can_wait(arguments) or self._is_brief(arguments):
            return uncompiled(self, *arguments)
        return self.compiled(*arguments)

    def can_wait(self, arguments: tuple[Any, ...]) -> bool:
        """Says whether all work so far was on tiny games, and has cost little."""
        if _Entry.seconds_left <= 0 or self._is_cached:
            return False
        if _size(arguments) > _TINY:
            _Entry.seconds_left = 0.0
        return _Entry.seconds_left > 0

    def _is_brief(self, arguments: tuple[Any, ...]) -> bool:
        """Many entries run only once for a game. On a small one that is soon done."""
        if self.seconds_used >= _Entry.seconds_each:
            return False
        if self._is_cached or _size(arguments) > _SMALL:
            self.seconds_used = math.inf
        return self.seconds_used < math.inf

    @functools.cached_property
    def _is_cached(self) -> bool:
        return numba_internals.has_cached_code(self.compiled)


@extending.typeof_impl.register(_Kernel)
def _typeof_kernel(value: _Kernel, context: Any) -> Any:
    return numba.typeof(value.linked)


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
        elif names.get(name) is call:
            names[name] = _call_uncompiled
        elif hasattr(names.get(name), "py_func"):
            names[name] = _uncompiled(names[name].py_func)
    return types.FunctionType(function.__code__, names, None, function.__defaults__)


def _call_uncompiled(function: Any, *arguments: Any) -> None:
    _uncompiled(function.py_func)(*arguments)


def _dispatcher(function: Any, **options: Any) -> Any:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options |= numba_internals.NO_REFERENCE_COUNTS
    return numba.njit(**options)(function)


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
