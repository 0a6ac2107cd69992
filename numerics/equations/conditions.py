"""The defining equations of solutions, transitions and special points, in either arithmetic."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from flint import arb

from numerics.equations.coordinates import Coordinates, Family, as_batch
from numerics.equations.equation_system import EquationSystem
from numerics.equations.explicit import is_explicit
from numerics.equations.free_energy import comparable_energy
from numerics.methods.arithmetic import DOUBLES, Arithmetic, Array, Real, floats
from numerics.methods.linear import block, determinant, leading_eigenvalue, square
from numerics.methods.newton import WithSlopes, linearized, polished
from symbolic.averages.entropy import has_entropy, has_exact_observations

# Below this size doubles do not decide the sign of what vanishes at a transition.
INDICATOR_NOISE = 1e-10
# Observations per component, up to which an entropy in doubles is as exact as the other indicators.
_QUIET_LOAD = 100


def silent(system: EquationSystem, family: Family) -> Array:
    """The indices of the signal unknowns that the family holds at 0."""
    return np.array([index for index in system.signal_indices if family.zeros[index]], dtype=int)


def spinodal(system: EquationSystem, arithmetic: Arithmetic, family: Family, point: Coordinates) -> Array:
    """Vanishes where two solutions merge."""
    state = system.state(arithmetic, family, point, "image", "jacobian")
    return determinant(system.residual_jacobian(arithmetic, family, point, state))


def instability(system: EquationSystem, arithmetic: Arithmetic, family: Family, point: Coordinates) -> Array:
    """Vanishes where a signal that the family lacks starts to grow."""
    matrix = square(system.state(arithmetic, family, point, "image", "jacobian")["jacobian"])
    return leading_eigenvalue(block(matrix, silent(system, family))) - 1


def replicon(system: EquationSystem, arithmetic: Arithmetic, family: Family, point: Coordinates) -> Array:
    """Vanishes where replica symmetry changes stability."""
    return leading_eigenvalue(square(system.state(arithmetic, family, point, "replicon")["replicon"])) - 1


def zero_entropy(system: EquationSystem, arithmetic: Arithmetic, family: Family, point: Coordinates) -> Array:
    """The entropy; scaled down in doubles where many observations make it noisy."""
    entropy = system.state(arithmetic, family, point, "entropy")["entropy"][0]
    return entropy if arithmetic.precise else entropy / (1 + system.load(point) / _QUIET_LOAD)


def has_finite_entropy(system: EquationSystem, family: Family) -> bool:
    """False if an exact observation involves a vector that is not recovered."""
    interactions = zip(system.spec.interactions, system.unrecovered(family), strict=True)
    return not any(is_open and has_exact_observations(interaction) for interaction, is_open in interactions)


def is_trusted(system: EquationSystem, family: Family, point: Coordinates, margin: float) -> Array:
    """In doubles: whether replica symmetry is stable and no entropy is negative, to within the margin."""
    trusted = np.ones(max(map(len, point), default=1), bool)
    if system.spec.mismatched and not system.spec.is_convex:
        trusted &= replicon(system, DOUBLES, family, point) < margin
    if system.spec.mismatched and has_entropy(system.spec):
        trusted &= has_finite_entropy(system, family) and zero_entropy(system, DOUBLES, family, point) > -margin
    return trusted


def recovery(system: EquationSystem, arithmetic: Arithmetic, family: Family, point: Coordinates) -> Array:
    """Vanishes where the exact recovery of a family's species or classes changes stability."""
    return system.of_recovered(arithmetic, family, point, "slope") - 1


def bend(system: EquationSystem, arithmetic: Arithmetic, family: Family, point: Coordinates) -> Array:
    """With one unknown: the second derivative that vanishes at a cusp or, at m = 0, at a tricritical point."""
    if family.size:
        return system.log_derivatives(arithmetic, point, 2)[2]
    return system.state(arithmetic, family, point, "second_derivative")["second_derivative"][0]


Indicator = Callable[[EquationSystem, Arithmetic, Family, Coordinates], Array]
INDICATORS: dict[str, Indicator] = {f.__name__: f for f in (spinodal, instability, replicon, zero_entropy, recovery)}
# What must vanish in the first family, besides the equations of state and any difference of free energies.
_VANISHING: dict[str, tuple[Indicator, ...]] = {
    **{kind: (indicator,) for kind, indicator in INDICATORS.items()},
    "solution": (),
    "first_order": (),
    "cusp": (spinodal, bend),
    "tricritical": (instability, bend),
    "critical_end_point": (instability,),
}


def kinds_in(system: EquationSystem, family: Family) -> list[str]:
    """The kinds of transition that a single curve of this family can have."""
    if family.perfect:
        return ["recovery"]
    if system.spec.is_convex:
        return []
    mismatched = system.spec.mismatched
    possible = {
        "spinodal": family.size > 0,
        "instability": len(silent(system, family)) > 0,
        "recovery": bool(family.exact),
        "replicon": mismatched,
        "zero_entropy": mismatched and has_entropy(system.spec) and has_finite_entropy(system, family),
    }
    return [kind for kind, is_possible in possible.items() if is_possible]


def slope(system: EquationSystem, arithmetic: Arithmetic, family: Family, point: Coordinates) -> Array:
    """A solution is stable when this is below 1, however negative other eigenvalues are."""
    names = ("jacobian",) if family.perfect else ("image", "jacobian")
    return leading_eigenvalue(square(system.state(arithmetic, family, point, *names)["jacobian"]))


