"""How branches join one another, and how they join m = 0 and m = 1, which no sampled curve reaches.

With one unknown, the Landau expansion R(r)/r - 1 = a₀ + a₁r + a₂r² describes the transcritical bifurcation at a₀ = 0.
The transition is continuous if a₁ < 0, and a₁ = 0 is a tricritical point.

A "level" is the coordinate of the parameter: its logarithm, or its asinh if it takes either sign.
A "loose end" is an end of a segment that is at no known transition.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from flint import arb

from numerics.branches.analysis import Analysis
from numerics.branches.segments import Event, Segment
from numerics.methods.arithmetic import DOUBLES, Arithmetic, Real, balls
from numerics.methods.newton import NUDGE
from numerics.problem import stability
from numerics.problem.bifurcations import FIRST_ORDER, SPINODAL
from numerics.problem.conditions import Condition
from numerics.problem.coordinates import Family, as_batch
from numerics.problem.fixed_point_problem import Problem
from numerics.problem.grid import first_sample

# A curve stops at its first sample, so its loose end misses the level of its instability by up to this much.
_LOOSE_END = 0.05
# With several unknowns the nearest loose end is taken, and a tighter limit keeps it from being that of another branch.
_LOOSE_END_IN_SEVERAL = 0.02
# If the cubic term of R outweighs the quadratic one this far below the prior's scale in ln r, a tricritical point is
# near, and the series is examined in interval arithmetic.
_SERIES_HOLDS = 6
# Less than this above the first sample, in ln r, the samples can miss a fold.
_FIRST_STEPS = 0.5
# An event that the samples gave is the one that the series predicts only if their levels are this close.
_SAME_LEVEL = 1e-3
# Their values of ln r must also be this close, which allows for the error of the truncated series.
_SAME_R = 0.2
# A branch is heading for m = 1 if it ends beyond this ln r.
_TOWARD_PERFECT = 8
# It runs into a recovery threshold if it ends this close to it in level. The states on either side of the threshold
# are compared at the same distance.
_BESIDE_RECOVERY = 1e-3


def leave_zero_in_several(analysis: Analysis, event: Event) -> None:
    """With several unknowns, the branches that leave m = 0 are those whose loose ends lie there: one for each sign."""
    problem, (parent,) = analysis.problem, event.condition.families
    before = set(stability.absent_signals(problem, parent))
    if leaving := _attach(analysis, event, lambda family: set(stability.absent_signals(problem, family)) < before):
        analysis.substitute(event, replace(event, continuous=any(segment.stable for segment in leaving)))


def branch_off(analysis: Analysis, event: Event) -> None:
    """Attach the curves that start at the event with more unknowns and the same signals, as a glass does."""
    problem, (parent,) = analysis.problem, event.condition.families
    silent = set(stability.absent_signals(problem, parent))
    _attach(
        analysis,
        event,
        lambda family: family.size > parent.size and set(stability.absent_signals(problem, family)) == silent,
    )


def _attach(analysis: Analysis, event: Event, branches_off: Callable[[Family], bool]) -> list[Segment]:
    """For each sign of the overlaps, make the event the end of the segment whose loose end is nearest to it."""
    loose = [
        (abs(segment.levels[end] - event.level), end, segment)
        for segment in analysis.segments
        for end in (0, -1)
        if segment.ends[end] is None
        and segment.family.exact == event.condition.families[0].exact
        and branches_off(segment.family)
    ]
    leaving: dict[frozenset[int], Segment] = {}
    for distance, end, segment in sorted(loose, key=lambda entry: entry[0]):
        if distance < _LOOSE_END_IN_SEVERAL and segment.family.negative not in leaving:
            leaving[segment.family.negative], segment.ends[end] = segment, event
    analysis.arrivals += [(segment, event) for segment in leaving.values()]
    return list(leaving.values())


def leave_zero(analysis: Analysis, event: Event) -> None:
    """With one unknown the series of R decides: the branch leaves continuously if R bends down."""
    problem, guess = analysis.problem, event.guess
    second, third = _higher_derivatives_at_zero(problem, DOUBLES, event.level)
    if problem.series_terms < 2:
        # A heavy tail outweighs the second term, and bends R up.
        second, third = 1.0, 0.0
    scale = problem.pinned({0: analysis.search.value(event.level)}).scales().widest
    if abs(second) < math.exp(scale - _SERIES_HOLDS) * abs(third):
        guess, second, third = _near_tricritical_point(analysis, event)
    # If both terms vanish, a higher one decides, which is not known.
    leading = second or third
    continuous = bool(leading < 0) if math.isfinite(float(second)) and (leading < 0 or leading > 0) else None
    new = replace(event, guess=guess, continuous=continuous)
    analysis.substitute(event, new)
    first = first_sample(problem)
    for segment, end in product(analysis.segments, (0, -1)):
        at_first_sample = segment.family.size and segment.points[end, 0] < first + NUDGE
        if at_first_sample and abs(segment.levels[end] - event.level) < _LOOSE_END:
            segment.ends[end] = new
            analysis.arrivals.append((segment, new))


def _higher_derivatives_at_zero(problem: Problem, arithmetic: Arithmetic, level: Real) -> tuple[Any, Any]:
    """R''(0) and R'''(0)."""
    state = problem.state(arithmetic, problem.origin, as_batch([level]), "second_derivative", "third_derivative")
    return state["second_derivative"][0, 0], state["third_derivative"][0, 0]


def _near_tricritical_point(analysis: Analysis, event: Event) -> tuple[tuple[arb], Real, Real]:
    """Add the fold and the first-order point that lie below the samples. Return the level, R''(0) and R'''(0)."""
    problem = analysis.problem
    with balls(problem.zero_digits) as arithmetic:
        (level,) = event.condition.polished(problem, event.guess, arithmetic.digits)
        second, third = _higher_derivatives_at_zero(problem, arithmetic, level)
        second = 0 if second.contains(0) else second
        # R/r - 1 = a₀ + a₁r + a₂r² folds at r = -a₁/2a₂, and meets f(0) at 4/3 of that.
        fold = (-3 * second / (2 * third)).log().mid()
        if second * third < 0 and (second > 0 or fold < first_sample(problem) + _FIRST_STEPS):
            ended = "high" if second > 0 else "low"
            _add_unless_known(analysis, Condition(SPINODAL, (problem.full,)), fold, level.mid(), ended)
        if second > 0 and third < 0:
            meeting = Condition(FIRST_ORDER, (problem.origin, problem.full))
            _add_unless_known(analysis, meeting, (fold + arb(4 / 3).log()).mid(), level.mid())
    return (level,), second, third


def _add_unless_known(analysis: Analysis, condition: Condition, t: arb, level: arb, ended: str | None = None) -> None:
    alike = (event for event in analysis.events if event.condition.kind == condition.kind)
    if not any(
        abs(event.level - float(level)) < _SAME_LEVEL and abs(float(event.guess[-2] - t)) < _SAME_R for event in alike
    ):
        analysis.events.append(Event(condition, (t, level), ended=ended))


def reach_one(analysis: Analysis, event: Event) -> None:
    """Where exact recovery turns stable its free energy drops to -∞, so the dominant state jumps unless it is there."""
    sides = {segment.stable: segment for segment in analysis.segments if event in segment.ends}
    step = _BESIDE_RECOVERY * np.sign(sides[True].levels.mean() - event.level)
    (family,), before = event.condition.families, event.level - step
    arriving = [segment for segment in analysis.stable_at(before) if _runs_into(segment, family, event.level)]
    analysis.arrivals += [(segment, event) for segment in arriving]
    rival, takes_over = analysis.dominant_at(before), analysis.dominant_at(event.level + step) is sides[True]
    # The one minimum of a convex function cannot jump.
    joins = analysis.problem.has_unique_solution or (rival in arriving if takes_over else bool(arriving))
    analysis.substitute(event, replace(event, continuous=joins))
    if rival is not None and takes_over and not joins:
        rival_state = (rival.family, analysis.exact_point(rival, event.level))
        analysis.events.append(Event(event.condition, event.guess, rival=rival_state))


def _runs_into(segment: Segment, family: Family, level: float) -> bool:
    """Whether it has a loose end at this level, with the unknowns large that are infinite in that family."""
    growing = np.isin(segment.family.indices, list(family.exact))
    if not (growing.any() and segment.family.exact < family.exact):
        return False
    loose = (segment.points[end] for end in (0, -1) if segment.ends[end] is None)
    return any(
        point[:-1][growing].min() > _TOWARD_PERFECT and abs(point[-1] - level) < _BESIDE_RECOVERY for point in loose
    )


def name_what_ends(analysis: Analysis, event: Event) -> None:
    """Whether the stable side of a fold has the lower overlap or the higher, in absolute value."""
    stable = next(segment for segment in analysis.segments if segment.stable and event in segment.ends)
    at_fold, beside = (stable.points if stable.ends[0] is event else stable.points[::-1])[:2]
    if analysis.problem.has_one_unknown:
        # r rises with m, and shows it after m has reached 1 in doubles.
        rise = beside[0] - at_fold[0]
    else:
        (rise,) = np.diff(analysis.problem.order_parameter(stable.family, list(np.stack([at_fold, beside]).T)))
    analysis.substitute(event, replace(event, ended="high" if rise > 0 else "low"))
