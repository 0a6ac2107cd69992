"""A model in words and symbols."""

import pytest
import sympy

from replica import Model, as_text
from replica.inputs.captions import caption


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"alpha": sympy.gamma(sympy.S(1) / 4)}, "Ising prior, Gaussian channel, p = 2, fixed α"),
        ({"alpha": "1.6", "lam": "inf"}, "Ising prior, Gaussian channel, p = 2, α = 1.6, λ = ∞"),
        (
            {"prior": "gauss-bernoulli(rho=0.2)", "channel": "sign(flip=0.1),relu", "p": "2,3", "alpha": "2,4"},
            "Gauss-Bernoulli prior (ρ = 0.2), sign channel (ε = 0.1), ReLU channel, p = 2 + 3, α₁ = 2, α₂ = 4",
        ),
        (
            {"prior": "density(exp(-x^4))", "student_channel": "gaussian(variance=1.5)"},
            "Prior (P(x) ∝ exp(-x⁴)), Gaussian channel, student's Gaussian channel (Δ = 1.5), p = 2",
        ),
        (
            {"prior": "discrete(-1/2:4/5, 2:1/5)", "channel": "additive(laplace)"},
            "Discrete prior (values -1/2, 2), additive channel, p = 2",
        ),
    ],
)
def test_a_caption_has_no_specification_string(settings, expected):
    assert caption(Model(**settings).settings, as_text) == expected
