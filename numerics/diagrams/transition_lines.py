"""Lines of transitions in the plane of two parameters, and the special points on them."""

from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
from flint import arb

from numerics.branches.curves import SearchRange, is_explicit
from numerics.branches.events import analyse
from numerics.methods.arithmetic import DOUBLES, Array, balls, to_mpf
from numerics.methods.continuation import between, distance_to, trace
from numerics.methods.crossings import crossings
from numerics.methods.newton import newton_in_doubles, precision_limit, to_digits
from numerics.progress import track
from numerics.solutions import conditions
from numerics.solutions.conditions import Condition
from numerics.solutions.equation_system import EquationSystem, from_coordinate
from numerics.solutions.records import SpecialPoint
from numerics.solutions.refinement import describe, each, rough_states
from numerics.solutions.scan import sample_grid
from symbolic.errors import NoAnswerError

SearchPlane = tuple[SearchRange, SearchRange]
Seed = tuple[Condition, Array]


@dataclass
class Traced:
    condition: Condition
    points: Array


def _seeds(system: EquationSystem, plane: SearchPlane, notes: list[str]) -> tuple[list[Seed], bool]:
    """Transitions on slices across the plane; and whether three states were ever stable together."""
    cuts = []
    for moving in (0, 1):
        held = plane[1 - moving]
        count = (
            9
            if is_explicit(system, moving) and not system.has_open_integrals
            else 3
            if not system.spec.is_scalar
            else 4
        )
        values = np.linspace(held.value(held.low), held.value(held.high), 2 * count + 1)
        # The edges too, as most lines end on one; but not an edge that stands in for 0.
        edges = [values[-1], *[values[0]] * bool(abs(values[0]) > 0.01 * abs(values[-1]))]
        cuts += [(moving, value) for value in (*values[1:-2:2], *edges)]
    seeds, crowded = [], False
    for moving, value in track(cuts, "Finding lines"):
        analysis = analyse(system.pinned({1 - moving: float(value)}), plane[moving])
        notes += analysis.notes
        level = float(np.arcsinh(value) if plane[1 - moving].signed else np.log(value))
        for event in analysis.events:
            crowded |= any(len(analysis.stable_at(event.level + side)) > 2 for side in (-1e-6, 1e-6))
            if event.rival is None:
                guess = [float(entry) for entry in event.guess]
                guess.insert(len(guess) - moving, level)
                seeds.append((event.condition, np.array(guess)))
    return seeds, crowded


def _is_over(system: EquationSystem, seed: Seed, plane: SearchPlane, crowded: bool, point: Array) -> bool:
    """Whether a line has gone past the place where it stops being a transition."""
    condition = seed[0]
    if condition.kind != "first_order" and system.spec.is_scalar:
        return False
    parts = condition.parts(point[:, None])
    if len(parts) == 2 and len(set(condition.families)) == 1:
        # Through a cusp the two states would change places, and the line would retrace itself.
        now, before = (np.diff(condition.parts(own), axis=0)[0] for own in (point, seed[1]))
        if now @ before < 0.04 * np.linalg.norm(before):
            return True
    if any(
        conditions.slope(system, DOUBLES, family, part)[0] > 1 + 1e-6
        for family, part in zip(condition.families, parts, strict=True)
    ):
        return True
    if not (crowded and len(parts) == 2):
        return False
    pinned = system.pinned({k: search.value(point[k - 2]) for k, search in enumerate(plane)})
    energies = sorted(state["free_energy"] for state in rough_states(pinned) if state["stable"])
    return len(energies) > 2 and energies[1] - energies[0] > 1e-7


