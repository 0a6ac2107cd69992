"""With random F the theory holds for a prior with a mean, at any p."""

import pytest
from helpers import close

from replica import InputError, Model

COIN = Model("discrete(0:1, 1:1)", "gaussian", p=2, alpha=3, lam=2)


def test_the_reference_value():
    (solution,) = COIN.solve()
    assert close(solution.m, "0.36518754602455", 14)


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["discrete(0:1, 1:1)", "density(exp(-x), 0, inf)", "density(exp(-(x-1)^4))"])
def test_there_is_no_state_without_overlap(prior):
    model = COIN.at(prior=prior, lam="0.1")
    assert min(solution.m for solution in model.solve(digits=4)) > 0.2
    assert "slope_at_zero" not in model.derive()


@pytest.mark.slow
def test_a_lopsided_density_of_mean_zero_keeps_it():
    assert "slope_at_zero" in COIN.at(prior="density(sqrt(x + 3/2) exp(-x), -3/2, inf)").derive()


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "init"), [("gamp", "random"), ("mc", "informative")])
def test_simulations_confirm_it(algorithm, init):
    run = COIN.amp(n=600, rank=48, instances=2, algorithm=algorithm, init=init, tolerance=0.01)
    assert run.agrees and run.final["m"] == pytest.approx(0.36519, abs=0.01)


def test_only_f_equal_to_one_is_refused():
    for call in (lambda **f: COIN.instance(n=40, rank=4, **f), COIN.expand):
        call(spreading="random")
        with pytest.raises(InputError, match="has a mean"):
            call(spreading="none")


@pytest.mark.parametrize(("channel", "p"), [("gaussian", 1), ("gaussian", 2), ("probit", 3)])
def test_a_student_equal_to_the_teacher_has_the_same_free_energy(channel, p):
    optimal = COIN.at(channel=channel, p=p)
    mismatched, expected = (
        student.solve(digits=8).dominant for student in (optimal.at(student_prior="discrete(0:2, 1:2)"), optimal)
    )
    assert mismatched.mutual_information is None and close(mismatched.free_energy, expected.free_energy, 8)


def test_an_even_student_cannot_tell_a_biased_teacher_from_an_even_one():
    biased, even = (Model(prior, student_prior="ising", alpha=4, lam=1) for prior in ("discrete(-1:3, 1:7)", "ising"))
    solutions = biased.solve(digits=8)
    assert solutions.complete and solutions.rows() == even.solve(digits=8).rows()
