"""Every root at fixed parameters, and the check that none is plainly missing.

Each solution has a fixed-point index: +1 if it is stable, -1 if one direction grows, and 0 if it lies on an edge of the
domain, such as q = 0, that repels. By the Poincaré-Hopf theorem the indices of all solutions sum to 1.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from flint import arb

from numerics.equations import conditions
from numerics.equations.conditions import Condition
from numerics.equations.coordinates import Family, as_batch
from numerics.equations.equation_system import EquationSystem
from numerics.methods.arithmetic import DOUBLES, Array
from numerics.methods.precision import decided_sign
from numerics.solutions import homotopy, multistart
from numerics.solutions.existence import check_existence
from numerics.solutions.scan import Root, Scan

SCAN_METHOD = "a scan of the one equation in r, with its extrema and inflections, from r = 0 to r = ∞"
MULTISTART_METHOD = "Newton's method from many starts, which can miss a pair of solutions"
CONVEX_METHOD = "Newton's method, for the one minimum of a convex function"
# A slope less 1 that doubles cannot tell from 0.
_SLOPE_NOISE = 1e-8


class Roots(NamedTuple):
    found: list[Root]
    # Why they cannot be all, if so.
    fault: str | None = None


def zero_digits(system: EquationSystem) -> int:
    """A quantity that vanishes to this many digits is taken to be exactly 0, and the result says so."""
    return 40 + 3 * system.input_digits


def fault_in_count(system: EquationSystem, indices: list[tuple[Family, float]], any_stable: bool) -> str | None:
    """Why solutions of these families and indices cannot be all, if so."""
    total = sum(index for _, index in indices)
    # Under hard constraints, the saddle beside exact recovery can have q = Q and m < q. No such state is sought.
    may_freeze = system.spec.mismatched and not system.spec.minimizes
    spare = sum(index for family, index in indices if family.exact and index > 0) if may_freeze else 0
    # A marginal solution has no index, and then only the need for a stable state is left to check.
    if any_stable and (math.isnan(total) or 1 <= total <= 1 + spare):
        return None
    fault = "the stable and unstable solutions do not add up" if any_stable else "no stable state was found"
    if system.is_singular and system.spec.mismatched:
        return f"{fault} (there may be none that is replica symmetric, or one with q = Q, which is not examined)"
    return fault


def unexamined_states(system: EquationSystem) -> str | None:
    """For a system without axes: why a state that is not sought may be the dominant one, if so."""
    if system.families.are_too_many:
        return "there are too many classes to try each in a phase of its own (merge those of similar alpha)"
    if system.examines_recovery:
        return None
    # No student recovers the teacher where the Bayes-optimal one cannot.
    best = EquationSystem(system.spec.bayes_optimal.at({symbol.name: value for symbol, value in system.values.items()}))
    exact = (family for family in best.families if family.exact)
    if any(best.of_recovered(DOUBLES, family, [], "slope")[0] < 1 for family in exact):
        return "the data admit exact recovery, which is not examined for this student"
    return None


def find_roots(system: EquationSystem) -> Roots:
    if system.spec.is_scalar:
        # Its signs alternate between the two limits, so they add up by construction.
        return Roots(Scan(system, zero_digits(system)).roots())
    check_existence(system.spec, system.values)
    points = {family: multistart.rough_roots(system, family) for family in system.families}
    roots = _judged(system, points)
    for family, more in _harder_searches(system, points) if roots.fault else ():
        points[family] = multistart.distinct(points[family] + more)
        roots = _judged(system, points)
        if roots.fault is None:
            break
    return roots._replace(fault=unexamined_states(system) or roots.fault)


def _harder_searches(system: EquationSystem, known: dict[Family, list[Array]]) -> Iterator[tuple[Family, list[Array]]]:
    """What each finds. Later ones start from what is `known` by then."""
    families = [family for family in reversed(list(system.families)) if family.size]
    for search in (multistart.scattered_roots, homotopy.from_a_matched_student):
        for family in families:
            yield family, search(system, family)
    for family in families:
        for root in known[family]:
            yield family, homotopy.along_alpha(system, family, root)


def _judged(system: EquationSystem, points: dict[Family, list[Array]]) -> Roots:
    located = [(family, point) for family, own in points.items() for point in own]
    roots = [_root(system, family, point) for family, point in located]
    if any(root.note for root in roots):
        return Roots(roots)
    indices = [(family, conditions.index(system, family, as_batch(point))[0]) for family, point in located]
    return Roots(roots, fault_in_count(system, indices, any(root.stable for root in roots)))


def _root(system: EquationSystem, family: Family, point: Array) -> Root:
    def locate(digits: int) -> list[arb]:
        return Condition.solution(family).polished(system, list(point), digits)

    excess = conditions.slope(system, DOUBLES, family, as_batch(point))[0] - 1
    if abs(excess) < _SLOPE_NOISE:
        excess = decided_sign(
            lambda a: conditions.slope(system, a, family, as_batch(locate(a.digits)))[0] - 1, zero_digits(system)
        )
    note = "a solution has slope 1, so its stability is undecided; it is listed as not stable" if excess == 0 else None
    return Root(family, bool(excess < 0), locate, tuple(point), note)
