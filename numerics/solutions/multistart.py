"""Solutions in several unknowns, by Newton's method from many starts. Unlike a scan, it can miss some."""

import numpy as np
from flint import arb

from numerics.methods.arithmetic import DOUBLES, Array
from numerics.methods.newton import decided_sign, solved
from numerics.solutions import conditions
from numerics.solutions.conditions import Condition
from numerics.solutions.equation_system import EquationSystem, Family, to_coordinate
from numerics.solutions.scan import Root

_STARTS = np.concatenate([np.arange(-9, -3, 1.5), np.arange(-3, 4, 0.5), np.arange(4, 13, 2)])
_FEW_STARTS = np.array([-4, -2, -0.5, 0.5, 1.5, 3, 5])
_SMALLEST = -16


def method(system: EquationSystem) -> str:
    starts = np.exp(_FEW_STARTS if system.has_open_integrals else _STARTS)
    return (
        f"Newton's method from {len(starts)} values of r between {starts[0]:.0e} and {starts[-1]:.0e}, each as it is "
        "and after 2 and 6 damped passes through the equations, in each subspace where some overlaps vanish. "
        "With several unknowns this can miss solutions, above all those with overlaps below 1e-7; "
        "solutions with m < 0 are not sought"
    )


def _starts(system: EquationSystem, family: Family) -> Array:
    strengths = np.exp((_FEW_STARTS if system.has_open_integrals else _STARTS) + system.scales()[0])
    points = np.stack([to_coordinate(strengths, system.signed[index]) for index in family.indices], axis=1)
    residual, starts = Condition("solution", (family,)).in_doubles(system), [points]
    for count in range(1, 7):
        points = points + 0.6 * residual(points)
        starts += [points] * (count in (2, 6))
    return np.vstack(starts)


def rough_roots(system: EquationSystem, family: Family) -> list[Array]:
    """The family's solutions in doubles, for a system without axes."""
    points, found = (_starts(system, family), []) if family.size else (np.zeros((0, 0)), [np.zeros(0)])
    positive = [not system.signed[index] for index in family.indices]
    # A start that runs off toward m = 1 is dropped sooner where integrals are costly there.
    largest = system.scales()[0] + (10 if system.has_open_integrals else 40)
    for _ in range(40):
        usable = np.isfinite(points).all(axis=1) & (points < largest).all(axis=1)
        points = points[usable & (points[:, positive] > _SMALLEST + system.scales()[0]).all(axis=1)]
        # Starts that have met go on as one.
        points = points[np.unique(np.round(points * 30), axis=0, return_index=True)[1]] if len(points) else points
        if not len(points):
            break
        state = system.state(DOUBLES, family, list(points.T), "image", "jacobian")
        with np.errstate(all="ignore"):
            values = np.stack(system.residual(family, list(points.T), state), axis=1)
            step = solved(np.moveaxis(system.residual_jacobian(DOUBLES, family, list(points.T), state), 2, 0), values)
            length = np.abs(step).max(axis=1)
            points = points - step / np.maximum(1, length / 1.5)[:, None]
        for point in points[length < 1e-7]:
            found += [point] * all(np.abs(point - known).max() > 1e-5 for known in found)
        points = points[length >= 1e-7]
    return [point for point in found if stays_inside(system, family, point) and _is_physical(system, family, point)]


def _is_physical(system: EquationSystem, family: Family, point: Array) -> bool:
    """A closed form goes on past the A at which the student's posterior can no longer be normalized."""
    state = system.state(DOUBLES, family, [DOUBLES.array(entry) for entry in point], "variances")
    return bool((state["variances"] >= 0).all())


def stays_inside(system: EquationSystem, family: Family, point: Array) -> bool:
    """Whether the unknowns that the family holds at 0 stay there after a pass through the equations."""
    if family == system.full:
        return True
    state = system.state(DOUBLES, family, [DOUBLES.array(entry) for entry in point], "image", "jacobian")
    return bool((np.abs(state["image"][~np.array(family.active)]) < 1e-13).all())


def roots(system: EquationSystem, zero_digits: int) -> list[Root]:
    candidates = [(family, point) for family in system.families() for point in rough_roots(system, family)]
    candidates += [(system.perfect, np.zeros(0))] if system.perfect else []
    return [_root(system, family, point, zero_digits) for family, point in candidates]


def _root(system: EquationSystem, family: Family, point: Array, zero_digits: int) -> Root:
    def locate(digits: int) -> list[arb]:
        return Condition("solution", (family,)).polished(system, list(point), digits)

    excess = conditions.slope(system, DOUBLES, family, [DOUBLES.array(entry) for entry in point])[0] - 1
    if abs(excess) < 1e-8:
        excess = decided_sign(
            lambda a: conditions.slope(system, a, family, [np.array([x]) for x in locate(a.digits)])[0] - 1,
            zero_digits,
        )
    note = "a solution has slope 1, so its stability is undecided; it is listed as not stable" if excess == 0 else None
    return Root(family, bool(excess < 0), locate, tuple(point), note)
