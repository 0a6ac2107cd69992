"""Solutions in several unknowns, by Newton's method from many starts. Unlike a scan, it can miss some."""

from collections.abc import Callable

import numpy as np

from numerics.equations.conditions import Condition
from numerics.equations.coordinates import Family, as_batch, to_coordinate
from numerics.equations.equation_system import EquationSystem
from numerics.methods.arithmetic import DOUBLES, Array
from numerics.methods.newton import Stepping, linearized, newton_in_doubles

# ln r of the starts, from the prior's scale: closest where most solutions lie, and few where each costs more.
_STARTS = np.concatenate([np.arange(-9, -3, 1.5), np.arange(-3, 4, 0.5), np.arange(4, 13, 2)])
_FEW_STARTS = np.array([-4, -2, -0.5, 0.5, 1.5, 3, 5])
# A convex problem has one solution, which draws every start.
_CONVEX_STARTS = np.array([-2.0, 2.0])
# How far one coordinate is moved from the others, for starts that are out of proportion.
_SHIFTS = np.array([-3, -1.5, -0.5, 0.5, 1.5])
# Damped passes bring the unknowns into proportion, which Newton's method needs, without leaving the unstable
# solutions far behind. Each start is also tried after these numbers of them.
_PASSES, _DAMPING = (2, 6), 0.6
# A start is dropped below r ≈ 1e-7, where it is heading for a smaller family, and when it runs off toward m = 1:
# sooner where integrals are costly there. The floor lies at least the last number below what one pass gives.
_SMALLEST, _LARGEST, _LARGEST_IF_OPEN, _BELOW_A_PASS = -16, 40, 10, 4
# Beyond this size of a coordinate doubles have nothing left to say.
_FARTHEST = 80
# The starts are far from any solution, so steps may be long and many, and a start may be given up.
_STEPPING = Stepping(most_steps=40, longest_step=1.5, last_step=1e-7, noisy_step=1e-5, patience=5)
# Roots closer than this are one.
_SAME_ROOT = 1e-4
# Beside a pole steps are short too, but the residual stays above this.
_LARGEST_RESIDUAL = 1e-3
# Starts go on as one once they share a cell, of which there are so many to a unit of each coordinate.
_CELLS = 30
# An image this small, beside what it is where there is a signal, is the noise of doubles.
_IMAGE_NOISE = 1e-12
# A Jacobian whose least singular value is below this is singular, as far as doubles can tell.
_SINGULAR = 1e-11


def matched_starts(system: EquationSystem, family: Family, strengths: Array) -> Array:
    """The conjugates of a student who knows the model, h = r = A, at these ln r above the prior's scale."""
    values = np.exp(strengths + system.scales().widest)
    return np.stack([to_coordinate(values, system.signed[index]) for index in family.indices], axis=1)


