"""One equation in a bracket, by Newton's method safeguarded with bisection.

The step is x ← x - F(x)/F'(x). Each value of F narrows the bracket, and a step that would leave it is replaced by a
bisection. A `function` gives F and F' together, since both come from one quadrature. That is why SciPy's bracketing
methods, which use no slope and take no intervals, are not used here.
"""

from collections.abc import Callable, Sequence

import numpy as np
from flint import arb

from numerics.methods.arithmetic import Arithmetic, Array, Real, balls, sign_of
from numerics.methods.newton import doubling_precisions, power_of_ten

# This leaves room for bisecting a bracket down to the last bit of a double, twice over.
_MOST_STEPS = 120
# After a relative step this short the error is about its square, which is below what a double resolves.
_LAST_RELATIVE_STEP = 1e-9
# A root that interval arithmetic will refine can be left one step sooner.
_LAST_STEP_OF_A_GUESS = 1e-8
# A bracket this narrow, relative to its place, cannot be bisected in double precision.
_NARROWEST_BRACKET = 1e-15
# Toward an infinite end a point moves by this many times its own size.
_OUTWARD = 3
# A step of this many strides comes from a nearly flat stretch, and would throw the point far out.
_MOST_STRIDES = 8

WithSlope = Callable[[Array], Sequence[Array]]


@np.errstate(all="ignore")
def _in_doubles(function: WithSlope, low: Array, high: Array, point: Array, tolerance: float) -> tuple[Array, Array]:
    """For a batch of rising functions: the last points, and which of them have converged."""
    last_step = np.full(len(point), np.inf)
    for _ in range(_MOST_STEPS):
        value, slope = function(point)
        low, high = np.where(value < 0, point, low), np.where(value > 0, point, high)
        step, scale = -value / slope, 1 + np.abs(point)
        is_done = ~(np.abs(step) > tolerance * scale)
        if is_done.all() or (is_done | (high - low < _NARROWEST_BRACKET * np.abs(point))).all():
            break
        is_good = (low < point + step) & (point + step < high) & (np.abs(step) < last_step / 2)
        # Bisecting in asinh finds a root on any scale.
        middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
        middle = np.where(np.isfinite(middle), middle, point - np.sign(value) * scale * _OUTWARD)
        point, last_step = np.where(is_good | is_done, point + step, middle), np.where(is_good, np.abs(step), np.inf)
    return np.where(is_done, point + step, point), is_done


@np.errstate(all="ignore")
def rising_roots(function: WithSlope, low: Array, high: Array) -> Array:
    """The roots of a batch of rising functions in double precision, or NaN. An end may be infinite."""
    nearest_to_zero = np.clip(0, np.nextafter(low, high), np.nextafter(high, low))
    start = np.where(np.isfinite(low + high), (low + high) / 2, nearest_to_zero)
    roots, converged = _in_doubles(function, low, high, start, _LAST_RELATIVE_STEP)
    return np.where(converged, roots, np.nan)


@np.errstate(all="ignore")
def root_in_doubles(function: WithSlope, low: float, high: float) -> float | None:
    """A guess at the root of one function; None if it has the same sign at both ends, or cannot be evaluated."""
    (before, after), (first_slope, last_slope) = function(np.array([low, high]))
    if not before * after < 0:
        return None
    # The start inverts the cubic through both ends.
    share = before / (before - after)
    first, last = ((after - before) / slope - (high - low) for slope in (first_slope, last_slope))
    start = low + share * (high - low + (1 - share) * ((1 - share) * first - share * last))
    start = start if low < start < high else (low + high) / 2

    def rising(points: Array) -> list[Array]:
        return [np.sign(after) * values for values in function(points)]

    (root,), _ = _in_doubles(rising, np.array([low]), np.array([high]), np.array([start]), _LAST_STEP_OF_A_GUESS)
    return float(np.clip(root, low, high)) if np.isfinite(root) else None


def bracketed_root(
    function: Callable[[Arithmetic, arb], tuple[arb, arb]],
    bracket: tuple[Real, Real],
    rising: bool,
    guess: Real,
    digits: int,
) -> arb:
    """An interval around the root, found with doubling precision. An end of the bracket may be infinite."""
    low, high = (arb(end).mid() for end in bracket)
    point = arb(guess).mid()
    for working in doubling_precisions(digits):
        with balls(working) as arithmetic:
            # Below the last precision it is enough that the next step would be exact.
            close_enough, stride = power_of_ten(-working if working == digits else 1 - working / 2), arb(2)
            for _ in range(_MOST_STEPS):
                value, slope = function(arithmetic, point)
                side = sign_of(value)
                if side == 0:
                    break
                low, high = (low, point) if (side > 0) == rising else (point, high)
                step = -value.mid() / slope.mid()
                moved = (point + step).mid()
                if not (low < moved < high and abs(step) < _MOST_STRIDES * stride):
                    stride *= 2
                    moved = _inside(low, high, stride)
                before, point = point, moved
                if abs(point - before) < close_enough:
                    break
    with balls(digits) as arithmetic:
        value, slope = function(arithmetic, point)
        return point + arb(0, 2 * abs(value / slope)) if sign_of(slope) else arb(point, 1)


def _inside(low: arb, high: arb, stride: arb) -> arb:
    """The middle of a bracket, or a stride from its one finite end."""
    if low.is_finite() and high.is_finite():
        return ((low + high) / 2).mid()
    return (low + stride if low.is_finite() else high - stride).mid()
