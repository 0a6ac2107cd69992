"""Densities that diverge at an end, or whose tails are heavy."""

import mpmath
import numpy as np
import pytest
from helpers import close
from mpmath import mpf

from numerics.compile.formula_values import value_at
from numerics.methods.arithmetic import to_mpf
from replica import InputError, Model
from symbolic.models.notation import read_prior


@pytest.mark.parametrize(
    ("prior", "second_moment"),
    [
        ("density(|x|^(-9/10), -1, 1)", lambda: mpf(1) / 21),
        ("density(|x|^(-0.97), -1, 1)", lambda: mpf(3) / 203),
        ("density(|x|^b, -1, 1, b=-1/sqrt(2))", lambda: (1 - 0.5 ** mpf(0.5)) / (3 - 0.5 ** mpf(0.5))),
        ("density((1 - x^2)^(-9/10), -1, 1)", lambda: mpf(5) / 6),
        ("density((2 - |x|)^(-4/5), -2, 2)", lambda: 8 / (mpf("1.2") * mpf("2.2"))),
        ("density(|x|^(-2/3) exp(-|x|^(3/2)))", lambda: mpmath.gamma(mpf(14) / 9) / mpmath.gamma(mpf(2) / 9)),
        ("density(-ln|x|, -1, 1)", lambda: mpf(1) / 9),
    ],
)
def test_moments_at_an_integrable_pole(prior, second_moment):
    definition = read_prior(prior)
    value = value_at(
        definition.second_moment, {parameter.symbol: parameter.value for parameter in definition.parameters}, 25
    )
    assert Model(prior).settings and close(to_mpf(value, 25), second_moment(), 25)


@pytest.mark.parametrize("prior", ["density(|x|^(-1.01), -1, 1)", "density((1 - x^2)^(-3/2), -1, 1)"])
def test_a_pole_that_is_not_integrable_is_still_refused(prior):
    with pytest.raises(InputError, match="not integrable"):
        Model(prior)


@pytest.mark.parametrize("power", [5, pytest.param(10, marks=pytest.mark.slow)])
def test_a_solution_for_a_density_with_a_pole(power):
    solution = Model(f"density(|x|^(1/{power} - 1), -1, 1)").solve(alpha=4, lam=20, digits=10).dominant
    # x = tᵏ with t flat, on a plain product rule.
    (t, weights), (z, normal) = np.polynomial.legendre.leggauss(300), np.polynomial.hermite_e.hermegauss(120)
    x, r = np.sign(t) * np.abs(t) ** power, float(solution.r)
    posterior = weights * np.exp((r * x[:, None, None] + r**0.5 * z[:, None]) * x - r * x**2 / 2)
    m = (weights * x / 2) @ (posterior @ x / posterior.sum(axis=2)) @ normal / normal.sum()
    assert float(solution.m) == pytest.approx(m, rel=1e-8)
    assert r == pytest.approx(4 * m / (1 / 400 + (2 * power + 1) ** -2 - m * m), rel=1e-7)


@pytest.mark.slow
def test_no_slope_is_derived_where_the_fourth_moment_is_infinite():
    heavy, lighter = (Model(f"density((1 + x^2)^(-b), b={power})").derive() for power in (2, 3))
    assert "slope_at_zero" in lighter and "slope_at_zero" not in heavy
    assert "J₀" not in repr(heavy) and "fourth moment is infinite" in repr(heavy)


@pytest.mark.parametrize("prior", ["laplace", "gauss-bernoulli(0.1)"])
def test_far_tails_of_one_part_of_a_prior_cost_no_digits(prior):
    # The error tends to ρ/r, and so to ρ/(λ²(α - ρ)), where ρ is the continuous share.
    share = 1 if prior == "laplace" else mpf("0.1")
    for digits in (6, 19):
        solution = Model(prior, p=1).solve(alpha="2.1", lam="3e5", digits=digits).dominant
        assert close(solution.mmse, share / (mpf("9e10") * (mpf("2.1") - share)), 4)
