"""A claim that is wrong only on a narrow piece of its domain is never verified."""

from fractions import Fraction

import pytest

from replica import Model

GAUSSIAN, SPIKED = Model("gaussian"), Model("gaussian", alpha="inf")
THRESHOLD = "lambda_c = 1/sqrt(alpha-1)"
OVERLAP = "m = alpha/2 - sqrt((alpha-2)^2 + 4/lambda^2)/2"
EQUATION = "m/(1-m) = alpha m/(1/lambda^2 + 1 - m^2)"
FREE_ENERGY = "f = -(m + ln(1-m))/2 + alpha/4 * ln(1/lambda^2 + 1 - m^2)"
ROOT_OF_11 = 11**0.5


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def counterexample(result, name):
    assert result.verdict == "refuted", result
    return float(Fraction(result.counterexample[name]))


@pytest.mark.parametrize(
    ("error", "alpha"),
    [
        ("max(0, 1e-3 - |alpha^2 - 11|)", ROOT_OF_11),
        ("min(0, |ln(alpha) - 1.234| - 1e-9)", 3.43494),
        ("step(alpha - 3.37) step(3.3700001 - alpha)", 3.37),
        ("exp(-1e12 (alpha^2 - 11)^2)", ROOT_OF_11),
        slow("max(0, 1e-40 - |alpha^2 - 11|)", ROOT_OF_11),
        slow("Piecewise((1, (alpha^2 > 11) & (alpha^2 < 11.000001)), (0, True))", ROOT_OF_11),
        slow("Piecewise((1, Eq(alpha, 3.37)), (0, True))", 3.37),
        slow("1 - sign(alpha - 3.37)^2", 3.37),
        slow("1/cosh(1e6 (alpha - 3.37))", 3.37),
        slow("tanh(1e7 (alpha - 3.37)) - tanh(1e7 (alpha - 3.37001))", 3.37),
        slow("H(1e7 |alpha^2 - 11|)", ROOT_OF_11),
        slow("(1 + 1e6 (alpha^2 - 11)^2)^(-100)", ROOT_OF_11),
        slow("Dz(exp(-1e9 (alpha - 3.37)^2 (1 + z^2)))", 3.37),
        slow("max(0, 1e-12 - alpha^4 + 22 alpha^2 - 121)", ROOT_OF_11),
        slow("max(0, 1 - |alpha - 1e9|)", 1e9),
        slow("max(0, 1.0000001 - alpha)", 1),
    ],
)
def test_an_error_on_a_narrow_interval_is_found(error, alpha):
    result = GAUSSIAN.check(f"{THRESHOLD} + {error}")
    assert counterexample(result, "alpha") == pytest.approx(alpha, rel=1e-4) and "1/√(α - 1)" in result.correct


@pytest.mark.parametrize(
    "error",
    [
        "max(0, 1e-6 - (alpha^2 - 11)^2 - (lambda^2 - 5)^2)",
        slow("step(1e-4 - |alpha^2 - 11|) step(1e-4 - |lambda^2 - 5|)"),
        slow("exp(-1e9 ((alpha^2 - 11)^2 + (lambda^2 - 5)^2))"),
    ],
)
def test_an_error_that_is_narrow_in_two_parameters_is_found(error):
    result = GAUSSIAN.check(f"{OVERLAP} + {error}")
    assert [counterexample(result, name) ** 2 for name in ("alpha", "lambda")] == pytest.approx([11, 5], abs=1e-3)
    assert len(result.counterexample["alpha"]) < 15


