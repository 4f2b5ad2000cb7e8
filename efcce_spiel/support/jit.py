"""How kernels are compiled and cached."""

import functools
import hashlib
import pathlib
import sys
import types
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from efcce_spiel.support import numba_internals

_Function = TypeVar("_Function", bound=Callable[..., Any])
_DISABLED = numba.config.DISABLE_JIT  # type: ignore[attr-defined]


def _slice(array: np.ndarray, start: int, length: int) -> np.ndarray:
    return array[start : start + length]


window = _slice if _DISABLED else numba_internals.window


def kernel(function: _Function) -> _Function:
    """Compiles a function on first use, and caches the machine code on disk.

    Kernels release the GIL and allocate nothing. The latter lets us switch off
    numba's reference counting. There is no `fastmath`, so sums keep their order.
    """
    return _compile(function, inline="never", forceinline=True)


def compiled_for(function: _Function, *arguments: Any) -> _Function:
    """Returns a kernel's machine code for such arguments. It checks no types."""
    if _DISABLED:
        return function
    return cast(Any, function).compile(tuple(map(numba.typeof, arguments)))


def inlined(function: _Function) -> _Function:
    """Marks a function whose body is copied into the kernels that call it.

    Without reference counts, only such a function can return a view of an array.
    It also suits one that just calls large kernels, which compile again at each level.
    """
    return _compile(function, inline="always")


def _compile(function: _Function, **options: Any) -> _Function:
    if _DISABLED:
        return function
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = numba.njit(**options, **numba_internals.NO_REFERENCE_COUNTS)(function)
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


class _CompileNotice(event.Listener):
    """Explains the pause of a first run. Loading from the cache fires no event."""

    shown = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.shown and module.startswith("efcce_spiel."):
            self.shown = True
            print(
                "efcce_spiel: compiling kernels on first use; later runs load them "
                "from numba's cache.",
                file=sys.stderr,
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
