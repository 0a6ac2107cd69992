"""What becomes of each diagram when N ≫ M ≫ 1, and the covariance of the signals that is left."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from sympy import Dummy, Expr, Rational, S

from symbolic.algebra.symbols import lam2
from symbolic.errors import InputError
from symbolic.expansion.diagrams import Shape, Symmetries, shapes
from symbolic.expansion.plefka import transformed_weight
from symbolic.expansion.weights import joint_cumulant, weight

# The enumeration grows fast with the order and with p. Up to these it takes seconds: (largest p, its order).
_MOST_ORDERS = ((2, 6), (8, 4))
# The first order at which a diagram has more than one observation, whatever F is.
_FIRST_REDUCIBLE = 4


class Term(NamedTuple):
    shape: Shape
    weight: Expr
    # For a reducible diagram, what the Legendre transform leaves of that.
    transformed: Expr | None

    @property
    def is_cancelled(self) -> bool:
        return self.transformed == 0

    @property
    def survives(self) -> bool:
        return self.shape.n_power == 0 and bool(self.shape.m_power >= 0) and not self.is_cancelled


def check_reach(p: int, order: int) -> None:
    most = next((most for largest, most in _MOST_ORDERS if p <= largest), None)
    if most is None:
        raise InputError(f"diagrams are enumerated up to p = {_MOST_ORDERS[-1][0]}; lower p")
    if order > most:
        raise InputError(f"at p = {p} diagrams are enumerated up to order {most}; lower the order")


@cache
def terms(p: int, order: int, symmetries: Symmetries) -> tuple[Term, ...]:
    return tuple(
        Term(shape, weight(shape, symmetries), transformed_weight(shape, symmetries) if shape.is_reducible else None)
        for shape in shapes(p, order, symmetries)
    )


def leading_corrections(found: Sequence[Term]) -> list[tuple[int, Rational]]:
    """The powers of N and M of the terms that vanish, less those that another one outweighs in both."""
    powers = {(own.shape.n_power, own.shape.m_power) for own in found if not (own.survives or own.is_cancelled)}
    outweighed = {own for own in powers for other in powers - {own} if other[0] >= own[0] and other[1] >= own[1]}
    return sorted(powers - outweighed, reverse=True)


def needed_exponent(found: Sequence[Term]) -> Rational:
    """The least a such that all of those vanish for N ≫ Mᵃ."""
    return max([S.Zero, *(m_power / -n_power for n_power, m_power in leading_corrections(found) if n_power)])


@cache
def _survivor() -> Shape:
    """It has one observation, whose powers of N and M are the same at any p."""
    (shape,) = (own.shape for own in terms(1, _FIRST_REDUCIBLE, Symmetries(False, True)) if own.survives)
    return shape


def covariance(overlap: Expr) -> Expr:
    """The weight of the diagram that survives, for two replicas whose vectors' overlaps multiply to `overlap`."""
    shape, product = _survivor(), Dummy()
    moments = (S.One, S.Zero, product)
    cumulant = joint_cumulant(shape.multiplicities, lambda counts: moments[counts[0]])
    return lam2 ** Rational(shape.order, 2) * cumulant.xreplace({product: overlap})
