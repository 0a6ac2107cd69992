"""An ansatz from outside the package, solved by the unchanged solvers: the Curie-Weiss magnet, m = tanh β(m + h)."""

import mpmath
import numpy as np
import pytest
from closed_problems import ClosedProblem
from helpers import close
from mpmath import mpf
from sympy import Rational, Symbol, exp, log, oo, tanh

from numerics.branches.branch_points import branches
from numerics.branches.events import analyse
from numerics.branches.transitions import transitions_along
from numerics.diagrams.phase_diagram import phases
from numerics.problem.fixed_point_problem import Unknown
from numerics.problem.search_range import search_range
from numerics.problem.transition_kind import TransitionKind
from numerics.solutions.refinement import solve
from symbolic.errors import InputError
from symbolic.models.parameters import Parameter

BETA, FIELD = Parameter("beta"), Parameter("field", low=-oo)
FIELDS = (Rational(-1, 2), Rational(2, 3))


def free_energy(m):
    entropy = -sum((1 + side * m) / 2 * log((1 + side * m) / 2) for side in (1, -1))
    return -(m**2) / 2 - FIELD.symbol * m - entropy / BETA.symbol


class CurieWeiss(ClosedProblem):
    """The unknown is the odds r = (1 + m)/(1 - m) that a spin points up, so one scan finds every solution."""

    def __init__(self, **values):
        odds = Symbol("r", positive=True)
        m = (odds - 1) / (odds + 1)
        image = exp(2 * BETA.symbol * (m + FIELD.symbol))
        super().__init__({odds: Unknown("r")}, [image], [m], free_energy(m), (BETA, FIELD), values)


class InTheLocalField(ClosedProblem):
    """The same magnet with an unknown of either sign, which is solved from many starts."""

    def __init__(self, **values):
        local = Symbol("B", real=True)
        m = tanh(local)
        image = BETA.symbol * (m + FIELD.symbol)
        super().__init__({local: Unknown("B", signed=True)}, [image], [m], free_energy(m), (BETA, FIELD), values)


both_forms = pytest.mark.parametrize("magnet", [CurieWeiss, InTheLocalField])


def spinodal(beta):
    """The magnetization and the field at which the state that points against the field ends."""
    m = mpmath.sqrt(1 - 1 / mpf(beta))
    return m, mpmath.atanh(m) / beta - m


@both_forms
def test_its_solutions(magnet):
    solutions, notes, fault = solve(magnet(beta=2, field=Rational(1, 10)), 40)
    assert not notes and not fault
    assert [(one.stable, one.dominant) for one in solutions] == [(True, False), (False, False), (True, True)]
    for solution, guess in zip(solutions, (-0.9, -0.2, 0.97), strict=True):
        m = mpmath.findroot(lambda m: m - mpmath.tanh(2 * (m + mpf(1) / 10)), guess)
        assert close(solution.m, m, 40) and close(solution.slope, 2 * (1 - m**2), 40)
        assert close(solution.free_energy, m**2 / 2 - mpmath.log(2 * mpmath.cosh(2 * (m + mpf(1) / 10))) / 2, 40)


@both_forms
def test_without_a_field_the_two_states_tie(magnet):
    solutions, notes, _ = solve(magnet(beta=Rational(3, 2), field=0), 20)
    assert solutions[1].m == 0 and close(solutions[0].m, -solutions[2].m, 20)
    assert [one.dominant for one in solutions] == [True, False, True] and "cannot be told apart" in notes[-1]


@both_forms
def test_its_spinodals_and_its_first_order_point(magnet):
    (left, middle, right), analysis = transitions_along(magnet(beta=2), 30, FIELDS)
    m, field = spinodal(2)
    assert [(one.kind, one.ends) for one in (left, middle, right)] == [
        ("spinodal", "high"),
        ("first_order", None),
        ("spinodal", "low"),
    ]
    assert close(left.value, field, 30) and close(left.m, m, 30)
    assert close(right.value, -field, 30) and close(right.m, -m, 30)
    assert middle.value == 0 and close(middle.m, mpmath.tanh(2 * middle.m), 29) and close(middle.m_other, -middle.m, 30)
    assert not analysis.notes and "is given as 0" in analysis.remarks[0]


def test_its_hysteresis_loop():
    analysis = analyse(CurieWeiss(beta=2), search_range(FIELD, FIELDS, 10), whole=True)
    loop = branches(analysis, 12, 30)
    assert sorted(branch.state for branch in loop) == ["dominant"] * 2 + ["metastable"] * 2 + ["unstable"]
    for point in (point for branch in loop for point in branch.points):
        assert abs(point.m - mpmath.tanh(2 * (point.m + point.value))) < 1e-11


def test_its_cusp_and_the_lines_that_end_there():
    diagram = phases(CurieWeiss(), ((Rational(1, 2), Rational(5, 2)), FIELDS), 30)
    (cusp,) = diagram.points
    assert cusp.kind == "cusp" and close(cusp.x, 1, 30) and cusp.y == 0 and cusp.m == 0
    assert sorted(line.kind for line in diagram.lines) == ["first_order", "spinodal"] and not diagram.notes
    for line in diagram.lines:
        expected = [0 if line.kind == "first_order" else abs(spinodal(max(beta, 1))[1]) for beta in line.x]
        assert np.abs(np.array(line.y, float)) == pytest.approx(np.array(expected, float), abs=1e-7)


def test_a_kind_of_transition_of_its_own():
    def above_half(problem, arithmetic, family, point):
        return 2 * problem.state(arithmetic, family, point, "m")["m"][0] - 1

    class WithAMark(CurieWeiss):
        def transition_kinds(self, family):
            return [TransitionKind("half_saturation", (above_half,))]

    (mark,), _ = transitions_along(WithAMark(beta=Rational(3, 4)), 30, FIELDS)
    assert mark.kind == "half_saturation" and close(mark.value, mpmath.atanh(0.5) * 4 / 3 - 0.5, 30)
    diagram = phases(WithAMark(), ((Rational(1, 2), Rational(9, 10)), FIELDS), 10)
    assert [line.kind for line in diagram.lines] == ["half_saturation"]


@pytest.mark.parametrize("field", [0.25, -0.25])
def test_the_usual_starts_reach_both_signs(field):
    solutions = solve(InTheLocalField(beta=10, field=field), 10).solutions
    assert [one.stable for one in solutions] == [True, False, True]


def test_a_degenerate_root_at_zero_gets_no_digits():
    """At the Curie point the fold's equations are singular in a signed unknown, and m = 0 exactly."""
    transitions, analysis = transitions_along(InTheLocalField(field=0), 12, (Rational(1, 2), Rational(3)))
    assert all(one.m == 0 for one in transitions) and (transitions or analysis.notes)


def test_solving_needs_a_value_of_every_parameter():
    with pytest.raises(InputError, match="field has no value"):
        solve(CurieWeiss(beta=2), 10)
