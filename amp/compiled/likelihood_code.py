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
# These are the types of the arguments of `summed`.
_TYPES = (types.intp, types.intp, _DOUBLES, _DOUBLES, _DOUBLES, types.float64, types.float64, types.float64)


@lru_cache(maxsize=32)
def summed_likelihood(formulas: tuple[Expr, ...]) -> Any:
    """The sum of the log-likelihoods as a C function, whose `address` is valid for as long as the object is kept."""
    functions = [
        inlined(lambdify((y, z, wall), formula, [{"math": math, "log1p": math.log1p}, "math"], docstring_limit=0))
        for formula in formulas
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
        log_likelihood = 0.0
        for k in range(count):
            log_likelihood += function(values[k], coupling * (sums[k] + move * slopes[k]), hardness)
        return log_likelihood

    return total


def _one_kind(number: int, this_kind: Any, later_kinds: Any) -> Any:
    return compiled(lambda kind, *given: this_kind(kind, *given) if kind == number else later_kinds(kind, *given))


@intrinsic
def call_summed(_: Any, address: Any, kind: Any, count: Any, arrays: Any, first_indices: Any, numbers: Any) -> Any:
    """Call `summed` on `arrays` = (values, sums, slopes), each from its first index on.

    `numbers` are (move, coupling, hardness).
    """

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        packed, offsets, scalars = (cgutils.unpack_tuple(builder, argument) for argument in given[3:])
        starts = [
            builder.gep(context.make_array(array_type)(context, builder, array).data, [offset])
            for array_type, array, offset in zip(arrays, packed, offsets, strict=True)
        ]
        shape = ir.FunctionType(ir.DoubleType(), [context.get_value_type(argument_type) for argument_type in _TYPES])
        return builder.call(builder.inttoptr(given[0], shape.as_pointer()), [*given[1:3], *starts, *scalars])

    return types.float64(types.intp, types.intp, types.intp, arrays, first_indices, numbers), generate
