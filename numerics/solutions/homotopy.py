"""Solutions in several unknowns that no start reaches, by continuation from an easier problem."""

import numpy as np

from numerics.equations.conditions import Condition
from numerics.equations.coordinates import Family
from numerics.equations.equation_system import EquationSystem
from numerics.methods.arithmetic import DOUBLES, Array
from numerics.methods.continuation import Box, trace
from numerics.solutions.multistart import matched_starts, roots_from, stays_inside

# ln r, above the prior's scale, of the matched students that are continued from.
_MATCHED = np.array([0.0, 4.0, -4.0])
# The mixing goes a little past the real student, so that the curve crosses there.
_FULL_MIXING = 1.001
# How far ln α is moved to either side, in search of a fold that leads back to another solution.
_ALPHA_REACH = 25
# A curve is given up at this size of a coordinate; a scale of 1e8, squared, is well within it.
_WALL = 50


def from_a_matched_student(system: EquationSystem, family: Family) -> list[Array]:
    """A student is handed the fields of one who knows the model, and weaned from them.

    At the mixing τ the unknowns solve x = (1 - τ) x₀ + τ R(x). From almost any x₀ that curve reaches τ = 1, unless it
    runs off to infinity, so another x₀ is tried only where doubles could not follow it.
    """
    own = Condition.solution(family).in_doubles(system)
    for start in matched_starts(system, family, _MATCHED):
        if not stays_inside(system, family, start):
            break

        def residual(points: Array, start: Array = start) -> Array:
            mixing = points[:, -1:]
            return (1 - mixing) * (start - points[:, :-1]) + mixing * own(points[:, :-1])

        curve = trace(residual, np.append(start, 0), _box(system, family, 0, _FULL_MIXING))
        if (found := _at_level(system, family, curve.points, 1)) or not curve.stops:
            return found
    return []


def along_alpha(system: EquationSystem, family: Family, root: Array) -> list[Array]:
    """The solutions that the curve through `root` comes back to, as every α grows or shrinks by one factor."""

    def residual(points: Array) -> Array:
        columns = list(points.T[:-1])
        image = system.state(DOUBLES, family, columns, "image")["image"] * np.exp(points[:, -1])
        return np.stack(system.residual(family, columns, {"image": image}), axis=1)

    curve = trace(residual, np.append(root, 0), _box(system, family, -_ALPHA_REACH, _ALPHA_REACH))
    return _at_level(system, family, curve.points, 0)


def _box(system: EquationSystem, family: Family, low: float, high: float) -> Box:
    walls = np.full(family.size, _WALL)
    return Box(np.append(-walls, low), np.append(walls, high), np.append(0 * walls + system.scales().widest, 0))


def _at_level(system: EquationSystem, family: Family, points: Array, level: float) -> list[Array]:
    before, after = points[:-1, -1:] - level, points[1:, -1:] - level
    crossed = np.flatnonzero(before * after <= 0)
    between = (points[:-1] * after - points[1:] * before) / (after - before)
    # A curve that gives out may still have come close enough for Newton's method.
    return roots_from(system, family, np.vstack([between[crossed], points[[0, -1]]])[:, :-1])
