"""The transitions along one parameter, on the normal forms of the bifurcations."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
from helpers import close
from mpmath import mpf
from normal_forms import (
    CUSP_POTENTIAL,
    THREE_WELLS,
    TRICRITICAL_RATE,
    A,
    Map,
    a,
    b,
    between,
    failing,
    m,
    with_growth_rate,
    with_potential,
    x,
)
from sympy import Rational, lambdify

from numerics.branches.branch_points import branches
from numerics.branches.events import _Rivals
from numerics.branches.transitions import transitions_along
from numerics.problem.fixed_point_problem import ExplicitParameter
from numerics.problem.search_range import search_range
from numerics.problem.solver_options import SolverOptions
from symbolic.errors import InputError

# The range is lopsided, so that no slice or sample falls on a = 0.
RANGE = between("-1/7", "1/5")
DIGITS = 20
TEN = Rational(10)


def transitions_of(problem):
    """The transitions along a, and the notes on what may be missing."""
    transitions, analysis = transitions_along(problem, DIGITS, RANGE)
    return transitions, analysis.notes


def assert_transitions(problem, expected):
    """Each is expected as (kind, a, m), and the search must be complete."""
    transitions, notes = transitions_of(problem)
    assert not notes and [transition.kind for transition in transitions] == [kind for kind, _, _ in expected]
    for transition, (_, value, overlap) in zip(transitions, expected, strict=True):
        assert close(transition.value, value, DIGITS) and close(transition.m, overlap, DIGITS)
    return transitions


@pytest.mark.parametrize("slope", [-(TEN**0), -(TEN**-6), 0])
def test_a_transcritical_bifurcation_is_continuous_up_to_the_tricritical_point(slope):
    (instability,) = assert_transitions(with_growth_rate(TRICRITICAL_RATE, b=slope), [("instability", 0, 0)])
    assert instability.continuous


@pytest.mark.parametrize("slope", [Rational(1, 2), TEN**-2, TEN**-3, TEN**-8])
def test_beyond_the_tricritical_point_a_fold_and_a_first_order_point_precede_it(slope):
    b = mpf(slope.p) / slope.q
    expected = [("spinodal", -(b**2) / 4, b / 2), ("first_order", -2 * b**2 / 9, 2 * b / 3), ("instability", 0, 0)]
    fold, first_order, instability = assert_transitions(with_growth_rate(TRICRITICAL_RATE, b=slope), expected)
    assert fold.ends == "high" and first_order.m_other == 0 and instability.continuous is False


@pytest.mark.parametrize("depth", [Rational(1, 3), TEN**-2, TEN**-4, TEN**-7])
def test_the_two_folds_and_the_maxwell_point_of_a_cusp(depth):
    b = mpf(depth.p) / depth.q
    fold, offset = b * mpmath.sqrt(b / 27), mpmath.sqrt(b / 12)
    expected = [
        ("spinodal", -fold, 0.5 + offset),
        ("first_order", 0, 0.5 + mpmath.sqrt(b) / 2),
        ("spinodal", fold, 0.5 - offset),
    ]
    transitions = assert_transitions(with_potential(CUSP_POTENTIAL, b=depth), expected)
    assert [transition.ends for transition in transitions] == ["high", None, "low"]


def test_before_the_cusp_there_is_no_transition():
    assert_transitions(with_potential(CUSP_POTENTIAL, b=-(TEN**-6)), [])


def test_at_the_cusp_a_pair_of_folds_cannot_be_excluded():
    transitions, (note,) = transitions_of(with_potential(CUSP_POTENTIAL, b=0))
    assert not transitions and "cannot tell two spinodal points from none" in note


def test_an_isola_has_two_folds():
    isola = with_growth_rate(b**2 - x**2 - a**2, b=Rational(1, 10))
    assert_transitions(isola, [("spinodal", mpf(-1) / 10, 0.5), ("spinodal", mpf(1) / 10, 0.5)])


def first_order_points(problem):
    transitions, analysis = transitions_along(problem, DIGITS, between(-20, 30))
    assert not analysis.notes and sum(transition.kind == "spinodal" for transition in transitions) == 4
    return [transition for transition in transitions if transition.kind == "first_order"]


def test_free_energies_that_cross_above_a_third_are_no_transition():
    (jump,) = first_order_points(with_potential(THREE_WELLS, b=1))
    assert jump.value == 0 and close(jump.m, 0.75, DIGITS) and close(jump.m_other, 0.25, DIGITS)


def test_a_middle_state_that_is_lowest_gives_two_jumps():
    lower, upper = first_order_points(with_potential(THREE_WELLS, b=-1))
    energy = lambdify((m, a), THREE_WELLS.subs(b, -1), "mpmath")
    assert close(lower.value, -upper.value, DIGITS) and close(lower.m, 1 - upper.m_other, DIGITS)
    assert abs(upper.m_other - 0.5) < 0.01 and abs(upper.m - 0.75) < 0.01
    assert close(energy(upper.m, upper.value), energy(upper.m_other, upper.value), DIGITS - 2)


def test_a_range_must_rise():
    with pytest.raises(InputError, match="must rise"):
        search_range(A, between(1, 0), 10)


def test_a_heavy_tail_makes_the_instability_discontinuous():
    class WithAShortSeries(Map):
        series_terms = 1

    (instability,), _ = transitions_of(with_growth_rate(TRICRITICAL_RATE, WithAShortSeries, b=-1))
    assert instability.continuous is False


def test_a_state_that_is_not_sought_is_noted():
    class WithARival(Map):
        def __init__(self, *formulas, **values):
            super().__init__(*formulas, **values)
            # Only the search from many starts can leave a state out.
            self.has_one_unknown = False

        def unexamined_rival(self):
            return "a rival is not examined"

    _, notes = transitions_of(with_growth_rate(TRICRITICAL_RATE, WithARival, b=-1))
    assert set(notes) == {"a rival is not examined, so branches and transitions may be missing"}


def test_a_stretch_that_cannot_be_evaluated_is_noted():
    with_a_gap = failing(lambda output, precise, r, a, b: (a > 0.05) & (a < 0.1))
    (instability,), notes = transitions_of(with_growth_rate(TRICRITICAL_RATE, with_a_gap, b=-1))
    assert instability.value == 0 and any("a branch could not be followed beyond a = 0.0" in note for note in notes)
    assert "no stable state was found, so branches and transitions may be missing" in notes[-1]


def test_a_crossing_of_free_energies_that_cannot_be_located_is_noted():
    without_energy = failing(lambda output, precise, r, a, b: output == "free_energy" and abs(a) < 1e-4)
    transitions, notes = transitions_of(with_potential(CUSP_POTENTIAL, without_energy, b=Rational(1, 3)))
    assert [transition.kind for transition in transitions] == ["spinodal"] * 2
    assert "two free energies seem to cross, but no crossing was found" in notes[0]


def test_what_cannot_be_refined_is_left_out():
    unrefinable = failing(lambda output, precise, r, a, b: precise and (r > 0) & (a < -0.06))
    problem = with_growth_rate(TRICRITICAL_RATE, unrefinable, b=Rational(1, 2))
    transitions, analysis = transitions_along(problem, 6, RANGE)
    assert [transition.kind for transition in transitions] == ["first_order", "instability"]
    assert analysis.notes[0].startswith("a transition is left out: the spinodal point at a ≈ -0.0625")
    points = [point for branch in branches(analysis, 6, 10) for point in branch.points if point.m > 0]
    assert min(point.value for point in points) > -0.06 and analysis.notes[-1].startswith("a point is left out")


def explicit_in_r(is_undefined):
    """The tricritical form at b = 1/2, solved for a = m² - m/2."""

    def parameter(r):
        return np.where(is_undefined(r), np.nan, (r / (1 + r)) ** 2 - r / (1 + r) / 2)

    class Explicit(Map):
        def explicit_parameter(self, index=0):
            return ExplicitParameter(1, parameter)

    return with_growth_rate(TRICRITICAL_RATE, Explicit, b=Rational(1, 2))


FOLD_AND_JUMP = [("spinodal", "-0.0625", "0.25"), ("first_order", "-0.0555555555555555555556", "0." + "3" * 22)]


def test_an_explicit_curve_gives_the_same_transitions():
    assert_transitions(explicit_in_r(lambda r: r < 0), [*FOLD_AND_JUMP, ("instability", 0, 0)])


def test_an_explicit_curve_that_cannot_be_evaluated_is_noted_and_traced_instead():
    transitions, (note,) = transitions_of(explicit_in_r(lambda r: r > 0))
    assert [transition.kind for transition in transitions] == ["spinodal", "first_order", "instability"]
    assert "the curve could not be followed at r = 0.000123" in note


def test_a_coarse_search_still_finds_the_maxwell_point():
    problem = with_potential(CUSP_POTENTIAL, options=SolverOptions(continuation_step=2), b=Rational(1, 3))
    (jump,), analysis = transitions_along(problem, DIGITS, between("-1/1000", "1/500"))
    assert jump.kind == "first_order" and jump.value == 0 and not analysis.notes


def test_a_state_with_only_two_samples_is_compared_by_its_exact_free_energy():
    without_the_last_sample = failing(lambda output, precise, r, a, b: (r == 0) & (a > -0.051))
    options = SolverOptions(boundary_samples=3)
    problem = with_growth_rate(TRICRITICAL_RATE, without_the_last_sample, options=options, b=Rational(1, 2))
    (jump,), analysis = transitions_along(problem, DIGITS, between("-0.06", "-0.05"))
    assert len(analysis.segments[0].points) == 2 and close(jump.value, mpf(-1) / 18, DIGITS)


def test_two_traces_of_one_state_have_no_first_order_point():
    """Their free energies differ by errors only, which can change sign."""
    _, analysis = transitions_along(with_potential(CUSP_POTENTIAL, b=-Rational(1, 3)), DIGITS, RANGE)
    (segment,) = (segment for segment in analysis.segments if segment.stable)
    _Rivals(analysis, segment, replace(segment, energies=segment.energies + segment.levels)).add_crossings()
    assert not analysis.events and not analysis.notes


def test_an_exchange_of_stability_away_from_zero_is_not_passed_off_as_a_fold():
    """The curves x = 0 and x = a cross at a = 0. No kind of transition describes that, so the result is incomplete."""
    transitions, analysis = transitions_along(with_growth_rate(-(x - a) * x), 6, RANGE)
    assert not transitions and analysis.notes and all("is left out" in note for note in analysis.notes)
    assert all(analysis.is_crossing(event) and abs(event.level) < 1e-5 for event in analysis.events)
