"""Formulas that have no value, or none that can be computed."""

import pytest
from flint import arb
from sympy import Heaviside, Integral, S, Symbol, besselj, exp, log, sqrt

from numerics.compile.constants import Constants
from numerics.compile.formula_values import ball_of
from numerics.methods.arithmetic import DOUBLES, balls
from replica import InputError

a, s, t = (Symbol(name, real=True) for name in "ast")


def test_what_cannot_be_evaluated_is_refused():
    nested = Integral(exp(Integral(exp(s * t**3), (t, 0, 1))), (s, 0, 1))
    with balls(15) as arithmetic:
        with pytest.raises(InputError, match="an integral inside an integral"):
            ball_of(nested, arithmetic, {})
        with pytest.raises(InputError, match="besselj cannot be evaluated"):
            ball_of(besselj(0, a), arithmetic, {}, {a: arb(1)})


def test_a_formula_with_no_real_value_is_nan():
    with balls(15) as arithmetic:
        assert ball_of(sqrt(a), arithmetic, {a: S(-1)}).is_nan()
        # This is 0·ln 0 only once the step is decided.
        assert ball_of(Heaviside(a) * log(Heaviside(a)), arithmetic, {}, {a: arb(-1)}).is_nan()


def test_a_parameter_without_a_value_is_not_taken_for_an_integral():
    with pytest.raises(KeyError):
        Constants.exact(DOUBLES, {})[a]
