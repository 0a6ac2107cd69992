"""Transitions and branches along one parameter, refined from their defining equations."""

from itertools import pairwise
from typing import Any

import numpy as np
from flint import arb

from numerics import conditions
from numerics.arithmetic import DOUBLES, Arithmetic, Array, balls, to_mpf
from numerics.conditions import Condition
from numerics.events import Analysis, Event, Segment
from numerics.newton import polished, precision_limit, to_digits
from numerics.progress import track
from numerics.records import Branch, BranchPoint, Transition
from numerics.solving import Numbers, describe, each
from numerics.system import Family, System, from_coordinate
from symbolic.errors import NoAnswerError

_POINT = ("m", "mmse", "free_energy")
Located = list[tuple[Family, list[arb]]]


def _located(system: System, event: Event, guess: list[Any], working: int) -> Located:
    """The states that meet at an event. `guess` is improved in place, for a further attempt."""
    point = event.condition.polished(system, guess, working)
    if all(entry.rad() < 1e-3 for entry in point):
        guess[:] = point
    states = list(zip(event.condition.families, event.condition.parts(point), strict=True))
    if event.rival is not None:
        family, near = event.rival

        def residual(arithmetic: Arithmetic, free: list[arb]) -> list[arb]:
            at = [np.array([entry]) for entry in (*free, point[-1])]
            return [entry[0] for entry in Condition("solution", (family,)).residual(system, arithmetic, at)]

        states.append((family, [*polished(residual, list(near[:-1]), working), point[-1]]))
    return states


def _described(analysis: Analysis, event: Event, names: tuple[str, ...], digits: int) -> list[Numbers]:
    system, guess = analysis.system, list(event.guess)

    def attempt(working: int) -> tuple[list[Numbers], list[arb]]:
        states = _located(system, event, guess, working)
        with balls(working) as arithmetic:
            found = [describe(system, arithmetic, family, point, names) for family, point in states]
            for numbers, (_, point) in zip(found, states, strict=True):
                numbers["value"] = [from_coordinate(np.array([point[-1]]), analysis.window.signed)[0]]
                # Against m = 0 the free energy is 0 by definition; at a recovery threshold it has no value.
                if "free_energy" in names and system.origin in event.condition.families:
                    numbers["free_energy"] = [arb(0)]
                elif "free_energy" in names and event.condition.kind == "recovery":
                    numbers["free_energy"] = []
        return found, [value for numbers in found for values in numbers.values() for value in values]

    place = f"{system.axes[0].name} ≈ {analysis.window.value(event.level):.8g}"
    return to_digits(
        attempt, digits, precision_limit(digits, system.input_digits), f"the {event.kind} point at {place}"
    )


@np.errstate(all="ignore")
def transitions(analysis: Analysis, digits: int) -> list[Transition]:
    system, found = analysis.system, []
    for event in track(analysis.events, "Refining transitions"):
        states = sorted(
            _described(analysis, event, ("m",), digits), key=lambda numbers: -float(sum(numbers["m"]))
        )
        trusted = True
        if system.spec.mismatched:
            parts = event.condition.parts([np.array([float(entry)]) for entry in event.guess])
            margins = [
                conditions.replicon(system, DOUBLES, *pair)[0]
                for pair in zip(event.condition.families, parts, strict=True)
            ]
            trusted = bool(max(margins) < 1e-7)
        other = each(states[1]["m"], digits) if len(states) > 1 else None
        value = to_mpf(states[0]["value"][0], digits)
        found.append(
            Transition(
                event.kind, value, each(states[0]["m"], digits), other, event.continuous, trusted, digits
            )
        )
    return sorted(found, key=lambda transition: transition.value)


