"""Adaptive pseudo-arclength continuation of a curve F(x) = 0, with one equation fewer than unknowns.

It knows nothing of the physics. It works in doubles; points are refined afterwards.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from numerics.methods.arithmetic import Array
from numerics.methods.newton import newton_in_doubles

Residual = Callable[[Array], Array]
_MAX_POINTS, _MIN_STEP, _MAX_TURN = 3000, 1e-7, 0.2


class Stop(NamedTuple):
    point: Array
    reason: str


class Trace(NamedTuple):
    points: Array
    # Where and why it ended, other than at the box, on `until`, or by closing a loop.
    stops: list[Stop]


def trace(
    residual: Residual,
    start: Array,
    box: tuple[Array, Array],
    step: float = 0.25,
    until: Callable[[Array], bool] | None = None,
) -> Trace:
    """Follow the curve through `start` both ways, until it leaves the box. It keeps what it has if it fails."""
    with np.errstate(all="ignore"):
        values = residual(start + 1e-6 * np.vstack([np.zeros(len(start)), np.eye(len(start))]))
    if not np.isfinite(values).all():
        return Trace(start[None], [Stop(start, "the equations could not be evaluated")])
    tangent = _tangent((values[1:] - values[:1]).T / 1e-6)
    ahead, closed, first = _follow(residual, start, tangent, box, step, until)
    behind, _, second = ([], False, []) if closed else _follow(residual, start, -tangent, box, step, until)
    return Trace(np.array([*behind[::-1], start, *ahead]), first + second)


def _tangent(jacobian: Array) -> Array:
    # Rows differ in size by many orders near m = 0; the null vector does not depend on their scale.
    scaled = jacobian / np.maximum(np.linalg.norm(jacobian, axis=1, keepdims=True), 1e-300)
    return np.linalg.svd(scaled)[2][-1]


def _follow(
    residual: Residual,
    start: Array,
    tangent: Array,
    box: tuple[Array, Array],
    longest: float,
    until: Callable[[Array], bool] | None,
) -> tuple[list[Array], bool, list[Stop]]:
    points, here, length = list[Array](), start, longest / 4
    while len(points) < _MAX_POINTS:
        room = np.where(tangent > 0, box[1] - here, here - box[0]) / np.maximum(np.abs(tangent), 1e-300)
        wall = int(room.argmin())
        if room[wall] < 1e-6:
            return points, False, []
        landing = room[wall] <= length
        guess = here + min(length, room[wall]) * tangent
        normal = np.eye(len(here))[wall] if landing else tangent
        found, converged, jacobians = newton_in_doubles(residual, guess[None], normal[None], steps=5)
        turned = _tangent(jacobians[0]) if converged[0] else tangent
        turned *= np.sign(turned @ tangent)
        turn = np.arccos(min(1.0, float(turned @ tangent)))
        # A sharp turn or a long correction means that the step may have landed on another branch.
        outside = (found[0] < box[0] - 1e-9).any() or (found[0] > box[1] + 1e-9).any()
        if outside or not converged[0] or turn > _MAX_TURN or np.linalg.norm(found[0] - guess) > 0.2 * length + 1e-6:
            length = min(length, room[wall]) / 2
            if length < _MIN_STEP:
                reason = "the curve turns too sharply" if converged[0] else "Newton's method did not converge"
                return points, False, [Stop(here, reason)]
            continue
        if until is not None and until(found[0]):
            if length < longest / 30:
                return points, False, []
            length /= 2
            continue
        previous, here, tangent = here, found[0], turned
        if len(points) > 4 and distance_to(np.array([previous, here]), start) < 0.05 * length:
            return [*points, start], True, []
        points.append(here)
        if landing:
            return points, False, []
        # Far out in logarithmic coordinates curves are nearly straight.
        length = min(length * (1.7 if turn < _MAX_TURN / 2 else 1), longest * max(1, np.abs(here).max() / 3))
    return points, False, [Stop(here, f"it is longer than {_MAX_POINTS} steps")]


def _nearest(polyline: Array, point: Array) -> tuple[float, float]:
    """The distance to a polyline of two points or more, and the fractional index at which it is reached."""
    chords, offsets = np.diff(polyline, axis=0), point - polyline[:-1]
    along = np.clip((chords * offsets).sum(axis=1) / np.maximum((chords * chords).sum(axis=1), 1e-300), 0, 1)
    distances = np.linalg.norm(offsets - along[:, None] * chords, axis=1)
    return float(distances.min()), float(distances.argmin() + along[distances.argmin()])


def distance_to(polyline: Array, point: Array) -> float:
    return _nearest(polyline, point)[0]


def lies_on(residual: Residual, polyline: Array, point: Array) -> bool:
    """Whether a point of some curve is on this one. A long chord can pass far from the curve that it spans."""
    distance, place = _nearest(polyline, point)
    if not 0.01 < distance < 1:
        return distance < 1
    return bool(np.linalg.norm(between(residual, polyline, np.array([place]))[0] - point) < 0.01)


def between(residual: Residual, polyline: Array, places: Array) -> Array:
    """Points of the curve at fractional indices of its polyline; NaN where the correction fails."""
    index = np.clip(np.floor(places).astype(int), 0, len(polyline) - 2)
    chords = polyline[index + 1] - polyline[index]
    guesses = polyline[index] + (places - index)[:, None] * chords
    if polyline.shape[1] == 1:
        return guesses
    found, converged, _ = newton_in_doubles(residual, guesses, chords / np.linalg.norm(chords, axis=1, keepdims=True))
    return np.where(converged[:, None], found, np.nan)
