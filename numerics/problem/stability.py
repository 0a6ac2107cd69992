"""The linear stability of a solution, its fixed-point index sign det(1 - J), and its rank in free energy."""

import math
from typing import NamedTuple

import numpy as np

from numerics.methods.arithmetic import DOUBLES, Arithmetic, Array
from numerics.methods.linear import block, determinant, leading_eigenvalue, square
from numerics.problem.coordinates import Coordinates, Family
from numerics.problem.fixed_point_problem import Problem
from numerics.problem.residuals import residual_jacobian
from numerics.problem.transition_kind import INDICATOR_NOISE


def absent_signals(problem: Problem, family: Family) -> Array:
    """The indices of the signals that the family holds at 0."""
    return np.array([index for index in problem.signal_indices if family.zeros[index]], dtype=int)


def slope(problem: Problem, arithmetic: Arithmetic, family: Family, point: Coordinates) -> Array:
    """A solution is stable when this is below 1, however negative other eigenvalues are."""
    names = ("jacobian",) if family.perfect else ("image", "jacobian")
    return leading_eigenvalue(square(problem.state(arithmetic, family, point, *names)["jacobian"]))


def fixed_point_index(problem: Problem, family: Family, point: Coordinates) -> Array:
    """In double precision, times the number of solutions that each point stands for.

    It is 0 on an edge of the domain, such as q = 0 or m = 1, that repels, and NaN on one that is marginal.
    """
    multiplicity = problem.multiplicity(family, point)
    if not family.size:
        return np.where(slope(problem, DOUBLES, family, point) < 1, multiplicity, 0)
    state = problem.state(DOUBLES, family, point, "image", "jacobian")
    sign = np.sign(np.nan_to_num(determinant(-residual_jacobian(problem, DOUBLES, family, point, state))))
    jacobian = square(state["jacobian"])
    interior = np.flatnonzero([unknown.reversible for unknown in problem.unknowns] & np.array(family.zeros))
    if len(interior):
        sign *= np.sign(np.nan_to_num(determinant(np.eye(len(interior))[..., None] - block(jacobian, interior))))
    edges = np.setdiff1d(np.flatnonzero(~np.array(family.active)), interior)
    growth = leading_eigenvalue(block(jacobian, edges)) - 1 if len(edges) else -1
    return np.where(np.abs(growth) < INDICATOR_NOISE, np.nan, np.where(growth < 0, sign * multiplicity, 0))


class Energy(NamedTuple):
    """A free energy in double precision that can be compared with another, also where both are -∞."""

    divergence: float
    finite_part: float

    def above(self, other: "Energy") -> float:
        if self.divergence == other.divergence:
            return self.finite_part - other.finite_part
        return math.copysign(math.inf, self.divergence - other.divergence)


def rough_energy(problem: Problem, family: Family, point: Coordinates) -> Energy:
    """At one point."""
    (divergence,), (finite_part,) = (
        problem.divergence(DOUBLES, family, point),
        problem.free_energy(DOUBLES, family, point),
    )
    return Energy(float(divergence), float(finite_part))
