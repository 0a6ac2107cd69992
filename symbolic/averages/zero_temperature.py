"""The calculus of averages as T → 0, as the limit of that at T > 0.

A prior's conjugates are then h/T, r/T² and A/T, and a student's variance is T v. So the derivatives of ln Z are those
of an envelope, times powers of T. Each rule below scales a rule of the calculus, and keeps its leading order.
"""

from collections.abc import Callable
from functools import cache

from sympy import Dummy, Expr, S, expand, symbols

from symbolic.algebra.symbols import A, h, r, z
from symbolic.averages.calculus import C_M, C_Q, C_SELF, KAPPA, d_channel, d_field, d_prior, d_teacher, order

T = Dummy("T", positive=True)
# These are the derivatives in z of the teacher's field and of the student's.
TEACHER_SLOPE, STUDENT_SLOPE = symbols("s_0 s", positive=True, cls=Dummy)
_POWERS_OF_CONJUGATES = {h: -1, r: -2, A: -1}


def limit(expression: Expr) -> Expr:
    return expand(expression).subs(T, 0)


def warm_conjugates(conjugates: dict[Expr, Expr]) -> dict[Expr, Expr]:
    """The conjugates at T > 0, in terms of the rescaled ones that stay finite as T → 0."""
    return {symbol: symbol * T ** _POWERS_OF_CONJUGATES[name] for name, symbol in conjugates.items()}


def _leading_order(rule: Callable[[Expr], Expr], polynomial: Expr, power: Callable[[int], int]) -> Expr:
    """Apply `rule` and keep the leading order in T. The k-th derivative of ln Z scales as T to the `power(k)`."""
    cold, warm = ({kappa: kappa * T ** (side * power(k)) for k, kappa in enumerate(KAPPA)} for side in (-1, 1))
    return limit(rule(polynomial.xreplace(cold)).xreplace(warm))


@cache
def d_cold_prior(polynomial: Expr, index: int) -> Expr:
    """∂/∂(h, r or A)."""
    name = (h, r, A)[index]
    return _leading_order(
        lambda scaled: T ** _POWERS_OF_CONJUGATES[name] * d_prior(scaled, name), polynomial, lambda k: k - 1
    )


@cache
def d_cold_channel(polynomial: Expr, index: int) -> Expr:
    """∂/∂(C_M, C_Q or V), with C_SELF = C_Q + T V."""
    moves = ({C_M: S.One}, {C_Q: S.One, C_SELF: S.One}, {C_SELF: T})[index]
    return _leading_order(
        lambda scaled: sum(rate * d_channel(scaled, name) for name, rate in moves.items()), polynomial, lambda _: -1
    )


@cache
def without_spikes(polynomial: Expr, has_gaussian: bool) -> Expr:
    """The same average without derivatives beyond the second, by integration by parts in z.

    The second derivative jumps between the regimes of a proximal operator, so the higher ones contain delta functions.
    """
    while (top := order(polynomial)) > 2:
        factor = expand(polynomial).coeff(KAPPA[top])
        from_weight = z * factor if has_gaussian else S.Zero
        moved = factor.diff(z) - from_weight + TEACHER_SLOPE * d_teacher(factor)
        by_parts = -(moved / STUDENT_SLOPE + d_field(factor)) * KAPPA[top - 1]
        polynomial = expand(polynomial - factor * KAPPA[top] + by_parts)
    return polynomial
