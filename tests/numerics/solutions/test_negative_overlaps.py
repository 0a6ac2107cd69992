"""A mismatched student who is anticorrelated with the teacher, against a reference value and its mirror image."""

import pytest
from helpers import close

from replica import InputError, Model

TEACHER, REVERSED = "discrete(-0.8:1/1.64,1.25:0.64/1.64)", "discrete(0.8:1/1.64,-1.25:0.64/1.64)"
SKEWED = Model(TEACHER, student_prior=f"mixture({REVERSED}:0.5,gaussian:0.5)", alpha=4)


def test_a_negative_overlap_can_dominate():
    found = SKEWED.solve(lam=1, digits=6)
    assert found.complete and close(found.dominant.m, "-0.73530", 5)
    assert [own.m > 0 for own in found if own.stable] == [False, True]
    assert close(SKEWED.evolve(lam=1, m0="-0.7", steps=25, digits=4).m[-1], "-0.7353", 4)


def test_a_skewed_student_with_the_right_moments_has_a_paramagnet():
    (found,) = SKEWED.solve(lam="0.4", digits=6)
    assert (found.m, found.q, found.Q) == (0, 0, 1) and found.dominant


@pytest.mark.parametrize(("channel", "p"), [("gaussian", 2), ("probit", 2)])
def test_the_mirrored_teacher_as_a_student_finds_the_mirrored_signal(channel, p):
    optimal = Model(TEACHER, channel, p, alpha=3, lam=1)
    expected, found = (model.solve(digits=8).dominant for model in (optimal, optimal.at(student_prior=REVERSED)))
    assert close(found.m, -expected.m, 8) and close(found.q, expected.q, 8)
    assert close(found.free_energy, expected.free_energy, 7) and found.error_rate == expected.error_rate


def test_a_student_with_the_labels_reversed_is_anticorrelated():
    optimal = Model("gaussian", "sign(flip=0.1)", 1, alpha=2)
    expected = optimal.solve(digits=8).dominant
    found = optimal.at(student_channel="binary(1/2 - 2 sign(z)/5)").solve(digits=8).dominant
    assert close(found.m, -expected.m, 8) and close(found.error_rate, expected.error_rate, 8)


def test_a_bayes_optimal_student_cannot_start_anticorrelated():
    with pytest.raises(InputError, match="0 ≤ m0 ≤ 1"):
        Model(alpha=2, lam=1).evolve(m0=-0.1)
