"""Gaussian averages and integrals over NumPy arrays, by the trapezoid rule after a change of variable x(t).

The rule is ∫ f(x) dx ≈ step · Σₖ f(x(tₖ)) x'(tₖ) with tₖ = k · step, and the step is halved until the sum converges.
Exported modules contain a copy of this code, so it may depend only on NumPy and SciPy.

Integrands and inner integrals are `Scaled`, so a partition function may lie far beyond the range of double precision.
An integral that does not converge is NaN.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy
import scipy.special

from symbolic.algebra.scaled_arrays import LOG_OF_ZERO, Scaled

# Each halving of the step roughly squares the error, so after a relative change this small little but rounding is left.
TOLERANCE = 1e-9
# An integral that vanishes has no relative accuracy, so an absolute change below this is taken for rounding error.
FLOOR = 1e-15
# FLOOR ends the refinement early only for a value above this, since a smaller one may be the tail of a missed peak.
CLEAR_OF_FLOOR = 1e-13
# The trapezoid rule tries these steps in turn, until two successive results agree.
STEPS = [2.0**-k for k in range(2, 12)]
# A first pass evaluates only one node in this many, to find cheaply the interval in which the integrand matters.
SCOUTING = 4
# Below this fraction of its maximum the integrand is lost in rounding, so the first pass trims such tails.
NEGLIGIBLE = 1e-20
# To bound the memory, nested integrals stop refining before an array exceeds this many entries.
MOST_ENTRIES = 2e7
# A Gaussian average is cut off at this |z|, beyond which the standard Gaussian density is below 1e-17.
GAUSSIAN_REACH = 9
# Any other integral is cut off at this |t|, beyond which the weights of its change of variable are below 1e-17.
REACH = 6.25
# A focused Gaussian average extends to this |z|, because a rare component of a prior can make its integrand grow that
# far out.
FAR_REACH = 40
# If the integrand of a focused rule is below this at every node, the integral is taken to be 0, although its peak may
# lie further out.
VANISHING = 1e-250
# A peak counts as unresolved if no two neighbouring nodes both reach this fraction of its height.
UNRESOLVED = 1e-2
# A sum over counts takes TERMS/√step terms, so that refining the step also lengthens the sum.
TERMS = 30
# A focused rule concentrates its nodes near 0, where they resolve every scale down to this one.
FINEST_SCALE = 1e-9


def gaussian_tail(x: Any) -> Any:
    """H(x), the probability that a standard Gaussian exceeds x."""
    return scipy.special.ndtr(-numpy.asarray(x, float))


def gaussian_between(low: Any, high: Any) -> Scaled:
    """H(low) - H(high), computed in the tail where both terms are small, so that they do not cancel."""
    side = numpy.where(low + high > 0, 1, -1)
    return side * (Scaled.tail(side * low) - Scaled.tail(side * high))


def spike(x: Any) -> Any:
    """δ(x)."""
    return numpy.where(numpy.equal(x, 0), numpy.inf, 0.0)


def refined(with_step: Callable[[float], Any]) -> Any:
    """The limit as the step goes to 0. Nested integrals share the step, so only their joint result must converge."""
    previous = converged = stationary = numpy.array(numpy.nan)
    for step in STEPS:
        try:
            with numpy.errstate(all="ignore"):
                value = Scaled.plain(with_step(step))
                allowed = numpy.maximum(TOLERANCE * abs(value), FLOOR * (abs(value) > CLEAR_OF_FLOOR))
                converged = numpy.where(abs(value - previous) < allowed, value, converged)
                stationary = numpy.where(abs(value - previous) <= FLOOR, value, numpy.nan)
        except MemoryError:
            break
        is_hopeless = numpy.isnan(value) & numpy.isnan(previous) & (step < STEPS[2])
        if (numpy.isfinite(converged) | is_hopeless).all():
            break
        previous = value
    # A narrow peak that the nodes miss also looks like 0, so a value near 0 is accepted only at the finest step.
    return numpy.where(numpy.isnan(converged), stationary, converged)[()]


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
        # The map is nearly t where an integrand has its features, and steep beyond, to reach far with few nodes.
        inner, jacobian = t + (t / 3) ** 5, 1 + 5 / 3 * (t / 3) ** 4
        if open_below and open_above:
            return jacobian * numpy.cosh(inner) * body(numpy.sinh(inner))
        odds = numpy.exp(inner)
        if open_below or open_above:
            return jacobian * odds * body(high - odds if open_below else low + odds)
        return jacobian * (high - low) * odds / (1 + odds) ** 2 * body(low + (high - low) * odds / (1 + odds))

    return _trapezoid(changed, REACH, step, focused)


def factorial(count: Any) -> Scaled:
    return Scaled.exp(scipy.special.gammaln(numpy.asarray(count, float) + 1))


def count_sum(body: Callable[[Any], Any], step: float, low: int) -> Scaled:
    """Σ body(k) from k = low on. A smaller step takes more terms."""
    counts = low + numpy.arange(int(TERMS / step**0.5), dtype=float)
    values, exponent = _on_one_scale(body(counts.reshape(-1, *[1] * len(Scaled.of(body(counts[0])).shape))))
    return Scaled(_sum_if_complete(numpy.concatenate([0 * values[:1], values])), exponent)


def _focused(integrand: Callable[[Any], Any], t: Any) -> Any:
    """The integrand in a variable t whose equal steps give geometrically spaced nodes near 0, and equal ones beyond 1.

    A strong field or a sharp channel makes a narrow peak or dip at 0, which equally spaced nodes would miss.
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
    total = _sum_if_complete(values)
    if focused:
        # Two steps can agree by chance on a peak that is one node wide. An infinite total forces another refinement.
        total = numpy.where(_is_one_node_wide(values), numpy.inf, total)
        total = numpy.where(abs(values).max(0) * numpy.exp(exponent) < VANISHING, 0, total)
    return Scaled(step * total, exponent)


def _is_one_node_wide(values: Any) -> Any:
    sizes = numpy.nan_to_num(abs(values), posinf=0)
    return numpy.minimum(sizes[1:], sizes[:-1]).max(0) < UNRESOLVED * sizes.max(0)


def _on_one_scale(terms: Any) -> tuple[Any, Any]:
    """The terms as ordinary arrays, and the common exponent that has been factored out along the first axis."""
    if not isinstance(terms, Scaled):
        return terms, 0.0
    exponents = terms.significant_exponent()
    top = numpy.where(numpy.isfinite(terms.factor + exponents), exponents, LOG_OF_ZERO).max(0)
    return terms.factor * numpy.exp(exponents - top), top


def _sum_if_complete(values: Any) -> Any:
    """The sum along the first axis, or NaN if terms that matter may be missing.

    Terms beyond the ends, and those lost to 0/0 or overflow, are omitted only if their neighbours are negligible.
    """
    is_lost = ~numpy.isfinite(values)
    values = numpy.where(is_lost, 0, values)
    borders = numpy.where(is_lost[1:] != is_lost[:-1], abs(values[1:] + values[:-1]), 0).max(0)
    is_complete = borders + abs(values[0]) + abs(values[-1]) <= TOLERANCE * abs(values).max(0)
    return numpy.where(is_complete & ~is_lost.all(0), values.sum(0), numpy.nan)
