"""Priors and channels written as text."""

import pytest
import sympy
from helpers import close
from hypothesis import given, settings
from hypothesis import strategies as st

from replica import Channel, InputError, Model, Prior
from symbolic.models.notation import read_channel, read_prior


@pytest.mark.parametrize("name", ["lambda", "beta", "gamma", "E", "I", "S", "N", "m", "alpha", "λ"])
def test_any_name_is_just_a_parameter(name):
    solutions = Model(f"density(exp(-{name} x^2), {name}=1/2)").solve(alpha=3, lam=2)
    assert solutions.rows() == Model("gaussian").solve(alpha=3, lam=2).rows()


def test_catalogue_names_in_any_case():
    assert read_prior("Gauss_Bernoulli( ρ = 1/5 )") == read_prior("gauss-bernoulli(0.2)")
    assert read_channel("SIGN(Flip=0.05)") == read_channel("sign(flip=0.05)")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"prior": "density(1 - x^2, -2, 2)"}, "negative"),
        ({"prior": "density(exp(-x^2) - 1/10^6)"}, "negative"),
        ({"prior": "density(1)"}, "not integrable"),
        ({"prior": "density(exp(x^2))"}, "not integrable"),
        ({"prior": "density(1/|x|, -1, 1)"}, "not integrable"),
        ({"prior": "density(1/(1 + x^2))"}, "infinite variance"),
        ({"prior": "density(1/(1 + |x|^3))"}, "infinite variance"),
        ({"prior": "density(sqrt(x), -1, 1)"}, "no real value"),
        ({"prior": "density(0)"}, "0 everywhere"),
        ({"prior": "density(1, 1, -1)"}, "low < high"),
        ({"prior": "density(exp(-b x^2))"}, "undeclared symbol 'b'"),
        ({"prior": "discrete(0:1)"}, "only one value"),
        ({"channel": "binary(z)"}, r"\[0, 1\]"),
        ({"channel": "binary(2/(1 + exp(-z)))"}, r"\[0, 1\]"),
        ({"channel": "discrete(0:1/2, 1:1/3)"}, "add up to 1"),
        ({"channel": "additive(w)"}, "negative"),
        ({"channel": "additive(exp(-x^2))"}, "undeclared symbol 'x'"),
    ],
)
def test_definitions_that_make_no_sense(settings, message):
    with pytest.raises(InputError, match=message):
        Model(**settings)


@pytest.mark.slow
def test_an_own_parameter_is_varied_over_the_domain_where_it_makes_sense():
    transitions = Model("gaussian", "binary(c + (1 - 2c) step(z), c=0.1)").transitions("c", alpha=4)
    (named,) = Model("gaussian", "sign").transitions("flip", alpha=4)
    assert transitions.searched[1] == pytest.approx(1, abs=1e-4)
    assert [float(t.value) for t in transitions] == pytest.approx(
        [float(named.value), 1 - float(named.value)], abs=1e-14
    )


def test_a_product_after_a_division_keeps_its_reading_and_says_so(run):
    prior = "density(exp(-x^2/2 s^2), s=2)"
    solutions = Model(prior).solve(alpha=3, lam=8, digits=5)
    assert solutions.dominant.Q == 0.25 and "gives -s^2*x^2/2" in solutions.notes[0]
    for command in (["derive"], ["check", "lambda_c = 4/sqrt(alpha-1)"], ["evolve", "--alpha", 3, "--lambda", 8]):
        assert run(*command, "--prior", prior).stderr.count("gives -s^2*x^2/2") == 1
    assert "gives pi/2" in Model("gaussian").solve(alpha=3, lam="1/2 pi").notes[0]


