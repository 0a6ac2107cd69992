"""Where to integrate: a batch of intervals, cut into panels that are small near each known feature."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from numerics.methods.arithmetic import Array, floats

# A panel may be this many widths long at a feature, and grow by this factor of its distance from it.
_AT_FEATURE, _GROWTH = 3.5, 2.0


class Features(NamedTuple):
    """Centres and widths, with one row for each integral of the batch."""

    centres: Array
    widths: Array

    def joined(self, other: "Features") -> "Features":
        rows = max(len(self.centres), len(other.centres))
        return Features(
            *(
                np.hstack([np.broadcast_to(a, (rows, a.shape[1])), np.broadcast_to(b, (rows, b.shape[1]))])
                for a, b in zip(self, other, strict=True)
            )
        )

    def span(self, digits: int) -> tuple[Array, Array]:
        """The range outside which Gaussian peaks of these widths are negligible."""
        reach = (math.sqrt(2 * math.log(10) * digits) + 1.5) * self.widths
        return np.fmin.reduce(self.centres - reach, axis=1), np.fmax.reduce(self.centres + reach, axis=1)


class Interval(NamedTuple):
    """Limits of integration in the working arithmetic, with None for an infinite one."""

    low: Any = None
    high: Any = None
    # Whether the integrand has a branch point at each end.
    rough: tuple[bool, bool] = (False, False)


class Panels(NamedTuple):
    owner: Array
    left: Array
    right: Array

    def where(self, keep: Array) -> "Panels":
        return Panels(*(column[keep] for column in self))

    def halves(self) -> "Panels":
        middle = (self.left + self.right) / 2
        return Panels(np.tile(self.owner, 2), np.append(self.left, middle), np.append(middle, self.right))


def concatenated(groups: list[Panels]) -> Panels:
    return Panels(*(np.concatenate(columns) for columns in zip(*groups, strict=True)))


def limits(interval: Interval, span: tuple[Array, Array]) -> tuple[Array, Array]:
    """Finite limits for each integral: the interval's own, or else those of the span."""
    low, high = (None if end is None else float(floats(end).flat[0]) for end in interval[:2])
    size = (span[1] - span[0]) / 2
    left = np.full(len(size), low) if low is not None else np.minimum(span[0], np.inf if high is None else high - size)
    return left, np.full(len(size), high) if high is not None else np.maximum(span[1], left + size * (low is not None))


def graded(left: Array, right: Array, features: Features) -> Panels:
    centres, widths = (np.broadcast_to(part, (len(left), part.shape[1])) for part in features)
    usable = np.isfinite(centres) & (widths > 0)
    # Doubles cannot cut finer than this around a point.
    widths = np.where(usable, np.maximum(widths, 1e-15 * np.abs(centres)), np.inf)
    centres = np.where(usable, centres, 0)
    active = Panels(np.arange(len(left)), left, right).where(np.isfinite(right - left))
    done = [active.where(np.zeros(len(active.owner), bool))]
    while len(active.owner):
        own = centres[active.owner]
        distance = np.maximum(0, np.maximum(active.left[:, None] - own, own - active.right[:, None]))
        allowed = (_AT_FEATURE * widths[active.owner] + _GROWTH * distance).min(axis=1)
        long = active.right - active.left > allowed
        done.append(active.where(~long))
        active = active.where(long).halves()
    return concatenated(done)


def surveyed(
    log_weight: Callable[[Array, Array], Array], panels: Panels, size: int, digits: int
) -> tuple[Panels, Array, Array]:
    """Drop the panels where a weight is negligible and cut the steep ones. Returns its peak and height too."""
    cutoff = digits * math.log(10) + 10
    places = np.array([1e-9, 0.25, 0.5, 0.75, 1 - 1e-9])
    height, peak = np.full(size, -np.inf), np.zeros(size)
    kept, tops = [], []
    for last in [False] * 40 + [True]:
        points = panels.left[:, None] + (panels.right - panels.left)[:, None] * places
        values = log_weight(points.ravel(), np.repeat(panels.owner, len(places))).reshape(points.shape)
        values = np.where(np.isnan(values), -np.inf, values)
        # The very ends are left out of the peak: a density may diverge there.
        inner = values[:, 1:-1].max(axis=1)
        np.maximum.at(height, panels.owner, inner)
        best = inner == height[panels.owner]
        peak[panels.owner[best]] = points[best, 1 + values[best, 1:-1].argmax(axis=1)]
        top = values.max(axis=1)
        matters = top > height[panels.owner] - cutoff
        steep = matters & (top - values[:, 1:-1].min(axis=1) > cutoff) & (not last)
        kept.append(panels.where(matters & ~steep))
        tops.append(top[matters & ~steep])
        panels = panels.where(steep).halves()
        if not len(panels.owner):
            break
    panels = concatenated(kept)
    return panels.where(np.concatenate(tops) > height[panels.owner] - cutoff), peak, height
