"""The curves of solutions as one parameter varies, in doubles: explicit in r where possible, else traced."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from numerics.branches.explicit_curves import ExplicitCurve
from numerics.branches.search_range import SearchRange
from numerics.equations.conditions import Condition
from numerics.equations.coordinates import Family, as_batch
from numerics.equations.equation_system import EquationSystem, State
from numerics.equations.explicit import is_explicit
from numerics.equations.grid import SearchWindow, box_for, sample_grid, usual_window
from numerics.methods.arithmetic import DOUBLES, ROUGH, Array
from numerics.methods.continuation import between, lies_on, trace
from numerics.methods.newton import Stepping, newton_in_doubles
from numerics.progress import track
from numerics.solutions import multistart

# How far toward 0 and ∞ doubles can follow a curve that is explicit, one that is traced, and one in several unknowns.
EXPLICIT_REACH, TRACED_REACH, SEEDED_REACH = 1e7, 1e4, math.exp(5)
# Where y has a density given the signal, each further decade of λ needs as many more nodes.
# Its seeds come from so many slices, and their cells are so many times as large.
_LAW_REACH, _LAW_SLICES, _LAW_CELLS = 30, 4, 3

# Seeds come from a grid with about this step in ln r, and so many slices; fewer where each point costs more.
_SEED_STEP, _EVERY_THIRD, _SEED_SLICES, _SEED_SLICES_IF_OPEN = 0.3, 3, 21, 7
# On that grid a residual is clipped, as it can be infinite, and has no sign where it is as small as its noise.
_LARGEST_RESIDUAL, _NOISE = 50, 1e-9
# Neighbours on one curve add nothing, so there is one seed in each cell of this size in (ln r, level).
_SEED_CELL = (1.5, 0.5)
# A guess from so coarse a grid needs more of Newton's steps than a prediction does.
_SEED_CORRECTIONS = Stepping(most_steps=20)
# With several unknowns each slice is a whole multistart, so there are few: one more for each unit of level.
_FEWEST_SLICES, _MOST_SLICES = 3, 6
# They are followed to r ≈ 1e6 times the prior's scale. A trace that fails with an mmse below this has reached m = 1.
_SEEDED_END, _AS_GOOD_AS_PERFECT = 14, 1e-6
# The samples along m = 0 and m = 1, in which transitions are looked for.
_FLAT_SAMPLES, _FLAT_SAMPLES_IF_OPEN = 120, 40


@dataclass(frozen=True)
class Curve:
    family: Family
    # [point, coordinate], with the level last.
    points: Array
    # Points of the curve at fractional indices of `points`, which are called places.
    at: Callable[[Array], Array]


class Seed(NamedTuple):
    family: Family
    # With the level last.
    point: Array


def first_seeds(system: EquationSystem, search: SearchRange) -> list[Seed]:
    """With several unknowns: the solutions at a few levels, from the middle of the range outward."""
    if system.spec.is_scalar:
        return []
    levels = search.slices(min(_MOST_SLICES, _FEWEST_SLICES + int(search.high - search.low)))
    families, seeds = [family for family in system.families if family.size], []
    for level in track(sorted(levels, key=lambda own: abs(own - np.median(levels))), "Looking for branches"):
        pinned = system.pinned({0: search.value(level)})
        for family in families:
            seeds += [Seed(family, np.append(root, level)) for root in multistart.rough_roots(pinned, family)]
    return seeds


def window_for(system: EquationSystem, seeds: list[Seed]) -> SearchWindow:
    usual = usual_window(system)
    if not system.spec.is_scalar:
        usual = usual._replace(high=system.scales().widest + _SEEDED_END)
    lowest = (point[:-1][system.leading(family)].min(initial=usual.high) for family, point in seeds)
    return usual.covering([*lowest, *(max(point[:-1].max(), usual.low) for _, point in seeds)])


def curves(
    system: EquationSystem, search: SearchRange, seeds: list[Seed], notes: list[str], explicit: bool
) -> list[Curve]:
    """Every curve in the range, those through the seeds among them. What could not be completed is added to `notes`."""
    window = window_for(system, seeds)
    t, known = sample_grid(system, _SEED_STEP, window), []
    if explicit and is_explicit(system):
        known = [Curve(system.full, *stretch) for stretch in ExplicitCurve(system, search, window).stretches(notes)]
    elif system.spec.is_scalar:
        seeds, window = _seeds_on_grid(system, search, t) + seeds, SearchWindow(t[0], t[-1])
    return _flat_curves(system, search) + _with_traced(system, search, window, known, seeds, notes)


def default_reach(system: EquationSystem, index: int = 0) -> float:
    if is_explicit(system, index):
        return EXPLICIT_REACH
    if system.has_a_law:
        return _LAW_REACH
    return TRACED_REACH if system.spec.is_scalar else SEEDED_REACH


def _through(system: EquationSystem, family: Family, points: Array) -> Curve:
    residual = Condition.solution(family).in_doubles(system)
    return Curve(family, points, lambda places: between(residual, points, places))


def _flat_curves(system: EquationSystem, search: SearchRange) -> list[Curve]:
    """The solutions in which each overlap is 0 or exact. They have no coordinate but the level."""
    levels = search.slices(_FLAT_SAMPLES_IF_OPEN if system.has_open_integrals else _FLAT_SAMPLES)
    middle = system.pinned({0: search.value(levels[len(levels) // 2])})
    flat = (family for family in system.families if not family.size)
    families = [family for family in flat if multistart.stays_inside(middle, family, np.zeros(0))]
    return [_through(system, family, levels[:, None]) for family in families]


def _with_traced(
    system: EquationSystem,
    search: SearchRange,
    window: SearchWindow,
    curves: list[Curve],
    seeds: list[Seed],
    notes: list[str],
) -> list[Curve]:
    """These curves, and those through any seeds that are not on them."""
    found = list(curves)
    for family, seed in track(seeds, "Tracing branches"):
        box, residual = box_for(system, [family], window, [search.walls]), Condition.solution(family).in_doubles(system)
        known = (curve.points for curve in found if curve.family == family)
        if box.excludes(seed) or any(lies_on(residual, points, seed) for points in known):
            continue
        traced = trace(residual, seed, box)
        for stop in traced.stops:
            state = system.state(DOUBLES, family, as_batch(stop.point), "m", "mmse", "Q")
            if not _reaches_recovery(system, family, state):
                place = f"{system.axes[0].name} = {search.value(stop.point[-1]):.6g}, m = {state['m'][0, 0]:.6g}"
                notes.append(f"a branch could not be followed beyond {place}: {stop.reason}")
        found += [_through(system, family, traced.points)] * (len(traced.points) > 1)
    return found


def error_up_to_sign(state: State) -> Array:
    """At one point, for each species or class: the error against the teacher or its mirror image, divided by Q."""
    return (np.minimum(state["mmse"], state["mmse"] + 4 * state["m"]) / state["Q"])[:, 0]


def _reaches_recovery(system: EquationSystem, family: Family, state: State) -> bool:
    """Whether all overlaps are as good as exact, or those of a family in which more is recovered."""
    is_close = error_up_to_sign(state) < _AS_GOOD_AS_PERFECT
    larger = (np.array(system.families.recovered(other)) for other in system.families if other.exact > family.exact)
    return bool(is_close.all()) or any(is_close[recovered != 0].all() for recovered in larger)


def _seeds_on_grid(system: EquationSystem, search: SearchRange, t: Array) -> list[Seed]:
    """With one unknown: the points where the curves cross the lines of a grid in ln r and the level."""
    slices = _SEED_SLICES_IF_OPEN if system.has_open_integrals else _SEED_SLICES
    levels = search.slices(_LAW_SLICES if system.has_a_law else slices)
    grid = np.stack(np.meshgrid(np.append(t[:-1:_EVERY_THIRD], t[-1]), levels, indexing="ij"), axis=-1)
    condition = Condition.solution(system.full)
    (rough,), residual = condition.residual(system, ROUGH, list(grid.reshape(-1, 2).T)), condition.in_doubles(system)
    values = np.clip(rough.reshape(grid.shape[:2]), -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    values[np.abs(values) < _NOISE] = np.nan
    guesses, normals = [], []
    for axis, (before, after) in enumerate([(np.s_[:-1, :], np.s_[1:, :]), (np.s_[:, :-1], np.s_[:, 1:])]):
        crossed = values[before] * values[after] < 0
        share = (values[before][crossed] / (values[before][crossed] - values[after][crossed]))[:, None]
        guesses += list(grid[before][crossed] * (1 - share) + grid[after][crossed] * share)
        # Each is corrected along its own line of the grid.
        normals += [np.eye(2)[1 - axis]] * int(crossed.sum())
    if not guesses:
        return []
    cell = np.multiply(_SEED_CELL, _LAW_CELLS if system.has_a_law else 1)
    chosen = np.unique(np.round(np.array(guesses) / cell), axis=0, return_index=True)[1]
    found = newton_in_doubles(residual, np.array(guesses)[chosen], np.array(normals)[chosen], _SEED_CORRECTIONS)
    # A curve is best traced from where it is well conditioned, at r of order 1.
    return [Seed(system.full, point) for point in sorted(found.points[found.converged], key=lambda own: abs(own[0]))]
