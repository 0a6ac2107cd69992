"""A tile of neighbouring components as one value, which LLVM maps to whatever vector registers there are.

Left to itself LLVM vectorizes a loop only if it writes to few places, and cannot keep the spreading factors as
bits. A place is an offset into an array's C-ordered data, and is not checked.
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

# Two bytes of spreading factors. A narrower tile is a third slower, and a wider one mostly padding at small M.
TILE = 16
_INDEX = ir.IntType(32)
_DOUBLES, _WORDS = ir.VectorType(ir.DoubleType(), TILE), ir.VectorType(ir.IntType(64), TILE)
_DOUBLES_IN_A_CACHE_LINE = 8
_PLACES_OF_BITS = [int(word).bit_length() - 1 for word in np.packbits(np.eye(TILE, dtype=bool)).view(np.uint16)]
# Its declared type would count the typing context among the arguments of each call.
intrinsic: Any = extending.intrinsic


def whole_tiles(count: int) -> int:
    return -(-count // TILE) * TILE


def aligned_zeros(*shape: int) -> Array:
    """A load that straddles two cache lines costs double."""
    spare = np.zeros(math.prod(shape) + _DOUBLES_IN_A_CACHE_LINE)
    start = -spare.ctypes.data // spare.itemsize % _DOUBLES_IN_A_CACHE_LINE
    return spare[start : start + math.prod(shape)].reshape(shape)


class _TileType(types.Type):
    def __init__(self) -> None:
        super().__init__("Tile")


_TILE = _TileType()


@register_model(_TileType)
class _TileModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    """A product and a sum may become one instruction. Nothing is reordered."""
    type_callable(symbol)(lambda _: lambda left, right: _TILE if left == right == _TILE else None)
    lower_builtin(symbol, _TILE, _TILE)(
        lambda context, builder, signature, given: getattr(builder, instruction)(*given, flags=("contract",))
    )


_define(operator.add, "fadd")
_define(operator.mul, "fmul")


def _shuffled(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_INDEX, TILE), order))


def _repeated(builder: Any, value: Any, kind: Any) -> Any:
    return _shuffled(builder, builder.insert_element(ir.Constant(kind, None), value, _INDEX(0)), [0] * TILE)


def _address(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, given[0]).data
    return builder.bitcast(builder.gep(data, [given[1]]), _DOUBLES.as_pointer())


@intrinsic
def repeated(_: Any, value: Any) -> Any:
    return _TILE(types.float64), lambda context, builder, signature, given: _repeated(builder, given[0], _DOUBLES)


@intrinsic
def load(_: Any, array: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, signature, given), align=8)

    return _TILE(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, place: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        builder.store(given[2], _address(context, builder, signature, given), align=8)

    return types.void(array, types.intp, _TILE), generate


@intrinsic
def prefetch(_: Any, array: Any, place: Any) -> Any:
    """Start to bring a tile into the cache."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, _INDEX, _INDEX, _INDEX])
        function = builder.module.declare_intrinsic("llvm.prefetch", fnty=kind)
        start = builder.bitcast(_address(context, builder, signature, given), pointer)
        for offset in range(0, TILE, _DOUBLES_IN_A_CACHE_LINE):
            # For reading, into every level, and as data.
            builder.call(function, [builder.gep(start, [_INDEX(8 * offset)]), _INDEX(0), _INDEX(3), _INDEX(1)])

    return types.void(array, types.intp), generate


@intrinsic
def signed(_: Any, value: Any, bits: Any) -> Any:
    """Negated where a bit is 1, in two bytes from numpy.packbits."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        copies = _repeated(builder, builder.zext(given[1], ir.IntType(64)), _WORDS)
        moved = builder.shl(copies, ir.Constant(_WORDS, [63 - place for place in _PLACES_OF_BITS]))
        signs = builder.and_(moved, ir.Constant(_WORDS, [1 << 63] * TILE))
        return builder.bitcast(builder.xor(builder.bitcast(given[0], _WORDS), signs), _DOUBLES)

    return _TILE(_TILE, types.uint16), generate


@intrinsic
def total(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        sums, distance = given[0], TILE
        while distance := distance // 2:
            sums = builder.fadd(sums, _shuffled(builder, sums, [k ^ distance for k in range(TILE)]))
        return builder.extract_element(sums, _INDEX(0))

    return types.float64(_TILE), generate


@intrinsic
def transpose(_: Any, square: Any, array: Any, place: Any, row: Any) -> Any:
    """Writes the columns of a square of tiles into the rows of an array, from `place` on and `row` apart."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        source, target = (context.make_array(signature.args[k])(context, builder, given[k]).data for k in (0, 1))

        def at(data: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(data, [offset]), _DOUBLES.as_pointer())

        word, half = given[3].type, TILE // 2
        tiles = [builder.load(at(source, word(k * TILE)), align=8) for k in range(TILE)]
        zips = [
            ir.Constant(ir.VectorType(_INDEX, TILE), [start + k // 2 + k % 2 * TILE for k in range(TILE)])
            for start in (0, half)
        ]
        # Each perfect shuffle moves one bit of the row's number into the column's.
        for _ in range(TILE.bit_length() - 1):
            tiles = [builder.shuffle_vector(tiles[k], tiles[k + half], own) for k in range(half) for own in zips]
        for k, tile in enumerate(tiles):
            builder.store(tile, at(target, builder.add(given[2], builder.mul(given[3], word(k)))), align=8)

    return types.void(square, array, types.intp, types.intp), generate
