"""The completeness check along a parameter, by the Poincaré-Hopf index: Σ sign det(1 - J) = 1 at every value.

Where the indices of the known curves have another sum, a curve is missing. Where the dominant state changes without a
first-order point, a transition is missing.

A "level" is the coordinate of the parameter: its logarithm, or its asinh if it takes either sign.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from numerics.branches.analysis import SAME_LEVEL, Analysis, Dominance
from numerics.branches.segments import Segment
from numerics.methods.arithmetic import Array
from numerics.problem.bifurcations import INSTABILITY, RECOVERY
from numerics.problem.grid import NEARLY_PERFECT
from numerics.solutions.searching import fault_in_count

# Double precision places the crossing of two curves only this well, so the indices are not summed closer to it.
_AT_CROSSING = 0.02
# The slope of a curve at its end is taken over this arc length, and compared with that over the next such length.
_CHORD = 0.7
# A curve that runs into m = 0 or m = 1 has at most this many times its last slope left to go, in level.
_REMAINING = 4
# The indices are not summed over that remainder if it is below this, in level and as a share of the range.
_WIDEST_JUNCTION = 0.05
# A curve whose slope keeps this share of its value from one chord to the next follows a power law.
_STEADY = 0.8
# Once ln r is this far below the prior's scale the equations are linear, so that a power law goes on for ever.
_LINEAR_BELOW = 8
# A free energy that is lower by more than this share of its size, or of 1, is lower for certain.
_ENERGY_NOISE = 1e-7


class Gap(NamedTuple):
    low: float
    high: float
    fault: str


class _Stretch(NamedTuple):
    low: float
    high: float
    segment: Segment


def gaps(analysis: Analysis, whole: bool) -> list[Gap]:
    """The stretches on which the indices do not sum to 1.

    Unless the `whole` of each curve is wanted, one that has settled into a power law counts as continuing.
    """
    search, stretches, junctions = analysis.search, [], []
    for segment in analysis.segments:
        low, high = segment.lowest, segment.highest
        for points in (segment.points, segment.points[::-1]) if segment.family.size else ():
            level, (slope, earlier) = points[0, -1], _slopes(points)
            if not _is_loose(analysis, segment, level):
                continue
            remaining = _REMAINING * abs(slope)
            if remaining < _WIDEST_JUNCTION * min(1, search.high - search.low):
                junctions.append((level - remaining, level + remaining))
            elif not whole and _continues_as_power_law(analysis, segment, points[0], slope, earlier):
                low, high = min(low, end := _next_junction(analysis, level, slope)), max(high, end)
        crossings = [end.level for end in segment.ends if end and analysis.is_crossing(end)]
        junctions += [(level - _AT_CROSSING, level + _AT_CROSSING) for level in crossings]
        stretches.append(_Stretch(low, high, segment))
    ends = np.unique(
        [search.low, search.high, *np.ravel(junctions), *(end for stretch in stretches for end in stretch[:2])]
    )
    incomplete: list[Gap] = []
    for low, high in pairwise(ends[(ends >= search.low) & (ends <= search.high)]):
        middle = (low + high) / 2
        if high - low < SAME_LEVEL or any(left < middle < right for left, right in junctions):
            continue
        present = [stretch.segment for stretch in stretches if stretch.low < middle < stretch.high]
        if any(segment.index is None for segment in present):
            continue
        indices = [(segment.family, float(segment.index or 0)) for segment in present]
        fault = fault_in_count(analysis.problem, indices, any(segment.stable for segment in present))
        if not fault:
            continue
        if incomplete and incomplete[-1].fault == fault and low - incomplete[-1].high < SAME_LEVEL:
            low = incomplete.pop().low
        incomplete.append(Gap(low, high, fault))
    return incomplete


def overtaken(analysis: Analysis) -> list[Dominance]:
    """The stretches with no known first-order transition, on which the dominant state changes all the same."""

    def is_beaten(stretch: Dominance, level: float) -> bool:
        rivals = [
            other for other in analysis.stable_at((stretch.low + stretch.high) / 2) if other is not stretch.segment
        ]
        if not rivals:
            return False
        energy = analysis.exact_energy(stretch.segment, level)
        margin = _ENERGY_NOISE * max(1, abs(energy.finite_part))
        return any(energy.above(analysis.exact_energy(other, level)) > margin for other in rivals)

    return [
        stretch
        for stretch in analysis.dominance
        if is_beaten(stretch, stretch.low + SAME_LEVEL / 2) or is_beaten(stretch, stretch.high - SAME_LEVEL / 2)
    ]


def _is_loose(analysis: Analysis, segment: Segment, level: float) -> bool:
    """Whether this end of the segment is neither at a transition nor at an end of the range."""
    cuts = [analysis.search.low, analysis.search.high, *(end.level for end in segment.ends if end)]
    return all(abs(level - cut) > SAME_LEVEL for cut in cuts)


def _slopes(points: Array) -> tuple[float, float]:
    """The change of level for a unit of length toward the first point: at that end, and just before it."""
    lengths = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    middle = min(int(np.searchsorted(lengths, _CHORD)), len(points) - 1)
    last = min(int(np.searchsorted(lengths, lengths[middle] + _CHORD)), len(points) - 1)
    near, far = ((points[a, -1] - points[b, -1]) / (lengths[b] - lengths[a]) for a, b in ((0, middle), (middle, last)))
    return near, far


def _continues_as_power_law(analysis: Analysis, segment: Segment, point: Array, slope: float, earlier: float) -> bool:
    problem = analysis.problem
    # A parameter of the prior moves the scales with it, so that no r is small or large for good.
    if not slope / earlier > _STEADY or problem.moves_scales(problem.axes[0]):
        return False
    is_faint = (point[:-1][problem.leading(segment.family)] < problem.scales().widest - _LINEAR_BELOW).any()
    errors = np.delete(problem.distance_from_recovery(segment.family, point), list(segment.family.exact))
    return bool(is_faint or (errors < NEARLY_PERFECT).any())


def _next_junction(analysis: Analysis, level: float, heading: float) -> float:
    """The nearest level ahead at which a branch can end on m = 0 or m = 1; or else the end of the range."""
    ends = (end for segment in analysis.segments for end in segment.ends if end)
    ahead = [end.level for end in ends if end.kind in (INSTABILITY, RECOVERY) and (end.level - level) * heading > 0]
    return min([*ahead, analysis.search.high]) if heading > 0 else max([*ahead, analysis.search.low])
