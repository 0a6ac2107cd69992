"""Zeros of a sampled smooth function, including close pairs that fall between two samples."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from numerics.methods.arithmetic import Array


class Crossings(NamedTuple):
    places: list[float]
    # Extrema that touch zero within the noise, where doubles cannot tell two zeros from none.
    unresolved: list[float]


def crossings(function: Callable[[float], float], places: Array, values: Array, noise: float) -> Crossings:
    samples = [(place, value) for place, value in zip(places, values, strict=True) if abs(value) > noise]
    dips, unresolved = [], []
    for (left, a), (_, b), (right, c) in zip(samples, samples[1:], samples[2:], strict=False):
        side = np.sign(b)
        a, b, c = side * a, side * b, side * c
        if b <= min(a, c) and b < a + c - 2 * b < np.inf and min(a, c) > 100 * noise:
            lowest = minimize_scalar(
                lambda at, side=side: side * function(at),
                bounds=(left, right),
                method="bounded",
                options={"xatol": 1e-7},
            )
            if lowest.fun < -noise / 10:
                dips.append((lowest.x, side * lowest.fun))
            elif lowest.fun < noise / 10:
                unresolved.append(float(lowest.x))
    found = []
    for (left, a), (right, b) in pairwise(sorted(samples + dips)):
        if (a > 0) != (b > 0):
            known = {left: a, right: b}
            try:
                found.append(brentq(lambda at, known=known: known.get(at) or function(at), left, right, xtol=1e-13))
            except ValueError:
                unresolved.append((left + right) / 2)
    return Crossings(found, unresolved)
