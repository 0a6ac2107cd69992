"""State evolution against the solvers, and against exact fractions."""

from fractions import Fraction

import numpy as np
import pytest
from helpers import close
from mpmath import mpf

from amp.algorithms.state_evolution import fixed_point
from replica import Model, NoAnswerError

GAUSSIAN = Model("gaussian")


@pytest.mark.parametrize(
    "model",
    [Model(alpha="1.2", lam=4), GAUSSIAN.at(p=3, alpha=5, lam=2), Model(channel="sign", p=1, alpha="1.3")],
    ids=repr,
)
def test_fixed_points_of_state_evolution_are_the_stable_solutions(model):
    low, high = (solution.m for solution in model.solve() if solution.stable)
    ends = [model.evolve(m0=start, steps=steps, digits=8).m[-1] for start, steps in (("0.14", 150), ("0.99", 70))]
    assert close(ends[0], low, 7) and close(ends[1], high, 7)


def test_state_evolution_is_right_to_its_digits(run_json):
    evolution = run_json(
        "evolve",
        "--prior",
        "gaussian",
        "--alpha",
        4,
        "--lambda",
        2,
        "--m0",
        0.01,
        "--steps",
        20,
        "--digits",
        40,
    )
    overlap = Fraction(1, 100)
    for printed in evolution["m"][:8]:
        assert close(printed, mpf(overlap.numerator) / overlap.denominator, 40)
        overlap = 16 * overlap / (5 - 4 * overlap**2 + 16 * overlap)
    assert (
        len(evolution["m"]) == 21
        and evolution["q"] == evolution["m"]
        and {float(value) for value in evolution["Q"]} == {1}
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"prior": "laplace"},
        {"prior": "laplace", "channel": "probit"},
        {"prior": "uniform", "channel": "laplace"},
        {"prior": "mixture(0:0.5, density(exp(-|x|)):0.5)"},
        pytest.param({"prior": "laplace", "student_prior": "gaussian"}, marks=pytest.mark.slow),
        pytest.param({"prior": "gaussian", "student_prior": "laplace"}, marks=pytest.mark.slow),
    ],
    ids=lambda settings: "-".join(settings.values()),
)
def test_the_theory_of_a_run_follows_the_overlap_to_zero(settings):
    simulation = Model(alpha=2, lam="0.5", **settings).amp(
        n=200, rank=4, instances=1, init="informative", damping="0.5"
    )
    for theory in (simulation.theory, simulation.replica):
        assert theory["m"] == pytest.approx(0, abs=1e-8) and theory["test_mse"] == pytest.approx(0.25)


def test_state_evolution_goes_on_at_a_variance_below_the_working_precision():
    model = Model("ising", "laplace", p=[2, 3], alpha=["7.07", "1.82"], lam="2.92")
    assert close(model.evolve(m0="0.5", steps=5, digits=6).m[-1], model.solve(digits=6).dominant.m, 6)


def test_a_minimizer_who_shrinks_to_nothing_on_exact_data_gets_an_error():
    model = Model("gaussian", p=3, alpha="1.74", loss="square", penalty="ridge(0.3)", lam="inf")
    with pytest.raises(NoAnswerError, match="cannot be evaluated past m = 0, q = 0"):
        model.evolve(m0="0.5", steps=30, digits=6)


class LinearStep:
    """m → offset + slope·m."""

    def __init__(self, offset, slope):
        self.offset, self.slope = offset, slope

    def channel_half(self, state):
        return [self.slope * state["m"]]

    def prior_half(self, conjugates, state):
        return state | {"m": self.offset + conjugates[0]}

    def rounded(self, state):
        return state

    def failure(self, state):
        return NoAnswerError("it diverges")


def iterated(offset, slope, m0, damping=1, **criteria):
    start = {"m": np.array([m0]), "q": np.ones(1), "Q": np.ones(1)}
    with np.errstate(all="ignore"):
        last, converged = fixed_point(LinearStep(offset, slope), start, damping, range(2000), **criteria)
    return last.state["m"][0], converged


@pytest.mark.parametrize("limit", [0.5, -0.5])
def test_a_slow_iteration_stops_within_the_tolerance_of_its_fixed_point(limit):
    m, converged = iterated(limit * 0.02, 0.98, 0.0, tolerance=1e-6)
    assert converged and 1e-7 < abs(m - limit) < 1e-6


def test_an_iteration_that_diverges_is_an_error_and_damping_can_cure_it():
    with pytest.raises(NoAnswerError, match="it diverges"):
        iterated(3, -2, 0.0)
    assert iterated(3, -2, 0.0, damping=0.4) == (pytest.approx(1, abs=1e-9), True)
    assert iterated(2, -1, 0.0) == (0, False)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_tiny_overlap_that_grows_is_not_taken_for_a_fixed_point(sign):
    m, converged = iterated(0, 1.01, sign * 1e-12)
    assert not converged and sign * m > 1e-4


def test_the_theory_beside_a_run_follows_a_tiny_start_to_its_end():
    model = GAUSSIAN.at(alpha=4, lam=2)
    run = model.amp(m0="1e-12", n=40, rank=4, instances=1, steps=2, backend="numpy")
    assert run.theory["m"] == pytest.approx(float(model.solve().dominant.m), abs=1e-8)
