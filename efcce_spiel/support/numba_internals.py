"""All that we use of numba beyond its public interface.

tests/support/test_jit.py has a test for each piece, which names it if numba changes it.
"""

from collections.abc import Callable
from typing import Any

from numba import extending, types
from numba.core import cgutils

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


def key_cache_on(function: Callable[..., Any], digest: str) -> None:
    """Puts `digest` in the names of a function's cache files."""
    function.__qualname__ += "_" + digest
