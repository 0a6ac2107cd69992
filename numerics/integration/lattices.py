"""Where the trapezoid rule puts its nodes: equally spaced in t, with x = centre + scale·sinh t.

Its error falls as exp(-2π·strip/step), where the strip is the distance in t to the nearest pole. The features of an
integrand forecast that for several scales, and the one that needs the fewest nodes is taken.
"""

import math
from typing import NamedTuple

import numpy as np
from flint import arb

from numerics.integration.error_sizes import ERROR_POWER
from numerics.integration.panels import Features
from numerics.methods.arithmetic import Arithmetic, Array

# A feature stands for a pole this many widths off the real axis: a Gaussian tail has its first zero there.
_POLE = 2.8
# Beyond Im t = π/4 a Gaussian grows, and one off the centre does so sooner. The strip stays short of that by this
# number over √digits.
_SHORT_OF_GROWTH = 0.7
# The scales that are tried, in widths of the narrowest feature. The first puts its pole at the edge of that strip.
_SCALES = 4.0 ** np.arange(1, 5)
# A feature further out than this many times the span has no weight.
_OUT_OF_SIGHT = 1.5
# E-folds added to the forecast, for the powers that multiple poles put before the exponential.
_FORECAST_MARGIN = 14
# Tails that reach so many times further than the widest feature are power laws. For them t is itself s·sinh(t'/s),
# with this s, which leaves this share of the strip.
_HEAVY_TAILS, _STRETCH, _STRETCHED_STRIP = 1e4, 3.0, 0.75
# Panels need about so many nodes on each half of the line for each digit, and at least as many as for the second.
_NODES_OF_PANELS, _FEWEST_DIGITS = 10, 22
# A weak pole can hide behind the one that shows. This power allows for its being 8 times as near.
_WARY_POWER = 1 + 1 / 8
# At so many digits a peak such as exp(-x⁴) needs the step that a pole would; its digits grow faster with the nodes.
_DIGITS_OF_A_POLE = 27
# Cheap nodes are taken so many times over, to spare a second pass; and up to this many times those of panels.
_SPARE_IF_CHEAP, _MORE_IF_CHEAP = 1.6, 6
# The number of nodes is a multiple of this.
CLASSES = 12

_sinh_and_cosh_of_balls = np.frompyfunc(arb.sinh_cosh, 1, 2)


class Lattice(NamedTuple):
    """For each integral: t = first + step·k, for k below `length`. A length of 0 means that panels will do better."""

    centre: Array
    scale: Array
    first: Array
    step: Array
    length: Array
    is_stretched: Array
    # The error is taken to be at most this power of the one that twice the step would have.
    power: Array

    def nodes(self, arithmetic: Arithmetic, owner: Array, index: Array) -> tuple[Array, Array]:
        """x and dx/dt."""
        centre, scale, first, step = (arithmetic.array(own)[owner] for own in self[:4])
        far, jacobian = self.is_stretched[owner], scale.copy()
        if arithmetic.precise and not far.any() and len(owner) > 1 and owner[0] == owner[-1]:
            # Equal steps multiply the exponential by one factor.
            factors = np.full(len(owner), (step[0] * (index[1] - index[0])).exp())
            factors[0] = (first[0] + step[0] * index[0]).exp() * scale[0] / 2
            growth = np.cumprod(factors)
            decay = scale[0] * scale[0] / 4 / growth
            return centre + (growth - decay), growth + decay
        t = first + step * index
        if far.any():
            inner, slope = _sinh_and_cosh(t[far] / _STRETCH)
            t[far], jacobian[far] = _STRETCH * inner, jacobian[far] * slope
        sinh, cosh = _sinh_and_cosh(t)
        return centre + scale * sinh, jacobian * cosh


def _sinh_and_cosh(t: Array) -> list[Array]:
    return list(map(np.asarray, _sinh_and_cosh_of_balls(t))) if t.dtype == object else [np.sinh(t), np.cosh(t)]


class Forecast:
    """For integrands that are negligible outside the span, and even if `mirrored`. Arrays are [scale, integral].

    One is `wary` of an integrand that holds a posterior, which can switch sharply where it has almost no weight.
    """

    def __init__(self, features: Features, span: tuple[Array, Array], mirrored: bool, wary: bool) -> None:
        self.power = _WARY_POWER if wary else ERROR_POWER
        (first, last), (centres, widths), self.mirrored = span, features, mirrored
        middle, half = (first + last)[:, None] / 2, (last - first)[:, None] / 2
        is_seen = (np.abs(centres - middle) <= _OUT_OF_SIGHT * half) & (widths > 0) & np.isfinite(widths)
        centres, widths = np.where(is_seen, centres, 0), np.where(is_seen, widths, np.inf)
        centre = 0 * first if mirrored else centres[np.arange(len(first)), widths.argmin(axis=1)]
        widths, narrowest = np.where(is_seen, widths, 0), widths.min(axis=1)
        self.centre, self.scale = centre, _SCALES[:, None] * narrowest
        self.is_stretched = np.maximum(centre - first, last - centre) > _HEAVY_TAILS * widths.max(axis=1)
        self.share = np.where(self.is_stretched, _STRETCHED_STRIP, 1)
        poles = np.arcsinh((centres - centre[:, None] + 1j * _POLE * widths) / self.scale[..., None])
        self.strip = np.where(is_seen, poles.imag, np.inf).min(axis=2) * self.share
        self.span = span

    def for_an_entire_function(self, digits: int) -> "Forecast":
        """Without poles, the exponential of a polynomial is best served by equal steps, and by longer ones."""
        self.strip = self.strip * math.sqrt(digits / _DIGITS_OF_A_POLE) * (_SCALES[-1] == _SCALES)[:, None]
        return self

    def lattices(self, digits: int, span: tuple[Array, Array] | None = None, is_cheap: bool = False) -> Lattice:
        """For every scale."""
        first, last = span or self.span
        ends = np.arcsinh((np.array([0 * first if self.mirrored else first, last]) - self.centre)[:, None] / self.scale)
        low, high = np.where(self.is_stretched, _STRETCH * np.arcsinh(ends / _STRETCH), ends)
        depth = digits * math.log(10) * 2 / self.power + _FORECAST_MARGIN
        widest = (math.pi / 4 - _SHORT_OF_GROWTH / math.sqrt(max(digits, _FEWEST_DIGITS))) * self.share
        needed = (high - low) * depth / (2 * math.pi * np.minimum(self.strip, widest))
        most = _NODES_OF_PANELS * max(digits, _FEWEST_DIGITS) * (2 - self.mirrored) * (1 + 2 * self.is_stretched)
        needed, most = (needed * _SPARE_IF_CHEAP, most * _MORE_IF_CHEAP) if is_cheap else (needed, most)
        count = CLASSES * np.ceil(np.where((needed > 0) & (needed < most), needed, 0) / CLASSES).astype(int)
        step = (high - low) / (count - 1)
        return Lattice(*np.broadcast_arrays(self.centre, self.scale, low, step, count, self.is_stretched, self.power))

    def best(self, digits: int, is_cheap: bool = False) -> Lattice:
        every = self.lattices(digits, is_cheap=is_cheap)
        fewest = np.where(every.length > 0, every.length, np.inf).argmin(axis=0)
        return Lattice(*(own[fewest, np.arange(len(fewest))] for own in every))
