"""What a derivation displays is its expressions, rewritten exactly, and reads as a physicist would write it."""

import re

import pytest
import sympy
from sympy import Derivative, Integral, Rational, exp
from sympy.core.function import AppliedUndef

from replica import Model
from symbolic.algebra.symbols import y
from symbolic.printing.latex import as_latex
from symbolic.printing.marks import Call, Density, Mark, Mean, Operator, named
from symbolic.printing.ordering import CONSTANT
from symbolic.printing.typesetting import lettered, sections

MODELS = [
    {"prior": "ising", "channel": "gaussian(variance=2)", "student_channel": "gaussian(variance=3)"},
    {"prior": "gaussian", "channel": "sign", "p": 3},
    {"prior": "gauss-bernoulli(rho=0.3)", "channel": "sign(flip=0.1)"},
    {"prior": "sparse-ising(rho=0.3)", "channel": "door"},
    {"prior": "discrete(-1/2:4/5, 2:1/5)", "channel": "probit"},
    {"prior": "uniform", "channel": "relu", "p": 1},
]
POINT = {"m": "3/10", "q": "2/5", "Q": "9/10", "n": "1/3", "rho": "3/10", "flip": "1/9", "epsilon": "1/9", "s": "1/4"}


def value(expression, observed=1, **more):
    expression = expression.replace(Density, lambda t: Density(t).rewrite(exp)).subs(y, observed)
    point = {**POINT, **more}
    others = {
        symbol: Rational(point.get(symbol.name, f"{5 + sum(map(ord, symbol.name)) % 7}/13"))
        for symbol in expression.free_symbols
    }
    return expression.subs(others).evalf(12)


def is_explicit(side):
    return not side.has(Mark, Mean, Operator, Call, Derivative, AppliedUndef, sympy.DiracDelta)


@pytest.mark.slow
@pytest.mark.parametrize("settings", MODELS, ids=lambda settings: f"{settings['prior']} {settings['channel']}")
def test_every_explicit_form_equals_the_expression(settings):
    derivation, compared = Model(**settings).derive(), 0
    meanings = {named(name): derivation[name] for name in ("Z_in", "f_in", "Z_out", "g_out")}
    for name, formula in derivation.formulas.items():
        shown = formula.shown.xreplace(meanings) * (-1 if name == "dg_out" and formula.sides else 1)
        if formula.sides and is_explicit(shown) and shown.free_symbols <= formula.expression.free_symbols | {y}:
            for observed in (1, -1) if shown.has(y) and settings["channel"] != "relu" else (1,):
                assert abs(value(shown, observed) - value(formula.expression, observed)) < 1e-9, name
            compared += 1
    assert compared >= 5


@pytest.mark.parametrize(("prior", "channel"), [("ising", "gaussian"), ("gaussian", "gaussian(variance=2)")])
def test_a_free_energy_drops_only_a_constant(prior, channel):
    formula = Model(prior, channel, p=3).derive().formulas["free_entropy"]
    dropped = formula.expression - formula.shown.subs(CONSTANT, 0)
    assert formula.shown.has(CONSTANT) and abs(value(dropped) - value(dropped, m="4/5", r="2")) < 1e-9


@pytest.mark.parametrize("settings", MODELS[:4], ids=lambda settings: f"{settings['prior']} {settings['channel']}")
def test_a_name_is_defined_where_it_is_used_and_has_one_meaning(settings):
    steps, meanings = Model(**settings).derive().steps, {}
    for step, section in zip(steps, sections(steps), strict=True):
        originals = (lettered(part.sides, step) for part in step.parts if not isinstance(part, str) and part.sides)
        blocks = [*section.blocks, "", ""]
        for k, block in enumerate(section.blocks):
            if isinstance(block, str) or blocks[k - 1] == "with":
                continue
            names = dict(blocks[k + 2]) if blocks[k + 1] == "with" else {}

            def whole(side, names=names):
                return whole(side.xreplace(names)) if side.has(*names) else side

            assert all(meanings.setdefault(name, whole(name)) == whole(name) for name in names)
            for equation in block:
                restored, original = whole(equation[-1]), next(originals)[-1]
                assert not any(re.fullmatch(r"[XDW](_\d+)?", symbol.name) for symbol in restored.free_symbols)
                if restored != original and is_explicit(original) and not original.has(Integral):
                    assert abs(value(restored) - value(original)) < 1e-9
    assert meanings


