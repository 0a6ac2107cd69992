"""f - f(no field), which double precision must keep even where each observation says almost nothing.

The two free energies are then large and nearly equal, so the channels' part of their difference is taken as the
integral of its gradient (thermodynamic integration).
"""

import numpy as np

from numerics.equations.derived_problem import DerivedProblem
from numerics.methods.arithmetic import DOUBLES, Arithmetic, Array
from numerics.problem.coordinates import Coordinates, Family

# With more observations per component than this, the rounding of their terms shows in a difference.
_MANY_OBSERVATIONS = 30
# The error of one observation's term in double precision, relative to its size.
_RELATIVE_NOISE = 3e-13
# Gauss's rule needs p/2 nodes for a weak signal, and this many more for the next orders in it.
_EXTRA_NODES = 2
# At a larger p the signal is not weak where it matters, and more nodes would not help.
_MOST_NODES = 12


def absolute_energy(problem: DerivedProblem, arithmetic: Arithmetic, family: Family, point: Coordinates) -> Array:
    return problem.state(arithmetic, family, point, "free_energy")["free_energy"][0]


def loses_digits(problem: DerivedProblem, arithmetic: Arithmetic, point: Coordinates) -> bool:
    return not arithmetic.precise and bool((problem.load(point) > _MANY_OBSERVATIONS).any())


def above_no_field(problem: DerivedProblem, arithmetic: Arithmetic, family: Family, point: Coordinates) -> Array:
    energy = absolute_energy(problem, arithmetic, family, point)
    if family == problem.origin:
        return arithmetic.array(np.zeros(len(energy)))
    difference = energy - absolute_energy(problem, arithmetic, problem.origin, point[family.size :])
    if family.exact or not loses_digits(problem, arithmetic, point):
        return difference
    # The integral is far better if the signal is weak. If it is not, the difference bounds it.
    noise = _RELATIVE_NOISE * (problem.load(point) + np.abs(energy))
    integrated = _by_integration(problem, family, point)
    return np.where(np.isfinite(integrated), np.clip(integrated, difference - noise, difference + noise), difference)


def _by_integration(problem: DerivedProblem, family: Family, point: Coordinates) -> Array:
    """Along the straight line from the overlaps with no field."""
    overlaps = problem.overlap_names
    names, axes = (*overlaps, "variances", "priors_free_energy"), point[family.size :]
    start, end = problem.state(DOUBLES, problem.origin, axes, *names), problem.state(DOUBLES, family, point, *names)
    total = (end["priors_free_energy"] - start["priors_free_energy"])[0]
    # In the order of the gradient, which goes species by species.
    changes = np.stack([end[name] - start[name] for name in overlaps], axis=1).reshape(-1, len(total))
    highest_order = max(int(interaction.order) for interaction in problem.spec.interactions)
    nodes, weights = np.polynomial.legendre.leggauss(min(highest_order // 2 + _EXTRA_NODES, _MOST_NODES))
    for node, weight in zip(nodes, weights, strict=True):
        between = {name: start[name] + (1 + node) / 2 * (end[name] - start[name]) for name in names}
        gradient = problem.from_overlaps(DOUBLES, family, between, problem.axis_values(axes), ("channels_gradient",))
        total = total + weight / 2 * np.where(changes == 0, 0, changes * gradient["channels_gradient"]).sum(axis=0)
    return total
