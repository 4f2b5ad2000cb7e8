"""What threads inside kernels need to share work, and numba lacks.

All but `give_way` act on one entry of a contiguous array, read as flat int64s.
"""

import os
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

# Callers leave out the first argument, `typing`, so the signatures would mislead mypy.
_intrinsic: Any = extending.intrinsic


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    entry = builder.gep(array.data, [arguments[1]])
    return builder.bitcast(entry, ir.IntType(64).as_pointer())


@_intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Returns `array[index]`, and sees all that its writer did before writing it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load_atomic(address, "acquire", 8)

    return types.int64(array, types.int64), generate


@_intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Sets `array[index]`, after all earlier writes of this thread."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store_atomic(arguments[2], address, "release", 8)
        return context.get_dummy_value()

    return types.none(array, types.int64, types.int64), generate


@_intrinsic
def exchange(typing: Any, array: Any, index: Any, old: Any, new: Any) -> Any:
    """Sets `array[index]` to `new` if it is `old`, in one step. Says whether it did."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        result = builder.cmpxchg(address, *arguments[2:], "acq_rel", "acquire")
        return builder.extract_value(result, 1)

    return types.boolean(array, types.int64, types.int64, types.int64), generate


@_intrinsic
def give_way(typing: Any) -> Any:
    """Lets another thread have this core, if one is waiting for it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if os.name == "posix":
            kind = ir.FunctionType(ir.IntType(32), [])
            function = cgutils.get_or_insert_function(
                builder.module, kind, "sched_yield"
            )
            builder.call(function, [])
        return context.get_dummy_value()

    return types.none(), generate
