"""From a model to its solutions, transitions, branches and phase diagram, as result objects."""

from itertools import groupby
from typing import Any

import numpy as np
from sympy import oo

from numerics.branches import branch_points as drawing
from numerics.branches import transitions as refining
from numerics.branches.curves import SearchRange, default_reach, search_range
from numerics.branches.events import Analysis, analyse
from numerics.diagrams.phase_diagram import LINE_DIGITS, phases
from numerics.diagrams.picture_ranges import Range, picture_range, plane_ranges
from numerics.scalar.validation import validate, with_domain
from numerics.solutions import landscape as landscapes
from numerics.solutions import multistart, refinement
from numerics.solutions.equation_system import EquationSystem
from numerics.solutions.records import Transition
from replica.results import UNTRUSTED, Branches, Landscape, PhaseDiagram, Solutions, Transitions
from symbolic.errors import InputError, ReplicaError
from symbolic.models.spec import Spec

Description = dict[str, Any]
_SEEDED = "with several unknowns the branches are traced from solutions found by multistart, which can miss some"


def check_orders(spec: Spec) -> None:
    if not all(interaction.order.is_Integer for interaction in spec.interactions):
        raise InputError("numbers need a value of p; give one, as p = 2")


def system_for(spec: Spec, varying: tuple[str, ...] = (), ranges: tuple[Range | None, ...] = ()) -> EquationSystem:
    check_orders(spec)
    if len({spec.parameter(name).name for name in varying}) < len(varying):
        raise InputError("the two axes are the same parameter; choose two different ones")
    for name, asked in zip(varying, ranges, strict=True):
        parameter = spec.parameter(name)
        inside = [end for end in asked or () if parameter.low < end < parameter.high]
        # A prior that is centred at one value of its parameter may not be at another.
        for value in inside if asked and len(inside) == 2 else []:
            validate(spec.at({name: value}).resolved())
        spec = spec if asked and len(inside) == 2 else with_domain(spec, name)
    return EquationSystem(spec, varying)


@np.errstate(all="ignore")
def solve(spec: Spec, model: Description, digits: int) -> Solutions:
    system = system_for(spec)
    found, notes = refinement.solve(system, digits)
    notes += [UNTRUSTED] * any(not solution.trusted for solution in found)
    method = refinement.SCAN_METHOD if spec.is_scalar else multistart.method(system)
    return Solutions(model, digits, tuple(notes), tuple(found), method, spec.is_scalar)


def _searched(search: SearchRange) -> tuple[float, float]:
    return float(f"{search.value(search.low):.5g}"), float(f"{search.value(search.high):.5g}")


def _caveats(spec: Spec, parts: Any) -> list[str]:
    return [_SEEDED] * (not spec.is_scalar) + [UNTRUSTED] * any(not part.trusted for part in parts)


def _notes(analysis: Analysis, *parts: Any) -> tuple[str, ...]:
    return (*dict.fromkeys(analysis.notes), *_caveats(analysis.system.spec, parts))


@np.errstate(all="ignore")
def transitions(
    spec: Spec, model: Description, vary: str, asked: Range | None, digits: int, explicit: bool
) -> Transitions:
    system = system_for(spec, (vary,), (asked,))
    analysis = analyse(
        system, search_range(system.axes[0], asked, default_reach(system) if explicit else 1e4), explicit
    )
    found = refining.transitions(analysis, digits)
    return Transitions(
        model,
        digits,
        _notes(analysis, *found),
        system.axes[0].name,
        _searched(analysis.search),
        tuple(found),
        not analysis.notes,
    )


@np.errstate(all="ignore")
def branches(
    spec: Spec, model: Description, vary: str, asked: Range | None, digits: int, points: int, explicit: bool
) -> Branches:
    system = system_for(spec, (vary,), (asked,))
    asked = _finite(asked) or picture_range(system)
    analysis = analyse(system, search_range(system.axes[0], asked, 1e3), explicit)
    marks, found = refining.transitions(analysis, digits), drawing.branches(analysis, digits, points)
    searched = float(asked[0]), float(asked[1])
    return Branches(
        model,
        digits,
        _notes(analysis, *found),
        system.axes[0].name,
        searched,
        tuple(found),
        tuple(marks),
        not analysis.notes,
    )


def _finite(asked: Range | None) -> Range | None:
    if asked and any(end.is_infinite for end in asked):
        raise InputError("a picture needs a finite range, as 0:5")
    return asked


@np.errstate(all="ignore")
def landscape(spec: Spec, model: Description, digits: int, points: int) -> Landscape:
    if not spec.is_scalar:
        raise InputError("f(m) is a curve only for one species with a Bayes-optimal student; use solve instead")
    solutions = solve(spec, model, digits)
    system = system_for(spec)
    largest = max(float(solution.r) for solution in solutions)
    last = min(max(3 * largest, 4 * np.exp(system.scales()[0])), 1e4 if largest < oo else 40)
    return Landscape(
        model,
        digits,
        solutions.notes,
        tuple(landscapes.landscape(system, digits, points, last)),
        solutions.solutions,
    )


@np.errstate(all="ignore")
def phase_diagram(
    spec: Spec,
    model: Description,
    axes: tuple[str, str],
    asked: tuple[Range | None, Range | None],
    digits: int,
) -> PhaseDiagram:
    system = system_for(spec, axes, asked)
    names, notes = [axis.name for axis in system.axes], []
    asymptotes: tuple[Transition, ...] | None = None
    if "lambda" in names and not spec.mismatched:
        other = names[1 - names.index("lambda")]
        try:
            asymptotes = transitions(spec.at({"lambda": oo}), model, other, None, digits, True).transitions
        except ReplicaError as error:
            notes.append(f"no asymptotes are given: {error}")
    limits = None if asymptotes is None else [float(asymptote.value) for asymptote in asymptotes]
    ranges = plane_ranges(system, (_finite(asked[0]), _finite(asked[1])), limits)
    found = phases(system, ranges, digits)
    notes += found.notes + _caveats(spec, found.regions)
    if not spec.is_scalar:
        notes.append("special points are located only for one species with a Bayes-optimal student")
    picture = tuple(
        " ".join(f"{index}:{len(list(run))}" for index, run in groupby(row.tolist())) for row in found.picture
    )
    x_range, y_range = ((float(low), float(high)) for low, high in ranges)
    return PhaseDiagram(
        model,
        digits,
        tuple(notes),
        names[0],
        names[1],
        x_range,
        y_range,
        tuple(found.lines),
        LINE_DIGITS,
        tuple(found.points),
        asymptotes or (),
        tuple(found.regions),
        not found.notes,
        picture,
    )
