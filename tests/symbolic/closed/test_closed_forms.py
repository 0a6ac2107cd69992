import pytest
import sympy
from helpers import at, close, number
from sympy import Rational, pi, sqrt

from replica import Model
from symbolic.algebra.symbols import lam, m

alpha, alpha1, alpha2, flip, rho = sympy.symbols("alpha alpha1 alpha2 flip rho", positive=True)
GAUSSIAN = Model("gaussian")
INSTABILITIES = [
    (Model("ising"), "lambda_c", 1 / sqrt(alpha - 1), "λ_c = 1/√(α−1)"),
    (GAUSSIAN, "lambda_c", 1 / sqrt(alpha - 1), "lambda_c = sqrt(1/(alpha-1))"),
    (Model("gauss-bernoulli"), "lambda_c", 1 / sqrt(alpha - 1), "lambda_c = (alpha - 1)^(-1/2)"),
    (GAUSSIAN.at(channel="sign"), "alpha_c", pi / 2, "alpha_c = π/2"),
    (
        GAUSSIAN.at(channel="sign(flip)"),
        "alpha_c",
        pi / (2 * (1 - 2 * flip) ** 2),
        "alpha_c = pi/(2(1-2flip)^2)",
    ),
    (
        GAUSSIAN.at(channel="probit"),
        "lambda_c",
        1 / sqrt(2 * alpha / pi - 1),
        "lambda_c = 1/sqrt(2alpha/pi - 1)",
    ),
    (GAUSSIAN.at(bipartite=True), "lambda_c", 1 / sqrt(sqrt(alpha1 * alpha2) - 1), "λ_c = 1/√(√(α₁α₂) − 1)"),
    (Model("discrete(-2:1, 2:1)"), "lambda_c", 1 / (4 * sqrt(alpha - 1)), "lambda_c = 1/sqrt(16 alpha - 16)"),
]


@pytest.mark.parametrize(
    ("model", "name", "expected", "claim"),
    INSTABILITIES,
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_instabilities_are_generated_and_proved(model, name, expected, claim):
    assert sympy.simplify(model.thresholds()[name].expression ** 2 - expected**2) == 0
    assert model.check(claim).verdict == "proved"


def test_thresholds_of_the_gaussian_model():
    thresholds = GAUSSIAN.thresholds()
    assert thresholds["lambda_c"].condition == (alpha > 1)
    assert thresholds["m"].expression == alpha / 2 - sqrt((alpha - 2) ** 2 + 4 / lam**2) / 2
    assert [thresholds[name].expression for name in ("alpha_s", "alpha_r", "alpha_P")] == [1, 2, 2]
    # The series and the slope at onset agree with the explicit solution.
    assert (
        sympy.simplify(
            at(
                thresholds["m"].expression.diff(lam).subs(lam, 1 / sqrt(alpha - 1))
                - thresholds["dm_dlambda"].expression,
                alpha=5,
            )
        )
        == 0
    )
    exact = at(GAUSSIAN.derive()["map"], alpha=3, lam=2).series(m, 0, 4)
    assert at(thresholds["series"].expression.removeO(), alpha=3, lam=2) == exact.removeO()


def test_thresholds_of_p3():
    thresholds = GAUSSIAN.at(p=3).thresholds(alpha=5, digits=30)
    assert (
        not thresholds["lambda_c"].exists and not thresholds["alpha_P"].exists and thresholds["alpha_s"].expression == 3
    )
    assert thresholds["m_d"].condition == (alpha > 3) and close(
        thresholds["m_d"].value, "0.612574113277206889333702151856", 30
    )
    assert close(thresholds["lambda_d"].value, "1.54949960473378567912854321515", 30)
    assert close(thresholds["lambda_it"].value, "1.73552493720226887451371520646", 30)
    assert sympy.simplify(thresholds["lambda_d_large_alpha"].expression ** 2 - 8 / (2 * alpha - 7)) == 0
    assert sympy.expand(thresholds["lambda_of_m"].expression ** -2) == m**3 - alpha * m**2 + alpha * m - 1


def test_the_mixed_models_tricritical_point_and_spinodal_line():
    thresholds = GAUSSIAN.at(p=[2, 3]).thresholds()
    assert thresholds["alpha2_t"].expression == alpha1 and thresholds["continuous"].condition == (alpha2 < alpha1)
    fold = {
        "m": Rational("0.30494336495031939755616276352"),
        "lam": Rational("0.874751113056929668749697486557"),
    }
    assert close(number(thresholds["alpha1_d_of_m"].expression, **fold), 2, 25) and close(
        number(thresholds["alpha2_d_of_m"].expression, **fold), 4, 25
    )


def test_ising_thresholds_and_the_code_limit(run_json):
    thresholds = {entry["name"]: entry for entry in run_json("thresholds")["thresholds"]}
    assert (thresholds["alpha_P"]["value"], thresholds["alpha_s"]["expression"]) == ("1.27746314245983", "0")
    assert sympy.sympify(thresholds["lambda_code"]["expression"]) == sqrt(4 ** sympy.Symbol("R") - 1)
    assert thresholds["R_code"]["expression"] == thresholds["capacity"]["expression"]


def test_skewness_sets_the_order():
    assert Model("discrete(-1/2:4/5, 2:1/5)").thresholds()["bend"].expression == -(1 - Rational(3, 2) ** 2 / 2)
    assert Model("gauss-bernoulli").thresholds()["alpha_r"].expression == 2 * rho
