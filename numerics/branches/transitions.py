"""Transitions along one parameter, refined from their defining equations by Newton's method in interval arithmetic."""

import numpy as np
from flint import arb

from numerics.branches.analysis import Analysis
from numerics.branches.curves import default_reach
from numerics.branches.events import analyse
from numerics.branches.parameter_scales import scaled_range
from numerics.branches.segments import Event
from numerics.methods.arithmetic import Real, balls, floats, to_mpf
from numerics.methods.precision import precision_limit, to_digits
from numerics.problem.bifurcations import RECOVERY
from numerics.problem.conditions import Condition
from numerics.problem.coordinates import Family, as_batch
from numerics.problem.fixed_point_problem import Numbers, Problem
from numerics.progress import track
from numerics.solutions.caveats import on_vanishing_places
from numerics.solutions.description import each, give_up
from numerics.solutions.records import Transition
from symbolic.errors import NoAnswerError
from symbolic.models.parameters import Range

Located = list[tuple[Family, list[arb]]]
# A point whose intervals are narrower than this has converged, and is a better guess than the last.
_CONVERGED = 1e-3
# On a transition of the replicon or the entropy, the condition of validity is 0 up to this error of the guess.
_GUESS_NOISE = 1e-7
_EIGENVALUES = ("slope", "replicon")


def _located(problem: Problem, event: Event, guess: list[Real], working: int) -> Located:
    """The states that meet at an event. `guess` is improved in place, for a further attempt."""
    point = event.condition.polished(problem, guess, working)
    if all(entry.rad() < _CONVERGED for entry in point):
        guess[:] = point
    states = list(zip(event.condition.families, event.condition.parts(point), strict=True))
    if event.rival is not None:
        family, near = event.rival
        states.append(
            (
                family,
                Condition.solution(family).polished_at(problem, list(near[:-1]), point[-1:], working),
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
    problem, guess = analysis.problem, list(event.guess)

    def attempt(working: int) -> tuple[list[Numbers], list[arb]]:
        states = _located(problem, event, guess, working)
        with balls(working) as arithmetic:
            descriptions = [
                problem.describe(arithmetic, *state, names)
                if names
                else along_a_branch(problem.describe_fully(arithmetic, *state), working, digits)
                for state in states
            ]
            for numbers, (_, point) in zip(descriptions, states, strict=True):
                numbers["value"] = [problem.zero_if_vanishing(analysis.search.ball(point[-1]), working)]
        if "free_energy" in descriptions[0]:
            # Against m = 0 the free energy is 0 by definition; at a recovery threshold it has no value.
            meets_zero = any(energy.is_zero() for numbers in descriptions for energy in numbers["free_energy"])
            for numbers in descriptions if meets_zero or event.condition.kind is RECOVERY else ():
                numbers["free_energy"] = [] if event.condition.kind is RECOVERY else [arb(0)]
        return descriptions, [value for numbers in descriptions for values in numbers.values() for value in values]

    place = f"{problem.axes[0].name} ≈ {analysis.search.value(event.level):.8g}"
    return to_digits(
        attempt, digits, precision_limit(digits, problem.input_digits), f"the {event.kind.name} point at {place}"
    )


@np.errstate(all="ignore")
def transitions(analysis: Analysis, digits: int) -> list[Transition]:
    problem, refined = analysis.problem, []
    for event in track(analysis.events, "Refining transitions"):
        try:
            states = sorted(described(analysis, event, ("m",), digits), key=lambda numbers: -float(sum(numbers["m"])))
        except NoAnswerError as error:
            analysis.notes.append(f"a transition is left out: {error}")
            continue
        parts = zip(event.condition.families, event.condition.parts(as_batch(floats(event.guess))), strict=True)
        trusted = all(problem.is_trusted(family, part, _GUESS_NOISE)[0] for family, part in parts)
        other = each(states[1]["m"], digits) if len(states) > 1 else None
        value = to_mpf(states[0]["value"][0], digits)
        refined.append(
            Transition(
                event.kind.name,
                value,
                each(states[0]["m"], digits),
                other,
                event.continuous,
                trusted,
                digits,
                event.ended,
            )
        )
    analysis.remarks += on_vanishing_places(problem, [transition.value for transition in refined])
    return sorted(refined, key=lambda transition: transition.value)


@np.errstate(all="ignore")
def transitions_along(
    problem: Problem, digits: int, asked: Range | None = None, explicit: bool = True
) -> tuple[list[Transition], Analysis]:
    """Every transition as one parameter varies, and the analysis that they came from."""
    # Tracing is a check on the explicit curves, and so covers the same range for every problem.
    reach = default_reach(problem) if explicit else problem.given_options.reach
    analysis = analyse(problem, scaled_range(problem, asked, reach), explicit)
    return transitions(analysis, digits), analysis
