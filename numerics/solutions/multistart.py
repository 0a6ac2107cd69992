"""Solutions in several unknowns, by Newton's method from many starts. Unlike a scan, it can miss some."""

import numpy as np
from flint import arb

from numerics.equations import conditions
from numerics.equations.conditions import Condition
from numerics.equations.coordinates import Family, as_batch, to_coordinate
from numerics.equations.equation_system import EquationSystem
from numerics.methods.arithmetic import DOUBLES, Array
from numerics.methods.linear import solved
from numerics.methods.precision import decided_sign
from numerics.solutions.scan import Root

# ln r of the starts, from the prior's scale: closest where most solutions lie, and few where each costs more.
_STARTS = np.concatenate([np.arange(-9, -3, 1.5), np.arange(-3, 4, 0.5), np.arange(4, 13, 2)])
_FEW_STARTS = np.array([-4, -2, -0.5, 0.5, 1.5, 3, 5])
# Damped passes bring the unknowns into proportion, which Newton's method needs, without leaving the unstable
# solutions far behind. Each start is also tried after these numbers of them.
_PASSES, _DAMPING = (2, 6), 0.6
# A start is dropped below r ≈ 1e-7, where it is heading for a smaller family, and when it runs off toward m = 1:
# sooner where integrals are costly there.
_SMALLEST, _LARGEST, _LARGEST_IF_OPEN = -16, 40, 10
# The starts are far from any solution, so steps may be long and many.
_MAX_STEPS, _LONGEST_STEP = 40, 1.5
# After a step this short a start has converged. Roots closer than the second are one.
_LAST_STEP, _SAME_ROOT = 1e-7, 1e-5
# Starts go on as one once they share a cell, of which there are so many to a unit of each coordinate.
_CELLS = 30
# An image, and a slope less 1, that doubles cannot tell from 0.
_IMAGE_NOISE, _SLOPE_NOISE = 1e-13, 1e-8


def method(system: EquationSystem) -> str:
    starts = np.exp(_FEW_STARTS if system.has_open_integrals else _STARTS)
    return (
        f"Newton's method from {len(starts)} values of r between {starts[0]:.0e} and {starts[-1]:.0e}, each as it is "
        f"and after {_PASSES[0]} and {_PASSES[1]} damped passes through the equations, in each subspace where some "
        "overlaps vanish. With several unknowns this can miss solutions, above all those with overlaps below 1e-7; "
        "solutions with m < 0 are not sought"
    )


def _starts(system: EquationSystem, family: Family) -> Array:
    strengths = np.exp((_FEW_STARTS if system.has_open_integrals else _STARTS) + system.scales().widest)
    points = np.stack([to_coordinate(strengths, system.signed[index]) for index in family.indices], axis=1)
    residual, starts = Condition.solution(family).in_doubles(system), [points]
    for count in range(1, max(_PASSES) + 1):
        points = points + _DAMPING * residual(points)
        starts += [points] * (count in _PASSES)
    return np.vstack(starts)


def rough_roots(system: EquationSystem, family: Family) -> list[Array]:
    """The family's solutions in doubles, for a system without axes."""
    found = _converged(system, family, _starts(system, family)) if family.size else [np.zeros(0)]
    return [point for point in found if stays_inside(system, family, point) and _is_physical(system, family, point)]


def _converged(system: EquationSystem, family: Family, points: Array) -> list[Array]:
    """The distinct roots that these starts reach."""
    found: list[Array] = []
    for _ in range(_MAX_STEPS):
        points = _worth_following(system, family, points)
        if not len(points):
            break
        columns = list(points.T)
        state = system.state(DOUBLES, family, columns, "image", "jacobian")
        with np.errstate(all="ignore"):
            jacobians = np.moveaxis(system.residual_jacobian(DOUBLES, family, columns, state), 2, 0)
            step = solved(jacobians, np.stack(system.residual(family, columns, state), axis=1))
            length = np.abs(step).max(axis=1)
            points = points - step / np.maximum(1, length / _LONGEST_STEP)[:, None]
        for point in points[length < _LAST_STEP]:
            if all(np.abs(point - known).max() > _SAME_ROOT for known in found):
                found.append(point)
        points = points[length >= _LAST_STEP]
    return found


def _worth_following(system: EquationSystem, family: Family, points: Array) -> Array:
    scale, positive = system.scales().widest, [not system.signed[index] for index in family.indices]
    largest = scale + (_LARGEST_IF_OPEN if system.has_open_integrals else _LARGEST)
    usable = np.isfinite(points).all(axis=1) & (points < largest).all(axis=1)
    points = points[usable & (points[:, positive] > _SMALLEST + scale).all(axis=1)]
    return points[np.unique(np.round(points * _CELLS), axis=0, return_index=True)[1]] if len(points) else points


def _is_physical(system: EquationSystem, family: Family, point: Array) -> bool:
    """A closed form goes on past the A at which the student's posterior can no longer be normalized."""
    state = system.state(DOUBLES, family, as_batch(point), "variances")
    return bool((state["variances"] >= 0).all())


def stays_inside(system: EquationSystem, family: Family, point: Array) -> bool:
    """Whether the unknowns that the family holds at 0 stay there after a pass through the equations."""
    if family == system.full:
        return True
    state = system.state(DOUBLES, family, as_batch(point), "image", "jacobian")
    return bool((np.abs(state["image"][~np.array(family.active)]) < _IMAGE_NOISE).all())


def roots(system: EquationSystem, zero_digits: int) -> list[Root]:
    candidates = [(family, point) for family in system.families() for point in rough_roots(system, family)]
    candidates += [(system.perfect, np.zeros(0))] if system.perfect else []
    return [_root(system, family, point, zero_digits) for family, point in candidates]


def _root(system: EquationSystem, family: Family, point: Array, zero_digits: int) -> Root:
    def locate(digits: int) -> list[arb]:
        return Condition.solution(family).polished(system, list(point), digits)

    excess = conditions.slope(system, DOUBLES, family, as_batch(point))[0] - 1
    if abs(excess) < _SLOPE_NOISE:
        excess = decided_sign(
            lambda a: conditions.slope(system, a, family, as_batch(locate(a.digits)))[0] - 1,
            zero_digits,
        )
    note = "a solution has slope 1, so its stability is undecided; it is listed as not stable" if excess == 0 else None
    return Root(family, bool(excess < 0), locate, tuple(point), note)