@pytest.mark.slow
def test_a_piece_is_tested_where_the_quantity_exists():
    result = GAUSSIAN.check(f"{OVERLAP} + max(0, 1e-5 - |alpha^2 - 1.02|)")
    assert counterexample(result, "lambda") > 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("claim", "error"),
    [
        (EQUATION, "max(0, 1e-3 - |m - 0.37|)"),
        (EQUATION, "Piecewise((1, |m - 0.37| < 1e-3), (0, True))"),
        (FREE_ENERGY, "step(1e-3 - |m - 0.37|)"),
    ],
)
def test_a_piece_in_the_overlap_is_tested_at_a_solution_in_it(claim, error):
    result = GAUSSIAN.check(f"{claim} + {error}", time_limit=0)
    alpha, lam = (counterexample(result, name) for name in ("alpha", "lambda"))
    assert alpha / 2 - ((alpha - 2) ** 2 + 4 / lam**2) ** 0.5 / 2 == pytest.approx(0.37, abs=1e-3)


@pytest.mark.parametrize("factor", ["min(1, 1e5 |m - 0.3137| - 1/2)", "max(0, |m - 0.3137| - 1e-5)"])
def test_a_root_in_a_narrow_piece_is_found(factor):
    result = GAUSSIAN.check(f"(m - 1/2) {factor} = 0", alpha=2, lam=2, time_limit=0)
    assert counterexample(result, "claimed") == pytest.approx(0.3137, abs=1e-4)


@pytest.mark.parametrize(
    "claim",
    [
        "m = max(0, 1 - 1/snr) + max(0, 1e-3 - |snr^2 - 0.3|)",
        "m = Piecewise((1 - 1/snr, snr > 1), (1/2, True))",
        "mmse = Piecewise((1/snr, snr > 1), (1/2, True))",
    ],
)
def test_a_formula_with_cases_must_be_right_where_the_overlap_vanishes(claim):
    assert counterexample(SPIKED.check(claim), "snr") < 1


@pytest.mark.parametrize(
    "claim",
    [
        f"{THRESHOLD} + step(exp(-150) - |alpha^2 - 11|)",
        slow(f"{THRESHOLD} + Piecewise((1, Eq(alpha^2, 11)), (0, True))"),
        slow(f"{THRESHOLD} + max(0, 1e-9 - |Dz(tanh(z + 1)) alpha - 1.234|)"),
        slow(f"{THRESHOLD} + step(sin(alpha) - 1 + 1e-9) step(1e-3 - |alpha - 1e4|)"),
        slow(f"{OVERLAP} + max(0, 1e-3 - |alpha - lambda - 1| - |alpha + 2 lambda - 7.7|)"),
        slow(f"{EQUATION} + max(0, 1e-3 - |m - 0.37|) for alpha > 3 and lambda > 3"),
    ],
)
def test_a_piece_that_is_not_reached_leaves_the_claim_undecided(claim):
    result = GAUSSIAN.check(claim, time_limit=2)
    assert result.verdict == "undecided" and "piece" in result.reason


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        (SPIKED, "m = step(snr - 1) (1 - 1/snr)"),
        (SPIKED, "mmse = min(1, 1/snr)"),
        slow(GAUSSIAN.at(lam="inf"), "m = min(1, max(0, alpha - 1))"),
        slow(GAUSSIAN, f"{THRESHOLD} + max(0, 1e-3 - |alpha^2 - 11|) for alpha > 4"),
        slow(GAUSSIAN, f"{THRESHOLD} + max(0, 1e-3 - |alpha^2 - 0.3|)"),
        slow(GAUSSIAN, f"{THRESHOLD} + max(0, ln(alpha) - alpha)"),
        slow(GAUSSIAN, f"{THRESHOLD} * sign(alpha - 2) |alpha - 2|/(alpha - 2)"),
        slow(GAUSSIAN, "m/|1-m| = alpha m/(1/lambda^2 + 1 - m^2)"),
    ],
)
def test_true_claims_with_pieces_are_verified(model, claim):
    assert model.check(claim, time_limit=0).verdict == "verified"


def test_the_verdict_lists_the_point_in_a_narrow_piece():
    result = SPIKED.check("m = Piecewise(((snr - 1)/snr, |snr^2 - 11| < 1e-6), (max(0, 1 - 1/snr), True))")
    assert result.verdict == "verified" and any(abs(float(point["snr"]) ** 2 - 11) < 1e-6 for point in result.points)
