"""Transitions along one parameter, refined from their defining equations."""

import numpy as np
from flint import arb

from numerics.branches.analysis import Analysis
from numerics.branches.curves import TRACED_REACH, default_reach
from numerics.branches.events import analyse
from numerics.branches.parameter_scales import scaled_range
from numerics.branches.segments import Event
from numerics.equations import conditions
from numerics.equations.conditions import Condition
from numerics.equations.coordinates import Family, as_batch
from numerics.equations.equation_system import EquationSystem, system_for
from numerics.methods.arithmetic import Real, balls, floats, to_mpf
from numerics.methods.precision import precision_limit, to_digits
from numerics.progress import track
from numerics.solutions.description import Numbers, describe, describe_fully, each, give_up
from numerics.solutions.records import Transition
from symbolic.errors import NoAnswerError
from symbolic.models.parameters import Range
from symbolic.models.spec import Spec

Located = list[tuple[Family, list[arb]]]
# A polished point this tight has converged, and is a better guess than the last.
_CONVERGED = 1e-3
# On a transition of the replicon or the entropy, what decides trust is 0 up to this error of a guess in doubles.
_GUESS_NOISE = 1e-7
_EIGENVALUES = ("slope", "replicon")


def _located(system: EquationSystem, event: Event, guess: list[Real], working: int) -> Located:
    """The states that meet at an event. `guess` is improved in place, for a further attempt."""
    point = event.condition.polished(system, guess, working)
    if all(entry.rad() < _CONVERGED for entry in point):
        guess[:] = point
    states = list(zip(event.condition.families, event.condition.parts(point), strict=True))
    if event.rival is not None:
        family, near = event.rival
        states.append(
            (
                family,
                Condition.solution(family).polished_at(system, list(near[:-1]), point[-1:], working),
            )
        )
    return states


def along_a_branch(numbers: Numbers, working: int, digits: int) -> Numbers:
    """A point of a branch is kept as long as its place, its overlaps and its free energy can be confirmed."""
    give_up(numbers, numbers.keys() - {"value", "m", "mmse", "free_energy", *_EIGENVALUES}, working, digits)
    # A double eigenvalue has only half of the working digits.
    give_up(numbers, _EIGENVALUES, working - digits, digits)
    return numbers


def described(analysis: Analysis, event: Event, names: tuple[str, ...] | None, digits: int) -> list[Numbers]:
    """The parameter's `value` and these outputs, or else all numbers, for each of the states that meet."""
    system, guess = analysis.system, list(event.guess)

    def attempt(working: int) -> tuple[list[Numbers], list[arb]]:
        states = _located(system, event, guess, working)
        with balls(working) as arithmetic:
            found = [
                describe(system, arithmetic, *state, names)
                if names
                else along_a_branch(describe_fully(system, arithmetic, *state), working, digits)
                for state in states
            ]
            for numbers, (_, point) in zip(found, states, strict=True):
                numbers["value"] = [analysis.search.ball(point[-1])]
        if "free_energy" in found[0]:
            # Against m = 0 the free energy is 0 by definition; at a recovery threshold it has no value.
            meets_zero = any(own.is_zero() for numbers in found for own in numbers["free_energy"])
            for numbers in found if meets_zero or event.condition.kind == "recovery" else ():
                numbers["free_energy"] = [arb(0)] * (event.condition.kind != "recovery")
        return found, [value for numbers in found for values in numbers.values() for value in values]

    place = f"{system.axes[0].name} ≈ {analysis.search.value(event.level):.8g}"
    return to_digits(
        attempt, digits, precision_limit(digits, system.input_digits), f"the {event.kind} point at {place}"
    )


@np.errstate(all="ignore")
def transitions(analysis: Analysis, digits: int) -> list[Transition]:
    system, found = analysis.system, []
    for event in track(analysis.events, "Refining transitions"):
        try:
            states = sorted(described(analysis, event, ("m",), digits), key=lambda numbers: -float(sum(numbers["m"])))
        except NoAnswerError as error:
            analysis.notes.append(f"a transition is left out: {error}")
            continue
        parts = zip(event.condition.families, event.condition.parts(as_batch(floats(event.guess))), strict=True)
        trusted = all(conditions.is_trusted(system, family, part, _GUESS_NOISE)[0] for family, part in parts)
        other = each(states[1]["m"], digits) if len(states) > 1 else None
        value = to_mpf(states[0]["value"][0], digits)
        found.append(
            Transition(
                event.kind, value, each(states[0]["m"], digits), other, event.continuous, trusted, digits, event.ended
            )
        )
    return sorted(found, key=lambda transition: transition.value)


@np.errstate(all="ignore")
def transitions_along(
    spec: Spec, vary: str, digits: int, asked: Range | None = None, explicit: bool = True
) -> tuple[list[Transition], Analysis]:
    """Every transition as one parameter varies, and the analysis that they came from."""
    system = system_for(spec, (vary,), (asked,))
    reach = default_reach(system) if explicit else TRACED_REACH
    analysis = analyse(system, scaled_range(system, asked, reach), explicit)
    return transitions(analysis, digits), analysis