def traced_lines(system: EquationSystem, plane: SearchPlane, notes: list[str]) -> list[Traced]:
    seeds, crowded = _seeds(system, plane, notes)
    t, lines = sample_grid(system, 1), list[Traced]()
    # The widest loops first: their seeds are the best conditioned.
    seeds.sort(key=lambda seed: -min(0, seed[1][:-2].min(initial=0)) - np.ptp(np.append(seed[1][:-2], 0)) / 100)
    for condition, seed in track(seeds, "Tracing lines"):
        signed = [system.signed[index] for family in condition.families for index in family.indices]
        # Doubles lose a difference of free energies sooner than they lose a spinodal.
        lowest = t[0] + (3.5 if condition.kind == "first_order" else 1)
        low = np.array([-t[-1] if sign else lowest for sign in signed] + [search.low for search in plane])
        high = np.array([t[-1]] * len(signed) + [search.high for search in plane])
        same = [
            line
            for line in lines
            if line.condition.kind == condition.kind and set(line.condition.families) == set(condition.families)
        ]
        tail = 2 if condition.kind == "first_order" else len(seed)
        if any(distance_to(line.points[:, -tail:], seed[-tail:]) < 0.02 for line in same) or (seed < low - 1e-9).any():
            continue
        residual = condition.in_doubles(system)
        found = trace(residual, seed, (low, high), until=partial(_is_over, system, (condition, seed), plane, crowded))
        for stop in found.stops:
            place = ", ".join(
                f"{axis.name} = {w.value(u):.6g}"
                for axis, w, u in zip(system.axes, plane, stop.point[-2:], strict=True)
            )
            notes.append(f"a {condition.kind} line could not be followed beyond {place}: {stop.reason}")
        if len(found.points) > 1:
            finer = between(residual, found.points, np.linspace(0, len(found.points) - 1, 3 * len(found.points) - 2))
            lines.append(Traced(condition, finer[np.isfinite(finer).all(axis=1)]))
    return lines


def _candidates(system: EquationSystem, line: Traced) -> list[Seed]:
    condition, points = line.condition, line.points
    if condition.kind in ("spinodal", "instability"):
        residual, indices = condition.in_doubles(system), np.arange(len(points), dtype=float)

        def bend(at: Array) -> Array:
            return conditions.bend(system, DOUBLES, condition.families[0], list(at.T))

        places = crossings(
            lambda place: bend(between(residual, points, np.array([place])))[0], indices, bend(points), 1e-8
        ).places
        special = Condition("cusp" if condition.kind == "spinodal" else "tricritical", condition.families)
        return [(special, between(residual, points, np.array([place]))[0]) for place in places]
    if condition.families != (system.origin, system.full):
        return []
    # The line may end on the instability of m = 0; it may also just run close beside it.
    special, ends = Condition("critical_end_point", condition.families), points[[0, -1]]
    found, converged, _ = newton_in_doubles(special.in_doubles(system), ends)
    near = converged & (np.abs(found - ends).max(axis=1) < 0.05) & (found[:, 0] > sample_grid(system, 1)[0] + 4.5)
    return [(special, point) for point in found[near]]


def special_points(
    system: EquationSystem, plane: SearchPlane, lines: list[Traced], digits: int, notes: list[str]
) -> list[SpecialPoint]:
    """Cusps, tricritical points and critical end points, for a model with one unknown."""
    found = []
    for condition, guess in (entry for line in lines if system.spec.is_scalar for entry in _candidates(system, line)):

        def attempt(
            working: int, condition: Condition = condition, guess: Array = guess
        ) -> tuple[list[arb], list[arb]]:
            point = condition.polished(system, list(guess), working)
            with balls(working) as arithmetic:
                overlap = describe(system, arithmetic, condition.families[-1], condition.parts(point)[-1], ("m",))["m"]
                values = [from_coordinate(np.array([u]), w.signed)[0] for u, w in zip(point[-2:], plane, strict=True)]
            return values + overlap, values + overlap

        try:
            x, y, *overlap = to_digits(attempt, digits, precision_limit(digits, 0), condition.kind)
        except NoAnswerError:
            place = ", ".join(f"{search.value(u):.4g}" for search, u in zip(plane, guess[-2:], strict=True))
            notes.append(f"a {condition.kind} near ({place}) could not be refined, and is left out")
            continue
        found.append(SpecialPoint(condition.kind, to_mpf(x, digits), to_mpf(y, digits), each(overlap, digits), digits))
    repeats = {id(b) for a, b in combinations(found, 2) if a.kind == b.kind and abs(a.x - b.x) + abs(a.y - b.y) < 1e-9}
    return [point for point in found if id(point) not in repeats]
