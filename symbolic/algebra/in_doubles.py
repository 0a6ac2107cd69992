"""Gaussian averages and integrals over NumPy arrays. Exported modules hold this code, so it needs only SciPy.

Integrands are evaluated in long doubles, whose range delays overflow. An integral that does not converge, or
whose integrand overflows where it still matters, is NaN.
"""

from collections.abc import Callable
from typing import Any

import numpy
import scipy.special

# Each halving of the step roughly squares the error, so a change this small leaves little but rounding. A
# change below the floor is rounding in a value that vanishes.
TOLERANCE, FLOOR = 1e-9, 1e-16
# Those of the trapezoid rule in t, tried in turn.
STEPS = [2.0**-k for k in range(2, 12)]
# Every fourth node is tried first, to find the stretch outside which the integrand is negligible.
SCOUTING, NEGLIGIBLE = 4, 1e-20
# Nested integrals stop refining before an array outgrows this many entries.
MOST_ENTRIES = 3e7
# Beyond these |t| the weights are below 1e-17: of a standard Gaussian, and of the changes of variable.
GAUSSIAN_REACH, REACH = 9, 6.25
# The terms of a sum at a step of 1.
TERMS = 30


def gaussian_tail(x: Any) -> Any:
    """H(x), the chance that a standard Gaussian exceeds x."""
    return numpy.exp(scipy.special.log_ndtr(-numpy.asarray(x, float)).astype(numpy.result_type(x, float)))


def gaussian_between(low: Any, high: Any) -> Any:
    """H(low) - H(high), from the side on which both are small."""
    side = numpy.where(low + high > 0, 1, -1)
    return side * (gaussian_tail(side * low) - gaussian_tail(side * high))


def spike(x: Any) -> Any:
    """δ(x)."""
    return numpy.where(numpy.equal(x, 0), numpy.inf, 0.0)


def refined(with_step: Callable[[float], Any]) -> Any:
    """The limit of small steps. Nested integrals share the step, so that only their joint result must converge."""
    last = found = settled = numpy.array(numpy.nan)
    for step in STEPS:
        try:
            with numpy.errstate(all="ignore"):
                value = with_step(step)
                found = numpy.where(abs(value - last) < TOLERANCE * abs(value), value, found)
                settled = numpy.where(abs(value - last) <= FLOOR, value, numpy.nan)
        except MemoryError:
            break
        is_hopeless = numpy.isnan(value) & numpy.isnan(last) & (step < STEPS[2])
        if (numpy.isfinite(found) | is_hopeless).all():
            break
        last = value
    # A narrow peak that the nodes miss also looks like 0, so only the finest step is believed on that.
    return numpy.where(numpy.isnan(found), settled, found).astype(float)[()]


def gaussian_mean(body: Callable[[Any], Any], step: float) -> Any:
    """∫Dz body(z)."""
    return _trapezoid(lambda z: numpy.exp(-z * z / 2) / numpy.sqrt(2 * numpy.pi) * body(z), GAUSSIAN_REACH, 2 * step)


def integral(body: Callable[[Any], Any], step: float, low: Any, high: Any) -> Any:
    """∫ body(x) dx, after a change of variable that makes it vanish fast at both ends."""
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

    return _trapezoid(changed, REACH, step)


def factorial(count: Any) -> Any:
    return numpy.exp(scipy.special.gammaln(numpy.asarray(count, float) + 1).astype(numpy.longdouble))


def count_sum(body: Callable[[Any], Any], step: float, low: int) -> Any:
    """Σ body(k) from k = low on. A smaller step takes more terms."""
    counts = low + numpy.arange(int(TERMS / step**0.5), dtype=numpy.longdouble)
    values = body(counts.reshape(-1, *[1] * numpy.ndim(body(counts[0]))))
    return _sum_if_whole(numpy.concatenate([0 * values[:1], values]))


def _trapezoid(integrand: Callable[[Any], Any], reach: float, step: float) -> Any:
    # One node is at 0, where a sharp channel has its narrow peak.
    nodes = step * numpy.arange(-int(reach / step), int(reach / step) + 1, dtype=numpy.longdouble)
    # The nodes take a new first axis, in front of those of the variables outside this integral.
    outside = numpy.asarray(integrand(nodes[len(nodes) // 2]))

    def at(points: Any) -> Any:
        if outside.size * len(points) > MOST_ENTRIES:
            raise MemoryError
        return integrand(points.reshape(-1, *[1] * outside.ndim))

    sizes = numpy.nan_to_num(abs(at(nodes[::SCOUTING])), posinf=0)
    matters = numpy.flatnonzero((sizes > NEGLIGIBLE * sizes.max(0)).reshape(len(sizes), -1).any(1))
    if len(matters):
        nodes = nodes[max(matters[0] - 1, 0) * SCOUTING : (matters[-1] + 1) * SCOUTING + 1]
    return step * _sum_if_whole(at(nodes))


def _sum_if_whole(values: Any) -> Any:
    """What lies beyond the ends, or is lost to 0/0 and overflow, is left out if what borders on it is negligible."""
    is_lost = ~numpy.isfinite(values)
    values = numpy.where(is_lost, 0, values)
    borders = numpy.where(is_lost[1:] != is_lost[:-1], abs(values[1:] + values[:-1]), 0).max(0)
    is_whole = borders + abs(values[0]) + abs(values[-1]) <= TOLERANCE * abs(values).max(0)
    return numpy.where(is_whole & ~is_lost.all(0), values.sum(0), numpy.nan)
