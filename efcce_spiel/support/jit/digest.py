"""Which source a kernel's cached machine code depends on."""

import functools
import hashlib
import pathlib
import sys
import types
from typing import Any

import numpy as np


def digest_of(*modules: str) -> str:
    return _hash("".join(map(_digest, modules)))


def name_cache_files(function: Any, digest: str) -> None:
    """numba names a function's files after it, so each digest gets files of its own."""
    function.__qualname__ = f"{function.__name__}_{digest}"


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
