"""The values of t = ln r at which the equations are sampled in double precision, placed by the problem's scales."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from numerics.methods.arithmetic import Array
from numerics.methods.continuation import Box
from numerics.problem.coordinates import Family, is_signed, to_coordinate
from numerics.problem.fixed_point_problem import Problem

# This far below the widest scale the equations are nearly linear, and the samples become sparse.
_DENSE_BELOW = 3
# This far above the narrowest scale the posterior has its final shape, and they become sparse again.
_DENSE_ABOVE = 7
# Sparse samples are so many steps apart below the dense ones, where the curves are nearly straight.
_SPARSE_STEPS_BELOW = 3
# Above the dense ones they are straighter still.
_SPARSE_STEPS_ABOVE = 4
# The sparse samples stop this much short, so that none falls on the first dense one.
_CLEARANCE = 0.1
# Below this relative error, only the limit of exact recovery is left.
NEARLY_PERFECT = 1e-4
# A window that is widened for a solution goes this far past it.
_MARGIN = 3
# A wall that no curve should ever meet lies this far below the window.
_FAR_BELOW = 60


def first_sample(problem: Problem) -> float:
    return problem.scales().widest - problem.options.range_below


class SearchWindow(NamedTuple):
    """The stretch of ln r in which curves are followed."""

    low: float
    high: float

    def covering(self, coordinates: Iterable[float]) -> "SearchWindow":
        inside = list(coordinates)
        low, high = min(inside, default=math.inf), max(inside, default=-math.inf)
        return SearchWindow(
            low - _MARGIN if low < self.low else self.low, high + _MARGIN if high > self.high else self.high
        )


def usual_window(problem: Problem) -> SearchWindow:
    return SearchWindow(*sample_grid(problem, 1)[[0, -1]])


def sample_grid(problem: Problem, step: float, window: SearchWindow | None = None) -> Array:
    """`step` apart where the equations have their features, and wider apart outside."""
    widest, narrowest = problem.scales()
    narrowest = max(widest, narrowest)
    dense = np.arange(widest - _DENSE_BELOW, narrowest + _DENSE_ABOVE, step)
    first, end = first_sample(problem), max(narrowest + (_DENSE_ABOVE + 1), widest + problem.options.range_above)
    first, end = (min(first, window.low), max(end, window.high)) if window else (first, end)
    below = np.arange(first, widest - (_DENSE_BELOW + _CLEARANCE), _SPARSE_STEPS_BELOW * step)
    return np.concatenate([below, dense, np.arange(dense[-1], end, _SPARSE_STEPS_ABOVE * step)[1:]])


def box_for(
    problem: Problem,
    families: Iterable[Family],
    window: SearchWindow,
    levels: Iterable[tuple[float, float, float]],
) -> Box:
    """For the coordinates of these families, and then for levels that are given as (low, high, centre)."""
    walls, centre = [], problem.scales().widest
    for family in families:
        for index, leads in zip(family.indices, problem.leading(family), strict=True):
            lowest = -window.high if problem.signed[index] else window.low if leads else window.low - _FAR_BELOW
            walls.append((lowest, window.high, 0 if problem.signed[index] else centre))
    return Box(*np.array([*walls, *levels]).T)


def is_nearly_perfect(problem: Problem, t: float) -> bool:
    """With one unknown: whether nothing is lost if double precision fails beyond this ln r."""
    levels = [to_coordinate(float(axis.typical), is_signed(axis)) for axis in problem.axes]
    return bool(problem.distance_from_recovery(problem.full, np.array([t, *levels]))[0] < NEARLY_PERFECT)
