"""Refusing a loss or a penalty that has no minimum, or that the theory at T = 0 does not cover."""

from itertools import pairwise

import numpy as np
from sympy import Expr, Rational, oo

from numerics.compile.compiled import compiled, value_of
from numerics.compile.constants import Constants
from numerics.definitions.probing import probed
from numerics.methods.arithmetic import DOUBLES
from symbolic.algebra.functions import with_stable_logs
from symbolic.algebra.pieces import smooth_pieces
from symbolic.algebra.symbols import x, y, z
from symbolic.ansatz.selection import equations_class
from symbolic.errors import InputError
from symbolic.models.parameters import typical_values
from symbolic.models.spec import Spec
from symbolic.sharing import recent_models
from symbolic.syntax.exact import written

# If y is continuous, a loss is examined at those of these values that lie in its range. They have both signs, and 0.
_OBSERVED = [Rational(tenths, 10) for tenths in (7, -13, 20, 0)]
# A cost is compared at these two distances from 0, which are far enough apart to show even a logarithmic decrease.
_FAR = np.array([1e8, 1e30])
# A cost that still falls by this much between the two distances is taken to have no lower bound.
_STILL_FALLING = 1e-3
# A jump, or a negative kink or curvature, that is smaller than this is taken to be rounding error.
_ROUNDING = 1e-9


@recent_models
def check_costs(spec: Spec) -> None:
    assert spec.loss is not None
    if spec.penalty is None and equations_class(spec).keeps_largest_term:
        raise InputError("with a student's prior, a loss needs a temperature above 0; give one, or use a penalty")
    values = typical_values(spec.parameters)
    outputs = [output for interaction in spec.interactions for output in interaction.channel.outputs]
    observed = [output.value for output in outputs if output.value is not None]
    observed += [
        t
        for t in _OBSERVED
        for output in outputs
        if output.value is None and output.low.subs(values) < t < output.high.subs(values)
    ]
    costs = {spec.loss.subs(y, value).subs(z, x): f"at y = {written(value)} the loss" for value in reversed(observed)}
    for cost, name in {**costs, spec.penalty: "the penalty"}.items():
        try:
            if cost is not None and cost.has(x):
                _check(cost, spec)
        except InputError as error:
            raise InputError(f"{name} makes no sense: {error}") from None


def _check(cost: Expr, spec: Spec) -> None:
    values = typical_values(spec.parameters)
    constants = Constants.exact(DOUBLES, values)
    pieces = [
        piece._replace(
            formula=piece.formula.expand() if piece.formula.is_polynomial(x) else with_stable_logs(piece.formula, x)
        )
        for piece in smooth_pieces(cost, x, -oo, oo, values)
    ]

    def at(formula: Expr, places: np.ndarray | Expr) -> np.ndarray:
        points = places if isinstance(places, np.ndarray) else np.array([value_of(places, DOUBLES, constants)])
        return compiled((x,), (formula,))(DOUBLES, constants, points)[0]

    is_convex = True
    for piece in pieces:
        points, heights = probed(piece, constants)
        outward = [
            at(piece.formula, side * _FAR) for side, end in zip((-1, 1), piece.ends, strict=True) if end.is_infinite
        ]
        inner = [at(piece.formula, end) for end in (*piece.ends, Rational(0)) if end.is_finite]
        if (
            any(far[1] < far[0] - _STILL_FALLING for far in outward)
            or np.isneginf(np.concatenate([heights, *inner])).any()
        ):
            raise InputError("it is unbounded below, so nothing minimizes it; check its sign")
        is_convex &= not (at(piece.formula.diff(x, 2), points) < -_ROUNDING).any()
    for below, above in pairwise(pieces):
        step, kink = (at((above.formula - below.formula).diff(x, k), below.high)[0] for k in (0, 1))
        is_convex &= abs(step) < _ROUNDING and kink > -_ROUNDING
    if equations_class(spec).keeps_largest_term and not is_convex:
        raise InputError("it is not convex, so at temperature 0 its minimizer would jump; give a temperature above 0")
