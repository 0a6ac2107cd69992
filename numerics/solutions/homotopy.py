"""Solutions in several unknowns that no start reaches, by continuation from an easier problem."""

import numpy as np

from numerics.methods.arithmetic import DOUBLES, Array
from numerics.methods.continuation import Box, trace
from numerics.problem import residuals
from numerics.problem.conditions import Condition
from numerics.problem.coordinates import Family
from numerics.problem.fixed_point_problem import Problem
from numerics.problem.solver_options import step_control
from numerics.solutions.multistart import roots_from

# ln r, above the prior's scale, of the matched students that are continued from.
_MATCHED = np.array([0.0, 4.0, -4.0])
# The mixing goes a little past the real student, so that the curve crosses there.
_FULL_MIXING = 1.001
# How far ln α is moved to either side, in search of a fold that leads back to another solution.
_ALPHA_REACH = 25
# A curve is given up at this size of a coordinate; a scale of 1e8, squared, is well within it.
_WALL = 50


def by_fixed_point_homotopy(problem: Problem, family: Family) -> list[Array]:
    """Follow x = (1 - τ) x₀ + τ R(x) from a starting point x₀, such as the Bayes-optimal fields h = r = A.

    From almost any x₀ that curve reaches τ = 1, unless it
    runs off to infinity, so another x₀ is tried only where doubles could not follow it.
    """
    own = Condition.solution(family).in_doubles(problem)
    for start in problem.starting_points(family, _MATCHED):
        if not problem.is_invariant(family, start):
            break

        def residual(points: Array, start: Array = start) -> Array:
            mixing = points[:, -1:]
            return (1 - mixing) * (start - points[:, :-1]) + mixing * own(points[:, :-1])

        curve = trace(
            residual, np.append(start, 0), _box(problem, family, 0, _FULL_MIXING), step_control(problem.options)
        )
        if (found := _at_level(problem, family, curve.points, 1)) or not curve.stops:
            return found
    return []


def by_scaling_the_map(problem: Problem, family: Family, root: Array) -> list[Array]:
    """The solutions that the curve through `root` comes back to, as R is multiplied by a factor, like α."""

    def residual(points: Array) -> Array:
        columns = list(points.T[:-1])
        image = problem.state(DOUBLES, family, columns, "image")["image"] * np.exp(points[:, -1])
        return np.stack(residuals.residual(problem, family, columns, image), axis=1)

    curve = trace(
        residual, np.append(root, 0), _box(problem, family, -_ALPHA_REACH, _ALPHA_REACH), step_control(problem.options)
    )
    return _at_level(problem, family, curve.points, 0)


def _box(problem: Problem, family: Family, low: float, high: float) -> Box:
    walls = np.full(family.size, _WALL)
    return Box(np.append(-walls, low), np.append(walls, high), np.append(0 * walls + problem.scales().widest, 0))


def _at_level(problem: Problem, family: Family, points: Array, level: float) -> list[Array]:
    before, after = points[:-1, -1:] - level, points[1:, -1:] - level
    crossed = np.flatnonzero(before * after <= 0)
    between = (points[:-1] * after - points[1:] * before) / (after - before)
    # A curve that gives out may still have come close enough for Newton's method.
    return roots_from(problem, family, np.vstack([between[crossed], points[[0, -1]]])[:, :-1])
