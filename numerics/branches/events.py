"""Transitions located in doubles, and the stretches of curve between them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import combinations, pairwise
from typing import Any

import numpy as np
from flint import arb

from numerics.branches.curves import Curve, SearchRange, curves
from numerics.methods.arithmetic import DOUBLES, Array, balls
from numerics.methods.crossings import crossings
from numerics.methods.newton import newton_in_doubles
from numerics.scalar.tails import check_linear_response, valid_terms
from numerics.solutions import conditions
from numerics.solutions.caveats import caveats
from numerics.solutions.conditions import INDICATORS, Condition, kinds_in
from numerics.solutions.equation_system import EquationSystem, Family
from numerics.solutions.records import Branch, Transition
from numerics.solutions.refinement import free_energy, zero_digits
from numerics.solutions.scan import SERIES, sample_grid

_NOISE = 1e-10


@dataclass(frozen=True, eq=False)
class Event:
    condition: Condition
    # Doubles, or balls where doubles cannot separate it from its neighbours.
    guess: tuple[Any, ...]
    continuous: bool | None = None
    # For a first-order point at a recovery threshold: the state that m = 1 takes over from.
    rival: tuple[Family, Array] | None = None

    @property
    def kind(self) -> str:
        return "first_order" if self.rival else self.condition.kind

    @property
    def level(self) -> float:
        return float(self.guess[-1])


@dataclass(eq=False)
class Segment:
    """A stretch of a curve with no transition inside it, so that the parameter only rises or only falls."""

    curve: Curve
    places: Array
    points: Array
    energies: Array
    stable: bool
    trusted: bool
    ends: list[Event | None]

    @property
    def family(self) -> Family:
        return self.curve.family

    @property
    def span(self) -> tuple[float, float]:
        return self.points[:, -1].min(), self.points[:, -1].max()

    def along(self, level: Any, values: Array) -> Any:
        order = np.argsort(self.points[:, -1], kind="stable")
        return np.interp(level, self.points[order, -1], values[order])

    def point_at(self, level: float) -> Array:
        return np.array([self.along(level, column) for column in self.points.T])

    def energy_at(self, level: Any) -> Any:
        return self.along(level, np.clip(self.energies, -1e30, 1e30))


@dataclass
class Analysis:
    system: EquationSystem
    search: SearchRange
    segments: list[Segment] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def stable_at(self, level: float) -> list[Segment]:
        return [s for s in self.segments if s.stable and s.span[0] <= level <= s.span[1]]

    def exact_point(self, segment: Segment, level: float) -> Array:
        guess = segment.point_at(level)
        if not segment.family.size:
            return guess
        residual = Condition("solution", (segment.family,)).in_doubles(self.system)
        found, converged, _ = newton_in_doubles(residual, guess[None], np.eye(len(guess))[-1:])
        return found[0] if converged[0] else guess

    def exact_energy(self, segment: Segment, level: float) -> float:
        return float(
            free_energy(self.system, DOUBLES, segment.family, list(self.exact_point(segment, level)[:, None]))[0]
        )

    def notes_on(self, parts: Iterable[Transition | Branch]) -> tuple[str, ...]:
        """What could not be completed, and then the caveats on these parts of the result."""
        return (*dict.fromkeys(self.notes), *caveats(self.system.spec, parts))

    def note_unresolved(self, what: str, level: float) -> None:
        place = f"{self.system.axes[0].name} = {self.search.value(level):.8g}"
        self.notes.append(f"near {place} {what}, so a transition there may be missing")


def analyse(system: EquationSystem, search: SearchRange, explicit: bool = True) -> Analysis:
    check_linear_response(system.spec)
    analysis = Analysis(system, search)
    for curve in curves(system, search, analysis.notes, explicit):
        _cut(analysis, curve)
    for first, second in combinations([segment for segment in analysis.segments if segment.stable], 2):
        _compare(analysis, first, second)
    for event in list(analysis.events):
        if event.kind == "instability":
            (_leave_zero if system.spec.is_scalar else _leave_zero_in_several)(analysis, event)
        elif event.kind == "recovery":
            _reach_one(analysis, event)
    analysis.events.sort(key=lambda event: event.level)
    return analysis


def _cut(analysis: Analysis, curve: Curve) -> None:
    system, family, indices = analysis.system, curve.family, np.arange(len(curve.points), dtype=float)
    events: dict[float, Event] = {}
    # Transitions that coincide with one of `events`, as an instability and a replicon crossing can.
    twins: list[tuple[Event, Event]] = []
    for kind in kinds_in(system, family):

        def indicator(points: Array, kind: str = kind) -> Array:
            return INDICATORS[kind](system, DOUBLES, family, list(points.T))

        found = crossings(lambda at: indicator(curve.at(np.array([at])))[0], indices, indicator(curve.points), _NOISE)
        for place in found.places:
            event = Event(Condition(kind, (family,)), tuple(curve.at(np.array([place]))[0]))
            first = events.setdefault(next((known for known in events if abs(known - place) < 1e-7), place), event)
            twins += [(first, event)] * (first is not event)
        for place in found.unresolved:
            analysis.note_unresolved(f"doubles cannot tell two {kind} points from none", curve.points[round(place), -1])
    cuts = [0.0, *sorted(events), indices[-1]]
    # Near a narrow loop the samples must be as close together as its two ends.
    extra = [a + (b - a) * np.linspace(-3, 4, 29) for a, b in pairwise(cuts) if b - a < 6 and family.size and events]
    places = np.concatenate([indices, *extra, [(a + b) / 2 for a, b in pairwise(cuts)]])
    places = np.union1d(places[(places >= 0) & (places <= indices[-1])], cuts)
    points, new = curve.points[np.round(places).astype(int)], places != np.round(places)
    if new.any():
        points[new] = curve.at(places[new])
    places, points = places[np.isfinite(points).all(axis=1)], points[np.isfinite(points).all(axis=1)]
    columns = list(points.T)
    energies = free_energy(system, DOUBLES, family, columns)
    excess = conditions.slope(system, DOUBLES, family, columns) - 1
    replicon = (
        conditions.replicon(system, DOUBLES, family, columns) if system.spec.mismatched else -np.ones(len(places))
    )
    segments = []
    for left, right in pairwise(cuts):
        chosen = (places >= left) & (places <= right) & np.isfinite(excess)
        if chosen.sum() > 1:
            stable, trusted = (
                bool(values[chosen][np.abs(values[chosen]).argmax()] < 0) for values in (excess, replicon)
            )
            own = energies[chosen]
            if family.perfect and np.isinf(own).any():
                own = np.full(len(own), -np.inf if stable else np.inf)
            ends = [events.get(left), events.get(right)]
            segments.append(Segment(curve, places[chosen], points[chosen], own, stable, trusted, ends))
    analysis.segments += segments
    for event in events.values():
        # What happens to a state that is unstable on both sides is no transition of the system.
        if any(segment.stable and event in segment.ends for segment in segments):
            analysis.events += [event, *(twin for first, twin in twins if first is event)]


def _compare(analysis: Analysis, first: Segment, second: Segment) -> None:
    """Find where two stable states have the same free energy, and no third has less."""
    low, high = max(first.span[0], second.span[0]), min(first.span[1], second.span[1])
    if high - low < 1e-14 or np.isinf(first.energies).any() or np.isinf(second.energies).any():
        return
    levels = np.union1d(np.concatenate([first.points[:, -1], second.points[:, -1]]), [low, high])
    levels = levels[(levels >= low) & (levels <= high)]
    gaps = first.energy_at(levels) - second.energy_at(levels)
    condition = Condition("first_order", (first.family, second.family))

    def guess_at(level: float) -> Array:
        return np.concatenate([first.point_at(level)[:-1], second.point_at(level)])

    widest = np.abs(gaps).max()
    levels, gaps = levels[np.abs(gaps) > 1e-13], gaps[np.abs(gaps) > 1e-13]
    if widest < 1e-11 or (widest < 1e-9 and not (gaps[:-1] * gaps[1:] < 0).any()):
        # Too narrow for doubles. Across a loop the free energies must cross: near its middle between two
        # spinodals, and a ninth of the way from a spinodal to the instability of m = 0.
        ends = [[e for e in s.ends if e and low - 1e-12 <= e.level <= high + 1e-12] for s in (first, second)]
        if all(ends) and ends[1][0].kind == "spinodal":
            share = 1 / 2 if ends[0][0].kind == "spinodal" else 1 / 9
            level = ends[1][0].level + share * (ends[0][0].level - ends[1][0].level)
            analysis.events.append(Event(condition, tuple(guess_at(level))))
        return
    for index in np.flatnonzero(gaps[:-1] * gaps[1:] < 0):
        share = gaps[index] / (gaps[index] - gaps[index + 1])
        level = levels[index] + share * (levels[index + 1] - levels[index])
        found, converged, _ = newton_in_doubles(condition.in_doubles(analysis.system), guess_at(level)[None])
        point = found[0]
        if first.family == second.family and np.ptp(condition.parts(point), axis=0).max() < 1e-4:
            # Two stretches of one curve, where its tracing broke off, are not two states.
            continue
        if not (converged[0] and low - 1e-12 <= point[-1] <= high + 1e-12):
            analysis.note_unresolved("two free energies seem to cross, but no crossing was found", level)
            continue
        own = float(free_energy(analysis.system, DOUBLES, first.family, condition.parts(point[:, None])[0])[0])
        others = [s for s in analysis.stable_at(point[-1]) if s not in (first, second)]
        beaten = any(analysis.exact_energy(other, point[-1]) < own - 1e-9 for other in others)
        if not beaten and not _is_known(analysis, "first_order", point[-1]):
            analysis.events.append(Event(condition, tuple(point)))


def _is_known(analysis: Analysis, kind: str, level: float) -> bool:
    return any(event.kind == kind and abs(event.level - level) < 1e-9 for event in analysis.events)


def _substitute(analysis: Analysis, old: Event, new: Event) -> None:
    analysis.events[analysis.events.index(old)] = new
    for segment in analysis.segments:
        segment.ends = [new if end is old else end for end in segment.ends]


def _leave_zero_in_several(analysis: Analysis, event: Event) -> None:
    """With several unknowns, the branch that leaves m = 0 is the one whose loose end lies there."""
    system = analysis.system
    before = len(conditions.silent(system, event.condition.families[0]))
    loose = [
        (abs(segment.points[end, -1] - event.level), end, segment)
        for segment in analysis.segments
        for end in (0, -1)
        if segment.ends[end] is None and len(conditions.silent(system, segment.family)) < before
    ]
    distance, end, segment = min(loose, key=lambda entry: entry[0], default=(math.inf, 0, None))
    if segment is not None and distance < 0.02:
        segment.ends[end] = event
        _substitute(analysis, event, replace(event, continuous=segment.stable))


def _leave_zero(analysis: Analysis, event: Event) -> None:
    """Decide how the branch leaves m = 0. Near a tricritical point it folds at an r below the samples."""
    system = analysis.system
    first = sample_grid(system, 1)[0]
    state = system.state(DOUBLES, system.origin, [np.array([event.level])], *SERIES[2:])
    second, third = state[SERIES[2]][0, 0], state[SERIES[3]][0, 0]
    level: Any = event.level
    if valid_terms(system.spec) < 2:
        second, third = 1.0, 0.0
    # The series holds only well below the scale that the prior has at this value of the parameter.
    scale = system.pinned({0: analysis.search.value(event.level)}).scales()[0]
    if abs(second) < math.exp(scale - 6) * abs(third):
        with balls(zero_digits(system)) as arithmetic:
            (level,) = event.condition.polished(system, event.guess, arithmetic.digits)
            state = system.state(arithmetic, system.origin, [np.array([level])], *SERIES[2:])
            second, third = state[SERIES[2]][0, 0], state[SERIES[3]][0, 0]
            second = 0 if second.contains(0) else second
            # R/r - 1 = a₀ + a₁r + a₂r² folds at r = -a₁/2a₂, and meets f(0) at 4/3 of that.
            fold = (-3 * second / (2 * third)).log().mid()
            if second * third < 0 and (second > 0 or fold < first + 0.5):
                _add_narrow(analysis, Condition("spinodal", (system.full,)), fold, level.mid())
            if second > 0 and third < 0:
                meeting = Condition("first_order", (system.origin, system.full))
                _add_narrow(analysis, meeting, (fold + arb(4 / 3).log()).mid(), level.mid())
    new = replace(
        event,
        guess=(level,),
        continuous=bool((second or third) < 0) if math.isfinite(float(second)) else None,
    )
    _substitute(analysis, event, new)
    for segment in analysis.segments:
        for end in (0, -1):
            if (
                segment.family.size
                and segment.points[end, 0] < first + 1e-6
                and abs(segment.points[end, -1] - event.level) < 0.05
            ):
                segment.ends[end] = new


def _add_narrow(analysis: Analysis, condition: Condition, t: arb, level: arb) -> None:
    for event in analysis.events:
        if (
            event.condition.kind == condition.kind
            and abs(event.level - float(level)) < 1e-3
            and abs(float(event.guess[-2] - t)) < 0.2
        ):
            return
    analysis.events.append(Event(condition, (t, level)))


def _reach_one(analysis: Analysis, event: Event) -> None:
    """Where m = 1 turns stable its free energy drops to -∞, so the dominant state jumps unless it is there."""
    before = next(s for s in analysis.segments if event in s.ends and not s.stable)
    level = event.level + 1e-3 * np.sign(before.points[:, -1].mean() - event.level)
    rivals = [s for s in analysis.stable_at(level) if not s.family.perfect]
    rival = min(rivals, key=lambda segment: analysis.exact_energy(segment, level), default=None)
    ends = [] if rival is None or not rival.family.size else [rival.points[k] for k in (0, -1) if rival.ends[k] is None]
    joins = any(end[:-1].min() > 8 and abs(end[-1] - event.level) < 1e-3 for end in ends)
    _substitute(analysis, event, replace(event, continuous=joins))
    if rival is not None and not joins:
        analysis.events.append(
            Event(event.condition, event.guess, rival=(rival.family, analysis.exact_point(rival, event.level)))
        )