def test_the_sign_channel_reads_as_in_print():
    text = repr(Model("gaussian", "sign", p=3).derive())
    assert "P_out(y | ζ) = θ(y ζ)" in text and "-∂_ω g_out = g_out² + (ω/V) g_out" in text
    assert "2 ∫Dz [H(X" in text and ") ln H(X" in text and "φ(X" in text
    assert "√2 " not in text and "M(r" not in text and "y = -1" not in text


def test_the_text_leads_with_the_result_and_the_general_step_comes_first():
    text = repr(Model("ising", "gaussian(variance=2)").derive())
    assert text.index("m = ∫Dz [tanh(r + √r z)]") < text.index("1. The model")
    assert "We write Δ for variance" in " ".join(text.split()) and "r = α λ² m/(Δ + λ² (1 - m²))" in text
    for general in ("S(n) = ln(∫", "I(n) = ln(∫", "Hubbard-Stratonovich", "⟨x₀ f_in⟩_x = ⟨f_in²⟩_x", "C''(q)"):
        assert general in text


def test_a_parameter_never_takes_a_letter_that_has_a_meaning():
    text = repr(
        Model("density(exp(-x^2/(2*N)), N=2)", "gaussian(variance=2)", student_channel="gaussian(variance=3)").derive()
    )
    text = " ".join(text.split())
    assert "κ for N" in text and "Δ̃ for student variance" in text


def test_thresholds_collect_surds_and_keep_a_limit_apart():
    assert (
        Model("gaussian", "gaussian", p=3)
        .thresholds()["lambda_d"]
        .text.startswith("√(27/(2 (α (α - 3))^(3/2) - 2 α³ + 9 α² - 27))")
    )
    thresholds = Model("ising", "gaussian").thresholds()
    finite_p, limit = thresholds.body().split("in the limit p → ∞")
    assert "alpha_P" in finite_p and "capacity" not in finite_p and "lambda_code" in limit
    assert {threshold.name for threshold in thresholds if threshold.limit} == {"capacity", "R_code", "lambda_code"}


@pytest.mark.slow
def test_a_formula_of_ones_own_keeps_its_look():
    assert "cosh(y - ζ)" in repr(Model("gaussian", "additive(sech(w))").derive().only("likelihood"))
    text = repr(Model("gaussian", "deterministic(min(max(z, -k), k), k=1)").derive().only("dg_out"))
    assert "g_out² + ((ω + k)/V) g_out if y = -k" in text and "1/V if -k < y < k" in text


@pytest.mark.parametrize(
    ("channel", "loss"),
    [("sign", "hinge"), ("gaussian", "(y^2-z)^2"), pytest.param("gaussian", "huber(1)", marks=pytest.mark.slow)],
)
def test_the_cases_of_a_proximal_operator_equal_it(channel, loss):
    formulas = Model("gaussian", channel, p=1, loss=loss, penalty="|x|").derive().formulas
    for name in ("f_in", "v_in", "g_out"):
        for field in ("-4", "-6/7", "1/9", "8/9", "5"):
            for observed in (1, -1) if channel == "sign" else (Rational(1, 3),):
                shown, exact = (
                    value(form, observed, B=field, omega=field)
                    for form in (formulas[name].shown, formulas[name].expression)
                )
                assert abs(shown - exact) < 1e-9


def test_the_lasso_reads_as_in_print():
    text = repr(Model("gauss-bernoulli(rho=0.1)", p=1, loss="square", penalty="lasso(g)").derive())
    assert "0 if -κ < B < κ; (B - κ)/A if B > κ" in text and "m = ⟨x₀ f_in⟩_x = (2 h/A) H(X)\n" in text
    assert "The Gaussian tail is" in " ".join(text.split())


def test_counts_and_words_are_set_as_in_print():
    assert "(ln D)^y" in repr(Model("gaussian", "poisson(ln(1+exp(z)))").derive())
    assert as_latex(sympy.Mul(*sympy.symbols("snr m"))) == r"\mathrm{snr}\, m"
