"""Kernels that run as plain Python while that is quicker than compiling them."""

import functools
import math
import time
import types
from typing import Any, cast

import numpy as np

from efcce_spiel.support.interrupts import uninterrupted
from efcce_spiel.support.jit import numba_internals, plain
from efcce_spiel.support.jit.kernels import Function, Kernel
from efcce_spiel.support.jit.numba_internals import call, subarray

_TINY, _SMALL = 30_000, 150_000  # These sizes count the array entries of a call.


def entry(function: Function) -> Function:
    """Marks a kernel that Python calls, and whose work grows with its arrays.

    Until it is in the cache, it runs as plain Python, with the same results, while that
    is quicker than compiling. So a first try on a tiny game needs no compiling.
    """
    return cast(Function, _Entry(function))


def can_wait(function: Any, *arguments: Any) -> bool:
    """Says whether compiling can wait. One call on a large game ends that for good."""
    if _Entry.seconds_left <= 0 or function.is_cached:
        return False
    if _size(arguments) > _TINY:
        _Entry.seconds_left = 0.0
    return _Entry.seconds_left > 0


def uncompiled(function: Any, *arguments: Any) -> Any:
    """Runs an `entry` as plain Python."""
    start = time.perf_counter()
    # Like machine code, it is not stopped by Ctrl-C and does not warn of overflow.
    with uninterrupted(), np.errstate(all="ignore"):
        result = _uncompiled(function.py_func)(*arguments)
    function.seconds_used += (seconds := time.perf_counter() - start)
    _Entry.seconds_left -= seconds
    return result


def always_compile() -> None:
    """Runs no more kernels as plain Python. Call this before timing any."""
    _Entry.seconds_left = _Entry.seconds_each = 0.0


class _Entry(Kernel):
    seconds_left = 4.0  # On tiny games, all entries may run uncompiled this long.
    seconds_each = 0.1  # On small games, each entry may. Compiling one takes 0.3 s.
    seconds_used = 0.0

    def __call__(self, *arguments: Any) -> Any:
        if can_wait(self, *arguments) or self._is_brief(arguments):
            return uncompiled(self, *arguments)
        return self.compiled(*arguments)

    def _is_brief(self, arguments: tuple[Any, ...]) -> bool:
        """Says whether this entry has so far run only briefly, and on small games."""
        if self.seconds_used >= _Entry.seconds_each:
            return False
        if self.is_cached or _size(arguments) > _SMALL:
            self.seconds_used = math.inf  # From now on it is always compiled.
        return self.seconds_used < math.inf

    @functools.cached_property
    def is_cached(self) -> bool:
        return numba_internals.has_cached_code(self.compiled)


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
            names[name] = plain.subarray.py_func
        elif names.get(name) is call:
            names[name] = _call_uncompiled
        elif hasattr(names.get(name), "py_func"):
            names[name] = _uncompiled(names[name].py_func)
    return types.FunctionType(function.__code__, names, None, function.__defaults__)


def _call_uncompiled(function: Any, *arguments: Any) -> None:
    _uncompiled(function.py_func)(*arguments)
