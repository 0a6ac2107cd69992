"""Newton's method: on a batch of points in doubles, and on one point in balls, with doubling precision."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat

from numerics.methods.arithmetic import Arithmetic, Array, Real, balls, sign_of
from numerics.methods.linear import solved

# A guess from doubles reaches this many digits in a step or two, so no lower precision is worth a stage.
_FIRST_DIGITS = 30
# In a bracket there is room for bisecting; without one, a system that needs more steps is not converging.
_MAX_BRACKETED_STEPS, _MAX_STEPS = 120, 40
# Coordinates are logarithms, in which a linear model is not to be trusted for longer steps than this.
_LONGEST_STEP = 0.5
# A step counts as down to the nudge of the finite differences once it is within this factor of it.
_NEAR_NUDGE = 1000
# With a Jacobian from doubles, a step may be this share of the last.
_CHORD_GAIN = 0.01

# Finite differences in doubles balance 13 good digits against curvature, and keep about half of them.
NUDGE = 1e-6
# A step this short leaves an error of about its square. One below the second size that has stopped shrinking
# is the noise of an ill-conditioned root.
_LAST_STEP, _NOISY_STEP = 3e-6, 1e-4
# A single root is taken as far as doubles go, which spares a step in balls.
_LAST_BRACKETED_STEP, _LAST_RISING_STEP = 3e-8, 1e-9
# Toward an infinite end a point moves by so many times its own size.
_OUTWARD = 3


def _doubling(digits: int) -> list[int]:
    """The precisions to work through, each a little under twice the last."""
    levels = [digits]
    while levels[0] > _FIRST_DIGITS:
        levels.insert(0, levels[0] // 2 + 2)
    return levels


def _tiny(digits: float) -> arb:
    return arb(10) ** -math.ceil(digits)


def bracketed_root(
    function: Callable[[Arithmetic, arb], tuple[arb, arb]],
    bracket: tuple[Real, Real],
    rising: bool,
    guess: Real,
    digits: int,
) -> arb:
    """A ball around the root of `function`, which gives a value and its slope. An end may be infinite."""
    low, high = (arb(end).mid() for end in bracket)
    point = arb(guess).mid()
    for level in _doubling(digits):
        with balls(level) as arithmetic:
            # Below the last level it is enough that the next step would be exact.
            close_enough, stride = _tiny(level if level == digits else level / 2 - 1), arb(2)
            for _ in range(_MAX_BRACKETED_STEPS):
                value, slope = function(arithmetic, point)
                side = sign_of(value)
                if side == 0:
                    break
                low, high = (low, point) if (side > 0) == rising else (point, high)
                step = -value.mid() / slope.mid()
                moved = (point + step).mid()
                # Toward an infinite end only the stride keeps a nearly flat stretch from throwing it far out.
                if not (low < moved < high and abs(step) < 8 * stride):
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


def polished(
    residual: Callable[[Arithmetic, list[arb]], list[arb]],
    guess: Sequence[Real],
    digits: int,
    doubling: bool = True,
    rough_jacobian: Array | None = None,
) -> list[arb]:
    """Balls around the root of a system near `guess`. They are wide if it did not converge.

    Without `doubling` all steps have the full precision, which is best where only the first of them is costly.
    A Jacobian in doubles is used for as long as it does well, as one in balls costs a residual for each coordinate.
    """
    point = [arb(entry).mid() for entry in guess]
    errors = [arb(1)] * len(point)
    if rough_jacobian is not None:
        with balls(digits) as arithmetic:
            point, errors = _by_chords(partial(residual, arithmetic), point, digits, rough_jacobian)
    for level in (_doubling(digits) if doubling else [digits]) if any(own == 1 for own in errors) else []:
        with balls(level) as arithmetic:
            point, errors = _at_one_precision(partial(residual, arithmetic), point, level, is_last=level == digits)
    with balls(digits):
        return [entry + arb(0, error) for entry, error in zip(point, errors, strict=True)]


def _by_chords(
    residual: Callable[[list[arb]], list[arb]], point: list[arb], digits: int, jacobian: Array
) -> tuple[list[arb], list[arb]]:
    """The point and the error of each coordinate, which is 1 unless every step was far shorter than the last."""
    inverse, longest = arb_mat(jacobian.tolist()).inv(nonstop=True).mid(), arb(_LONGEST_STEP)
    for _ in range(_MAX_STEPS):
        steps = (inverse * arb_mat([[value] for value in residual(point)])).entries()
        if not all(step.is_finite() and abs(step.mid()) < longest + step.rad() for step in steps):
            break
        # What the inverse has wrong goes from any coordinate to any other.
        length = max(abs(step).upper() for step in steps)
        if all(step.contains(0) or abs(step) < _tiny(digits) for step in steps):
            return point, [2 * length] * len(point)
        point, longest = [(entry - step).mid() for entry, step in zip(point, steps, strict=True)], length * _CHORD_GAIN
    return point, [arb(1)] * len(point)


def _at_one_precision(
    residual: Callable[[list[arb]], list[arb]], point: list[arb], digits: int, is_last: bool
) -> tuple[list[arb], list[arb]]:
    """The point and the error of each coordinate, which is 1 unless it converged."""
    nudge, inverse, length = _tiny(digits / 2 + 1).mid(), None, arb(1)
    for _ in range(_MAX_STEPS):
        values = residual(point)
        if not all(value.is_finite() for value in values):
            break
        # Once the steps are down to the nudge, the Jacobian no longer changes within its own accuracy.
        if inverse is None or length > _NEAR_NUDGE * nudge:
            inverse = _differences(residual, point, values, nudge).inv(nonstop=True).mid()
        steps = (inverse * arb_mat([[value] for value in values])).entries()
        # Where noise exceeds the nudge, the differences are noise too: only more digits can help.
        if not all(step.is_finite() and step.rad() < nudge / 10 for step in steps):
            break
        if all(step.contains(0) or abs(step) < _tiny(digits) for step in steps):
            return point, [2 * abs(step).upper() for step in steps]
        length = max(abs(step).mid() for step in steps)
        share = 1 if length < _LONGEST_STEP else _LONGEST_STEP / length
        point = [(entry - share * step).mid() for entry, step in zip(point, steps, strict=True)]
        if not is_last and length < _NEAR_NUDGE * nudge:
            break
    return point, [arb(1)] * len(point)


def _differences(
    residual: Callable[[list[arb]], list[arb]], point: list[arb], values: list[arb], nudge: arb
) -> arb_mat:
    """The Jacobian, by moving each coordinate in turn."""
    indices = range(len(point))
    moved = [residual([entry + nudge * int(i == j) for i, entry in enumerate(point)]) for j in indices]
    return arb_mat([[((own[i].mid() - values[i].mid()) / nudge).mid() for own in moved] for i in indices])


@np.errstate(all="ignore")
def root_in_doubles(function: Callable[[Array], tuple[Array, Array]], low: float, high: float) -> float | None:
    """Of a function that gives values and slopes for a batch; None if it has the same sign at both ends."""
    (before, after), (first_slope, last_slope) = function(np.array([low, high]))
    if not before * after < 0:
        return None
    # The first guess inverts the cubic through both ends.
    share = before / (before - after)
    first, last = ((after - before) / slope - (high - low) for slope in (first_slope, last_slope))
    point = low + share * (high - low + (1 - share) * ((1 - share) * first - share * last))
    for _ in range(_MAX_BRACKETED_STEPS):
        point = point if low < point < high else (low + high) / 2
        (value,), (slope,) = function(np.array([point]))
        low, high = (low, point) if (value > 0) == (after > 0) else (point, high)
        point = point - value / slope
        if abs(value / slope) < _LAST_BRACKETED_STEP or high - low < _LAST_BRACKETED_STEP**2:
            break
    return float(point if low <= point <= high else (low + high) / 2)


@np.errstate(all="ignore")
def rising_roots(function: Callable[[Array], Sequence[Array]], low: Array, high: Array) -> Array:
    """In doubles, of a batch of rising functions that give values and slopes. An end may be infinite."""
    point = np.clip(0, np.nextafter(low, high), np.nextafter(high, low))
    point, last = np.where(np.isfinite(low + high), (low + high) / 2, point), np.full(len(low), np.inf)
    for _ in range(_MAX_BRACKETED_STEPS):
        value, slope = function(point)
        low, high = np.where(value < 0, point, low), np.where(value > 0, point, high)
        step = -value / slope
        is_done = ~(np.abs(step) > _LAST_RISING_STEP * (1 + np.abs(point)))
        if is_done.all():
            return point + step
        # A step that leaves the bracket, or is not much shorter than the last, gives way to a bisection on all scales.
        is_good = (low < point + step) & (point + step < high) & (np.abs(step) < last / 2)
        middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
        middle = np.where(np.isfinite(middle), middle, point - np.sign(value) * (1 + np.abs(point)) * _OUTWARD)
        moved = np.where(is_good | is_done, point + step, middle)
        point, last = moved, np.where(is_good, np.abs(step), np.inf)
    return np.where(is_done, point, np.nan)


class Corrected(NamedTuple):
    """Each has a row for each point of the batch."""

    points: Array
    converged: Array
    jacobians: Array


@dataclass(frozen=True)
class WithSlopes:
    """A residual that knows its derivatives in its first coordinates. Differences fail where it is stiff."""

    residual: Callable[[Array], Array]
    # [point, coordinate] → the residual, and [point, equation, each of the first `count` coordinates].
    with_slopes: Callable[[Array], tuple[Array, Array]]
    count: int

    def __call__(self, points: Array) -> Array:
        return self.residual(points)


@np.errstate(all="ignore")
def linearized(residual: Callable[[Array], Array], points: Array) -> tuple[Array, Array]:
    """The residuals [point, equation] and Jacobians [point, equation, coordinate] of a batch."""
    count, size = points.shape
    known = residual.count if isinstance(residual, WithSlopes) else 0
    stencil = points[:, None, :] + NUDGE * np.vstack([np.zeros(size), np.eye(size)[known:]])
    flat = stencil.reshape(-1, size)
    values, *slopes = residual.with_slopes(flat) if isinstance(residual, WithSlopes) else [residual(flat)]
    values, exact = values.reshape(count, size - known + 1, -1), [own[:: size - known + 1] for own in slopes]
    return values[:, 0], np.concatenate([*exact, np.swapaxes(values[:, 1:] - values[:, :1], 1, 2) / NUDGE], axis=2)


def newton_in_doubles(
    residual: Callable[[Array], Array], points: Array, normals: Array | None = None, steps: int = 12
) -> Corrected:
    """Correct a batch of points [point, coordinate].

    With one equation too few, each point moves at right angles to its row of `normals`.
    """
    points, (count, size) = points.copy(), points.shape
    moving, converged = np.ones(count, bool), np.zeros(count, bool)
    jacobians, previous = np.zeros((count, size - (normals is not None), size)), np.full(count, np.inf)
    for _ in range(steps):
        chosen = np.flatnonzero(moving)
        values, matrices = linearized(residual, points[chosen])
        jacobians[chosen] = matrices
        if normals is not None:
            matrices = np.concatenate([matrices, normals[chosen, None]], axis=1)
            values = np.pad(values, ((0, 0), (0, 1)))
        with np.errstate(all="ignore"):
            step = solved(matrices, values)
        length = np.abs(step).max(axis=1)
        points[chosen] -= np.nan_to_num(step / np.maximum(1, length / _LONGEST_STEP)[:, None])
        converged[chosen] = (length < _LAST_STEP) | ((length < _NOISY_STEP) & (length > previous[chosen] / 2))
        moving[chosen], previous[chosen] = ~converged[chosen] & np.isfinite(length), length
        if not moving.any():
            break
    return Corrected(points, converged, jacobians)
