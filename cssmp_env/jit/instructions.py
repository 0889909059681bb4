"""The machine instructions behind `hardware.py`, by numba's documented low-level interface."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from .hardware import fetch_and_add, prefetch

# The last arguments of `llvm.prefetch`: for reading, into every level of the cache, and as data.
PREFETCH_OPTIONS = [ir.IntType(32)(number) for number in (0, 3, 1)]


@type_callable(prefetch)
def _type_of_prefetch(context: Any) -> Any:
    return lambda array, row, position: types.none


@lower_builtin(prefetch, types.Array, types.Integer, types.Integer)
def _emit_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    position = context.cast(builder, arguments[2], signature.args[2], types.intp)
    row_offset = builder.mul(row, builder.extract_value(array.strides, 0))
    offset = builder.add(row_offset, builder.mul(position, array.itemsize))
    address = builder.gep(builder.bitcast(array.data, cgutils.voidptr_t), [offset])

    values = [address, *PREFETCH_OPTIONS]
    prototype = ir.FunctionType(ir.VoidType(), [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
    builder.call(function, values)
    return context.get_dummy_value()


@type_callable(fetch_and_add)
def _type_of_fetch_and_add(context: Any) -> Any:
    return lambda counter, amount: types.int64


@lower_builtin(fetch_and_add, types.Array, types.Integer)
def _emit_fetch_and_add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    counter = context.make_array(signature.args[0])(context, builder, arguments[0])
    amount = context.cast(builder, arguments[1], signature.args[1], types.int64)
    return builder.atomic_rmw("add", counter.data, amount, "monotonic")
