"""Solutions in several unknowns that no start reaches, by homotopy continuation.

The fixed-point homotopy x = (1 - τ) x₀ + τ R(x) deforms the trivial equation x = x₀ at τ = 0 into x = R(x) at τ = 1.
A second homotopy, r = c R(r), starts from a known solution at c = 1 and may fold back to another one.
"""

import numpy as np

from numerics.methods.arithmetic import DOUBLES, Array
from numerics.methods.continuation import Box, trace
from numerics.problem import residuals
from numerics.problem.conditions import Condition
from numerics.problem.coordinates import Family
from numerics.problem.fixed_point_problem import Problem
from numerics.problem.solver_options import step_control
from numerics.solutions.multistart import roots_from

# The homotopy starts from the Bayes-optimal fields at these values of ln r above the prior's scale, in this order.
_START_STRENGTHS = np.array([0.0, 4.0, -4.0])
# The curve is followed a little past τ = 1, so that it crosses that value.
_LAST_TAU = 1.001
# A curve is given up at this size of a coordinate; a scale of 1e8, squared, is well within it.
_LARGEST_COORDINATE = 50


def by_fixed_point_homotopy(problem: Problem, family: Family) -> list[Array]:
    """Follow x = (1 - τ) x₀ + τ R(x) from a starting point x₀, such as the Bayes-optimal fields h = r = A.

    From almost any x₀ that curve reaches τ = 1, unless it runs off to infinity. So another x₀ is tried only if the
    continuation fails.
    """
    target_residual = Condition.solution(family).in_doubles(problem)
    for start in problem.starting_points(family, _START_STRENGTHS):
        if not problem.is_invariant(family, start):
            break

        def residual(points: Array, start: Array = start) -> Array:
            tau = points[:, -1:]
            return (1 - tau) * (start - points[:, :-1]) + tau * target_residual(points[:, :-1])

        curve = trace(residual, np.append(start, 0), _box(problem, family, 0, _LAST_TAU), step_control(problem.options))
        if (roots := _roots_at(problem, family, curve.points, 1)) or not curve.stops:
            return roots
    return []


def by_scaling_the_map(problem: Problem, family: Family, root: Array) -> list[Array]:
    """The solutions that the curve through `root` comes back to, as R is multiplied by a factor, like α."""

    def residual(points: Array) -> Array:
        columns = list(points.T[:-1])
        image = problem.state(DOUBLES, family, columns, "image")["image"] * np.exp(points[:, -1])
        return np.stack(residuals.residual(problem, family, columns, image), axis=1)

    curve = trace(
        residual,
        np.append(root, 0),
        _box(problem, family, -problem.options.homotopy_reach, problem.options.homotopy_reach),
        step_control(problem.options),
    )
    return _roots_at(problem, family, curve.points, 0)


def _box(problem: Problem, family: Family, low: float, high: float) -> Box:
    limits = np.full(family.size, _LARGEST_COORDINATE)
    return Box(np.append(-limits, low), np.append(limits, high), np.append(0 * limits + problem.scales().widest, 0))


def _roots_at(problem: Problem, family: Family, points: Array, value: float) -> list[Array]:
    """The solutions near where the homotopy parameter, the last coordinate of a curve, has this value."""
    before, after = points[:-1, -1:] - value, points[1:, -1:] - value
    crossed = np.flatnonzero(before * after <= 0)
    between = (points[:-1] * after - points[1:] * before) / (after - before)
    # A curve that stops early may still have come close enough for Newton's method.
    return roots_from(problem, family, np.vstack([between[crossed], points[[0, -1]]])[:, :-1])
