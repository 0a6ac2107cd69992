"""Where to integrate: a batch of intervals, cut into panels that are small near each known feature."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from numerics.methods.arithmetic import Array, Real, floats

# A panel may be this many widths long at a feature, and grow by this factor of its distance from it.
_AT_FEATURE, _GROWTH = 3.5, 2.0
# Doubles cannot cut finer than this, relative to the place.
_FINEST = 1e-15
# Deviations added to the reach of a Gaussian, and e-folds to the cutoff of a weight, for the polynomials beside it.
_EXTRA_DEVIATIONS, _EXTRA_CUTOFF = 1.5, 10
# Where in a panel a weight is probed: just inside its ends, at which a density may diverge, and three places between.
_PROBES = np.array([1e-9, 0.25, 0.5, 0.75, 1 - 1e-9])
# After so many halvings a panel is as short as doubles can usefully make it.
_MAX_CUTS = 40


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
        reach = (math.sqrt(2 * math.log(10) * digits) + _EXTRA_DEVIATIONS) * self.widths
        return np.fmin.reduce(self.centres - reach, axis=1), np.fmax.reduce(self.centres + reach, axis=1)


class Interval(NamedTuple):
    """Limits of integration in the working arithmetic, with None for an infinite one."""

    low: Real | None = None
    high: Real | None = None
    # At each end with a branch point, the power k for which x - end ∝ tᵏ removes or softens it; else 0.
    rough: tuple[int, int] = (0, 0)

    @property
    def ends(self) -> tuple[Real | None, Real | None]:
        return self.low, self.high

    def gaps(self, points: Array) -> list[Array]:
        """The distances from its rough ends."""
        return [inward * (points - end) for inward, end, own in zip((1, -1), self.ends, self.rough, strict=True) if own]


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
    """Finite limits for each integral: the interval's own, or else the span's, at least half its length apart."""
    low, high = (None if end is None else float(floats(end).flat[0]) for end in interval.ends)
    first, last = span
    half = (last - first) / 2
    left = np.full(len(half), low) if low is not None else np.minimum(first, np.inf if high is None else high - half)
    right = np.full(len(half), high) if high is not None else np.maximum(last, left + half * (low is not None))
    return left, right


def graded(left: Array, right: Array, features: Features) -> Panels:
    """Halve each interval until every panel is short enough for its distance from every feature."""
    centres, widths = (np.broadcast_to(part, (len(left), part.shape[1])) for part in features)
    usable = np.isfinite(centres) & (widths > 0)
    widths = np.where(usable, np.maximum(widths, _FINEST * np.abs(centres)), np.inf)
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


class Survey(NamedTuple):
    """The panels on which a weight matters; and for each integral, the place and the logarithm of its peak."""

    panels: Panels
    peak: Array
    height: Array


def surveyed(log_weight: Callable[[Array, Array], Array], panels: Panels, size: int, digits: int) -> Survey:
    """Drop the panels where a weight is negligible, and cut those on which it is so steep that part of it is."""
    cutoff = digits * math.log(10) + _EXTRA_CUTOFF
    height, peak = np.full(size, -np.inf), np.zeros(size)
    kept, tops = [], []
    for cuts in range(_MAX_CUTS + 1):
        points = panels.left[:, None] + (panels.right - panels.left)[:, None] * _PROBES
        values = log_weight(points.ravel(), np.repeat(panels.owner, len(_PROBES))).reshape(points.shape)
        values = np.where(np.isnan(values), -np.inf, values)
        inner_points, inner, top = points[:, 1:-1], values[:, 1:-1], values.max(axis=1)
        np.maximum.at(height, panels.owner, inner.max(axis=1))
        highest = inner.max(axis=1) == height[panels.owner]
        peak[panels.owner[highest]] = inner_points[highest, inner[highest].argmax(axis=1)]
        matters = top > height[panels.owner] - cutoff
        steep = matters & (top - inner.min(axis=1) > cutoff) & (cuts < _MAX_CUTS)
        kept.append(panels.where(matters & ~steep))
        tops.append(top[matters & ~steep])
        panels = panels.where(steep).halves()
        if not len(panels.owner):
            break
    # A peak found late can make panels that were kept early negligible.
    panels = concatenated(kept)
    return Survey(panels.where(np.concatenate(tops) > height[panels.owner] - cutoff), peak, height)
