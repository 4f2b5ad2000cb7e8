"""How kernels are compiled and cached."""

import functools
import hashlib
import pathlib
import re
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compiles a function on first use, and caches the machine code on disk.

    Kernels release the GIL and allocate nothing. The latter lets us switch off
    numba's reference counting, which would otherwise cost two atomic operations
    for each slice. There is no `fastmath`, so sums keep their written order.
    """
    return _compile(function, inline="never", forceinline=True)


def compiled_for(function: _Function, *arguments: Any) -> _Function:
    """Returns a kernel's machine code for such arguments. It checks no types."""
    return cast(Any, function).compile(tuple(map(numba.typeof, arguments)))


def inlined(function: _Function) -> _Function:
    """Marks a function whose body is copied into the kernels that call it.

    Without reference counts, only such a function can return a view of an array.
    It also suits one that just calls large kernels, which compile again at each level.
    """
    return _compile(function, inline="always")


def _compile(function: _Function, **options: Any) -> _Function:
    # numba keys its cache on a function's own file, and would miss a change to a
    # kernel that it calls in another. It does name cache files after __qualname__.
    function.__qualname__ += "_" + _source_digest(function.__module__)
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options["_nrt"] = False
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the install nor the home folder is writable.
        return cast(_Function, numba.njit(**options)(function))


@functools.cache
def _source_digest(module: str) -> str:
    """Returns a hash of a module's source, and of the kernels that it can call."""
    source = pathlib.Path(str(sys.modules[module].__file__)).read_bytes()
    digest = hashlib.sha256(source)
    for package, name in re.findall(
        rb"^from (efcce_spiel\S*) import (\w*)", source, re.M
    ):
        for other in package.decode(), f"{package.decode()}.{name.decode()}":
            if other in sys.modules and _has_kernels(sys.modules[other]):
                digest.update(_source_digest(other).encode())
    return digest.hexdigest()[:8]


def _has_kernels(module: Any) -> bool:
    return not {"kernel", "inlined", "intrinsic"}.isdisjoint(vars(module))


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