@pytest.mark.parametrize(
    ("prior", "second_moment", "names"),
    [
        ("mixture(gaussian(variance=1):0.2, gaussian(variance=1e-6):0.8)", "0.2000008", ["variance1", "variance2"]),
        ("mixture(gaussian:1, 0:2, gaussian(3):1)", "1", ["variance1", "variance3"]),
        ("mixture(gaussian(2):1, gaussian(2):1)", "2", ["variance"]),
        (
            "mixture(mixture(gaussian(1):1, gaussian(3):1):1, gaussian(4):1)",
            "3",
            ["variance1", "variance2", "variance"],
        ),
        ("mixture(sparse-ising(0.5):rho, 0:1-rho, rho=0.25)", "0.25", ["rho", "rho1"]),
    ],
)
def test_parts_of_a_mixture_may_give_one_name_different_values(prior, second_moment, names):
    assert [parameter.name for parameter in read_prior(prior).parameters] == names
    assert close(Model(prior).solve(alpha=3, lam=2, digits=10)[-1].Q, second_moment, 10)


X, Z = sympy.symbols("x z")


@st.composite
def formulas(draw, variable):
    """Positive and bounded, with cases, steps and kinks, and a parameter under an awkward name."""
    name = draw(st.sampled_from(["b", "E", "e", "lambda", "S", "beta_1"]))
    numbers = st.sampled_from([0.25, -1, sympy.sqrt(2), sympy.E, sympy.Rational(-1, 3), sympy.Symbol(name)])
    relations = st.builds(lambda op, at: op(variable, at), st.sampled_from([sympy.Lt, sympy.Ge, sympy.Gt]), numbers)
    conditions = st.recursive(
        relations,
        lambda children: st.builds(sympy.And, children, children) | st.builds(sympy.Or, children, children),
        max_leaves=3,
    )
    leaves = st.sampled_from([0.5, sympy.exp(-abs(variable)), 1 / sympy.cosh(variable), 1 / sympy.E])
    formula = draw(
        st.recursive(
            leaves,
            lambda children: (
                st.builds(lambda a, b, test: sympy.Piecewise((a, test), (b, True)), children, children, conditions)
                | st.builds(lambda a, at: a * (1 + sympy.Heaviside(variable - at, 1)) / 2, children, numbers)
                | st.builds(lambda a: sympy.Max(sympy.Rational(1, 9), sympy.Min(variable, 1)) * a, children)
            ),
            max_leaves=3,
        )
    )
    return formula, {name: draw(st.sampled_from([0.7, "-2/3"]))} if sympy.S(formula).has(sympy.Symbol(name)) else {}


def assert_same_function(first, second):
    (variable,) = {symbol for symbol in first.free_symbols if symbol.name in "xz"} or {X}
    for point in (-2.1, -0.6, 0.1, 0.6, 1.2, 2.2, 3.1):
        values = dict.fromkeys(first.free_symbols, 0.7) | {variable: point}
        assert complex(first.subs(values)) == pytest.approx(complex(second.subs(values)), rel=1e-12)


@settings(max_examples=40)
@given(formulas(X), formulas(Z))
def test_a_definition_built_in_sympy_is_read_back_from_its_label(density, chance):
    prior, channel = Prior.density(density[0], -2, 3, **density[1]), Channel.binary(chance[0], **chance[1])
    for whole in (prior, Prior.mixture([(prior, 0.5), (Prior.discrete({sympy.E: 1}), 2)])):
        again = read_prior(whole.label)
        assert (again.parameters, again.atoms) == (whole.parameters, whole.atoms)
        assert_same_function(whole.densities[0][1].formula, again.densities[0][1].formula)
    again = read_channel(channel.label)
    assert again.parameters == channel.parameters
    assert_same_function(channel.chances[0][1], again.chances[0][1])


def test_a_model_is_rebuilt_from_its_settings():
    channel = Channel.binary(sympy.Piecewise((0.9, Z > 0), (0.1, True)))
    prior = Prior.density(sympy.Piecewise((1, (X > -1) & (X < 1)), (0, True)))
    model = Model(prior, channel, alpha=6)
    expected = Model("uniform", "sign(flip=0.1)").solve(alpha=6, digits=10).dominant.m / 3
    assert close(Model(**model.settings).solve(digits=10).dominant.m, expected, 10)
    assert Model(**model.settings).settings == model.settings and "cases" in model._repr_markdown_()
