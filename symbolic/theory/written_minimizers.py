"""A minimizer's functions written out, and its averages as one integral for each regime."""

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


def envelope_derivative(own: Proximal, k: int) -> Expr:
    """T ln Z at T = 0, or a derivative of it. A minimizer that does not close is left as a function's name."""
    field = own.regimes[0].field
    if not own.closes:
        names, at = (
            (("ln_Z_in", "f_in", "v_in"), (B, A)) if field == B else (("ln_Z_out", "g_out", "dg_out"), (y, omega, V))
        )
        return Function(names[k])(*at)
    conditions = [*(field < cut for cut in own.cuts), True]
    return Piecewise(
        *((regime.jets(k)[k].factor(), where) for regime, where in zip(own.regimes, conditions, strict=True))
    )


class _Between(Function):
    """1 where its first argument lies between the other two, and else 0."""


def by_regime(polynomial: Expr, measure: Measure, field: Symbol, shift: Expr = S.Zero) -> list[Expr]:
    """A polynomial in a minimizer's derivatives: one term for each regime."""
    own = proximal(measure, field)
    if not own.closes:
        return [polynomial.xreplace({KAPPA[k]: envelope_derivative(own, k) for k in range(3)})]
    ends = pairwise((-oo, *own.cuts, oo))
    terms = (
        polynomial.xreplace(dict(zip(KAPPA, regime.jets(2), strict=False)))
        * (_Between(field, *limits) if own.cuts else 1)
        for regime, limits in zip(own.regimes, ends, strict=True)
    )
    return [term.subs(field, field - shift) for term in terms]


def with_limits(expression: Expr) -> Expr:
    """Each regime becomes the limits of its integral, which then often closes."""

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

    return expression.replace(lambda own: isinstance(own, GaussianAverage | Integral) and own.has(_Between), limited)


def by_tails(average: Expr) -> Expr:
    """A closed average as one term for each Gaussian tail and density, in which the regimes' parts have cancelled."""
    if not average.has(H) or average.has(Integral, GaussianAverage):
        return average
    average = average.replace(lambda own: own.is_Pow and not own.exp.is_Integer and own.exp.is_Rational, _split_root)
    average = average.replace(lambda own: isinstance(own, H | exp), lambda own: own.func(natural(own.args[0].factor())))
    tails = {own.args[0] for own in average.atoms(H)}
    average = average.xreplace(
        {H(own): 1 - H(-own) for own in tails if own.could_extract_minus_sign() and -own in tails}
    )
    names = {own: Dummy() for own in average.atoms(H, exp)}
    named = average.xreplace(names)
    factors = {own: named.diff(name) for own, name in names.items()}
    if any(factor.has(*names.values()) for factor in factors.values()):
        return average
    factors[S.One] = named.xreplace(dict.fromkeys(names.values(), S.Zero))
    return Add(*(tidy(factor.factor()) * own for own, factor in factors.items()))


def _split_root(root: Expr) -> Expr:
    """√(a/b) is √a/√b. What is under a root is a variance, so its one factor of unknown sign is positive too."""
    factors = [own.as_base_exp() for own in Mul.make_args(natural(root.base.factor()))]
    unsigned = [(base, count) for base, count in factors if not base.is_positive]
    if len(unsigned) > 1 or any(base.is_number or abs(count) != 1 for base, count in unsigned):
        return root
    return Mul(*(base ** (count * root.exp) for base, count in factors))
