"""Sums over whole numbers, of terms that are smooth functions of them once they are large.

A long sum is split by a smooth step. What is below the step is summed, and by Poisson's formula what is above it is
an integral, up to the step's Fourier transform at 2π.
"""

import math

import numpy as np
import scipy
from flint import arb

from numerics.integration.error_sizes import allowed_error, log_sizes, with_error
from numerics.integration.panels import Features, Interval, graded
from numerics.integration.quadrature import integrate
from numerics.integration.trapezoid import Integrand
from numerics.methods.arithmetic import Arithmetic, Array

# The step is this much wider than its own transform asks, as the terms have a width too.
_WIDENING = 1.2
# A sum is taken whole if it has at most so many times the terms below the end of the step.
_WHOLE_UP_TO = 3
_erfc = np.frompyfunc(arb.erfc, 1, 1)


def summed(arithmetic: Arithmetic, term: Integrand, start: int, span: tuple[Array, Array], features: Features) -> Array:
    """[term, sum]: from `start` on, where the terms matter only within the span."""
    depth = arithmetic.digits * math.log(10)
    deviation = _WIDENING * math.sqrt(depth / 2) / math.pi
    half = math.ceil(math.sqrt(2 * depth + 4) * deviation)
    first, last = np.maximum(np.floor(span[0]), start), np.ceil(span[1])
    middle, end = start + half + 2, start + 2 * half + 2
    is_long = ~(last - first < _WHOLE_UP_TO * end)

    def below(points: Array, side: int = 1) -> Array:
        argument = (points - middle) * (side / (deviation * math.sqrt(2)))
        return (_erfc if arithmetic.precise else scipy.special.erfc)(argument) / 2

    first = np.where(is_long, start, first)
    counts = np.where(is_long, end - start, last - first).astype(int) + 1
    owner, starts = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
    points = arithmetic.array(np.arange(len(owner)) - starts[owner] + first[owner])
    values, stepped = np.stack(term(points, owner)), is_long[owner]
    values[:, stepped] *= below(points[stepped])
    found = np.add.reduceat(values, starts, axis=1)
    # Terms fall faster than geometrically, so the outermost bound what was left out.
    left_out = log_sizes(np.abs(values[:, starts + counts - 1]) + np.abs(values[:, starts]) * (first > start))
    if len(long := np.flatnonzero(is_long)):
        own = Features(*(part[long] for part in features)).joined(
            Features(*np.array([middle, deviation])[:, None, None])
        )
        panels = graded(np.full(len(long), start + 2.0), np.maximum(last[long], end), own)
        found[:, long] += integrate(
            arithmetic,
            lambda at, inner: list(np.stack(term(at, long[inner])) * below(at, -1)),
            panels,
            len(long),
            Interval(arithmetic.array(start + 2.0)[0]),
        )
    if arithmetic.precise:
        return with_error(
            found, np.logaddexp(left_out, allowed_error(arithmetic, log_sizes(found)) + np.where(is_long, 0, -np.inf))
        )
    return found
