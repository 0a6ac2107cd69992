"""The two arithmetics of all numerical code: double precision to locate, and interval arithmetic to refine.

Both work on NumPy arrays, of floats and of `arb` objects. Arb stores an interval as a midpoint and a radius, and calls
it a ball. The radius carries rounding errors rigorously and quadrature errors by estimate, so a loss of digits shows in
the result.
"""

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
from flint import arb, ctx, fmpq
from numpy.typing import ArrayLike, NDArray
from sympy import Expr, S

from symbolic.sharing import exclusive

Array = NDArray[Any]
Real = float | arb
# A divisor is kept above this, which is near the smallest double, so that the quotient is defined.
TINY = 1e-300
# This many digits are carried beyond the tolerance, for the cancellation inside integrands.
_ROUNDING_GUARD = 12
# An interval around 0 may stand for a zero only if it has lost no more than so many of the working digits.
_DIGITS_LOST = 6
_LOG_2 = math.log(2)


@dataclass(frozen=True)
class Arithmetic:
    # Averages are computed to a relative error of 10^-digits.
    digits: int
    precise: bool

    def number(self, value: Expr) -> Any:
        """An exact SymPy number, which never passes through a double on its way to an interval."""
        return _ball(value, ctx.prec) if self.precise else _double(value)

    def array(self, values: ArrayLike | Real | Sequence[Real]) -> Array:
        if not self.precise:
            return np.atleast_1d(np.asarray(values, dtype=float))
        return np.atleast_1d(_to_balls(np.asarray(values)))


# A sum of a few hundred doubles keeps about 13 of their 16 digits.
DOUBLES = Arithmetic(13, False)
# This suffices for a guess. Only the costliest averages make use of the lower accuracy.
ROUGH = Arithmetic(5, False)


@contextmanager
def balls(digits: int) -> Iterator[Arithmetic]:
    """Work in interval arithmetic with `digits`, and put Arb's precision back afterwards."""
    with exclusive(), np.errstate(all="ignore"):
        before, ctx.prec = ctx.prec, int((digits + _ROUNDING_GUARD) * math.log2(10))
        try:
            yield Arithmetic(digits, True)
        finally:
            ctx.prec = before


@lru_cache(maxsize=4096)
def _double(value: Expr) -> float:
    with exclusive():
        return math.nan if value is S.ComplexInfinity else float(value.evalf(20))


@lru_cache(maxsize=4096)
def _ball(value: Expr, bits: int) -> arb:
    if value.is_Rational:
        return arb(fmpq(int(value.p), int(value.q)))
    if value in (S.ComplexInfinity, S.NaN):
        return arb("nan")
    if value.is_infinite:
        return arb("inf" if value > 0 else "-inf")
    sign, mantissa, exponent, _ = value.evalf(int(bits / 3.3) + 5)._to_mpmath(bits + 16)._mpf_
    middle = arb((-int(mantissa) if sign else int(mantissa), int(exponent)))
    return middle * (1 + arb(0, (1, -bits)))


_to_balls = np.frompyfunc(lambda v: v if isinstance(v, arb) else arb(float(v)), 1, 1)


def floats(values: ArrayLike | Real | Sequence[Real]) -> Array:
    return np.asarray(values).astype(float)


def log_size(value: arb) -> float:
    """ln |midpoint|, also far outside the range of doubles."""
    if not value.is_finite():
        return math.nan
    mantissa, exponent = value.mid().man_exp()
    return math.log(abs(int(mantissa))) + int(exponent) * _LOG_2 if mantissa else -math.inf


def as_key(values: Iterable[Real]) -> tuple[Hashable, ...]:
    """Intervals cannot be hashed, and one with a radius does not equal itself."""

    def of_a_ball(ball: arb) -> Hashable:
        return (ball.mid().man_exp(), ball.rad().man_exp()) if ball.is_finite() else str(ball)

    return tuple(of_a_ball(value) if isinstance(value, arb) else value for value in values)


def sign_of(value: arb) -> int:
    """±1 if the interval excludes 0, and else 0."""
    return int(value > 0) - int(value < 0)


def is_lost_in_rounding(value: arb, working: int) -> bool:
    """Whether it is an interval around 0 that is about as narrow as the working digits allow."""
    return bool(value.contains(0) and value.rad() < arb(10) ** (_DIGITS_LOST - working))


def correct_digits(value: arb) -> float:
    if value.is_exact():
        return math.inf
    return value.rel_accuracy_bits() / math.log2(10) if value.is_finite() else -math.inf


def to_mpf(value: arb, digits: int) -> mpmath.mpf:
    """The midpoint, with the few extra bits that make printing `digits` of it round correctly."""
    if not value.is_finite():
        return mpmath.mpf(float(value.mid()))
    mantissa, exponent = value.mid().man_exp()
    bits = int((digits + 6) * math.log2(10))
    return mpmath.mp.make_mpf(mpmath.libmp.from_man_exp(int(mantissa), int(exponent), bits, "n"))


def from_mpf(value: mpmath.mpf) -> arb:
    sign, mantissa, exponent, _ = value._mpf_
    return arb((-int(mantissa) if sign else int(mantissa), int(exponent)))
