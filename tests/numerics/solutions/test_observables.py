"""The mutual information and the error rate."""

import mpmath
import numpy as np
import pytest
from flint import arb
from helpers import close
from mpmath import mpf
from sympy import S, oo

from numerics.compile.constants import Constants
from numerics.methods.arithmetic import balls
from numerics.scalar.error_rates import _chance, _of_a_quadrant
from replica import Model, load_result
from symbolic.algebra.pieces import Piece


@pytest.mark.parametrize(("prior", "p"), [("gaussian", 1), ("ising", 2)])
def test_information_grows_with_half_the_error(prior, p):
    model = Model(prior, p=p, alpha=3)
    below, at, above = (model.solve(lam=f"sqrt(2 + {step})", digits=25).dominant for step in ("-1e-9", 0, "1e-9"))
    # An observed entry has a smaller error than an unobserved one.
    with mpmath.workdps(30):
        slope = (above.mutual_information - below.mutual_information) / mpf("2e-9")
        assert close(slope, mpf(3) / p * at.test_mse / (1 + at.test_mse) / 4, 13)


@pytest.mark.parametrize("channel", ["logistic", "probit", "laplace", "sign(flip=0.1)"])
def test_information_is_the_entropy_that_is_lost(channel):
    for solution in Model("ising", channel, p=2, alpha=4, lam=2).solve(digits=9):
        assert abs(solution.mutual_information + solution.entropy - mpmath.log(2)) < 1e-8


def test_the_information_of_counts_by_a_direct_sum():
    (signals, weights), counts = np.polynomial.hermite_e.hermegauss(150), np.arange(60)[:, None]
    rates, weights = np.logaddexp(0, signals), weights / weights.sum()
    chances = np.exp(-rates) * np.cumprod(np.where(counts, rates / np.maximum(counts, 1), 1), axis=0)
    expected = np.sum(chances * weights * np.log(chances / (chances @ weights)[:, None] + 1e-300))
    (solution,) = Model("gaussian", "poisson(ln(1+exp(z)))", alpha=2, lam=1).solve(digits=9)
    assert solution.m == 0 and float(solution.mutual_information) == pytest.approx(expected, rel=1e-8)


def test_the_spiked_matrix():
    solution = Model("gaussian", alpha="inf", snr=2).solve().dominant
    assert close(solution.mutual_information, mpmath.log(2) / 2 + mpf(1) / 8, 14)


def test_exact_observations():
    solutions = Model("ising", alpha="1.2", lam="inf").solve(digits=8)
    assert solutions[0].mutual_information == mpmath.inf and close(
        solutions.dominant.mutual_information, mpmath.log(2), 8
    )


@pytest.mark.parametrize(
    ("settings", "flip"),
    [
        ({}, 0),
        ({"channel": "sign(flip=0.1)"}, 0.1),
        ({"student_channel": "probit"}, 0),
        ({"loss": "hinge", "penalty": "ridge(1)"}, 0),
    ],
    ids=str,
)
def test_the_perceptrons_error_is_an_angle(settings, flip):
    solution = (
        Model(**{"prior": "gaussian", "channel": "sign", "p": 1, **settings}).solve(alpha=3, lam=1, digits=12).dominant
    )
    assert close(
        solution.error_rate, flip + (1 - 2 * flip) * mpmath.acos(solution.m / mpmath.sqrt(solution.q)) / mpmath.pi, 11
    )


@pytest.mark.parametrize("channel", ["ratings(-1, -0.9, 0.2, 1, noise=0.3)", "door", "binary(0.2 + 0.7/(1+exp(1-2z)))"])
def test_the_error_rate_against_a_grid(channel):
    solution = Model("gaussian", channel, p=1, alpha=4, lam=2).solve(digits=6).dominant
    grid = np.linspace(-7, 7, 2801)
    weights = np.exp(-(grid**2) / 2) / np.exp(-(grid**2) / 2).sum()
    blur = 0.3 * channel.startswith("ratings")
    signal = 2 * float(solution.m) ** 0.5 * grid[:, None] + (4 * float(solution.mmse) + blur) ** 0.5 * grid
    if channel.startswith("binary"):
        chances = [first := 0.2 + 0.7 / (1 + np.exp(1 - 2 * signal)), 1 - first]
    else:
        levels = np.digitize(signal, [-1, -0.9, 0.2, 1]) if blur else np.abs(signal) > 1
        chances = [levels == level for level in range(5)]
    assert float(solution.error_rate) == pytest.approx(
        1 - np.max(np.array(chances) @ weights, axis=0) @ weights, abs=2e-4
    )


def test_at_recovery_only_the_flips_are_left():
    assert close(Model("ising", "sign(flip=0.02)", p=1, alpha=3).solve().dominant.error_rate, "0.02", 15)


def test_who_has_what(tmp_path):
    solutions = Model("gaussian", p=1, alpha=2, lam=1, student_channel="gaussian(variance=2)").solve(digits=4)
    assert solutions[0].mutual_information is None and solutions[0].error_rate is None
    assert solutions.body().split()[:2] == ["m", "mse"] and "mmse" in solutions.to_dict()["solutions"][0]
    mixed = Model("gaussian", "sign, probit", p=[1, 2], alpha=[1, 2], lam=1).solve(digits=5)
    mixed.to_json(tmp_path / "a.json")
    assert len(mixed[0].error_rate) == 2 and load_result(tmp_path / "a.json").to_json() == mixed.to_json()


@pytest.mark.parametrize("half", [(0, oo), (-oo, 0)], ids=str)
@pytest.mark.parametrize("stretch", [(None, arb(0)), (arb(0), None), (None, None)], ids=str)
def test_a_quadrant_against_quadrature(half, stretch):
    with balls(20) as arithmetic:
        arguments = Piece(*map(S, (S(1) / 3, *half))), [stretch], Constants.exact(arithmetic, {}), arb(3), arb(0.5)
        assert abs(_of_a_quadrant(*arguments) - _chance(*arguments)) < 1e-18
