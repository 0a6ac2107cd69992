"""The notes that go with a result that may be incomplete, or may not describe the system."""

from collections.abc import Iterable

from numerics.solutions.records import Branch, Region, Transition
from symbolic.models.spec import Spec

UNTRUSTED = "replica symmetry is unstable where trusted is 'no': those numbers do not describe the system"
_SEEDED = "with several unknowns the branches are traced from solutions found by multistart, which can miss some"


def caveats(spec: Spec, parts: Iterable[Transition | Branch | Region]) -> list[str]:
    return [_SEEDED] * (not spec.is_scalar) + [UNTRUSTED] * any(not part.trusted for part in parts)
