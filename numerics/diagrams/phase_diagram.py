"""A phase diagram: lines, special points and regions put together."""

from typing import NamedTuple

import numpy as np
import scipy
from mpmath import mpf

from numerics.diagrams.regions import regions
from numerics.diagrams.special_points import special_points
from numerics.diagrams.transition_lines import Traced, traced_lines
from numerics.methods.arithmetic import DOUBLES, Array
from numerics.problem.bifurcations import FIRST_ORDER, INSTABILITY, SPINODAL, TRICRITICAL, curvature
from numerics.problem.coordinates import from_coordinate
from numerics.problem.fixed_point_problem import Problem
from numerics.problem.search_range import search_range
from numerics.problem.transition_kind import TransitionKind
from numerics.progress import doing
from numerics.solutions.records import Line, Region, SpecialPoint
from symbolic.models.parameters import Range

# Lines are traced in double precision, and this is how many of their digits are reported.
LINE_DIGITS = 7
# An end at 0 is searched to within 1/2000 of the range, which is less than a pixel.
_REACH = 2000
# A line that stops within this share of the picture from a special point is drawn on to it.
_JOINING = 0.02


class Phases(NamedTuple):
    lines: list[Line]
    points: list[SpecialPoint]
    regions: list[Region]
    picture: Array
    notes: list[str]


@np.errstate(all="ignore")
def phases(problem: Problem, ranges: tuple[Range, Range], digits: int) -> Phases:
    notes: list[str] = []
    plane = (search_range(problem.axes[0], ranges[0], _REACH), search_range(problem.axes[1], ranges[1], _REACH))
    box = ((float(ranges[0][0]), float(ranges[0][1])), (float(ranges[1][0]), float(ranges[1][1])))
    traced, stops = traced_lines(problem, plane, notes)
    with doing("Refining special points"):
        points = special_points(problem, plane, traced, digits, notes)
    for kind, stop in stops:
        end = np.array([[search.value(level) for search, level in zip(plane, stop.point[-2:], strict=True)]])
        # A line that stops beside the point where it must end has lost nothing.
        if len(_joined_to(end, points, np.ptp(box, axis=1), kind)) == 1:
            place = ", ".join(f"{axis.name} = {value:.6g}" for axis, value in zip(problem.axes, end[0], strict=True))
            notes.append(f"a {kind.name} line could not be followed beyond {place}: {stop.reason}")
    lines = []
    for line in traced:
        places = np.stack([from_coordinate(line.points[:, k - 2], plane[k].signed) for k in (0, 1)], axis=1)
        kind = line.condition.kind
        joined = places if kind is INSTABILITY else _joined_to(places, points, np.ptp(box, axis=1), kind)
        x, y = (tuple(map(mpf, column)) for column in joined.T)
        lines.append(Line(kind.name, x, y, LINE_DIGITS, _ended_states(problem, line, places, joined)))
    return Phases(lines, points, *regions(problem, lines, points, box, notes), list(dict.fromkeys(notes)))


def _ended_states(problem: Problem, line: Traced, traced: Array, places: Array) -> tuple[str, ...]:
    """Where the map is concave at a fold, the stable solution of the pair is the upper one.

    Each of the `places` takes the answer from the nearest of those `traced`.
    """
    if line.condition.kind is not SPINODAL or not problem.has_one_unknown:
        return ()
    bends = curvature(problem, DOUBLES, line.condition.families[0], list(line.points.T))
    return tuple(
        "high" if bend < 0 else "low" for bend in bends[scipy.spatial.distance.cdist(places, traced).argmin(axis=1)]
    )


def _joined_to(places: Array, points: list[SpecialPoint], size: Array, kind: TransitionKind) -> Array:
    """Tracing stops just short of a special point, where the line's equations degenerate."""
    for point in points:
        target = np.array([float(point.x), float(point.y)])
        distances = np.linalg.norm((places[[0, -1]] - target) / size, axis=1)
        if distances.min() < _JOINING and (kind is FIRST_ORDER or point.kind == TRICRITICAL.name):
            places = np.vstack([target, places] if distances.argmin() == 0 else [places, target])
    return places
