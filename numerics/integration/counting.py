"""Sums over whole numbers, of terms that are smooth functions of them once they are large.

A long sum is split by a smooth step. What is below the step is summed, and by Poisson's formula what is above it is
an integral, up to the step's Fourier transform at 2π.
"""

import math

import numpy as np
import scipy
from flint import arb

from numerics.integration.error_sizes import allowed_error, log_sizes, with_error
from numerics.integration.lattices import Forecast
from numerics.integration.panels import Features, Interval, graded
from numerics.integration.quadrature import integrate
from numerics.integration.trapezoid import Integrand, Trapezoid
from numerics.methods.arithmetic import Arithmetic, Array

# The step is this much wider than its own transform asks, as the terms have a width too.
_WIDENING = 1.2
# A sum is taken whole if it has at most so many times the terms below the end of the step.
_WHOLE_UP_TO = 3
# The step begins so many terms from the start, and so many e-folds below the tolerance.
_CLEAR, _EXTRA_DEPTH = 2, 4
_erfc = np.frompyfunc(arb.erfc, 1, 1)


def summed(
    arithmetic: Arithmetic,
    term: Integrand,
    start: int,
    span: tuple[Array, Array],
    features: Features,
    groups: Array,
    found: Array,
) -> Array:
    """`found`, filled in with [term, sum]: from `start` on, where the terms matter only within the span."""
    depth = arithmetic.digits * math.log(10)
    deviation = _WIDENING * math.sqrt(depth / 2) / math.pi
    half = math.ceil(math.sqrt(2 * (depth + _EXTRA_DEPTH)) * deviation)
    first, last = np.maximum(np.floor(span[0]), start), np.ceil(span[1])
    foot, middle, top = (start + _CLEAR + k * half for k in range(3))
    is_long = (first > top) | ~(last - first < _WHOLE_UP_TO * top)

    def step(points: Array, side: int) -> Array:
        argument = (points - middle) * (-side / (deviation * math.sqrt(2)))
        return (_erfc if arithmetic.precise else scipy.special.erfc)(argument) / 2

    found[:] = arithmetic.array(0.0)[0]
    if len(long := np.flatnonzero(is_long)):
        low = np.maximum(first[long], foot)
        edge = Features(np.where(low < top, middle, np.nan)[:, None], np.full((len(long), 1), deviation))
        found[:, long] = _integrated(
            arithmetic,
            lambda at, owner: list(np.stack(term(at, long[owner])) * step(at, 1)),
            (low, last[long]),
            Features(*(own[long] for own in features)).joined(edge),
            groups[long],
            found[:, long],
        )
    if len(near := np.flatnonzero(first <= top)):
        counts = (np.where(is_long, top, last) - first + 1)[near].astype(int)
        owner, starts = np.repeat(near, counts), np.cumsum(counts) - counts
        points = arithmetic.array(np.arange(len(owner)) - np.repeat(starts, counts) + first[owner])
        values, stepped = np.stack(term(points, owner)), is_long[owner]
        values[:, stepped] *= step(points[stepped], -1)
        sums = np.add.reduceat(values, starts, axis=1)
        # Terms fall faster than geometrically, so the outermost bound what was left out.
        left_out = np.abs(values[:, starts + counts - 1]) + np.abs(values[:, starts]) * (first[near] > start)
        found[:, near] += with_error(sums, log_sizes(left_out)) if arithmetic.precise else sums
    return found


def _integrated(
    arithmetic: Arithmetic,
    integrand: Integrand,
    span: tuple[Array, Array],
    features: Features,
    groups: Array,
    found: Array,
) -> Array:
    lattice = Forecast(features, span, mirrored=False, wary=False).best(arithmetic.digits)
    if len(rest := Trapezoid(arithmetic, integrand, lattice, False, groups).integrals(found)):
        panels = graded(span[0][rest], span[1][rest], Features(*(own[rest] for own in features)))
        interval = Interval(arithmetic.array(span[0].min())[0])
        found[:, rest] = integrate(
            arithmetic, lambda at, owner: integrand(at, rest[owner]), panels, len(rest), interval
        )
    return with_error(found, allowed_error(arithmetic, log_sizes(found))) if arithmetic.precise else found
