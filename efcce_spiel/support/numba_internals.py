"""All that we use of numba beyond its public interface.

tests/support/test_jit.py has a test for each piece, which names it if numba changes it.
"""

import contextlib
from typing import Any

from numba import extending, types
from numba.core import caching, cgutils

# Counting references would cost two atomic operations for each view of an array.
NO_REFERENCE_COUNTS = {"_nrt": False}

# Callers leave out the first argument, `typing`, so the signature would mislead mypy.
_intrinsic: Any = extending.intrinsic


@_intrinsic
def window(typing: Any, array: Any, start: Any, length: Any) -> Any:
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


class _Cache(caching.FunctionCache):
    """A cache that the program can do without, as when the disk is full."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(OSError):
            return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


def enable_cache(dispatcher: Any, digest: str) -> None:
    """Does what `cache=True` would, with `digest` in the names of the files."""
    dispatcher.py_func.__qualname__ += "_" + digest
    with contextlib.suppress(RuntimeError):  # No folder is writable.
        dispatcher._cache = _Cache(dispatcher.py_func)
