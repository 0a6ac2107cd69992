"""Solutions in several unknowns, by Newton's method from many starts. Unlike a scan, it can miss some."""

from collections.abc import Callable

import numpy as np

from numerics.methods.arithmetic import Array
from numerics.methods.newton import Stepping, linearized, newton_in_doubles
from numerics.problem.conditions import Condition
from numerics.problem.coordinates import Family
from numerics.problem.fixed_point_problem import Problem
from numerics.problem.solver_options import FARTHEST, FEW_STARTS

# One coordinate at a time is shifted by these amounts, to reach solutions whose unknowns differ in proportion.
_SHIFTS = np.array([-3, -1.5, -0.5, 0.5, 1.5])
# Each start is also tried after these numbers of damped iterations. They bring the unknowns into proportion, which
# Newton's method needs, and are too few to leave the unstable solutions far behind.
_PASSES = (2, 6)
# Each of those iterations takes this share of a full step, since the undamped map can overshoot.
_DAMPING = 0.6
# The floor is lowered to this far below the image of any start, so that a solution of small r is not cut off.
_BELOW_A_PASS = 4
# The starts are far from any solution, so steps may be long and many, and a start may be given up.
_STEPPING = Stepping(longest_step=1.5, last_step=1e-7, noisy_step=1e-5, patience=5)
# Roots that are closer than this in every coordinate count as the same root.
_SAME_ROOT = 1e-4
# Beside a pole steps are short too, but the residual stays above this.
_LARGEST_RESIDUAL = 1e-3
# Starts that fall into one cell of a grid are merged, to save work. It has this many cells per unit of a coordinate.
_CELLS = 30
# A Jacobian whose least singular value is below this is singular, as far as double precision can tell.
_SINGULAR = 1e-11


def rough_roots(problem: Problem, family: Family) -> list[Array]:
    """The family's solutions in double precision, for a problem without axes."""
    if not family.size:
        return [np.zeros(0)] if problem.is_invariant(family, np.zeros(0)) else []
    points = problem.starting_points(family, problem.options.starts)
    if not problem.is_invariant(family, points[len(points) // 2]):
        return _exceptional_roots(problem, family, points)
    residual, scale, starts = Condition.solution(family).in_doubles(problem), problem.scales().widest, [points]
    floor = np.fmin(np.fmin.reduce(points + residual(points)) - _BELOW_A_PASS, scale - problem.options.start_floor)
    for count in range(1, max(_PASSES) + 1):
        points = points + _DAMPING * residual(points)
        if count in _PASSES:
            starts.append(points)
    ceiling = scale + problem.options.start_ceiling
    return roots_from(problem, family, np.vstack(starts), np.where(problem.leading(family), floor, -FARTHEST), ceiling)


def _exceptional_roots(problem: Problem, family: Family, usual_starts: Array) -> list[Array]:
    starts = problem.exceptional_starts(family, usual_starts)
    if starts is None or not problem.is_invariant(family, starts[len(starts) // 2]):
        return []
    return [root for root in roots_from(problem, family, starts) if problem.is_invariant(family, root)]


def scattered_roots(problem: Problem, family: Family) -> list[Array]:
    """Roots from starts with one coordinate shifted. For a nearly matched student, the usual starts keep h = r."""
    points = problem.starting_points(family, FEW_STARTS)
    if family.size < 2 or not problem.is_invariant(family, points[0]):
        return []
    shifts = np.multiply.outer(_SHIFTS, np.eye(family.size)[problem.leading(family)]).reshape(-1, family.size)
    return roots_from(problem, family, (points[:, None] + shifts).reshape(-1, family.size))


def roots_from(
    problem: Problem, family: Family, points: Array, floor: Array | float = -FARTHEST, ceiling: float = FARTHEST
) -> list[Array]:
    """The distinct solutions that these starts reach."""
    residual = Condition.solution(family).in_doubles(problem)

    def worth_following(moving: Array) -> Array:
        inside = np.flatnonzero(((moving > floor) & (moving < ceiling)).all(axis=1))
        return inside[np.unique(np.round(moving[inside] * _CELLS), axis=0, return_index=True)[1]]

    stepping = _STEPPING._replace(most_steps=problem.options.newton_steps)
    ends = newton_in_doubles(residual, points, stepping=stepping, select=worth_following)
    roots = distinct(list(ends.points[ends.converged & (ends.residuals < _LARGEST_RESIDUAL)]))
    return [point for point in roots if problem.is_physical(family, point) and _is_isolated(residual, point)]


def distinct(points: list[Array]) -> list[Array]:
    kept: list[Array] = []
    for point in points:
        if all(np.abs(point - known).max(initial=0) > _SAME_ROOT for known in kept):
            kept.append(point)
    return kept


def _is_isolated(residual: Callable[[Array], Array], point: Array) -> bool:
    """Where a smaller family is exactly marginal, every point that is close enough to it passes for a root."""
    (jacobian,) = linearized(residual, point[None])[1]
    return not (np.isfinite(jacobian).all() and np.linalg.svd(jacobian, compute_uv=False)[-1] < _SINGULAR)
