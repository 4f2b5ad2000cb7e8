"""All that we use of numba beyond its public interface.

`check` says whether the installed numba has these names. tests/support/test_jit.py has
a test for what each piece does.
"""

import contextlib
import pickle
import zlib
from typing import Any

import numba
from numba import extending, types
from numba.core import caching, cgutils, codegen, compiler, funcdesc

from efcce_spiel.support.interrupts import uninterrupted
from efcce_spiel.support.jit.digest import name_cache_files

# Counting references would cost two atomic operations for each view of an array.
NO_REFERENCE_COUNTS = {"_nrt": False}

# Callers leave out the first argument, `typing`, so the signature would mislead mypy.
_intrinsic: Any = extending.intrinsic


def check() -> None:
    """Raises an error if a name that this file relies on is missing."""
    dispatcher: Any = numba.njit(check)
    context = dispatcher.targetctx
    expected = [
        (dispatcher, "_cache overloads"),
        (dispatcher.targetdescr.options, "_nrt no_cpython_wrapper no_cfunc_wrapper"),
        (dispatcher.targetdescr.options, "forceinline"),
        (context, "make_array get_dummy_value"),
        (context.call_conv, "get_function_type call_function return_status_propagate"),
        (cgutils, "pack_array unpack_tuple get_or_insert_function"),
        (cgutils.Structure, "_getvalue"),
        (compiler.CompileResult, "library fndesc"),
        (funcdesc.FunctionDescriptor, "llvm_func_name"),
        (
            codegen.JITCodeLibrary(context.codegen(), "check"),
            "_optimize_final_module _finalized _get_module_for_linking _final_module "
            "get_pointer_to_function",
        ),
        (caching.FunctionCache, "load_overload save_overload"),
        (caching.IndexDataCacheFile, "_load_index _save_data _load_data _dump"),
    ]
    with contextlib.suppress(RuntimeError):  # No folder is writable.
        expected.append((caching.FunctionCache(check), "_cache_file"))
    for owner, names in expected:
        for name in names.split():
            getattr(owner, name)


@_intrinsic
def subarray(typing: Any, array: Any, start: Any, length: Any) -> Any:
    """Returns `array[start : start + length]` of a flat array, without clipping it.

    Clipping a slice to its array costs as much as a short loop over it.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        view.data = builder.gep(view.data, [arguments[1]])
        view.nitems = arguments[2]
        view.shape = cgutils.pack_array(builder, [arguments[2]])
        return view._getvalue()

    return array(array, types.int64, types.int64), generate


@_intrinsic
def call(typing: Any, address: Any, *arguments: Any) -> Any:
    """Calls the code at an `address_of`, which must take arguments of these types."""
    kinds = tuple(map(types.unliteral, arguments))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        kind = convention.get_function_type(types.none, kinds).as_pointer()
        function = builder.inttoptr(values[0], kind)
        given = cgutils.unpack_tuple(builder, values[1])
        status, _ = convention.call_function(
            builder, function, types.none, kinds, given
        )
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.int64, types.StarArgTuple(kinds)), generate


def address_of(dispatcher: Any, signature: tuple[Any, ...]) -> int:
    """Compiles or loads a function that returns nothing. Returns where its code is."""
    dispatcher.compile(signature)
    result = dispatcher.overloads[signature]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


class _UnoptimisedLibrary(codegen.JITCodeLibrary):
    """Code that is only ever linked into other code, and optimised there."""

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # This keeps a copy for the callers.
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # It gets no machine code.


class _LinkOnlyCompiler(compiler.Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        generator = self.state.targetctx.codegen()
        self.state.library = _UnoptimisedLibrary(generator, "kernel")


# These options are for a function that only other compiled functions call.
LINK_ONLY = {"no_cpython_wrapper": True, "pipeline_class": _LinkOnlyCompiler}


class _CacheFiles(caching.IndexDataCacheFile):
    """Takes a damaged file for a missing one, which numba then writes again."""

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:  # Unpickling damaged bytes may raise anything.
            return {}

    def _save_data(self, name: str, data: Any) -> None:
        dumped = self._dump(data)
        super()._save_data(name, (zlib.crc32(dumped), dumped))

    def _load_data(self, name: str) -> Any:
        """Damaged machine code would crash the process, so it has a checksum."""
        with contextlib.suppress(Exception):
            checksum, dumped = super()._load_data(name)
            if zlib.crc32(dumped) == checksum:
                return pickle.loads(dumped)
        return None


class _Cache(caching.FunctionCache):
    """A cache that the program can do without, as when the disk is full."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CacheFiles

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # A signal handler's exception must not be taken for damage.
        with uninterrupted(), contextlib.suppress(OSError):
            code = super().load_overload(sig, target_context)
            # Processes that save two signatures at once can pick the same file name.
            return code if code and code.signature.args == tuple(sig) else None

    def save_overload(self, sig: Any, data: Any) -> None:
        with uninterrupted(), contextlib.suppress(OSError):
            super().save_overload(sig, data)


def enable_cache(dispatcher: Any, digest: str) -> None:
    """Does what `cache=True` would, with `digest` in the names of the files."""
    name_cache_files(function := dispatcher.py_func, digest)
    with contextlib.suppress(RuntimeError):  # No folder is writable.
        dispatcher._cache = _Cache(function)


def has_cache(dispatcher: Any) -> bool:
    """Says whether a folder was found for a function's machine code."""
    return isinstance(dispatcher._cache, _Cache)


def has_cached_code(dispatcher: Any, signature: tuple[Any, ...] | None = None) -> bool:
    """Says whether a function was compiled before, without loading anything."""
    with uninterrupted(), contextlib.suppress(AttributeError):  # There may be no cache.
        keys = dispatcher._cache._cache_file._load_index()
        return any(signature in (None, key[0]) for key in keys)
    return False
