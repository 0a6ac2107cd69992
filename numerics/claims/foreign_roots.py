"""The roots of a claimed equation in 0 < m < 1, to be compared with the model's solutions."""

from collections.abc import Callable, Sequence

import numpy as np
from sympy import Expr, Mul, Poly

from numerics.compile.formula_values import ball_of
from numerics.methods.arithmetic import balls, sign_of
from symbolic.algebra.symbols import m
from symbolic.claims.trial_points import Point
from symbolic.errors import NoAnswerError

# The scan approaches each end of the range of m by decades, since roots near a transition lie close to an end.
_END_DISTANCES = 10.0 ** -np.arange(2, 7)
# The grid is shifted off round numbers, because a root exactly on a grid point would show no change of sign.
_SCAN = np.sort(np.r_[_END_DISTANCES, np.linspace(0.02, 0.98, 33), 1 - _END_DISTANCES]) * (1 - 1e-7 * np.pi)
# A root this close to a known solution is that solution. Both are compared in double precision.
_SAME_ROOT = 1e-9


def foreign_root(
    residual: Expr, point: Point, top: float, known: Sequence[float], extra: Sequence[float]
) -> float | None:
    """A root that is not among `known`: exactly for a rational equation, and otherwise by a scan of each factor.

    The scan includes the `extra` values of m.
    """
    numerator, denominator = residual.xreplace(point).as_numer_denom()
    polynomials = [part.as_poly(m) for part in (numerator, denominator)]
    if all(
        poly is not None and (poly.domain.is_QQ or poly.domain.is_ZZ) and poly.degree() < 200 for poly in polynomials
    ):
        roots = _exact_roots(*polynomials)
    else:
        factors = {
            factor.as_base_exp()[0] if factor.is_Pow and factor.exp.is_positive else factor
            for factor in Mul.make_args(residual)
        }
        roots = [
            root
            for factor in sorted(factors, key=str)
            if factor.has(m)
            for root in _scanned_roots(factor, point, top, known, extra)
        ]
    return next(
        (root for root in roots if 0 < root < top and all(abs(root - solution) > _SAME_ROOT for solution in known)),
        None,
    )


def _exact_roots(numerator: Poly, denominator: Poly) -> list[float]:
    return [float(root) for root in numerator.quo(numerator.gcd(denominator)).sqf_part().real_roots()]


def _scanned_roots(
    factor: Expr, point: Point, top: float, known: Sequence[float], extra: Sequence[float]
) -> list[float]:
    beside = [
        solution + side * _SAME_ROOT / 2
        for solution in known
        for side in (-1, 1)
        if _SAME_ROOT < solution < top - _SAME_ROOT
    ]
    places = np.unique([*top * _SCAN, *beside, *extra])
    with balls(15) as arithmetic:

        def value(place: float) -> float:
            try:
                ball = ball_of(factor, arithmetic, point, {m: arithmetic.array(place)[0]})
            except NoAnswerError:
                return np.nan
            return float(ball) if sign_of(ball) or ball.is_zero() else np.nan

        values = np.array([value(place) for place in places])
        crossed = np.flatnonzero((values[:-1] * values[1:] < 0) & (np.diff(places) > 2 * _SAME_ROOT))
        roots = [_bisected(value, places[index], places[index + 1]) for index in crossed]
        # A formula with cases can vanish on a whole interval.
        roots += [place for place in extra if value(place) == 0]
    return [root for root in roots if root is not None]


def _bisected(value: Callable[[float], float], low: float, high: float) -> float | None:
    """The root in the bracket, by bisection; None for a pole, toward which the function grows."""
    first, size = value(low), max(abs(value(low)), abs(value(high)))
    for _ in range(34):
        middle = (low + high) / 2
        low, high = (middle, high) if value(middle) * first > 0 else (low, middle)
    return low if abs(value(low)) < 1e-4 * size else None
