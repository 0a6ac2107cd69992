"""A model's log-likelihood as machine code, which the kernels call by its address and so need not be compiled anew."""

import math
from functools import lru_cache
from typing import Any

from llvmlite import ir
from numba import cfunc, types
from numba.core import cgutils
from sympy import Expr, lambdify

from amp.compiled.kernel_cache import OPTIONS, compiled, inlined
from amp.compiled.simd import intrinsic
from amp.sampling.densities import wall
from symbolic.algebra.symbols import y, z

_DOUBLES = types.CPointer(types.float64)
# Of the arguments of `summed`.
_TYPES = (types.intp, types.intp, _DOUBLES, _DOUBLES, _DOUBLES, types.float64, types.float64, types.float64)


@lru_cache(maxsize=32)
def summed_likelihood(formulas: tuple[Expr, ...]) -> Any:
    """Its `address` is good for as long as it is kept."""
    functions = [
        inlined(lambdify((y, z, wall), own, [{"math": math, "log1p": math.log1p}, "math"], docstring_limit=0))
        for own in formulas
    ]
    total = _summing(functions[-1])
    for kind in reversed(range(len(functions) - 1)):
        total = _one_kind(kind, _summing(functions[kind]), total)

    def summed(
        kind: int, count: int, values: Any, sums: Any, slopes: Any, move: float, coupling: float, hardness: float
    ) -> float:
        return total(kind, count, values, sums, slopes, move, coupling, hardness)

    return cfunc(types.float64(*_TYPES), **OPTIONS)(summed)


def _summing(function: Any) -> Any:
    @compiled
    def total(
        kind: int, count: int, values: Any, sums: Any, slopes: Any, move: float, coupling: float, hardness: float
    ) -> float:
        found = 0.0
        for k in range(count):
            found += function(values[k], coupling * (sums[k] + move * slopes[k]), hardness)
        return found

    return total


def _one_kind(number: int, own: Any, later: Any) -> Any:
    return compiled(lambda kind, *given: own(kind, *given) if kind == number else later(kind, *given))


@intrinsic
def call_summed(_: Any, address: Any, kind: Any, count: Any, arrays: Any, places: Any, numbers: Any) -> Any:
    """On `arrays` = (values, sums, slopes), each from its place on, with `numbers` = (move, coupling, hardness)."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        packed, offsets, scalars = (cgutils.unpack_tuple(builder, own) for own in given[3:])
        starts = [
            builder.gep(context.make_array(own)(context, builder, array).data, [offset])
            for own, array, offset in zip(arrays, packed, offsets, strict=True)
        ]
        shape = ir.FunctionType(ir.DoubleType(), [context.get_value_type(own) for own in _TYPES])
        return builder.call(builder.inttoptr(given[0], shape.as_pointer()), [*given[1:3], *starts, *scalars])

    return types.float64(types.intp, types.intp, types.intp, arrays, places, numbers), generate
