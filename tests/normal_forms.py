"""Maps of one unknown whose fixed points and bifurcations are known exactly.

With m = r/(1 + r), the map R(r) = r exp P(m) has the fixed points r = 0 and the zeros of the growth rate P in (0, 1).
The parameters a and b take either sign, and those that are given no value are varied.
"""

import numpy as np
from closed_problems import ClosedProblem
from flint import arb
from sympy import Poly, Rational, S, Symbol, exp, oo

from numerics.methods.arithmetic import floats
from numerics.problem.fixed_point_problem import Unknown
from numerics.problem.solver_options import DEFAULT_OPTIONS
from symbolic.models.parameters import Parameter

A, B = Parameter("a", low=-oo), Parameter("b", low=-oo)
r, m, a, b = Symbol("r", positive=True), Symbol("m"), A.symbol, B.symbol
# The distance from the middle of the interval, where the bifurcations away from m = 0 are placed.
x = m - S.Half


class Map(ClosedProblem):
    """r = R(r), with a free energy that is given as a function of m."""

    def __init__(self, image, free_energy=S.Zero, parameters=(A, B), options=DEFAULT_OPTIONS, **values):
        image, free_energy, overlap = (S(formula).subs(m, r / (1 + r)) for formula in (image, free_energy, m))
        parameters = [parameter for parameter in parameters if image.has(parameter.symbol)]
        super().__init__({r: Unknown("r")}, [image], [overlap], free_energy, parameters, values, options)


def with_growth_rate(rate, kind=Map, **values):
    """Its free energy has f'(m) = -m P(m), as in a Landau expansion about m = 0."""
    return kind(r * exp(rate), Poly(-m * rate, m).integrate().as_expr(), **values)


def with_potential(free_energy, kind=Map, **values):
    """Its growth rate is P(m) = -f'(m)."""
    return kind(r * exp(-free_energy.diff(m)), free_energy, **values)


def failing(is_undefined):
    """A kind of Map that gives NaN where `is_undefined(output, precise, r=..., a=..., b=...)` holds."""

    class Failing(Map):
        def evaluate(self, arithmetic, family, unknowns, axes, names):
            state = super().evaluate(arithmetic, family, unknowns, axes, names)
            variables = {symbol.name: float(value) for symbol, value in self.values.items()}
            variables |= {axis.name: floats(values) for axis, values in zip(self.axes, axes, strict=True)}
            nan = arb("nan") if arithmetic.precise else np.nan
            return {
                name: np.where(is_undefined(name, arithmetic.precise, r=floats(unknowns[0]), **variables), nan, values)
                for name, values in state.items()
            }

    return Failing


def between(low, high):
    return Rational(low), Rational(high)


# m = 0 loses stability at a = 0. For b > 0 there is a fold at a = -b²/4, m = b/2, and a first-order point at
# a = -2b²/9, m = 2b/3. All three meet in the tricritical point a = b = 0.
TRICRITICAL_RATE = a + b * m - m**2
# For b > 0 there are folds at a = ∓b√(b/27), x = ±√(b/12), and a first-order point at a = 0, x = ±√b/2. They meet
# in the cusp a = b = 0.
CUSP_POTENTIAL = x**4 - b * x**2 / 2 - a * x
# At a = 0 there are minima at x = ±1/4, where f = 0, and at x = 0, where f has the sign of b. So a = b = 0 is a
# triple point.
THREE_WELLS = 16 * x**6 - 2 * x**4 + x**2 / 16 + (b * (4 * x**2 - Rational(1, 4)) ** 2 - a * x) / 1000
