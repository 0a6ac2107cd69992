"""A mismatched student who is anticorrelated with the teacher, against a reference value and its mirror image."""

import pytest
from helpers import close

from replica import InputError, Model

TEACHER, REVERSED = "discrete(-0.8:1/1.64,1.25:0.64/1.64)", "discrete(0.8:1/1.64,-1.25:0.64/1.64)"
SKEWED = Model(TEACHER, student_prior=f"mixture({REVERSED}:0.5,gaussian:0.5)", alpha=4)


def test_a_negative_overlap_can_dominate():
    solutions = SKEWED.solve(lam=1, digits=6)
    assert solutions.complete and close(solutions.dominant.m, "-0.73530", 5)
    assert [solution.m > 0 for solution in solutions if solution.stable] == [False, True]
    assert close(SKEWED.evolve(lam=1, m0="-0.7", steps=25, digits=4).m[-1], "-0.7353", 4)


def test_a_skewed_student_with_the_right_moments_has_a_paramagnet():
    (solution,) = SKEWED.solve(lam="0.4", digits=6)
    assert (solution.m, solution.q, solution.Q) == (0, 0, 1) and solution.dominant


@pytest.mark.parametrize(("channel", "p"), [("gaussian", 2), ("probit", 2)])
def test_the_mirrored_teacher_as_a_student_finds_the_mirrored_signal(channel, p):
    optimal = Model(TEACHER, channel, p, alpha=3, lam=1)
    expected, mirrored = (model.solve(digits=8).dominant for model in (optimal, optimal.at(student_prior=REVERSED)))
    assert close(mirrored.m, -expected.m, 8) and close(mirrored.q, expected.q, 8)
    assert close(mirrored.free_energy, expected.free_energy, 7) and mirrored.error_rate == expected.error_rate


def test_a_student_with_the_labels_reversed_is_anticorrelated():
    optimal = Model("gaussian", "sign(flip=0.1)", 1, alpha=2)
    expected = optimal.solve(digits=8).dominant
    mirrored = optimal.at(student_channel="binary(1/2 - 2 sign(z)/5)").solve(digits=8).dominant
    assert close(mirrored.m, -expected.m, 8) and close(mirrored.error_rate, expected.error_rate, 8)


def test_a_bayes_optimal_student_cannot_start_anticorrelated():
    with pytest.raises(InputError, match="0 ≤ m0 ≤ 1"):
        Model(alpha=2, lam=1).evolve(m0=-0.1)
