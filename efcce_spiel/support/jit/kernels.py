"""The forms in which a kernel is compiled, called and cached."""

import functools
import os
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, cast

import numba
from numba import extending

from efcce_spiel.support.jit import numba_internals
from efcce_spiel.support.jit.digest import digest_of

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compiles a function on first use, and caches the machine code on disk.

    Kernels release the GIL and allocate nothing. The latter lets us switch off
    numba's reference counting. There is no `fastmath`, so sums keep their order.
    """
    return cast(Function, Kernel(function))


def compiled_for(function: Function, *arguments: Any) -> Function:
    """Returns a kernel's machine code for such arguments. It checks no types."""
    return cast(Kernel, function).compiled.compile(_signature(arguments))


def address_for(function: Any, *arguments: Any) -> Any:
    """Returns what a kernel needs to `call` another one, with arguments like these.

    The two are then compiled apart, so several callers and processes share the work.
    """
    return numba_internals.address_of(function.addressed, _signature(arguments))


def is_worth_a_process(function: Any, *arguments: Any) -> bool:
    """Says whether `address_for` would compile, and a cache could spare that."""
    if not numba_internals.has_cache(compiled := function.addressed):
        return False
    signature = _signature(arguments)
    is_loaded = signature in compiled.overloads
    return not (is_loaded or numba_internals.has_cached_code(compiled, signature))


def inlined(function: Function) -> Function:
    """Marks a function whose body is copied into the kernels that call it.

    Without reference counts, only such a function can return a view of an array.
    """
    return _dispatcher(function, inline="always")


def cache_folder() -> str | None:
    """Returns the folder below which machine code is kept, or None if there is none."""
    if not all(map(numba_internals.has_cache, forms := cached_forms())):
        return None
    return os.path.commonpath([form.stats.cache_path for form in forms])


def is_all_cached() -> bool:
    """Says whether all machine code that this process has used is also on disk."""
    return all(
        numba_internals.has_cached_code(form, signature)
        for form in cached_forms()
        for signature in form.signatures
    )


def cached_forms() -> list[Any]:
    """Returns numba's dispatcher for each form that has machine code of its own."""
    return [form for each in Kernel.every for form in (each.compiled, each.addressed)]


class Kernel:
    """A function that is compiled in up to three forms, each only if it is used.

    numba would optimise a kernel, and then do so again inside each kernel that calls
    it. So kernels get a form that is only translated, and is optimised with its caller.
    """

    every: ClassVar[list["Kernel"]] = []

    def __init__(self, function: Any) -> None:
        Kernel.every.append(self)
        functools.update_wrapper(self, function)
        self.py_func = function
        self._digest = digest_of(function.__module__, __name__)

    @functools.cached_property
    def compiled(self) -> Any:
        """The form that Python calls."""
        return self._cached(self._digest)

    @functools.cached_property
    def addressed(self) -> Any:
        """The form that kernels reach by its address, with `call`."""
        return self._cached(self._digest + "_call", no_cpython_wrapper=True)

    @functools.cached_property
    def linked(self) -> Any:
        """The form that kernels call by name. It is compiled into its callers."""
        return _dispatcher(self.py_func, forceinline=True, **numba_internals.LINK_ONLY)

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)

    def _cached(self, digest: str, **options: Any) -> Any:
        form = _dispatcher(self.py_func, **options)
        numba_internals.enable_cache(form, digest)
        return form


@extending.typeof_impl.register(Kernel)
def _typeof_kernel(value: Kernel, context: Any) -> Any:
    return numba.typeof(value.linked)


def _signature(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(numba.typeof, arguments))


def _dispatcher(function: Any, **options: Any) -> Any:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options |= numba_internals.NO_REFERENCE_COUNTS
    return numba.njit(**options)(function)