def index(system: EquationSystem, family: Family, point: Coordinates) -> Array:
    """In doubles: the fixed-point index, the sign of det(1 - J), times the number of mirror images.

    It is 0 on an edge of the domain, such as q = 0 or m = 1, that repels, and NaN on one that is marginal. Under
    mismatch h = 0 is no edge.
    """
    if not family.size:
        return (slope(system, DOUBLES, family, point) < 1) * counted(system, family, point)
    state = system.state(DOUBLES, family, point, "image", "jacobian")
    sign = np.sign(np.nan_to_num(determinant(-system.residual_jacobian(DOUBLES, family, point, state))))
    jacobian, edges = square(state["jacobian"]), np.flatnonzero(~np.array(family.active))
    if system.spec.mismatched and len(signals := silent(system, family)):
        sign *= np.sign(np.nan_to_num(determinant(np.eye(len(signals))[..., None] - block(jacobian, signals))))
        edges = np.setdiff1d(edges, signals)
    growth = leading_eigenvalue(block(jacobian, edges)) - 1 if len(edges) else -1
    return np.where(np.abs(growth) < INDICATOR_NOISE, np.nan, sign * (growth < 0) * counted(system, family, point))


def counted(system: EquationSystem, family: Family, point: Coordinates) -> Array:
    """How many solutions each point stands for in the sum of the indices.

    Of many classes only the states are sought that are ordered as α is. The equations map that set into itself, so
    its indices sum to 1 by themselves.
    """
    counts = np.full(max(map(len, point), default=1), system.families.multiplicity(family))
    if not system.families.are_ordered:
        return counts
    rising = np.argsort([float(kind.ratio) for kind in system.spec.classes], kind="stable")
    overlaps = system.state(DOUBLES, family, point, "q")["q"][rising]
    return counts * (np.diff(overlaps, axis=0) > -INDICATOR_NOISE).all(axis=0)


@dataclass(frozen=True)
class Condition:
    """Its points hold the coordinates of each family in turn, and then those of the system's axes."""

    kind: str
    families: tuple[Family, ...]

    @staticmethod
    def solution(family: Family) -> "Condition":
        return Condition("solution", (family,))

    def parts(self, point: Sequence[Any] | Array) -> list[list[Any]]:
        """The point of each family."""
        ends = np.cumsum([0, *(family.size for family in self.families)])
        return [[*point[start:end], *point[ends[-1] :]] for start, end in pairwise(ends)]

    def residual(self, system: EquationSystem, arithmetic: Arithmetic, point: Coordinates) -> list[Array]:
        parts, compared = self.parts(point), len(self.families) == 2
        # The indicators come first: they need the most averages, and the rest then reuse them.
        found = [indicator(system, arithmetic, self.families[0], parts[0]) for indicator in _VANISHING[self.kind]]
        energies = []
        for family, part in zip(self.families, parts, strict=True):
            energies += [comparable_energy(system, arithmetic, family, part)] if compared else []
            if family.size:
                found += system.residual(family, part, system.state(arithmetic, family, part, "image"))
        return [*found, energies[0] - energies[1]] if compared else found

    def in_doubles(self, system: EquationSystem) -> Callable[[Array], Array]:
        """The residual as a function of a batch [point, coordinate]."""

        def function(points: Array) -> Array:
            found = self.residual(system, DOUBLES, list(points.T))
            return (
                np.stack([np.broadcast_to(entry, len(points)) for entry in found], axis=1) if found else points[:, :0]
            )

        def with_slopes(points: Array) -> tuple[Array, Array]:
            state = system.state(DOUBLES, family, columns := list(points.T), "image", "jacobian")
            slopes = np.moveaxis(system.residual_jacobian(DOUBLES, family, columns, state), 2, 0)
            return np.stack(system.residual(family, columns, state), axis=1), slopes

        family = self.families[0]
        return WithSlopes(function, with_slopes, family.size) if self.kind == "solution" and family.size else function

    def polished(
        self, system: EquationSystem, guess: Sequence[Real], digits: int, held: int | None = None
    ) -> list[arb]:
        """The point in balls. On a curve, the coordinate `held` keeps its value."""
        if held is None:
            return self.polished_at(system, guess, [], digits)
        return self.polished_at(system, [*guess[:held], *guess[held + 1 :]], [arb(guess[held])], digits, held)

    def polished_at(
        self, system: EquationSystem, guess: Sequence[Real], fixed: list[arb], digits: int, place: int | None = None
    ) -> list[arb]:
        """The same with some coordinates given, which stand at `place` or else last."""
        index = len(guess) if place is None else place

        def whole(free: list[arb]) -> list[arb]:
            return [*free[:index], *fixed, *free[index:]]

        def function(arithmetic: Arithmetic, free: list[arb]) -> list[arb]:
            return [entry[0] for entry in self.residual(system, arithmetic, as_batch(whole(free)))]

        # With r held, and only α or λ to be found, the averages stay as they are.
        is_one_quadrature = place == 0 and self.kind == "solution" and is_explicit(system)
        jacobian = None
        if system.classes and len(guess):
            (matrix,) = linearized(self.in_doubles(system), floats(whole([arb(own) for own in guess]))[None])[1]
            jacobian = np.delete(matrix, np.arange(index, index + len(fixed)), axis=1)
        return whole(polished(function, guess, digits, not is_one_quadrature, jacobian))
