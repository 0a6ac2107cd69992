"""The notes that go with a result that may be incomplete, or may not describe the system."""

from collections.abc import Iterable

from numerics.problem.fixed_point_problem import Problem
from numerics.solutions.records import Branch, Region, Transition

_SEEDED = "with several unknowns, a closed loop of solutions or a pair of branches can be missed"


def is_exhaustive(problem: Problem) -> bool:
    """Whether the solvers find every solution. With several unknowns they only try many starts."""
    return problem.has_one_unknown or problem.has_unique_solution


def caveats(problem: Problem, parts: Iterable[Transition | Branch | Region]) -> list[str]:
    notes = problem.unlisted_states() if is_exhaustive(problem) else [_SEEDED, *problem.unlisted_states()]
    return notes if all(part.trusted for part in parts) else [*notes, problem.untrusted_note]


def on_vanishing_places(problem: Problem, places: Iterable[object]) -> list[str]:
    """A note if any of these values of a parameter, at transitions or special points, is given as 0."""
    note = f"a parameter vanishes to {problem.zero_digits} digits at a transition, and is given as 0"
    return [note] if any(place == 0 for place in places) else []
