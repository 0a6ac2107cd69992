"""Adaptive pseudo-arclength continuation of a curve F(x) = 0, with one equation fewer than unknowns.

From a point x₀ with unit tangent v, a step of length s solves F(x) = 0 and v·(x - x₀) = s by Newton's method. A step
that may have left the curve is halved, and one that turned little is lengthened. All is in double precision.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from numerics.methods.arithmetic import TINY, Array
from numerics.methods.newton import NUDGE, Residual, Stepping, linearized, newton_in_doubles

# A step that is shorter than that of the finite differences cannot help.
_MIN_STEP = 1e-7
# Progress is measured over this many steps, so that the short steps of one sharp bend do not count as a stall.
_STALL_STEPS = 80
# If those steps have covered less than this distance, the tracer is following noise.
_STALL_DISTANCE = 0.003
# After a correction beyond this share of the step, it may have landed on another branch.
_MAX_CORRECTION = 0.2
# A good prediction converges in this many of Newton's steps; for a poor one, halving is cheaper than more.
_CORRECTOR = Stepping(most_steps=5)
# A step grows by this factor. It is below 2, so that a halved step does not return at once to the length that failed.
_GROWTH = 1.7
# Beyond this distance from the box's centre curves are nearly straight, and steps grow in proportion.
_FAR_OUT = 3
# The place where `until` starts to hold is approached by halving, down to this share of the usual step.
_LAST_STEP_SHARE = 1 / 30
# Where the equations cannot be evaluated a step is divided by this and not halved, as each try there is costly.
_RETREAT = 8
# Once such a step is below this the curve ends, within _RETREAT times this of the place where the equations fail.
_AT_THE_EDGE = 1e-5
# The curve is a closed loop if a chord passes its start within this share of the step, which allows for its bulge.
_CLOSING_SHARE = 0.05
# The first steps are near the start anyway, so a loop must have more points than this.
_LEAST_LOOP = 4
# A point that was placed on a wall of the box may be outside it by this rounding error.
_ON_WALL = 1e-9
# A point this close to a curve is taken to be on it.
_ON_CURVE = 0.01
# No curve bulges this far from its chords, so a point that is further from them needs no closer look.
_OFF_CURVE = 1


class StepControl(NamedTuple):
    # Coordinates are logarithms, so a step of this length changes a quantity by about a quarter.
    usual_step: float = 0.25
    # After a turn by more radians it may have landed on another branch.
    largest_turn: float = 0.2
    # A curve is given up after this many points, which no regular curve in a box needs.
    most_points: int = 3000


class Box(NamedTuple):
    low: Array
    high: Array
    # Curves are expected to bend most around this point.
    centre: Array | float = 0.0

    def excludes_from_below(self, point: Array) -> bool:
        return bool((point < self.low - _ON_WALL).any())

    def excludes(self, point: Array) -> bool:
        return self.excludes_from_below(point) or bool((point > self.high + _ON_WALL).any())

    def wall_ahead(self, point: Array, direction: Array) -> tuple[int, float]:
        """The coordinate that reaches its limit first in this direction, and the distance to there."""
        room = np.where(direction > 0, self.high - point, point - self.low) / np.maximum(np.abs(direction), TINY)
        return int(room.argmin()), room.min()


class Stop(NamedTuple):
    point: Array
    reason: str


class Trace(NamedTuple):
    points: Array
    # These say where and why it failed. An end at the box, on `until` or in a closed loop is no failure.
    stops: list[Stop]


class _Half(NamedTuple):
    """The curve on one side of its start."""

    points: list[Array]
    stop: Stop | None = None
    is_loop: bool = False


def trace(
    residual: Residual, start: Array, box: Box, control: StepControl, until: Callable[[Array], bool] | None = None
) -> Trace:
    """Follow the curve through `start` both ways, until it leaves the box. It keeps what it has if it fails."""
    _, (jacobian,) = linearized(residual, start[None])
    if not np.isfinite(jacobian).all():
        return Trace(start[None], [Stop(start, "the equations could not be evaluated")])
    tangent = _tangent(jacobian)
    ahead = _follow(residual, start, tangent, box, control, until)
    behind = _Half([]) if ahead.is_loop else _follow(residual, start, -tangent, box, control, until)
    stops = [half.stop for half in (ahead, behind) if half.stop]
    return Trace(np.array([*behind.points[::-1], start, *ahead.points]), stops)


def _tangent(jacobian: Array) -> Array:
    # Rows can differ in size by many orders; the null vector does not depend on their scale.
    scaled = jacobian / np.maximum(np.linalg.norm(jacobian, axis=1, keepdims=True), TINY)
    return np.linalg.svd(scaled)[2][-1]


def _follow(
    residual: Residual,
    start: Array,
    tangent: Array,
    box: Box,
    control: StepControl,
    until: Callable[[Array], bool] | None,
) -> _Half:
    points, here, length = list[Array](), start, control.usual_step / 4
    curvature = 0 * tangent
    while len(points) < control.most_points:
        wall, room = box.wall_ahead(here, tangent)
        if room < NUDGE:
            return _Half(points)
        # A step that would leave the box lands on its wall, and is corrected along it.
        landing, guess = room <= length, here + min(length, room) * tangent
        normal = np.eye(len(here))[wall] if landing else tangent
        # The parabola through the last step spares one of Newton's.
        bent = guess if landing else guess + curvature * length**2 / 2
        (corrected,), (converged,), (jacobian,), _ = newton_in_doubles(residual, bent[None], normal[None], _CORRECTOR)
        new_tangent = _tangent(jacobian) if converged else tangent
        new_tangent *= np.sign(new_tangent @ tangent)
        turn = np.arccos(min(1.0, float(new_tangent @ tangent)))
        strayed = turn > control.largest_turn or np.linalg.norm(corrected - guess) > _MAX_CORRECTION * length + NUDGE
        if strayed or not converged or box.excludes(corrected):
            is_undefined = not np.isfinite(jacobian).all()
            length = min(length, room) / (_RETREAT if is_undefined else 2)
            if is_undefined and length < _AT_THE_EDGE:
                return _Half(points, Stop(here, "the equations could not be evaluated"))
            if length < _MIN_STEP:
                reason = "the curve turns too sharply" if converged else "Newton's method did not converge"
                return _Half(points, Stop(here, reason))
            continue
        if until is not None and until(corrected):
            if length < _LAST_STEP_SHARE * control.usual_step:
                return _Half(points)
            length /= 2
            continue
        if len(points) > _LEAST_LOOP and distance_to(np.array([here, corrected]), start) < _CLOSING_SHARE * length:
            return _Half([*points, start], is_loop=True)
        here, tangent, curvature = corrected, new_tangent, (new_tangent - tangent) / np.linalg.norm(corrected - here)
        points.append(here)
        if len(points) > _STALL_STEPS and np.linalg.norm(here - points[-_STALL_STEPS]) < _STALL_DISTANCE:
            return _Half(points, Stop(here, "its equations are too noisy in doubles"))
        if landing:
            return _Half(points)
        longest = control.usual_step * max(1, np.abs(here - box.centre).max() / _FAR_OUT)
        length = min(length * (_GROWTH if turn < control.largest_turn / 2 else 1), longest)
    return _Half(points, Stop(here, f"it is longer than {control.most_points} steps"))


def _nearest(polyline: Array, point: Array) -> tuple[float, float]:
    """The distance to a polyline of two points or more, and the fractional index at which it is reached."""
    chords, offsets = np.diff(polyline, axis=0), point - polyline[:-1]
    along = np.clip((chords * offsets).sum(axis=1) / np.maximum((chords * chords).sum(axis=1), TINY), 0, 1)
    distances = np.linalg.norm(offsets - along[:, None] * chords, axis=1)
    return float(distances.min()), float(distances.argmin() + along[distances.argmin()])


def distance_to(polyline: Array, point: Array) -> float:
    return _nearest(polyline, point)[0]


def lies_on(residual: Residual, polyline: Array, point: Array) -> bool:
    """Whether a point of some curve is on this one. A long chord can pass far from the curve that it spans."""
    distance, place = _nearest(polyline, point)
    if not _ON_CURVE < distance < _OFF_CURVE:
        return distance < _OFF_CURVE
    return bool(np.linalg.norm(between(residual, polyline, np.array([place]))[0] - point) < _ON_CURVE)


def on_chords(polyline: Array, places: Array) -> Array:
    """Points at fractional indices."""
    return np.stack([np.interp(places, np.arange(len(polyline)), column) for column in polyline.T], axis=1)


def between(residual: Residual, polyline: Array, places: Array) -> Array:
    """Points of the curve at fractional indices of its polyline; NaN where the correction fails."""
    index = np.clip(np.floor(places).astype(int), 0, len(polyline) - 2)
    chords = polyline[index + 1] - polyline[index]
    guesses = on_chords(polyline, places)
    if polyline.shape[1] == 1:
        return guesses
    lengths = np.linalg.norm(chords, axis=1, keepdims=True)
    along, share = chords / lengths, (places - index)[:, None]
    # The curve bulges from a chord by as much as the chords beside it have turned.
    steps = np.diff(polyline, axis=0)
    spans = np.linalg.norm(steps, axis=1, keepdims=True)
    before, after = np.maximum(index - 1, 0), np.minimum(index + 1, len(steps) - 1)
    turn = (steps / spans)[after] - (steps / spans)[before]
    turn -= along * (turn * along).sum(axis=1, keepdims=True)
    distance = sum((lengths + spans[beside]) / 2 * (beside != index)[:, None] for beside in (before, after))
    bulge = np.nan_to_num(turn / np.maximum(distance, TINY) * lengths**2 * share * (1 - share) / 2)
    corrected = newton_in_doubles(residual, guesses - bulge, along)
    return np.where(corrected.converged[:, None], corrected.points, np.nan)
