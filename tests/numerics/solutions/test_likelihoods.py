"""Channels given by any density of y, and counts."""

import numpy as np
import pytest
import sympy
from helpers import close
from scipy.special import gammaln

from numerics.compile.constants import Constants
from numerics.compile.laws import law_of
from numerics.methods.arithmetic import DOUBLES
from replica import Channel, InputError, Model
from symbolic.algebra import symbols

PHASE, COUNTS = "likelihood(exp(-(y-abs(z))^2/2))", "poisson(ln(1+exp(z)))"
NODES, WEIGHTS = np.polynomial.legendre.leggauss(150)


def rule(*cuts):
    half = np.diff(cuts)[:, None] / 2
    return (np.array(cuts)[:-1, None] + half * (1 + NODES)).ravel(), (half * WEIGHTS).ravel()


def by_brute_force(log_law, observed, power, width):
    """E g², on plain grids in the field, the signal and y."""
    (fields, of_fields), (signals, of_signals) = rule(-7, 7), rule(-12, 0, 12)
    law = np.exp(log_law(observed[0][:, None], signals))
    law /= observed[1] @ law
    apart = signals[:, None] - np.sqrt(power) * fields
    kernel = of_signals[:, None] * np.exp(-(apart**2) / (2 * width)) / np.sqrt(2 * np.pi * width)
    squares = (law @ (kernel * apart / width)) ** 2 / (law @ kernel + 1e-300)
    return observed[1] @ squares @ (of_fields * np.exp(-(fields**2) / 2)) / np.sqrt(2 * np.pi)


@pytest.mark.parametrize(
    ("channel", "p", "alpha", "m"), [(PHASE, 1, 3, "0.82209176869"), (COUNTS, 2, 6, "0.76075626447")]
)
def test_the_reference_values(channel, p, alpha, m):
    assert close(Model("gaussian", channel, p).solve(alpha=alpha, lam=2, digits=12)[-1].m, m, 11)


LINE, COUNTED = rule(-15, 0, 15), (np.arange(400.0), np.ones(400))
LIKELIHOODS = {
    "likelihood(exp(-(y-tanh(z))^2))": (lambda y, z: -((y - np.tanh(z)) ** 2), LINE),
    "likelihood(exp(-(y-max(z, 0))^2))": (lambda y, z: -((y - np.maximum(z, 0)) ** 2), LINE),
    "likelihood(exp(y z - y^4))": (lambda y, z: y * z - y**4, rule(-4, 4)),
    "likelihood(exp(-y (2 + tanh(z))), 0, inf)": (lambda y, z: -y * (2 + np.tanh(z)), rule(0, 40)),
    "likelihood(exp(-(y-z)^2) + exp(-(y+z)^2)/3)": (
        lambda y, z: np.logaddexp(-((y - z) ** 2), -((y + z) ** 2) - np.log(3)),
        LINE,
    ),
    "poisson(exp(z/2))": (lambda y, z: y * z / 2 - gammaln(y + 1), COUNTED),
    "poisson(3 max(z, 0))": (lambda y, z: y * np.log(np.maximum(3 * z, 1e-200)) - gammaln(y + 1), COUNTED),
}


@pytest.mark.parametrize(
    "channel",
    [pytest.param(channel, marks=[pytest.mark.slow] if k > 1 else []) for k, channel in enumerate(LIKELIHOODS)],
)
def test_a_step_of_state_evolution_against_plain_grids(channel):
    step = Model("gaussian", channel, p=1, alpha=1, lam=1).evolve(m0="0.4", steps=1, digits=8).m[1]
    assert float(step / (1 - step)) == pytest.approx(by_brute_force(*LIKELIHOODS[channel], 0.4, 0.6), rel=2e-7)


def test_the_width_of_a_peak_in_y_is_never_too_small():
    """Else the quick rule loses the tails, and hands on to one that takes four times as long."""
    deviations = np.geomspace(1e-3, 1e3, 50)
    law = law_of(sympy.exp(-((symbols.y - sympy.tanh(symbols.x)) ** 2) / (2 * symbols.x**2)))
    widths = law.features(Constants(DOUBLES, {}), deviations).widths[:, 0] / deviations
    assert widths.min() >= 1 and widths.max() < 1.1


@pytest.mark.slow
def test_a_kink_that_moves_with_y():
    step = Model("gaussian", "likelihood(exp(-|y-|z||))", p=1, alpha=1, lam=1).evolve(m0="0.4", steps=1, digits=6).m[1]
    expected = by_brute_force(lambda y, z: -np.abs(y - np.abs(z)), rule(-20, 0, 8, 30), 0.4, 0.6)
    assert float(step / (1 - step)) == pytest.approx(expected, rel=2e-3)


def test_noise_in_disguise_gives_the_same_solution():
    plain = Model("ising", "gaussian", alpha=3, lam=1).solve(digits=10)[-1]
    for channel in ("likelihood(exp(-(y-z)^2/2))", "likelihood(exp(2 y z - 2 y^2))"):
        other = Model("ising", channel, alpha=3, lam=1).solve(digits=10)[-1]
        assert all(close(getattr(other, name), getattr(plain, name), 10) for name in ("m", "free_energy"))


def test_the_low_rank_limit_has_the_fisher_information():
    y, z = sympy.symbols("y z")
    for channel, inverse in (
        (Channel.poisson(4 * sympy.exp(z)), "1/4"),
        (Channel.likelihood(sympy.exp(-((y - sympy.tanh(z)) ** 2))), "1/2"),
    ):
        assert Model("gaussian", channel, alpha="inf").check(f"snr_c = {inverse}").verdict == "proved"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "p", "alpha", "algorithm"),
    [
        (PHASE, 1, 3, "gamp"),
        (COUNTS, 2, 6, "gamp"),
        ("likelihood(1/(1+(y-tanh(z))^2)^2)", 1, 3, "gamp"),
        ("likelihood(exp(-2(y-tanh(z))^2))", 1, 3, "mc"),
        (COUNTS, 1, 3, "mc"),
    ],
)
def test_simulations_confirm_it(channel, p, alpha, algorithm):
    sizes = {"n": 60, "rank": 64} if p == 1 else {"n": 360, "rank": 48}
    run = Model("gaussian", channel, p, alpha=alpha, lam=2).amp(
        **sizes, instances=2, init="informative", algorithm=algorithm, tolerance=0.01, steps=120
    )
    assert run.agrees and run.final["test_mse"] == pytest.approx(run.replica["test_mse"], rel=0.08)


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ("likelihood(y exp(-(y-z^2)^2))", "negative"),
        ("likelihood(z exp(-(y-z)^2))", "negative"),
        ("likelihood(exp(-y z))", "not integrable"),
        ("likelihood(1/(1+|y-z^2|))", "not integrable"),
        ("likelihood(exp(-y^2 z))", "not integrable"),
        ("likelihood(exp(-(y-sqrt(z))^2))", "no real value"),
        ("likelihood(exp(-y^2))", "both y and z"),
        ("likelihood(exp(-y z^2), 1, 0)", "low < high"),
        ("likelihood(exp(-|y-z^2|))", "round it off"),
        ("poisson(z)", "rate is negative"),
        ("poisson(3)", "formula in z"),
    ],
)
def test_bad_definitions(channel, message):
    with pytest.raises(InputError, match=message):
        Model("gaussian", channel)