@np.errstate(all="ignore")
def branches(analysis: Analysis, digits: int, count: int) -> list[Branch]:
    """About `count` points in all, evenly spaced along the curves as they are drawn."""
    pieces = [piece for segment in analysis.segments for piece in _pieces(analysis, segment)]
    lengths = [_drawn_length(analysis, segment, places) for segment, places, _ in pieces]
    total = sum(
        length[-1] for (segment, _, _), length in zip(pieces, lengths, strict=True) if segment.family.size
    )
    jobs = []
    for index, ((segment, places, ends), length) in enumerate(zip(pieces, lengths, strict=True)):
        size = (
            max(5, round(count * length[-1] / total))
            if segment.family.size
            else 2
            if segment.family.perfect is False
            else 5
        )
        chosen = np.interp(np.linspace(0, length[-1], size), length, places)
        points = segment.curve.at(chosen)
        chords = np.abs(
            segment.curve.at(np.minimum(chosen + 1e-3, len(segment.curve.points) - 1))
            - segment.curve.at(np.maximum(chosen - 1e-3, 0))
        )
        own: list[Any] = [
            (point, int(np.nan_to_num(chord).argmax())) for point, chord in zip(points, chords, strict=True)
        ]
        own = [entry for entry in own if np.isfinite(entry[0]).all()]
        for k, end in ((0, ends[0]), (-1, ends[1])):
            if end is not None and own:
                # A branch that leaves m = 0 gains that point; any other end becomes the transition itself.
                at = 0 if k == 0 else len(own)
                own[
                    slice(at, at) if segment.family not in end.condition.families else slice(k, k + 1 or None)
                ] = [(end, own[k][0])]
        jobs += [(index, entry) for entry in own]
    points_of: dict[int, list[BranchPoint]] = {}
    for index, entry in track(jobs, "Refining branches"):
        try:
            points_of.setdefault(index, []).append(_point(analysis, pieces[index][0].family, *entry, digits))
        except NoAnswerError as error:
            analysis.notes.append(f"a point is left out: {error}")
    return [
        Branch(_state(analysis, *pieces[index][:2]), pieces[index][0].trusted, tuple(points), digits)
        for index, points in points_of.items()
    ]


def _pieces(analysis: Analysis, segment: Segment) -> list[tuple[Segment, Array, list[Event | None]]]:
    """The segment, cut where it takes part in a first-order transition."""
    cuts = dict(zip(segment.places[[0, -1]], segment.ends, strict=True))
    for event in analysis.events if segment.stable else []:
        meeting = [*event.condition.families, *(event.rival or [])[:1]]
        if (
            event.kind == "first_order"
            and segment.family in meeting
            and segment.span[0] < event.level < segment.span[1]
        ):
            cuts[float(segment.along(event.level, segment.places))] = event
    found = []
    for left, right in pairwise(sorted(cuts)):
        inner = segment.places[(segment.places > left) & (segment.places < right)]
        found.append((segment, np.concatenate([[left], inner, [right]]), [cuts[left], cuts[right]]))
    return found


def _drawn_length(analysis: Analysis, segment: Segment, places: Array) -> Array:
    columns = [np.interp(places, segment.places, column) for column in segment.points.T]
    state = analysis.system.state(DOUBLES, segment.family, columns, "m", "Q")
    window = analysis.window
    across = from_coordinate(columns[-1], window.signed) / (
        window.value(window.high) - window.value(window.low)
    )
    steps = np.hypot(np.diff(across), np.diff(np.nan_to_num(state["m"] / state["Q"]).mean(axis=0)))
    return np.concatenate([[0], np.cumsum(steps + 1e-12)])


def _state(analysis: Analysis, segment: Segment, places: Array) -> str:
    if not segment.stable:
        return "unstable"
    ends = np.interp(places[[0, -1]], segment.places, segment.points[:, -1])
    own = analysis.exact_energy(segment, ends.mean())
    others = [
        analysis.exact_energy(other, ends.mean())
        for other in analysis.stable_at(ends.mean())
        if other is not segment
    ]
    return "metastable" if any(other < own for other in others) else "dominant"


def _point(analysis: Analysis, family: Family, where: Any, hint: Any, digits: int) -> BranchPoint:
    """A sample (its point, the coordinate to hold) or an end (its event, a point of the branch near it)."""
    system = analysis.system
    if isinstance(where, Event):
        near = system.state(DOUBLES, family, list(hint[:, None]), "m")["m"].sum()
        numbers = min(
            _described(analysis, where, _POINT, digits), key=lambda state: abs(float(sum(state["m"])) - near)
        )
    else:

        def attempt(working: int) -> tuple[Numbers, list[arb]]:
            point = Condition("solution", (family,)).polished(system, list(where), working, held=hint)
            with balls(working) as arithmetic:
                found = describe(system, arithmetic, family, point, _POINT)
                found["value"] = [from_coordinate(np.array([point[-1]]), analysis.window.signed)[0]]
            return found, [value for values in found.values() for value in values]

        place = f"{system.axes[0].name} ≈ {analysis.window.value(where[-1]):.8g}"
        numbers = to_digits(attempt, digits, precision_limit(digits, 0), f"the solution at {place}")
    energy = to_mpf(numbers["free_energy"][0], digits) if numbers["free_energy"] else None
    return BranchPoint(
        to_mpf(numbers["value"][0], digits),
        each(numbers["m"], digits),
        each(numbers["mmse"], digits),
        energy,
        digits,
    )
