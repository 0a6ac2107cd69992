"""The derived equations against printed formulas, and against the solvers."""

import mpmath
import pytest
import sympy
from helpers import at, close, gaussian_mean, number
from mpmath import mpf
from sympy import Rational, S, log, pi, sqrt, tanh

import replica
from replica import GaussianAverage, Model
from symbolic.algebra.symbols import A, Q, lam, m, p, q, r, s, z

alpha = sympy.Symbol("alpha", positive=True)


def same(first, second):
    return sympy.simplify(first - second) == 0


def test_ising_with_gaussian_noise():
    derivation = Model("ising", "gaussian", "p").derive()
    assert derivation["M"] == GaussianAverage(tanh(r + sqrt(r) * z), z)
    assert derivation["psi"] == GaussianAverage(log(sympy.cosh(r + sqrt(r) * z)), z) - r / 2
    assert same(derivation["G"], 1 / (1 / lam**2 + 1 - s))
    assert same(derivation["r"], alpha * lam**2 * m ** (p - 1) / (1 + lam**2 * (1 - m**p)))
    expected = derivation["psi"] - r * m / 2 - alpha / (2 * p) * log(1 + lam**2 * (1 - m**p))
    assert not sympy.expand(derivation["free_entropy"] - expected).has(m, r)
    assert "∫Dz [tanh(r + √r z)]" in repr(derivation)


def test_gaussian_with_gaussian_noise():
    derivation = Model("gaussian", "gaussian", "p").derive()
    gain = alpha * lam**2 * m ** (p - 1)
    assert same(derivation["map"], gain / (1 + lam**2 * (1 - m**p) + gain))
    expected = (m + log(1 - m)) / 2 - alpha / (2 * p) * log(1 + lam**2 * (1 - m**p))
    assert same((derivation["free_entropy"].subs(r, m / (1 - m)) - expected).diff(m), 0)


def test_mixed_model():
    derivation = Model("gaussian", "gaussian", [2, 3]).derive()
    a, b = sympy.symbols("alpha1 alpha2", positive=True)
    assert same(derivation["r"], a * m / (1 / lam**2 + 1 - m**2) + b * m**2 / (1 / lam**2 + 1 - m**3))
    assert same(derivation["slope_at_zero"], a * lam**2 / (1 + lam**2))


def test_sign_channel_at_thirty_digits():
    derivation = Model("gaussian", "sign", 2).derive()
    assert not derivation["G"].has(lam)
    assert derivation["slope_at_zero"] == 2 * alpha / pi
    ratio = mpmath.sqrt(mpf(3) / 7)
    gain = 2 / mpf("0.7") * gaussian_mean(lambda t: mpmath.npdf(ratio * t) ** 2 / mpmath.ncdf(-ratio * t))
    entropy = 2 * gaussian_mean(lambda t: mpmath.ncdf(ratio * t) * mpmath.log(mpmath.ncdf(ratio * t)))
    assert close(number(derivation["G"], s="3/10"), gain, 30)
    assert close(number(derivation["Psi"], s="3/10"), entropy, 30)


def test_general_saddle_point_and_replicon():
    derivation = Model("gaussian", "gaussian", "p", student_channel="gaussian(variance=2)").derive()
    chi, m_hat, q_hat = derivation["chi"], derivation["m_hat"], derivation["q_hat"]
    gain = alpha * lam**2
    assert same(derivation["rs_h"], gain * m ** (p - 1) * m_hat)
    assert same(derivation["rs_r"], gain * q ** (p - 1) * q_hat)
    assert same(derivation["rs_A"], gain * (q ** (p - 1) * chi + (Q ** (p - 1) - q ** (p - 1)) * (chi - q_hat)))
    bracket = (p - 1) * q ** (p - 2) * q_hat + lam**2 * p * q ** (2 * p - 2) * chi**2
    assert same(derivation["replicon"], gain * bracket / (1 + A) ** 2)


def test_two_species():
    derivation = Model("gaussian", bipartite=True).derive()
    values = {"alpha1": 3, "alpha2": 5, "m_1": "1/3", "m_2": "1/7", "lam": 2}
    gain = 1 / (S(1) / 4 + 1 - S(1) / 21)
    assert (at(derivation["r_1"], **values), at(derivation["r_2"], **values)) == (3 * gain / 7, 5 * gain / 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "channel"), [("sparse-ising(0.3)", "probit"), ("gauss-bernoulli(0.2)", "sign(flip=0.05)")]
)
def test_written_equations_hold_at_the_solvers_solution(prior, channel):
    model = Model(prior, channel, alpha=4, lam=2)
    solution, derivation = model.solve(digits=25)[-1], model.derive()
    values = {"alpha": 4, "lam": 2, "flip": "1/20", "rho": "3/10" if "ising" in prior else "1/5"}
    values.update(m=Rational(str(solution.m)), r=Rational(str(solution.r)))
    assert close(number(derivation["M"], 22, **values), solution.m, 18)
    assert close(number(derivation["r"], 22, **values), solution.r, 18)


def test_a_prior_defined_here_needs_nothing_else():
    prior = replica.Prior.discrete({-3 / sqrt(5): 1, -1 / sqrt(5): 1, 1 / sqrt(5): 1, 3 / sqrt(5): 1})
    model = Model(prior, "gaussian", 2, alpha=3, lam=1)
    solution, levels = model.solve(digits=20)[-1], [k / mpmath.sqrt(5) for k in (-3, -1, 1, 3)]

    def mean(field):
        weights = [mpmath.exp(field * x - solution.r * x**2 / 2) for x in levels]
        return mpmath.fdot(weights, levels) / sum(weights)

    with mpmath.workdps(25):
        overlap = (
            sum(
                x * gaussian_mean(lambda t, x=x: mean(solution.r * x + mpmath.sqrt(solution.r) * t)) for x in levels[2:]
            )
            / 2
        )
    assert close(solution.m, overlap, 19)
    assert close(solution.r, 3 * solution.m / (2 - solution.m**2), 19)
    assert model.derive()["Z_in"].count(sympy.cosh) == 2


@pytest.mark.slow
def test_a_mean_that_only_looks_like_it_is_not_zero():
    model = Model("discrete(sqrt((1-a)/a):a, -sqrt(a/(1-a)):1-a, a=0.1)")
    assert model.derive()["slope_at_zero"] == Model().derive()["slope_at_zero"]
