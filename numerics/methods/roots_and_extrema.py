"""The changes of sign and the local extrema of a function, from its values on a grid. It need not be smooth."""

from collections.abc import Callable, Sequence
from itertools import pairwise

from flint import arb

from numerics.methods.arithmetic import sign_of

# A golden-section search tries its next point at this share of a bracket, which is (3 - √5)/2.
_GOLDEN_SHARE = 0.381966


def real_sign(value: arb) -> int | None:
    """The sign, which is 0 for an interval that contains 0, and None for what is not a real number."""
    return None if value.is_nan() else sign_of(value)


def are_close(first: arb, second: arb, tolerance: arb) -> bool:
    """To a relative tolerance, which becomes an absolute one very near 0."""
    return bool(abs(first - second) < tolerance * (abs(first) + tolerance))


def roots_and_extrema(
    function: Callable[[arb], arb], grid: Sequence[arb], tolerance: arb
) -> tuple[list[arb], list[arb]]:
    """Extrema are located first, since two roots may lie on either side of one and between two points of the grid."""
    samples = [(place, function(place)) for place in grid]
    distinct = samples[:1] + [after for before, after in pairwise(samples) if not before[1].overlaps(after[1])]
    extrema = [
        _extremum(function, (low, middle, high), 1 if value > left else -1, tolerance)
        for (low, left), (middle, value), (high, right) in zip(distinct, distinct[1:], distinct[2:], strict=False)
        if left < value > right or left > value < right
    ]
    samples = sorted(samples + [(place, function(place)) for place in extrema], key=lambda sample: sample[0])
    roots = [
        _change_of_sign(function, low, high, tolerance)
        for (low, left), (high, right) in pairwise(samples)
        if real_sign(left) != real_sign(right)
    ]
    return roots, extrema


def _extremum(function: Callable[[arb], arb], bracket: tuple[arb, arb, arb], side: int, tolerance: arb) -> arb:
    low, middle, high = bracket
    best = side * function(middle)
    while not are_close(low, high, tolerance):
        far = high if high - middle > middle - low else low
        trial = (middle + _GOLDEN_SHARE * (far - middle)).mid()
        if (value := side * function(trial)) > best:
            low, high = (middle, high) if far is high else (low, middle)
            middle, best = trial, value
        else:
            low, high = (low, trial) if far is high else (trial, high)
    return middle


def _change_of_sign(function: Callable[[arb], arb], low: arb, high: arb, tolerance: arb) -> arb:
    first = real_sign(function(low))
    while not are_close(low, high, tolerance):
        middle = ((low + high) / 2).mid()
        low, high = (middle, high) if real_sign(function(middle)) == first else (low, middle)
    return low
