"""A SIMD vector of neighbouring components as a Numba type, which LLVM maps to the machine's vector registers.

Left to itself LLVM vectorizes a loop only if it writes to few places, and cannot keep the spreading factors as
bits. An offset is an index into an array's C-ordered data, and is not checked.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

from numerics.methods.arithmetic import Array

# The lanes of a SIMD vector take two bytes of spreading factors. With fewer lanes a pass is a third slower, and with
# more they are mostly padding at small M.
LANES = 16
_INDEX = ir.IntType(32)
_DOUBLES, _WORDS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(64), LANES)
# A cache line has 64 bytes.
_DOUBLES_IN_A_CACHE_LINE = 8
# numpy.packbits puts the sign of each lane at this bit of a 16-bit word.
_BIT_OF_LANE = [int(word).bit_length() - 1 for word in np.packbits(np.eye(LANES, dtype=bool)).view(np.uint16)]
# Its declared type would count the typing context among the arguments of each call.
intrinsic: Any = extending.intrinsic


def padded_length(count: int) -> int:
    """The count, rounded up to a multiple of the lanes."""
    return -(-count // LANES) * LANES


def aligned_zeros(*shape: int) -> Array:
    """Zeros that start on a cache line, because a load that straddles two lines costs double."""
    spare = np.zeros(math.prod(shape) + _DOUBLES_IN_A_CACHE_LINE)
    start = -spare.ctypes.data // spare.itemsize % _DOUBLES_IN_A_CACHE_LINE
    return spare[start : start + math.prod(shape)].reshape(shape)


class _SimdType(types.Type):
    def __init__(self) -> None:
        super().__init__("SimdVector")


_SIMD = _SimdType()


@register_model(_SimdType)
class _SimdModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    """Define an operator lane by lane. A product and a sum may be fused into one instruction; nothing is reordered."""
    type_callable(symbol)(lambda _: lambda left, right: _SIMD if left == right == _SIMD else None)
    lower_builtin(symbol, _SIMD, _SIMD)(
        lambda context, builder, signature, given: getattr(builder, instruction)(*given, flags=("contract",))
    )


_define(operator.add, "fadd")
_define(operator.mul, "fmul")


def _shuffled(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _broadcast(builder: Any, value: Any, kind: Any) -> Any:
    return _shuffled(builder, builder.insert_element(ir.Constant(kind, None), value, _INDEX(0)), [0] * LANES)


def _address(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, given[0]).data
    return builder.bitcast(builder.gep(data, [given[1]]), _DOUBLES.as_pointer())


@intrinsic
def broadcast(_: Any, value: Any) -> Any:
    return _SIMD(types.float64), lambda context, builder, signature, given: _broadcast(builder, given[0], _DOUBLES)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, signature, given), align=8)

    return _SIMD(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        builder.store(given[2], _address(context, builder, signature, given), align=8)

    return types.void(array, types.intp, _SIMD), generate


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to bring a SIMD vector into the cache."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, _INDEX, _INDEX, _INDEX])
        function = builder.module.declare_intrinsic("llvm.prefetch", fnty=kind)
        start = builder.bitcast(_address(context, builder, signature, given), pointer)
        for lane in range(0, LANES, _DOUBLES_IN_A_CACHE_LINE):
            # The constants ask for a read, into every level of the cache, of data and not of instructions.
            builder.call(function, [builder.gep(start, [_INDEX(8 * lane)]), _INDEX(0), _INDEX(3), _INDEX(1)])

    return types.void(array, types.intp), generate


@intrinsic
def signed(_: Any, value: Any, bits: Any) -> Any:
    """The SIMD vector with each lane negated whose bit is 1, in two bytes from numpy.packbits."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        copies = _broadcast(builder, builder.zext(given[1], ir.IntType(64)), _WORDS)
        moved = builder.shl(copies, ir.Constant(_WORDS, [63 - bit for bit in _BIT_OF_LANE]))
        signs = builder.and_(moved, ir.Constant(_WORDS, [1 << 63] * LANES))
        return builder.bitcast(builder.xor(builder.bitcast(given[0], _WORDS), signs), _DOUBLES)

    return _SIMD(_SIMD, types.uint16), generate


@intrinsic
def horizontal_sum(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        sums, distance = given[0], LANES
        while distance := distance // 2:
            sums = builder.fadd(sums, _shuffled(builder, sums, [k ^ distance for k in range(LANES)]))
        return builder.extract_element(sums, _INDEX(0))

    return types.float64(_SIMD), generate


@intrinsic
def transpose(_: Any, square: Any, array: Any, offset: Any, stride: Any) -> Any:
    """Write the columns of a LANES × LANES square into the rows of an array, from `offset` on and `stride` apart."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        source, target = (context.make_array(signature.args[k])(context, builder, given[k]).data for k in (0, 1))

        def at(data: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(data, [index]), _DOUBLES.as_pointer())

        word, half = given[3].type, LANES // 2
        rows = [builder.load(at(source, word(k * LANES)), align=8) for k in range(LANES)]
        interleavings = [
            ir.Constant(ir.VectorType(_INDEX, LANES), [start + k // 2 + k % 2 * LANES for k in range(LANES)])
            for start in (0, half)
        ]
        # Each perfect shuffle moves one bit of the row's number into the column's.
        for _ in range(LANES.bit_length() - 1):
            rows = [
                builder.shuffle_vector(rows[k], rows[k + half], mask) for k in range(half) for mask in interleavings
            ]
        for k, simd_row in enumerate(rows):
            builder.store(simd_row, at(target, builder.add(given[2], builder.mul(given[3], word(k)))), align=8)

    return types.void(square, array, types.intp, types.intp), generate
