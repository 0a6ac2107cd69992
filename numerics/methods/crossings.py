"""The zeros of a sampled smooth function, including close pairs that fall between two samples.

Brent's method refines each change of sign. Where the samples dip toward zero, a bounded minimization looks for a pair.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from numerics.methods.arithmetic import Array

# A dip is examined only if the samples beside it exceed the noise by this factor, since noise has dips of its own.
_CLEAR_OF_NOISE = 100
# The bottom of a dip touches zero if it is within this share of the noise.
_TOUCHING = 0.1
# A zero is placed about as well as double precision allows.
_ZERO_TOLERANCE = 1e-13
# A minimum is flat, so it can be placed only to about the square root of that.
_MINIMUM_TOLERANCE = 1e-7


class Crossings(NamedTuple):
    places: list[float]
    # These extrema touch zero within the noise, so that double precision cannot tell two zeros from none.
    unresolved: list[float]


class _Sample(NamedTuple):
    place: float
    value: float


def crossings(function: Callable[[float], float], places: Array, values: Array, noise: float) -> Crossings:
    samples = [sample for sample in map(_Sample, places, values) if abs(sample.value) > noise]
    zeros = Crossings([], [])
    for side, bottom in list(_dips(function, samples, noise)):
        if side * bottom.value < -_TOUCHING * noise:
            samples.append(bottom)
        elif side * bottom.value < _TOUCHING * noise:
            zeros.unresolved.append(float(bottom.place))
    for left, right in pairwise(sorted(samples)):
        if (left.value > 0) != (right.value > 0):
            # The ends keep the values that they were sampled with, whatever a second evaluation would give.
            known = dict([left, right])
            try:
                zero = brentq(lambda at, known=known: known.get(at) or function(at), *known, xtol=_ZERO_TOLERANCE)
                zeros.places.append(zero)
            except ValueError:
                # It cannot be evaluated at its zero, as where two curves cross. That there is one is certain.
                zeros.places.append(left.place + (right.place - left.place) * left.value / (left.value - right.value))
    return zeros


def _dips(function: Callable[[float], float], samples: list[_Sample], noise: float) -> Iterator[tuple[int, _Sample]]:
    """Where three samples of one sign dip toward zero by more than is left: that sign, and the dip's bottom."""
    for left, middle, right in zip(samples, samples[1:], samples[2:], strict=False):
        side = int(np.sign(middle.value))
        before, lowest, after = (side * sample.value for sample in (left, middle, right))
        shoulder, bend = min(before, after), before + after - 2 * lowest
        if lowest <= shoulder and lowest < bend < np.inf and shoulder > _CLEAR_OF_NOISE * noise:
            bottom = minimize_scalar(
                lambda at, side=side: side * function(at),
                bounds=(left.place, right.place),
                method="bounded",
                options={"xatol": _MINIMUM_TOLERANCE},
            )
            yield side, _Sample(bottom.x, side * bottom.fun)
