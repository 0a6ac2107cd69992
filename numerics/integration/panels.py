"""Where to integrate: a batch of intervals, cut into panels that are small near each known feature."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from numerics.methods.arithmetic import Array, Real, floats

# A panel may be this many widths long at a feature, and grow by this factor of its distance from it.
_AT_FEATURE, _GROWTH = 3.5, 2.0
# The widths over which a local feature is felt. A stretch that starts at almost all of that, up to rounding, is clear
# of it; and the stretch within is cut out if the interval is so many times longer.
_LOCAL_REACH, _ALMOST_ALL, _WORTH_CUTTING_OUT = 76, 0.9, 8
# Doubles cannot cut finer than this, relative to the place.
_FINEST = 1e-15
# Deviations added to the reach of a Gaussian, and e-folds to the cutoff of a weight, for the polynomials beside it.
_EXTRA_DEVIATIONS, _EXTRA_CUTOFF = 1.5, 10
# Where in a panel a weight is probed: just inside its ends, at which a density may diverge, and three places between.
_PROBES = np.array([1e-9, 0.25, 0.5, 0.75, 1 - 1e-9])
# After so many halvings a panel is as short as doubles can usefully make it.
_MAX_CUTS = 40
# The parts into which a panel is cut to find where a weight ends.
_FINE_PROBES = 8
# The share of its width that a feature of unknown shape is taken to have.
_NEAR_POLES = 0.4


class Features(NamedTuple):
    """Centres and widths, with one row for each integral of the batch."""

    centres: Array
    widths: Array

    def joined(self, other: "Features") -> "Features":
        both = np.empty((2, max(len(self.centres), len(other.centres)), self.centres.shape[1] + other.centres.shape[1]))
        for part, first, second in zip(both, self, other, strict=True):
            part[:, : first.shape[1]], part[:, first.shape[1] :] = first, second
        return Features(*both)

    def with_near_poles(self) -> "Features":
        """As if narrower: a shape such as 1/(1 + x²) has poles closer than a Gaussian's tail has its zeros."""
        return Features(self.centres, _NEAR_POLES * self.widths)

    def span(self, digits: int) -> tuple[Array, Array]:
        """The range outside which Gaussian peaks of these widths are negligible."""
        reach = (math.sqrt(2 * math.log(10) * digits) + _EXTRA_DEVIATIONS) * self.widths
        return np.fmin.reduce(self.centres - reach, axis=1), np.fmax.reduce(self.centres + reach, axis=1)


GAUSSIAN = Features(np.zeros((1, 1)), np.ones((1, 1)))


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
        return Panels(self.owner[keep], self.left[keep], self.right[keep])

    def halves(self) -> "Panels":
        middle = (self.left + self.right) / 2
        return Panels(*map(np.concatenate, ((self.owner, self.owner), (self.left, middle), (middle, self.right))))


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


def graded(left: Array, right: Array, features: Features, are_local: bool = False) -> Panels:
    """Halve each interval until every panel is short enough for its distance from every feature.

    If they `are_local`, features have no power-law tails, and in doubles are not felt beyond some tens of widths.
    """
    centres, widths = (np.broadcast_to(part, (len(left), part.shape[1])) for part in features)
    usable = np.isfinite(centres) & (widths > 0)
    widths = np.where(usable, np.maximum(widths, _FINEST * np.abs(centres)), np.inf)
    centres = np.where(usable, centres, 0)
    owner = np.flatnonzero(np.isfinite(right - left))
    left, right, done = left[owner], right[owner], [Panels(owner[:0], left[:0], right[:0])]
    reach = _LOCAL_REACH * widths if are_local else np.full(widths.shape, np.inf)
    if are_local:
        is_small = reach[owner] < (right - left)[:, None] / _WORTH_CUTTING_OUT
        edges = [np.where(is_small, (centres + side * reach)[owner], left[:, None]) for side in (-1, 1)]
        cuts = np.sort(np.clip(np.column_stack([left, right, *edges]), left[:, None], right[:, None]), axis=1)
        parts = Panels(owner.repeat(cuts.shape[1] - 1), cuts[:, :-1].ravel(), cuts[:, 1:].ravel())
        owner, left, right = parts.where(parts.right > parts.left)
    while len(owner):
        own = centres[owner]
        distance = np.maximum(0, np.maximum(left[:, None] - own, own - right[:, None]))
        distance[distance > _ALMOST_ALL * reach[owner]] = np.inf
        long = right - left > (_AT_FEATURE * widths[owner] + _GROWTH * distance).min(axis=1)
        done.append(Panels(owner, left, right).where(~long))
        owner, left, right = Panels(owner, left, right).where(long).halves()
    return concatenated(done)


class Survey(NamedTuple):
    """The panels on which a weight matters; and for each integral, the place and the logarithm of its peak."""

    panels: Panels
    peak: Array
    height: Array


def surveyed(
    log_weight: Callable[[Array, Array], Array], panels: Panels, size: int, digits: int, beside: Array | None = None
) -> Survey:
    """Drop the panels where a weight is negligible, and cut those on which it is so steep that part of it is.

    It is judged against its own peak, or `beside` these heights where they are lower.
    """
    cutoff = digits * math.log(10) + _EXTRA_CUTOFF
    height, peak = np.full(size, -np.inf), np.zeros(size)
    kept, tops, ceiling = [], [], np.full(size, np.inf) if beside is None else beside
    for cuts in range(_MAX_CUTS + 1):
        points = panels.left[:, None] + (panels.right - panels.left)[:, None] * _PROBES
        values = log_weight(points.ravel(), np.repeat(panels.owner, len(_PROBES))).reshape(points.shape)
        values = np.where(np.isnan(values), -np.inf, values)
        inner_points, inner, top = points[:, 1:-1], values[:, 1:-1], values.max(axis=1)
        np.maximum.at(height, panels.owner, inner.max(axis=1))
        highest = inner.max(axis=1) == height[panels.owner]
        peak[panels.owner[highest]] = inner_points[highest, inner[highest].argmax(axis=1)]
        # Until a narrow peak has been closed in on, the highest probe so far must lead the way.
        standard = np.minimum(height, ceiling)
        matters = top > standard[panels.owner] - cutoff
        steep = matters & (np.minimum(top, ceiling[panels.owner]) - inner.min(axis=1) > cutoff) & (cuts < _MAX_CUTS)
        kept.append(panels.where(matters & ~steep))
        tops.append(top[matters & ~steep])
        panels = panels.where(steep).halves()
        if not len(panels.owner):
            break
    # A peak found late can make panels that were kept early negligible.
    panels = concatenated(kept)
    return Survey(panels.where(np.concatenate(tops) > standard[panels.owner] - cutoff), peak, height)


def weighty_span(log_weight: Callable[[Array, Array], Array], survey: Survey, digits: int) -> tuple[Array, Array]:
    """For each integral the range in which a weight matters, which is shorter than that of its panels."""
    panels, (first, last) = survey.panels, np.full((2, len(survey.peak)), np.nan)
    step = (panels.right - panels.left)[:, None] / _FINE_PROBES
    points, owner = (
        panels.left[:, None] + step * np.arange(_FINE_PROBES + 1),
        panels.owner[:, None].repeat(_FINE_PROBES + 1, 1),
    )
    depths = survey.height[owner] - log_weight(points.ravel(), owner.ravel()).reshape(points.shape)
    matters = depths < digits * math.log(10) + _EXTRA_CUTOFF
    np.fmin.at(first, owner[matters], (points - step)[matters])
    np.fmax.at(last, owner[matters], (points + step)[matters])
    return first, last
