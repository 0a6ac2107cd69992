"""Priors and channels written as text."""

import pytest

from replica import InputError, Model
from symbolic.models.notation import read_channel, read_prior


@pytest.mark.parametrize("name", ["lambda", "beta", "gamma", "E", "I", "S", "N", "m", "alpha", "λ"])
def test_any_name_is_just_a_parameter(name):
    found = Model(f"density(exp(-{name} x^2), {name}=1/2)").solve(alpha=3, lam=2)
    assert found.rows() == Model("gaussian").solve(alpha=3, lam=2).rows()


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
        ({"prior": "density(exp(-x), 0, inf)"}, "mean 1"),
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


def test_an_own_parameter_is_varied_over_the_domain_where_it_makes_sense():
    own = Model("gaussian", "binary(c + (1 - 2c) step(z), c=0.1)").transitions("c", alpha=4)
    (named,) = Model("gaussian", "sign").transitions("flip", alpha=4)
    assert own.searched[1] == pytest.approx(1, abs=1e-4)
    assert [float(t.value) for t in own] == pytest.approx([float(named.value), 1 - float(named.value)], abs=1e-14)
