"""What numba cannot do with a record: view it as a plain vector, and prefetch it."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_VECTOR = types.Array(types.float32, 1, "C")
_CACHE_LINE = 64


def _declare_view(_: Any, record: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        vector, size = context.make_array(_VECTOR)(context, builder), values[1].type(4)
        data = builder.bitcast(values[0], vector.data.type)
        context.populate_array(
            vector, data=data, shape=[values[1]], strides=[size], itemsize=size, meminfo=None
        )
        return vector._getvalue()

    return _VECTOR(record, types.intp), emit


#: `as_floats(record, count)` is a view of the record's first `count` values.
as_floats = intrinsic(_declare_view)


def _declare_prefetch(_: Any, record: Any) -> Any:
    def emit(_context: Any, builder: Any, _: Any, values: Any) -> None:
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        fetch = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        start, to_read_into_level_2 = (
            builder.bitcast(values[0], pointer),
            (word(0), word(2), word(1)),
        )
        with cgutils.for_range(builder, cgutils.intp_t(record.size // _CACHE_LINE + 1)) as line:
            offset = builder.mul(line.index, cgutils.intp_t(_CACHE_LINE))
            builder.call(fetch, [builder.gep(start, [offset]), *to_read_into_level_2])

    return types.void(record), emit


#: `prefetch(record)` starts loading it into the cache. A fleet's states do not fit there.
prefetch = intrinsic(_declare_prefetch)
