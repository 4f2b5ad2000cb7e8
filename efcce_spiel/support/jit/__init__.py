"""Compiling with numba. Most files need only `kernel`."""

from efcce_spiel.support.jit import watchers
from efcce_spiel.support.jit.entries import always_compile, can_wait, entry, uncompiled
from efcce_spiel.support.jit.kernels import (
    DISABLED,
    address_for,
    cache_folder,
    call,
    compiled_for,
    inlined,
    is_all_cached,
    is_worth_a_process,
    kernel,
    subarray,
)

__all__ = [
    "DISABLED",
    "address_for",
    "always_compile",
    "cache_folder",
    "call",
    "can_wait",
    "compiled_for",
    "entry",
    "inlined",
    "is_all_cached",
    "is_worth_a_process",
    "kernel",
    "subarray",
    "uncompiled",
]

watchers.install()
