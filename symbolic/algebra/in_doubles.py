"""Gaussian averages and integrals over NumPy arrays. Exported modules hold this code, so it needs only SciPy.

Integrands and inner integrals are `Scaled`, so a partition function may be far beyond the range of doubles. An integral
that does not converge is NaN.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy
import scipy.special

from symbolic.algebra.scaled_arrays import LOG_OF_ZERO, Scaled

# Each halving of the step roughly squares the error, so a change this small leaves little but rounding. A
# change below the floor is rounding in a value that vanishes.
TOLERANCE, FLOOR = 1e-9, 1e-15
# A value above this that changes by less than the floor is not the tail of a peak that the nodes miss.
CLEAR_OF_FLOOR = 1e-13
# Those of the trapezoid rule in t, tried in turn.
STEPS = [2.0**-k for k in range(2, 12)]
# Every fourth node is tried first, to find the stretch outside which the integrand is negligible.
SCOUTING, NEGLIGIBLE = 4, 1e-20
# Nested integrals stop refining before an array outgrows this many entries.
MOST_ENTRIES = 2e7
# Beyond these |t| the weights are below 1e-17: of a standard Gaussian, and of the changes of variable.
GAUSSIAN_REACH, REACH = 9, 6.25
# A focused Gaussian average goes as far as this, since a rare component of a prior can make its integrand rise so long.
FAR_REACH = 40
# If the integrand of a focused rule is below this everywhere, the integral is 0 although its peak may be further out.
VANISHING = 1e-250
# A peak is not resolved if no two neighbouring nodes reach this share of its height.
UNRESOLVED = 1e-2
# The terms of a sum at a step of 1.
TERMS = 30
# The nodes of a focused rule resolve every scale around 0 down to this one.
FINEST_SCALE = 1e-9


def gaussian_tail(x: Any) -> Any:
    """H(x), the chance that a standard Gaussian exceeds x."""
    return scipy.special.ndtr(-numpy.asarray(x, float))


def gaussian_between(low: Any, high: Any) -> Scaled:
    """H(low) - H(high), from the side on which both are small."""
    side = numpy.where(low + high > 0, 1, -1)
    return side * (Scaled.tail(side * low) - Scaled.tail(side * high))


def spike(x: Any) -> Any:
    """δ(x)."""
    return numpy.where(numpy.equal(x, 0), numpy.inf, 0.0)


def refined(with_step: Callable[[float], Any]) -> Any:
    """The limit of small steps. Nested integrals share the step, so that only their joint result must converge."""
    last = found = settled = numpy.array(numpy.nan)
    for step in STEPS:
        try:
            with numpy.errstate(all="ignore"):
                value = Scaled.plain(with_step(step))
                allowed = numpy.maximum(TOLERANCE * abs(value), FLOOR * (abs(value) > CLEAR_OF_FLOOR))
                found = numpy.where(abs(value - last) < allowed, value, found)
                settled = numpy.where(abs(value - last) <= FLOOR, value, numpy.nan)
        except MemoryError:
            break
        is_hopeless = numpy.isnan(value) & numpy.isnan(last) & (step < STEPS[2])
        if (numpy.isfinite(found) | is_hopeless).all():
            break
        last = value
    # A narrow peak that the nodes miss also looks like 0, so only the finest step is believed on that.
    return numpy.where(numpy.isnan(found), settled, found)[()]


def gaussian_mean(body: Callable[[Any], Any], step: float, focused: bool = False) -> Scaled:
    """∫Dz body(z)."""

    def weighted(z: Any) -> Any:
        return (Scaled.exp if focused else numpy.exp)(-z * z / 2) / numpy.sqrt(2 * numpy.pi) * body(z)

    return _trapezoid(weighted, FAR_REACH if focused else GAUSSIAN_REACH, 2 * step, focused)


def integral(body: Callable[[Any], Any], step: float, low: Any, high: Any, focused: bool = False) -> Scaled:
    """∫ body(x) dx, after a change of variable that makes it vanish fast at both ends."""
    low, high = Scaled.plain(low), Scaled.plain(high)
    open_below, open_above = numpy.isinf(low).all(), numpy.isinf(high).all()

    def changed(t: Any) -> Any:
        # Nearly t where an integrand has its features, and steep beyond, to reach far with few nodes.
        inner, rate = t + (t / 3) ** 5, 1 + 5 / 3 * (t / 3) ** 4
        if open_below and open_above:
            return rate * numpy.cosh(inner) * body(numpy.sinh(inner))
        odds = numpy.exp(inner)
        if open_below or open_above:
            return rate * odds * body(high - odds if open_below else low + odds)
        return rate * (high - low) * odds / (1 + odds) ** 2 * body(low + (high - low) * odds / (1 + odds))

    return _trapezoid(changed, REACH, step, focused)


def factorial(count: Any) -> Scaled:
    return Scaled.exp(scipy.special.gammaln(numpy.asarray(count, float) + 1))


def count_sum(body: Callable[[Any], Any], step: float, low: int) -> Scaled:
    """Σ body(k) from k = low on. A smaller step takes more terms."""
    counts = low + numpy.arange(int(TERMS / step**0.5), dtype=float)
    values, exponent = _on_one_scale(body(counts.reshape(-1, *[1] * len(Scaled.of(body(counts[0])).shape))))
    return Scaled(_sum_if_whole(numpy.concatenate([0 * values[:1], values])), exponent)


def _focused(integrand: Callable[[Any], Any], t: Any) -> Any:
    """The integrand in a variable t whose even steps are geometric near 0, and even again beyond 1.

    A strong field or a sharp channel makes a narrow peak or dip at 0, which even nodes would step over.
    """
    inner = FINEST_SCALE * numpy.sinh(t)
    return FINEST_SCALE * numpy.cosh(t) / numpy.hypot(1, inner) * integrand(numpy.arcsinh(inner))


def _trapezoid(integrand: Callable[[Any], Any], reach: float, step: float, focused: bool) -> Scaled:
    if focused:
        integrand, reach = functools.partial(_focused, integrand), numpy.arcsinh(numpy.sinh(reach) / FINEST_SCALE)
    # One node is at 0, where a sharp channel has its narrow peak.
    nodes = step * numpy.arange(-int(reach / step), int(reach / step) + 1)
    # The nodes take a new first axis, in front of those of the variables outside this integral.
    outside = Scaled.of(integrand(nodes[len(nodes) // 2])).shape

    def at(points: Any) -> tuple[Any, Any]:
        if numpy.prod(outside) * len(points) > MOST_ENTRIES:
            raise MemoryError
        return _on_one_scale(integrand(points.reshape(-1, *[1] * len(outside))))

    sizes = numpy.nan_to_num(abs(at(nodes[::SCOUTING])[0]), posinf=0)
    matters = numpy.flatnonzero((sizes > NEGLIGIBLE * sizes.max(0)).reshape(len(sizes), -1).any(1))
    if len(matters):
        nodes = nodes[max(matters[0] - 1, 0) * SCOUTING : (matters[-1] + 1) * SCOUTING + 1]
    values, exponent = at(nodes)
    total = _sum_if_whole(values)
    if focused:
        # Two steps can agree by chance on a peak that is one node wide. An infinity agrees with nothing.
        total = numpy.where(_is_one_node_wide(values), numpy.inf, total)
        total = numpy.where(abs(values).max(0) * numpy.exp(exponent) < VANISHING, 0, total)
    return Scaled(step * total, exponent)


def _is_one_node_wide(values: Any) -> Any:
    sizes = numpy.nan_to_num(abs(values), posinf=0)
    return numpy.minimum(sizes[1:], sizes[:-1]).max(0) < UNRESOLVED * sizes.max(0)


def _on_one_scale(terms: Any) -> tuple[Any, Any]:
    """Plain values, and the exponent that they share along the first axis."""
    if not isinstance(terms, Scaled):
        return terms, 0.0
    exponents = terms.significant_exponent()
    top = numpy.where(numpy.isfinite(terms.factor + exponents), exponents, LOG_OF_ZERO).max(0)
    return terms.factor * numpy.exp(exponents - top), top


def _sum_if_whole(values: Any) -> Any:
    """What lies beyond the ends, or is lost to 0/0 and overflow, is left out if what borders on it is negligible."""
    is_lost = ~numpy.isfinite(values)
    values = numpy.where(is_lost, 0, values)
    borders = numpy.where(is_lost[1:] != is_lost[:-1], abs(values[1:] + values[:-1]), 0).max(0)
    is_whole = borders + abs(values[0]) + abs(values[-1]) <= TOLERANCE * abs(values).max(0)
    return numpy.where(is_whole & ~is_lost.all(0), values.sum(0), numpy.nan)