def rough_roots(system: EquationSystem, family: Family) -> list[Array]:
    """The family's solutions in doubles, for a system without axes."""
    if not family.size:
        return [np.zeros(0)] * stays_inside(system, family, np.zeros(0))
    strengths = _CONVEX_STARTS if system.spec.is_convex else _FEW_STARTS if system.has_open_integrals else _STARTS
    points = matched_starts(system, family, strengths)
    if not stays_inside(system, family, points[len(points) // 2]):
        return _roots_with_no_field(system, family, points)
    residual, scale, starts = Condition.solution(family).in_doubles(system), system.scales().widest, [points]
    floor = np.fmin(np.fmin.reduce(points + residual(points)) - _BELOW_A_PASS, scale + _SMALLEST)
    for count in range(1, max(_PASSES) + 1):
        points = points + _DAMPING * residual(points)
        starts += [points] * (count in _PASSES)
    ceiling = scale + (_LARGEST_IF_OPEN if system.has_open_integrals else _LARGEST)
    return roots_from(system, family, np.vstack(starts), np.where(system.leading(family), floor, -_FARTHEST), ceiling)


def _roots_with_no_field(system: EquationSystem, family: Family, starts: Array) -> list[Array]:
    """A skewed prior of mean 0 keeps q = 0 only at A = 0, which is a solution if the student has the right moments."""
    # The index of A for each species whose r vanishes.
    precisions = [noise + 1 for noise in system.noise_indices if family.zeros[noise] and system.spec.mismatched]
    starts = np.where(np.isin(family.indices, precisions), 0, starts)
    if not (precisions and stays_inside(system, family, starts[len(starts) // 2])):
        return []
    return [root for root in roots_from(system, family, starts) if stays_inside(system, family, root)]


def scattered_roots(system: EquationSystem, family: Family) -> list[Array]:
    """From starts that are out of proportion. Those with h = r stay so where the student is as good as matched."""
    points = matched_starts(system, family, _FEW_STARTS)
    if family.size < 2 or not stays_inside(system, family, points[0]):
        return []
    shifts = np.multiply.outer(_SHIFTS, np.eye(family.size)[system.leading(family)]).reshape(-1, family.size)
    return roots_from(system, family, (points[:, None] + shifts).reshape(-1, family.size))


def roots_from(
    system: EquationSystem, family: Family, points: Array, floor: Array | float = -_FARTHEST, ceiling: float = _FARTHEST
) -> list[Array]:
    """The distinct solutions that these starts reach."""
    residual = Condition.solution(family).in_doubles(system)

    def worth_following(moving: Array) -> Array:
        inside = np.flatnonzero(((moving > floor) & (moving < ceiling)).all(axis=1))
        return inside[np.unique(np.round(moving[inside] * _CELLS), axis=0, return_index=True)[1]]

    ends = newton_in_doubles(residual, points, stepping=_STEPPING, select=worth_following)
    found = distinct(list(ends.points[ends.converged & (ends.residuals < _LARGEST_RESIDUAL)]))
    return [point for point in found if _is_physical(system, family, point) and _is_isolated(residual, point)]


def distinct(points: list[Array]) -> list[Array]:
    kept: list[Array] = []
    for point in points:
        kept += [point] * all(np.abs(point - known).max(initial=0) > _SAME_ROOT for known in kept)
    return kept


def _is_physical(system: EquationSystem, family: Family, point: Array) -> bool:
    """A closed form goes on past the A at which the student's posterior can no longer be normalized."""
    state = system.state(DOUBLES, family, as_batch(point), "variances")
    return bool((state["variances"] >= 0).all())


def _is_isolated(residual: Callable[[Array], Array], point: Array) -> bool:
    """Where a smaller family is exactly marginal, every point that is close enough to it passes for a root."""
    (jacobian,) = linearized(residual, point[None])[1]
    return not (np.isfinite(jacobian).all() and np.linalg.svd(jacobian, compute_uv=False)[-1] < _SINGULAR)


def _has_stray_mean(system: EquationSystem, family: Family, point: Array) -> bool:
    """The equations take q = 0 for a student of mean 0 without a field. If its prior is skewed, A can undo that."""
    skewed = [
        family.zeros[noise] and not (kind.is_student_even or kind.is_student_biased)
        for kind, noise in zip(system.spec.kinds, system.noise_indices, strict=True)
    ]
    if not any(skewed):
        return False
    state = system.state(DOUBLES, family, as_batch(point), "q", "Q")
    return bool((state["q"] > _IMAGE_NOISE * state["Q"])[skewed].any())


def stays_inside(system: EquationSystem, family: Family, point: Array) -> bool:
    """Whether the unknowns that the family holds at 0 stay there after a pass through the equations."""
    held = np.array(family.zeros)
    if not held.any():
        return True
    if system.spec.mismatched and _has_stray_mean(system, family, point):
        return False
    image = np.abs(system.state(DOUBLES, family, as_batch(point), "image", "jacobian")["image"][:, 0])
    if not image[held].any():
        return True
    (probe,) = matched_starts(system, system.full, np.zeros(1))
    usual = np.abs(system.state(DOUBLES, system.full, as_batch(probe), "image", "jacobian")["image"][:, 0])
    if system.spec.mismatched:
        # A student who cannot see the teacher has no signal h anywhere. It is an average of the same size as A.
        usual[system.signal_indices] = np.fmax(usual[system.signal_indices], usual[np.add(system.noise_indices, 1)])
    return bool((image[held] <= _IMAGE_NOISE * usual[held]).all())
