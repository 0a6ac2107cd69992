"""The search for all fixed points, on maps whose fixed points are prescribed."""

import mpmath
import numpy as np
import pytest
from closed_problems import ClosedProblem
from helpers import close
from mpmath import mpf
from normal_forms import Map, a, b, failing, m, r, with_growth_rate, x
from sympy import Rational, S, Symbol, cos, exp, log, pi

from numerics.methods.arithmetic import to_mpf
from numerics.problem.coordinates import Family
from numerics.problem.fixed_point_problem import Unknown
from numerics.solutions.refinement import rough_stable_states, solve
from numerics.solutions.scan import Scan
from numerics.solutions.searching import find_roots
from symbolic.errors import NoAnswerError

TEN = Rational(10)
THIRD = Rational(1, 3)


def scanned(problem):
    """The roots at r > 0 as (ln r, whether it is stable), by rising r."""
    roots = [root for root in Scan(problem).roots() if root.family.size]
    return sorted((to_mpf(root.locate(60)[0], 50), root.stable) for root in roots)


def assert_roots(problem, overlaps, stable):
    roots = scanned(problem)
    assert [is_stable for _, is_stable in roots] == stable
    for (log_r, _), overlap in zip(roots, sorted(overlaps), strict=True):
        assert abs(log_r - mpf(log(overlap / (1 - overlap)).evalf(50))) < 1e-30


@pytest.mark.parametrize(
    ("first", "second"),
    [
        pytest.param(THIRD, 2 * THIRD, id="far apart"),
        pytest.param(THIRD, THIRD + TEN**-3, id="between two samples"),
        pytest.param(THIRD, THIRD + TEN**-7, id="with a dip below the rounding error"),
        pytest.param(THIRD, THIRD + TEN**-20, id="the same in double precision"),
        pytest.param(TEN**-25, THIRD, id="one below the first sample"),
        pytest.param(TEN**-12, 2 * TEN**-12, id="both below the first sample"),
        pytest.param(THIRD, 1 - TEN**-20, id="one beyond the last sample"),
    ],
)
def test_a_pair_of_roots(first, second):
    assert_roots(with_growth_rate(-(m - a) * (m - b), a=first, b=second), [first, second], [False, True])


@pytest.mark.parametrize(
    ("below", "above"),
    [(TEN**-2, TEN**-2), (TEN**-2, 2 * TEN**-2), (2 * TEN**-2, TEN**-2), (TEN**-5, TEN**-4), (TEN**-18, TEN**-18)],
)
def test_three_roots_between_two_samples(below, above):
    problem = with_growth_rate(-(m - a) * (m - THIRD) * (m - b), a=THIRD - below, b=THIRD + above)
    assert_roots(problem, [THIRD - below, THIRD, THIRD + above], [True, False, True])


def test_a_root_below_the_first_sample_that_the_series_does_not_predict():
    """The growth rate is a - m³, so that the series of R to third order shows no root."""
    assert_roots(with_growth_rate(a - m**3, a=TEN**-18), [TEN**-6], [True])


def test_five_roots_alternate_in_stability():
    overlaps = [Rational(k, 10) for k in (1, 3, 5, 7, 9)]
    assert_roots(Map(r * exp(cos(5 * pi * m))), overlaps, [True, False, True, False, True])


def test_two_roots_beside_a_flat_extremum():
    """The parabola at the maximum is of no use as a guess, and double precision does not see its height."""
    problem = with_growth_rate(-(x**2 - a**2) * (x**2 + b), a=TEN**-8, b=TEN**-16 + TEN**-34)
    assert_roots(problem, [S.Half - TEN**-8, S.Half + TEN**-8], [False, True])


@pytest.mark.parametrize("root", [TEN**-400, TEN**-30, TEN**30])
def test_a_constant_map_has_its_root_on_any_scale(root):
    assert_roots(Map(a, a=root), [root / (1 + root)], [True])


