"""Two things that a processor can do, and for which Python has no word.

Each function says what it means in plain Python. `register_with_numba` has the instructions that
compiled code runs instead, by numba's documented low-level interface.
"""

import threading
from typing import Any

_counter_lock = threading.Lock()


def prefetch(array: Any, row: int, position: int) -> None:
    """Have the processor fetch an element into its cache, without waiting for it.

    It changes no result, and any int64 index is harmless. `position` counts through the flat row.
    """


def fetch_and_add(counter: Any, amount: int) -> int:
    """Add to a (1,) int64 counter that threads share, and return what it was before."""
    with _counter_lock:
        before = int(counter[0])
        counter[0] = before + amount
    return before


def register_with_numba() -> None:
    """Let compiled code call the two functions."""
    from numba import types
    from numba.extending import lower_builtin, type_callable

    type_callable(prefetch)(lambda context: lambda array, row, position: types.none)
    lower_builtin(prefetch, types.Array, types.Integer, types.Integer)(_emit_prefetch)
    type_callable(fetch_and_add)(lambda context: lambda counter, amount: types.int64)
    lower_builtin(fetch_and_add, types.Array, types.Integer)(_emit_fetch_and_add)


def _emit_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    from llvmlite import ir
    from numba.core import cgutils

    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    _, row, position = arguments
    row_offset = builder.mul(row, builder.extract_value(array.strides, 0))
    offset = builder.add(row_offset, builder.mul(position, array.itemsize))
    address = builder.gep(builder.bitcast(array.data, cgutils.voidptr_t), [offset])

    # These say that it is for reading, into every level of the cache, and as data.
    options = [ir.IntType(32)(number) for number in (0, 3, 1)]
    values = [address, *options]
    prototype = ir.FunctionType(ir.VoidType(), [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
    builder.call(function, values)
    return context.get_dummy_value()


def _emit_fetch_and_add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    counter = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.atomic_rmw("add", counter.data, arguments[1], "monotonic")
