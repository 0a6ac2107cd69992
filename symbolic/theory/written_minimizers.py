"""Proximal operators and Moreau envelopes written out, and their averages as one integral for each regime."""

from itertools import pairwise

from sympy import Add, Dummy, Expr, Function, Mul, Piecewise, S, Symbol, exp, oo, powsimp

from symbolic.algebra.code_printing import Integral
from symbolic.algebra.functions import H, normal_density
from symbolic.algebra.gaussian import GaussianAverage, closed_integral
from symbolic.algebra.symbols import A, B, V, omega, y
from symbolic.algebra.tidying import natural, tidy
from symbolic.averages.calculus import KAPPA
from symbolic.averages.proximal import Proximal, proximal
from symbolic.models.measure import Measure


def envelope_derivative(operator: Proximal, k: int) -> Expr:
    """T ln Z at T = 0, or a derivative of it. Without a closed form, it is left as a named function."""
    field = operator.regimes[0].field
    if not operator.closes:
        names, at = (
            (("ln_Z_in", "f_in", "v_in"), (B, A)) if field == B else (("ln_Z_out", "g_out", "dg_out"), (y, omega, V))
        )
        return Function(names[k])(*at)
    conditions = [*(field < cut for cut in operator.cuts), True]
    return Piecewise(
        *((regime.jets(k)[k].factor(), where) for regime, where in zip(operator.regimes, conditions, strict=True))
    )


class _Between(Function):
    """The indicator function that is 1 where its first argument lies between the other two, and 0 elsewhere."""


def by_regime(polynomial: Expr, measure: Measure, field: Symbol, shift: Expr = S.Zero) -> list[Expr]:
    """A polynomial in a minimizer's derivatives: one term for each regime."""
    operator = proximal(measure, field)
    if not operator.closes:
        return [polynomial.xreplace({KAPPA[k]: envelope_derivative(operator, k) for k in range(3)})]
    ends = pairwise((-oo, *operator.cuts, oo))
    terms = (
        polynomial.xreplace(dict(zip(KAPPA, regime.jets(2), strict=False)))
        * (_Between(field, *limits) if operator.cuts else 1)
        for regime, limits in zip(operator.regimes, ends, strict=True)
    )
    return [term.subs(field, field - shift) for term in terms]


def with_limits(expression: Expr) -> Expr:
    """Turn each regime's indicator into limits of integration. The integral then often has a closed form."""

    def limited(average: Expr) -> Expr:
        (variable,), body = average.variables, average.args[0]
        (window,) = body.atoms(_Between)
        body = body.xreplace({window: S.One}) * (
            normal_density(variable) if isinstance(average, GaussianAverage) else 1
        )
        field, *ends = window.args
        slope = field.diff(variable)
        side = -1 if slope.could_extract_minus_sign() else 1
        low, high = [
            side * end if end.is_infinite else ((end - field.subs(variable, 0)) / slope).expand() for end in ends
        ][::side]
        closed = closed_integral(powsimp(body), variable, low, high)
        return Integral(body, (variable, low, high)) if closed is None else closed

    return expression.replace(lambda node: isinstance(node, GaussianAverage | Integral) and node.has(_Between), limited)


def by_tails(average: Expr) -> Expr:
    """A closed form collected into one term for each Gaussian tail and density, so that the regimes' parts cancel."""
    if not average.has(H) or average.has(Integral, GaussianAverage):
        return average
    average = average.replace(
        lambda node: node.is_Pow and not node.exp.is_Integer and node.exp.is_Rational, _split_root
    )
    average = average.replace(
        lambda node: isinstance(node, H | exp), lambda node: node.func(natural(node.args[0].factor()))
    )
    tails = {tail.args[0] for tail in average.atoms(H)}
    average = average.xreplace(
        {H(edge): 1 - H(-edge) for edge in tails if edge.could_extract_minus_sign() and -edge in tails}
    )
    names = {function: Dummy() for function in average.atoms(H, exp)}
    named = average.xreplace(names)
    factors = {function: named.diff(name) for function, name in names.items()}
    if any(factor.has(*names.values()) for factor in factors.values()):
        return average
    factors[S.One] = named.xreplace(dict.fromkeys(names.values(), S.Zero))
    return Add(*(tidy(factor.factor()) * function for function, factor in factors.items()))


def _split_root(root: Expr) -> Expr:
    """√(a/b) is √a/√b. What is under a root is a variance, so its one factor of unknown sign is positive too."""
    factors = [factor.as_base_exp() for factor in Mul.make_args(natural(root.base.factor()))]
    unsigned = [(base, count) for base, count in factors if not base.is_positive]
    if len(unsigned) > 1 or any(base.is_number or abs(count) != 1 for base, count in unsigned):
        return root
    return Mul(*(base ** (count * root.exp) for base, count in factors))
