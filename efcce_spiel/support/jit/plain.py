"""Kernels by `numba.njit(cache=True)` alone, for a numba whose internals we don't know.

The results are the same. But the first run compiles for longer, and Python drives the
steps of an iteration, on one thread. With `NUMBA_DISABLE_JIT`, nothing is compiled.
"""

import contextlib
import functools
import os
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from efcce_spiel.support.interrupts import uninterrupted
from efcce_spiel.support.jit.digest import digest_of, name_cache_files

_OPTIONS: Any = {"nogil": True, "error_model": "numpy"}
_kernels: list[Any] = []


def kernel(function: Any) -> Any:
    name_cache_files(function, digest_of(function.__module__, __name__))
    _kernels.append(numba.njit(cache=_can_cache(), **_OPTIONS)(function))
    return _kernels[-1]


@functools.cache
def _can_cache() -> bool:
    """Tries numba's cache, which fails if no folder is writable."""
    with contextlib.suppress(Exception):
        return bool(numba.njit(cache=True)(_true)())
    return False


def _true() -> bool:
    return True


def inlined(function: Any) -> Any:
    return numba.njit(inline="always", **_OPTIONS)(function)


@inlined
def subarray(array: np.ndarray, start: int, length: int) -> np.ndarray:
    return array[start : start + length]


def call(function: Callable[..., None], *arguments: Any) -> None:
    function(*arguments)


def can_wait(function: Any, *arguments: Any) -> bool:
    """A kernel that uses `call` can't be compiled here, so it waits for ever."""
    return True


def uncompiled(function: Any, *arguments: Any) -> Any:
    with uninterrupted():
        return getattr(function, "py_func", function)(*arguments)


def always_compile() -> None:
    """Does nothing, since every kernel is compiled on its first use."""


def cache_folder() -> str | None:
    if numba.config.DISABLE_JIT or not _can_cache():  # type: ignore[attr-defined]
        return None
    return os.path.commonpath([each.stats.cache_path for each in _kernels])


def is_all_cached() -> bool:
    """numba raises an error if it can't save a kernel, so all that ran were saved."""
    return True