def test_a_double_root_is_listed_once():
    origin, double = Scan(with_growth_rate(-(m - a) * (m - b), a=THIRD, b=THIRD)).roots()
    assert origin.stable and not double.stable and "two solutions merge" in double.note
    assert close(to_mpf(double.locate(40)[0], 30), -mpmath.log(2), 30)


@pytest.mark.parametrize(("height", "count"), [(TEN**-30, 2), (-(TEN**-30), 0)])
def test_a_near_miss_is_told_from_a_pair(height, count):
    assert len(scanned(with_growth_rate(b - (m - a) ** 2, a=THIRD, b=height))) == count


@pytest.mark.parametrize(("root", "is_stable"), [(THIRD, False), (-THIRD, True), (S.Zero, True)])
def test_the_next_order_decides_a_marginal_origin(root, is_stable):
    origin, *others = Scan(with_growth_rate(-(m - a) * (m - b), a=0, b=root)).roots()
    assert origin.stable == is_stable and "the next order decides" in origin.note
    assert len(others) == (0 if is_stable else 1)


def test_the_identity_is_refused():
    class WithExactRecovery(Map):
        perfect = Family((False,), exact=frozenset({0}))

    with pytest.raises(NoAnswerError, match="holds for every m"):
        Scan(WithExactRecovery(r)).roots()


def test_a_gap_in_the_samples_is_refused():
    with_a_gap = failing(lambda output, precise, r: (r > 2) & (r < 4))
    with pytest.raises(NoAnswerError, match=r"could not be evaluated at r = 2\.46"):
        Scan(with_growth_rate(-x, with_a_gap))


def test_a_residual_that_still_rises_at_the_last_sample_is_refused():
    with pytest.raises(NoAnswerError, match="still turns beyond"):
        Scan(Map(r**2 / TEN**20))


def test_the_solution_of_lowest_free_energy_is_dominant():
    """f(m) - f(0) = m²(m² - 4m/3 + 3/8)/4 is negative at the stable root m = 3/4."""
    solutions, notes, fault = solve(with_growth_rate(-(m - a) * (m - b), a=S(1) / 4, b=S(3) / 4), 20)
    assert not notes and not fault
    assert [(solution.m, solution.dominant) for solution in solutions] == [(0, False), (0.25, False), (0.75, True)]
    assert close(solutions[2].free_energy, mpf(-9) / 1024, 20)
    assert repr(solutions[0]).startswith("Solution(m=0, free_energy=0, stable=True, dominant=False, slope=0.8290")


class SignedMap(ClosedProblem):
    """An unknown of either sign cannot be scanned, so Newton's method looks for it from many starts."""

    u = Symbol("u", real=True)

    def __init__(self, image):
        super().__init__({self.u: Unknown("u", signed=True)}, [image], [self.u], self.u**2, (), {})


def test_a_map_without_a_fixed_point_has_no_answer():
    problem = SignedMap(2 * SignedMap.u + (1 + SignedMap.u**2) ** S.Half * 2)
    with pytest.raises(NoAnswerError, match=r"no stable state was found\. Neither the many starts"):
        solve(problem, 10)
    assert not rough_stable_states(problem)
    with pytest.raises(NoAnswerError, match="no stable state was found"):
        rough_stable_states(problem, only_if_all=True)


@pytest.mark.parametrize(("excess", "is_stable"), [(-(TEN**-12), True), (TEN**-12, False), (S.Zero, False)])
def test_a_slope_close_to_one_is_decided_in_interval_arithmetic(excess, is_stable):
    class OnlyTheOrigin(ClosedProblem):
        def starting_points(self, family, strengths):
            return np.zeros((1, family.size))

    s = Symbol("s", positive=True)
    unknowns, image = {r: Unknown("r"), s: Unknown("s")}, [(1 + excess) * r / (1 + r), s / 2]
    (origin,), fault = find_roots(OnlyTheOrigin(unknowns, image, [r, s], r + s, (), {}))
    assert origin.stable == is_stable and bool(origin.note) == (excess == 0) and bool(fault) == (excess > 0)
