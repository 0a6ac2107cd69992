"""Newton's method with doubling precision, and the loop that raises the precision until digits are right."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
from flint import arb, arb_mat

from numerics.methods.arithmetic import Arithmetic, Array, balls, correct_digits, sign_of
from symbolic.errors import NoAnswerError

Result = TypeVar("Result")
# Digits worked with, and digits that must be certain, beyond those asked for.
WORKING_GUARD, CERTAIN_GUARD = 7, 2
_MAX_STEPS = 120


def _ladder(digits: int) -> list[int]:
    levels = [digits]
    while levels[0] > 30:
        levels.insert(0, levels[0] // 2 + 2)
    return levels


def _tiny(digits: float) -> arb:
    return arb(10) ** -math.ceil(digits)


def bracketed_root(
    function: Callable[[Arithmetic, arb], tuple[arb, arb]],
    bracket: tuple[Any, Any],
    rising: bool,
    guess: Any,
    digits: int,
) -> arb:
    """A ball around the root of `function`, which gives a value and its slope. An end may be infinite."""
    low, high = (arb(end).mid() for end in bracket)
    point = arb(guess).mid()
    for level in _ladder(digits):
        with balls(level) as arithmetic:
            reach = arb(2)
            for _ in range(_MAX_STEPS):
                value, slope = function(arithmetic, point)
                side = sign_of(value)
                if side == 0:
                    break
                low, high = (low, point) if (side > 0) == rising else (point, high)
                step = -value.mid() / slope.mid()
                moved = (point + step).mid()
                if not (low < moved < high and abs(step) < 8 * reach):
                    reach *= 2
                    bounded = low.is_finite() and high.is_finite()
                    moved = ((low + high) / 2 if bounded else low + reach if low.is_finite() else high - reach).mid()
                done = abs(moved - point) < _tiny(level if level == digits else level / 2 - 2)
                point = moved
                if done:
                    break
    with balls(digits) as arithmetic:
        value, slope = function(arithmetic, point)
        return point + arb(0, 2 * abs(value / slope)) if sign_of(slope) else arb(point, 1)


def polished(residual: Callable[[Arithmetic, list[arb]], list[arb]], guess: Sequence[Any], digits: int) -> list[arb]:
    """Balls around the root of a system near `guess`. They are wide if it did not converge."""
    point = [arb(entry).mid() for entry in guess]
    errors = [arb(1)] * len(point)
    for level in _ladder(digits) if point else []:
        with balls(level) as arithmetic:
            point, errors = _newton(partial(residual, arithmetic), point, level, level == digits)
    with balls(digits):
        return [entry + arb(0, error) for entry, error in zip(point, errors, strict=True)]


def _newton(
    residual: Callable[[list[arb]], list[arb]], point: list[arb], digits: int, last: bool
) -> tuple[list[arb], list[arb]]:
    size, nudge = len(point), _tiny(digits / 2 + 1).mid()
    unknown = [arb(1)] * size
    inverse, previous = None, arb(1)
    for _ in range(40):
        values = residual(point)
        if not all(value.is_finite() for value in values):
            break
        # Once the steps are down to the nudge, the Jacobian no longer changes within its own accuracy.
        if inverse is None or previous > 1000 * nudge:
            moved = [residual([x + nudge * int(i == j) for i, x in enumerate(point)]) for j in range(size)]
            matrix = arb_mat([[((row[i].mid() - values[i].mid()) / nudge).mid() for row in moved] for i in range(size)])
            inverse = matrix.inv(nonstop=True).mid()
        steps = (inverse * arb_mat([[value] for value in values])).entries()
        length = max(abs(step).mid() for step in steps)
        # Where noise exceeds the nudge, the differences above are noise too: only more digits can help.
        if not all(step.is_finite() and step.rad() < nudge / 10 for step in steps):
            break
        if all(step.contains(0) or abs(step) < _tiny(digits) for step in steps):
            return point, [2 * abs(step).upper() for step in steps]
        scale = 1 if length < 0.5 else 0.5 / length
        point, previous = [(x - scale * step).mid() for x, step in zip(point, steps, strict=True)], length
        if not last and length < 1000 * nudge:
            break
    return point, unknown


def precision_limit(digits: int, input_digits: int) -> int:
    """The most digits worth trying: a difference of order δ⁴ appears at distance δ from a transition."""
    return digits + digits // 4 + 100 + 5 * input_digits


def to_digits(attempt: Callable[[int], tuple[Result, Iterable[arb]]], digits: int, limit: int, what: str) -> Result:
    """Run `attempt(working digits)` with more and more digits, until all its balls are tight enough."""
    working, best = digits + WORKING_GUARD, -math.inf
    while True:
        result, numbers = attempt(working)
        reached = min(map(correct_digits, numbers), default=math.inf)
        if reached >= digits + CERTAIN_GUARD:
            return result
        stalled = reached > 0 and reached < best + 1
        best = max(best, reached)
        if working >= limit or stalled:
            got = f"only {int(best) - CERTAIN_GUARD} digits" if best > CERTAIN_GUARD + 1 else "no digit"
            raise NoAnswerError(
                f"{what}: {got} could be confirmed, working with up to {working}. The point may be degenerate "
                "or an integrand singular; ask for fewer digits, or move a parameter slightly"
            )
        working = min(limit, working + (int(digits - reached) + WORKING_GUARD if reached > 0 else working))


def decided_sign(ball_at: Callable[[Arithmetic], arb], limit: int) -> int:
    """The sign of a quantity, or 0 if it vanishes to `limit` digits."""
    digits = 24
    while True:
        with balls(digits) as arithmetic:
            value = ball_at(arithmetic)
            if sign_of(value) or value.is_zero() or digits >= limit:
                return sign_of(value)
        digits = min(2 * digits, limit)


def newton_in_doubles(
    residual: Callable[[Array], Array],
    points: Array,
    normals: Array | None = None,
    tolerance: float = 1e-10,
    steps: int = 12,
) -> tuple[Array, Array, Array]:
    """Correct a batch of points [point, coordinate]. Returns them, which converged, and their Jacobians.

    With one equation too few, each point moves at right angles to its row of `normals`.
    """
    points, nudge = points.copy(), 1e-6
    count, size = points.shape
    moving, converged = np.ones(count, bool), np.zeros(count, bool)
    jacobians, previous = np.zeros((count, size - (normals is not None), size)), np.full(count, np.inf)
    for _ in range(steps):
        chosen = np.flatnonzero(moving)
        stencil = points[chosen, None, :] + nudge * np.vstack([np.zeros(size), np.eye(size)])
        with np.errstate(all="ignore"):
            values = residual(stencil.reshape(-1, size)).reshape(len(chosen), size + 1, -1)
            jacobians[chosen] = np.swapaxes(values[:, 1:] - values[:, :1], 1, 2) / nudge
            matrix, right = jacobians[chosen], values[:, 0]
            if normals is not None:
                matrix, right = (
                    np.concatenate([matrix, normals[chosen, None]], axis=1),
                    np.pad(right, ((0, 0), (0, 1))),
                )
            step = solved(matrix, right)
        length = np.abs(step).max(axis=1)
        points[chosen] -= np.nan_to_num(step / np.maximum(1, 2 * length)[:, None])
        # A step that has stopped shrinking is the noise of an ill-conditioned root.
        converged[chosen] = (length < tolerance**0.6) | ((length < 1e-4) & (length > previous[chosen] / 2))
        moving[chosen], previous[chosen] = ~converged[chosen] & np.isfinite(length), length
        if not moving.any():
            break
    return points, converged, jacobians


def solved(matrices: Array, right: Array) -> Array:
    """A batch of linear systems, with NaN for the singular ones."""
    usable: Any = np.isfinite(matrices).all(axis=(1, 2)) & np.isfinite(right).all(axis=1)
    usable[usable] = np.linalg.det(matrices[usable]) != 0
    answers = np.full(right.shape, np.nan)
    answers[usable] = np.linalg.solve(matrices[usable], right[usable, :, None])[..., 0]
    return answers
