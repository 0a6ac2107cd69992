"""Differences of free energy, which doubles must keep even where each observation says almost nothing."""

import math
from typing import NamedTuple

import numpy as np

from numerics.equations.coordinates import Coordinates, Family
from numerics.equations.equation_system import EquationSystem
from numerics.methods.arithmetic import DOUBLES, Arithmetic, Array

# With more observations per component than this, the rounding of their potentials shows in a difference.
_MANY_OBSERVATIONS = 30
# The error of a potential in doubles, relative to its size.
_POTENTIAL_NOISE = 3e-13
# Gauss's rule needs p/2 nodes for a weak signal, and a few more for the next orders in it.
_EXTRA_NODES, _MOST_NODES = 2, 12


class Energy(NamedTuple):
    """A free energy in doubles that can be compared with another, also where exact observations make both -∞."""

    # Minus the surplus of exact observations, by which the free energy diverges.
    divergence: float
    finite_part: float

    def above(self, other: "Energy") -> float:
        if self.divergence == other.divergence:
            return self.finite_part - other.finite_part
        return math.copysign(math.inf, self.divergence - other.divergence)


def rough_energy(system: EquationSystem, family: Family, point: Coordinates) -> Energy:
    """At one point."""
    surplus = system.of_recovered(DOUBLES, family, point, "surplus")[0] if diverges(system, family) else 0
    return Energy(-float(surplus), float(free_energy(system, DOUBLES, family, point)[0]))


def diverges(system: EquationSystem, family: Family) -> bool:
    """Whether it has exact observations among exactly recovered vectors, which make f infinite."""
    return (exact := system.recovery(family)) is not None and exact.diverges


def free_energy(system: EquationSystem, arithmetic: Arithmetic, family: Family, point: Coordinates) -> Array:
    """f less its value with no field at all; where it `diverges`, the finite part of that.

    With a loss it is f itself: a student without a penalty has no state without a field.
    """
    own = _raw(system, arithmetic, family, point)
    if system.spec.loss is not None:
        return own
    if family == system.origin:
        return arithmetic.array(np.zeros(len(own)))
    difference = own - _raw(system, arithmetic, system.origin, point[family.size :])
    if family.exact or not _is_noisy(system, arithmetic, point):
        return difference
    # The integral is far better if the signal is weak, and if it is not the difference holds it in check.
    noise = _POTENTIAL_NOISE * (system.load(point) + np.abs(own))
    integrated = _by_integration(system, family, point)
    return np.where(np.isfinite(integrated), np.clip(integrated, difference - noise, difference + noise), difference)


def comparable_energy(system: EquationSystem, arithmetic: Arithmetic, family: Family, point: Coordinates) -> Array:
    """f, up to what all states at these parameters share."""
    return (free_energy if _is_noisy(system, arithmetic, point) else _raw)(system, arithmetic, family, point)


def _raw(system: EquationSystem, arithmetic: Arithmetic, family: Family, point: Coordinates) -> Array:
    return system.state(arithmetic, family, point, "free_energy")["free_energy"][0]


def _is_noisy(system: EquationSystem, arithmetic: Arithmetic, point: Coordinates) -> bool:
    return not arithmetic.precise and system.spec.loss is None and bool((system.load(point) > _MANY_OBSERVATIONS).any())


def _by_integration(system: EquationSystem, family: Family, point: Coordinates) -> Array:
    """The channels' part comes from its gradient, along the straight line from the overlaps with no field."""
    overlaps = system.overlap_names
    names, axes = (*overlaps, "variances", "priors_free_energy"), point[family.size :]
    start, end = system.state(DOUBLES, system.origin, axes, *names), system.state(DOUBLES, family, point, *names)
    total = (end["priors_free_energy"] - start["priors_free_energy"])[0]
    # In the order of the gradient: species by species.
    changes = np.stack([end[name] - start[name] for name in overlaps], axis=1).reshape(-1, len(total))
    count = min(max(int(own.order) for own in system.spec.interactions) // 2 + _EXTRA_NODES, _MOST_NODES)
    for node, weight in zip(*np.polynomial.legendre.leggauss(count), strict=True):
        between = {name: start[name] + (1 + node) / 2 * (end[name] - start[name]) for name in names}
        gradient = system.from_overlaps(DOUBLES, family, between, system.axis_values(axes), ("channels_gradient",))
        total = total + weight / 2 * np.where(changes == 0, 0, changes * gradient["channels_gradient"]).sum(axis=0)
    return total
