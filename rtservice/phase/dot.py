"""A dot product for numba kernels that is fast and rounds alike on every processor.

A plain loop is not vectorised, and with `fastmath` the order of its sum would depend on the processor's
vector width, so that a recording might not verify on another machine.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rtservice.phase.model import LANES


@intrinsic
def dot(_: Any, values: Any, first: Any, second: Any, length: Any) -> Any:
    """`values[first:][:length] @ values[second:][:length]` of float32; `length` is a multiple of LANES."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        array, *starts, count = arguments
        data = context.make_array(signature.args[0])(context, builder, array).data
        vector = ir.VectorType(ir.FloatType(), LANES)
        sums = cgutils.alloca_once(builder, vector, zfill=True)
        with cgutils.for_range_slice(builder, count.type(0), count, count.type(LANES)) as (index, _):
            places = (builder.gep(data, [builder.add(start, index)]) for start in starts)
            left, right = (builder.load(builder.bitcast(at, vector.as_pointer()), align=4) for at in places)
            builder.store(builder.fadd(builder.load(sums), builder.fmul(left, right)), sums)
        total, lane = builder.load(sums), ir.IntType(32)
        for half in (LANES >> step for step in range(1, LANES.bit_length())):
            partners = ir.Constant(ir.VectorType(lane, LANES), [index ^ half for index in range(LANES)])
            total = builder.fadd(total, builder.shuffle_vector(total, total, partners))
        return builder.extract_element(total, lane(0))

    return types.float32(values, types.int64, types.int64, types.int64), emit
