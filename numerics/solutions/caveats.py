"""The notes that go with a result that may be incomplete, or may not describe the system."""

from collections.abc import Iterable

from numerics.equations.equation_system import EquationSystem
from numerics.solutions.records import Branch, Region, Transition

UNTRUSTED = "where trusted is 'no', replica symmetry is unstable or the entropy negative: the numbers do not hold"
_SEEDED = "with several unknowns, a closed loop of solutions or a pair of branches can be missed"


def unlisted_states(system: EquationSystem) -> list[str]:
    """On states that are not sought, and that cannot be dominant unless the result is marked incomplete."""
    notes = []
    if system.families.are_ordered and not system.families.are_too_many:
        notes.append(
            "with this many classes, states in which a class is better known than a better observed one are not sought"
        )
    if not system.examines_recovery:
        notes.append("the state m = 1 is not examined for this student")
    return notes


def caveats(system: EquationSystem, parts: Iterable[Transition | Branch | Region]) -> list[str]:
    notes = [] if system.spec.is_scalar or system.spec.is_convex else [_SEEDED]
    notes += unlisted_states(system)
    return notes if all(part.trusted for part in parts) else [*notes, UNTRUSTED]
