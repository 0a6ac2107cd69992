"""`sympy.lambdify` on derived expressions."""

import math

import mpmath
import numpy as np
import pytest
import sympy
from sympy import exp, log, oo

from replica import Model
from symbolic.algebra.code_printing import DiracDelta, Integral
from symbolic.algebra.functions import H
from symbolic.algebra.gaussian import GaussianAverage
from symbolic.algebra.symbols import r, x, z
from symbolic.models.notation import read_prior

POINT = {"m": 0.3, "q": 0.4, "Q": 0.9, "n": 0.05, "rho": 0.3, "flip": 0.1, "s": 0.25, "y": 1.0, "x": 0.2, "r": 1.5}


def value(expression, module):
    symbols = sorted(expression.free_symbols, key=str)
    return sympy.lambdify(symbols, expression, module)(*(POINT.get(symbol.name, 0.7) for symbol in symbols))


@pytest.mark.slow
@pytest.mark.parametrize(("prior", "channel"), [("ising", "sign(flip=0.1)"), ("gauss-bernoulli(rho=0.3)", "gaussian")])
def test_scipy_and_mpmath_agree_on_every_expression(prior, channel):
    for name, expression in Model(prior, channel).derive().items():
        if name != "map":
            assert value(expression, "scipy") == pytest.approx(float(value(expression, "mpmath")), rel=1e-9), name


@pytest.mark.slow
@pytest.mark.parametrize(("prior", "channel"), [("uniform", "relu"), ("sparse-ising(rho=0.3)", "laplace")])
def test_nested_integrals_solve_the_equation_of_state(prior, channel):
    model = Model(prior, channel, alpha=3, lam=1.5)
    derivation, solution = model.derive(), next(candidate for candidate in model.solve() if candidate.m > 0)
    point = {"m": float(solution.m), "r": float(solution.r), "alpha": 3, "lambda": 1.5, "rho": 0.3}
    for name in ("m", "r"):
        symbols = list(derivation[name].free_symbols)
        computed = sympy.lambdify(symbols, derivation[name])(*(point[symbol.name] for symbol in symbols))
        assert computed == pytest.approx(point[name], rel=1e-9)
    assert all(math.isfinite(value(expression, "scipy")) for name, expression in derivation.items() if name != "map")


def test_an_average_takes_arrays_and_keeps_mpmaths_precision():
    average = GaussianAverage(H(r * z) ** 2, z)
    slopes = np.array([[0.5, 1.0], [3.0, 20.0]])
    expected = 0.25 + np.arcsin(slopes**2 / (1 + slopes**2)) / (2 * np.pi)
    assert sympy.lambdify(r, average)(slopes) == pytest.approx(expected, rel=1e-12)
    with mpmath.workdps(40):
        assert abs(sympy.lambdify(r, average, "mpmath")(mpmath.mpf(1)) - mpmath.mpf(1) / 3) < 1e-38


@pytest.mark.parametrize(
    "expression",
    [
        GaussianAverage(exp(r * z**2), z),
        Integral(r / (1 + x), (x, 0, oo)),
        GaussianAverage(sympy.sign(z - r), z),
    ],
    ids=["diverges", "diverges slowly", "jumps"],
)
def test_what_cannot_be_had_is_nan(expression):
    assert math.isnan(sympy.lambdify(r, expression)(0.7))


def test_our_integral_and_delta_equal_sympys():
    assert Integral(exp(-(x**4)), (x, 0, 1)) == sympy.Integral(exp(-(x**4)), (x, 0, 1)) != Integral(x, (x, 0, 1))
    assert {sympy.DiracDelta(x - 1)} == {DiracDelta(x - 1)}

    assert abs((1 / Integral(exp(-(x**4)), (x, 0, oo))).evalf(30) - 1 / sympy.gamma(sympy.S(5) / 4)) < 1e-28


@pytest.mark.parametrize("background", [0, 1])
@pytest.mark.parametrize("sharpness", [30, 60, 200, 1e5])
def test_a_narrow_peak_at_zero_is_resolved(sharpness, background):
    average = sympy.lambdify(r, GaussianAverage(background + exp(-((r * z) ** 2)), z))(sharpness)
    exact = pytest.approx(background + 1 / math.sqrt(1 + 2 * sharpness**2), rel=1e-9)
    assert average == exact


@pytest.mark.parametrize("sharpness", [30, 100, 300, 1e3, 1e4])
def test_a_pair_of_peaks_away_from_zero_is_resolved_or_nan(sharpness):
    peaks = exp(-((r * (z - 1)) ** 2)) + exp(-((r * (z + 1)) ** 2))
    average = sympy.lambdify(r, GaussianAverage(peaks, z))(sharpness)
    spread = 1 + 2 * sharpness**2
    exact = pytest.approx(2 * math.exp(-(sharpness**2) / spread) / math.sqrt(spread), rel=1e-9)
    assert average == exact or (sharpness > 300 and math.isnan(average))


def test_an_integrand_may_pass_beyond_the_range_of_any_float():
    # ln(1 + exp(rz)) is max(rz, 0) but for a part whose average is π²/(6r√(2π)).
    average = sympy.lambdify(r, GaussianAverage(log(1 + exp(r * z)), z))(1e5)
    assert average == pytest.approx((1e5 + math.pi**2 / 6e5) / math.sqrt(2 * math.pi), rel=1e-12)


def test_an_average_that_vanishes_is_zero():
    assert abs(sympy.lambdify(r, GaussianAverage(sympy.tanh(r * z), z))(2.0)) < 1e-15


def test_a_definite_integral_is_evaluated_only_when_asked(monkeypatch):
    moment = read_prior("density(exp(-x^4))").second_moment
    assert float(moment) == pytest.approx(float(mpmath.gamma(0.75) / mpmath.gamma(0.25)), rel=1e-14)
    monkeypatch.setattr(sympy.Integral, "evalf", None)
    assert moment.is_positive and len((1 + 3 * moment).as_ordered_terms()) == 2


@pytest.mark.parametrize("shape", ["exp(x - exp(x))", "exp(-cosh(x))", "|x|^(-4/5), -1, 1", "sech(x)^2"])
def test_a_normalization_is_known_to_be_positive(shape):
    assert read_prior(f"density({shape})").second_moment.is_positive
