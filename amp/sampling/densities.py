"""The logarithms of a prior's density and of a channel's likelihood, as formulas in double precision.

Nothing here is averaged or differentiated, so a sampler built on them is independent of the derivation.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import scipy
import sympy
from sympy import Abs, Expr, Float, Function, Integral, Max, Min, Piecewise, S, Symbol, exp, log, oo, sqrt

from numerics.compile.compiled import value_of
from numerics.compile.constants import Constants
from numerics.methods.arithmetic import DOUBLES
from symbolic.algebra.functions import H, Softplus, gaussian_mass, stable_log, with_stable_logs
from symbolic.algebra.gaussian import slope_and_curvature
from symbolic.algebra.pieces import WHOLE_LINE, Piece
from symbolic.algebra.symbols import x, y, z
from symbolic.errors import InputError
from symbolic.models.channels import Channel
from symbolic.models.measure import Measure, disjoint, gaussian_shape
from symbolic.models.outputs import Output

# The hardness of a constraint: a signal that cannot give the observation loses this much log-likelihood for each unit
# of its distance from one that can.
wall = Symbol("wall", positive=True)
_LOG1P, _ERFC = Function("log1p"), Function("erfc")


class Gaussian(NamedTuple):
    mean: float
    precision: float


def as_gaussian(measure: Measure, constants: Constants) -> Gaussian | None:
    if measure.atoms or [piece.ends for piece in measure.pieces] != [WHOLE_LINE]:
        return None
    shape = gaussian_shape(measure.pieces[0])
    if shape is None:
        return None
    slope, curvature = (value_of(term, DOUBLES, constants) for term in slope_and_curvature(shape[1], x))
    return Gaussian(slope / curvature, curvature)


def _in_doubles(formula: Expr, constants: Constants) -> Expr:
    """The formula with numbers for its parameters, and in terms of functions that `math` has."""
    known = formula.atoms(Integral) | (formula.free_symbols & constants.keys())
    formula = sympy.nfloat(formula.xreplace({constant: Float(constants[constant], 17) for constant in known}), 17)
    formula = formula.replace(Softplus, lambda t: Max(t, 0) + _LOG1P(exp(-Abs(t, evaluate=False))))
    # This erfc is an undefined function, as SymPy would rewrite erfc(-t) as 2 - erfc(t) and so lose the tail.
    return formula.replace(H, lambda t: _ERFC(t * 0.5**0.5) / 2)


def _intervals(measure: Measure, constants: Constants) -> list[Piece]:
    """The logarithm of the density on each interval where there is one."""
    values = {key: Float(value) for key, value in constants.items() if key.is_Symbol}
    return [
        Piece(
            _in_doubles(stable_log(piece.formula, x), constants),
            *(Float(value_of(end, DOUBLES, constants), 17) for end in piece.ends),
        )
        for piece in disjoint(measure, values)
    ]


def _joined(intervals: Sequence[Piece], elsewhere: Expr) -> Expr:
    """A cut belongs to the interval above it, as it does when observations are drawn."""
    sides = [(S.true if low == -oo else x >= low, S.true if high == oo else x < high) for _, low, high in intervals]
    return Piecewise(
        *((piece.formula, above & below) for piece, (above, below) in zip(intervals, sides, strict=True)),
        (elsewhere, True),
    )


def log_density(measure: Measure, constants: Constants) -> Expr:
    """The logarithm of the density as a formula in x, without the atoms."""
    return _joined(_intervals(measure, constants), -oo)


def log_likelihood(channel: Channel, output: Output, constants: Constants) -> Expr:
    """ln P(y | z) as a formula in y, z and `wall`, up to terms that do not depend on z."""
    measure, blur = output.measure, channel.blur
    if channel.rate is not None:
        # ln y! is the same in every state, and the margin makes 0·ln 0 vanish.
        rate = with_stable_logs(channel.rate, z)
        return _in_doubles(y * log(rate + 1e-300) - rate, constants)
    if channel.density is not None:
        if any(z in integral.free_symbols for integral in channel.density.formula.atoms(Integral)):
            raise InputError(f"Monte Carlo needs {channel} to have a closed normalization; use the algorithm gamp")
        return _in_doubles(stable_log(channel.density.formula.as_independent(z, as_Add=False)[1], z), constants)
    if value_of(blur, DOUBLES, constants) > 0:
        # Before Gaussian noise is added, the likelihood is made only of constant pieces and of atoms.
        steps = [
            piece.formula * gaussian_mass(*(end / sqrt(blur) for end in (z, *piece.ends))) for piece in measure.pieces
        ]
        peaks = [log(weight) - (z - place) ** 2 / (2 * blur) for place, weight in measure.atoms]
        return _in_doubles(log(sum(steps)) if steps else reduce(lambda a, b: a + Softplus(b - a), peaks), constants)
    if measure.atoms:
        raise InputError(
            f"Monte Carlo moves one component at a time, and the exact observations of {channel} let none move; "
            "add noise at a finite lambda, or use the algorithm gamp"
        )
    intervals = _intervals(measure, constants)
    # The small margin makes a signal exactly on an excluded boundary violate the constraint too.
    distance = Min(*(Max(low - x, x - high) for _, low, high in intervals)) + 1e-30
    return _joined(intervals, -wall * distance).xreplace({x: z - y if output.is_additive else z})


def on_arrays(variables: Sequence[Symbol], formula: Expr) -> Callable[..., Any]:
    namespace = {"erfc": scipy.special.erfc, "erf": scipy.special.erf, "log1p": np.log1p}
    return sympy.lambdify(variables, formula, [namespace, "numpy"], cse=False, docstring_limit=0)
