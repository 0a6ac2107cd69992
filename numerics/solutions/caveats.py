"""The notes that go with a result that may be incomplete, or may not describe the system."""

from collections.abc import Iterable

from numerics.solutions.records import Branch, Region, Transition
from symbolic.models.spec import Spec

UNTRUSTED = "where trusted is 'no', replica symmetry is unstable or the entropy negative: the numbers do not hold"
_SEEDED = "with several unknowns, a closed loop of solutions or a pair of branches can be missed"


def caveats(spec: Spec, parts: Iterable[Transition | Branch | Region]) -> list[str]:
    return [_SEEDED] * (not spec.is_scalar and not spec.is_convex) + [UNTRUSTED] * any(
        not part.trusted for part in parts
    )
