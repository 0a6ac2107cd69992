"""The curves of solutions as one parameter varies, in doubles: explicit in r where possible, else traced."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from sympy import Expr, Symbol

from numerics.methods.arithmetic import DOUBLES, Array
from numerics.methods.continuation import between, lies_on, trace
from numerics.methods.crossings import crossings
from numerics.methods.newton import newton_in_doubles
from numerics.progress import track
from numerics.solutions import multistart
from numerics.solutions.conditions import Condition
from numerics.solutions.equation_system import EquationSystem, Family, from_coordinate, is_signed, to_coordinate
from numerics.solutions.evaluator import Evaluator
from numerics.solutions.scan import is_nearly_perfect, sample_grid
from symbolic.algebra.exact import written
from symbolic.algebra.symbols import lam
from symbolic.errors import InputError
from symbolic.models.parameters import Parameter
from symbolic.theory.equations import Equations, equations
from symbolic.theory.explicit_curve import parameter_along_r

# How far toward 0 and ∞ doubles can follow a curve that is explicit, one that is traced, and one in several unknowns.
EXPLICIT_REACH, TRACED_REACH, SEEDED_REACH = 1e7, 1e4, math.exp(5)


class SearchRange(NamedTuple):
    """The stretch of a parameter that is searched, in its coordinate."""

    low: float
    high: float
    signed: bool

    def value(self, coordinate: float) -> float:
        return float(from_coordinate(coordinate, self.signed))

    def holds(self, coordinates: Array) -> Array:
        return (coordinates >= self.low) & (coordinates <= self.high)


def search_range(axis: Parameter, asked: tuple[Expr, Expr] | None, reach: float) -> SearchRange:
    """The range asked for, or the whole domain. Ends at 0 and ∞ are searched to 1/reach and reach."""
    low, high = asked or (axis.low, axis.high)
    if not axis.low <= low < high <= axis.high:
        raise InputError(f"the range {written(low)}:{written(high)} must rise and keep to {axis.domain}")
    signed = is_signed(axis)
    top = max(reach, 10 * float(low)) if high.is_infinite else float(high)
    bottom = min(-reach, 10 * top) if low.is_infinite else float(low) or (0 if signed else min(1, top) / reach)
    ends = [float(to_coordinate(value, signed)) for value in (bottom, top)]
    # The definition may degenerate at the very end of its domain, as a weight 1 - ρ does.
    return SearchRange(ends[0] + 3e-6 * (low == axis.low != 0), ends[1] - 3e-6 * (high == axis.high), signed)


@dataclass(frozen=True)
class Curve:
    family: Family
    points: Array
    # Points of the curve at fractional indices of `points`.
    at: Callable[[Array], Array]


def _through(system: EquationSystem, family: Family, points: Array) -> Curve:
    residual = Condition("solution", (family,)).in_doubles(system)
    return Curve(family, points, lambda places: between(residual, points, places))


@cache
def _explicit_evaluator(own: Equations, parameter: Symbol) -> Evaluator | None:
    formula = parameter_along_r(own, parameter)
    return None if formula is None else Evaluator(own, {"solved": [formula]})


def is_explicit(system: EquationSystem, index: int = 0) -> bool:
    return system.spec.is_scalar and _explicit_evaluator(equations(system.spec), system.axes[index].symbol) is not None


def _explicit_curves(system: EquationSystem, search: SearchRange, notes: list[str]) -> list[Curve]:
    own = _explicit_evaluator(equations(system.spec), system.axes[0].symbol)
    assert own is not None
    squared = system.axes[0].symbol == lam

    def solved(t: Array) -> Array:
        return own(DOUBLES, system.constants(DOUBLES), {}, [np.exp(t)], system.is_singular)["solved"][0]

    def coordinate(t: Array, values: Array) -> Array:
        return np.stack([t, to_coordinate(values, search.signed) / (1 + squared)], axis=1)

    def inside(values: Array) -> Array:
        """Positive within the range, and smooth where the parameter passes through infinity."""
        low, high = (search.value(end) ** (1 + squared) for end in search[:2])
        shrunk = 1 / np.hypot(1, values)
        return (values - low) * shrunk * (high - values) * shrunk / np.hypot(1, high)

    t = sample_grid(system, 0.2 if system.has_open_integrals else 0.12)
    values = solved(t)
    first_lost = int(np.isnan(values).argmax())
    if np.isnan(values).any() and not is_nearly_perfect(system, t[max(first_lost - 1, 0)]):
        notes.append(
            f"the curve could not be followed at r = {math.exp(t[first_lost]):.3g}: its averages did not converge"
        )
    t, values = t[np.isfinite(values)], values[np.isfinite(values)]
    if len(t) < 2:
        return []
    cuts = crossings(lambda at: inside(solved(np.array([at])))[0], t, inside(values), 1e-300).places
    # Where the parameter runs off to the range's edge, samples crowd in on that place.
    closing = np.concatenate([0.6 ** np.arange(1, 12), 0.003 * 0.4 ** np.arange(30)])
    curves = []
    for left, right in pairwise([t[0], *cuts, t[-1]]):
        reach = min(right - left, 1.0) * 0.8 * closing
        extra = [
            end + side * np.append(reach[reach > 3e-13], 0) for end, side in ((left, 1), (right, -1)) if end in cuts
        ]
        chosen = (t >= left) & (t <= right)
        if (
            not inside(
                values[chosen][len(values[chosen]) // 2] if chosen.any() else solved(np.array([(left + right) / 2]))[0]
            )
            > 0
        ):
            continue
        points = np.vstack([coordinate(t[chosen], values[chosen]), *(coordinate(more, solved(more)) for more in extra)])
        points = points[np.unique(points[:, 0], return_index=True)[1]]
        points = points[(points[:, 1] > search.low - 1e-3) & (points[:, 1] < search.high + 1e-3)]

        def at(places: Array, known: Array = points[:, 0]) -> Array:
            chosen = np.interp(places, np.arange(len(known)), known)
            return coordinate(chosen, solved(chosen))

        curves += [Curve(system.full, points, at)] * (len(points) > 1)
    return curves


def slices(search: SearchRange, count: int) -> Array:
    """Coordinates across the range, ends included, closer together where the parameter is of order 1."""
    centre = np.clip(0.5, search.low, search.high)
    return centre + np.sinh(np.linspace(np.arcsinh(search.low - centre), np.arcsinh(search.high - centre), count))


def _scalar_seeds(system: EquationSystem, search: SearchRange, t: Array) -> list[Array]:
    """Points where the curves cross the lines of a grid in r and the parameter."""
    t = np.append(t[:-1:3], t[-1])
    levels = slices(search, 7 if system.has_open_integrals else 21)
    residual = Condition("solution", (system.full,)).in_doubles(system)
    grid = np.stack(np.meshgrid(t, levels, indexing="ij"), axis=-1)
    values = np.clip(residual(grid.reshape(-1, 2)).reshape(grid.shape[:2]), -50, 50)
    values[np.abs(values) < 1e-9] = np.nan
    guesses, normals = [], []
    for axis, (a, b) in enumerate([(np.s_[:-1, :], np.s_[1:, :]), (np.s_[:, :-1], np.s_[:, 1:])]):
        crossed = values[a] * values[b] < 0
        share = (values[a][crossed] / (values[a][crossed] - values[b][crossed]))[:, None]
        guesses += list(grid[a][crossed] * (1 - share) + grid[b][crossed] * share)
        normals += [np.eye(2)[1 - axis]] * int(crossed.sum())
    if not guesses:
        return []
    # Neighbours on one curve add nothing, and each costs a Newton iteration.
    chosen = np.unique(np.round(np.array(guesses) / [1.5, 0.5]), axis=0, return_index=True)[1]
    found, converged, _ = newton_in_doubles(residual, np.array(guesses)[chosen], np.array(normals)[chosen], steps=20)
    return sorted(found[converged], key=lambda point: abs(point[0]))


def _traced_curves(system: EquationSystem, search: SearchRange, notes: list[str]) -> list[Curve]:
    t = sample_grid(system, 0.3)
    if system.spec.is_scalar:
        seeds = [(system.full, seed) for seed in _scalar_seeds(system, search, t)]
        top = t[-1]
    else:
        top, seeds = system.scales()[0] + 14, []
        levels = slices(search, min(9, 3 + int(2 * (search.high - search.low))))
        # From the middle outward, as a curve is best traced from where it is well conditioned.
        for level in track(sorted(levels, key=lambda own: abs(own - np.median(levels))), "Looking for branches"):
            pinned = system.pinned({0: search.value(level)})
            families = [family for family in system.families() if family.size]
            seeds += [(f, np.append(x, level)) for f in families for x in multistart.rough_roots(pinned, f)]
    curves: list[Curve] = []
    for family, seed in track(seeds, "Tracing branches"):
        low = np.array([-top if system.signed[index] else t[0] for index in family.indices] + [search.low])
        high = np.array([top] * family.size + [search.high])
        residual = Condition("solution", (family,)).in_doubles(system)
        known = any(curve.family == family and lies_on(residual, curve.points, seed) for curve in curves)
        if known or (seed < low - 1e-9).any() or (seed > high + 1e-9).any():
            continue
        found = trace(residual, seed, (low, high))
        for stop in found.stops:
            state = system.state(DOUBLES, family, list(stop.point[:, None]), "m", "mmse")
            if not state["mmse"].max() < 1e-6:
                place = f"{system.axes[0].name} = {search.value(stop.point[-1]):.6g}, m = {state['m'][0, 0]:.6g}"
                notes.append(f"a branch could not be followed beyond {place}: {stop.reason}")
        curves += [_through(system, family, found.points)] * (len(found.points) > 1)
    return curves


def curves(system: EquationSystem, search: SearchRange, notes: list[str], explicit: bool = True) -> list[Curve]:
    """Every curve in the range. What could not be completed is added to `notes`."""
    found = (
        _explicit_curves(system, search, notes)
        if explicit and is_explicit(system)
        else _traced_curves(system, search, notes)
    )
    levels = slices(search, 40 if system.has_open_integrals else 120)[:, None]
    middle = system.pinned({0: search.value(levels[len(levels) // 2, 0])})
    flat = (
        [system.origin]
        if not system.spec.mismatched and multistart.stays_inside(middle, system.origin, np.zeros(0))
        else []
    )
    return [_through(system, family, levels) for family in (*flat, system.perfect) if family] + found


def default_reach(system: EquationSystem, index: int = 0) -> float:
    if is_explicit(system, index):
        return EXPLICIT_REACH
    return TRACED_REACH if system.spec.is_scalar else SEEDED_REACH
