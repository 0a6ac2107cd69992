"""The order of each diagram in the dense limit N ≫ M ≫ 1, and the covariance of the signals that survives it."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from sympy import Dummy, Expr, Rational, S

from symbolic.algebra.symbols import lam2
from symbolic.errors import InputError
from symbolic.expansion.diagrams import Shape, Symmetries, shapes
from symbolic.expansion.plefka import transformed_weight
from symbolic.expansion.weights import joint_cumulant, weight

# The number of diagrams grows quickly with the order and with p. Each pair gives a largest p and the highest order
# allowed for it, which keeps the enumeration to seconds.
_MAX_ORDERS = ((2, 6), (8, 4))
# This is the lowest order at which a diagram has more than one observation, whatever the distribution of F.
_FIRST_REDUCIBLE_ORDER = 4


class Term(NamedTuple):
    shape: Shape
    weight: Expr
    # For a reducible diagram, this is the part of the weight that remains after the Legendre transform.
    transformed: Expr | None

    @property
    def is_cancelled(self) -> bool:
        return self.transformed == 0

    @property
    def survives(self) -> bool:
        return self.shape.n_power == 0 and bool(self.shape.m_power >= 0) and not self.is_cancelled


def check_reach(p: int, order: int) -> None:
    max_order = next((max_order for largest, max_order in _MAX_ORDERS if p <= largest), None)
    if max_order is None:
        raise InputError(f"diagrams are enumerated up to p = {_MAX_ORDERS[-1][0]}; lower p")
    if order > max_order:
        raise InputError(f"at p = {p} diagrams are enumerated up to order {max_order}; lower the order")


@cache
def terms(p: int, order: int, symmetries: Symmetries) -> tuple[Term, ...]:
    return tuple(
        Term(shape, weight(shape, symmetries), transformed_weight(shape, symmetries) if shape.is_reducible else None)
        for shape in shapes(p, order, symmetries)
    )


def leading_corrections(expansion: Sequence[Term]) -> list[tuple[int, Rational]]:
    """The powers of N and M of the terms that vanish, without those that another term dominates in both N and M."""
    powers = {
        (term.shape.n_power, term.shape.m_power) for term in expansion if not (term.survives or term.is_cancelled)
    }
    dominated = {pair for pair in powers for other in powers - {pair} if other[0] >= pair[0] and other[1] >= pair[1]}
    return sorted(powers - dominated, reverse=True)


def needed_exponent(expansion: Sequence[Term]) -> Rational:
    """The smallest a such that all the corrections vanish for N ≫ Mᵃ."""
    return max([S.Zero, *(m_power / -n_power for n_power, m_power in leading_corrections(expansion) if n_power)])


@cache
def _surviving_shape() -> Shape:
    """The one diagram that survives. It has a single observation, so its powers of N and M are the same at any p."""
    (shape,) = (term.shape for term in terms(1, _FIRST_REDUCIBLE_ORDER, Symmetries(False, True)) if term.survives)
    return shape


def covariance(overlap: Expr) -> Expr:
    """The weight of the diagram that survives, for two replicas whose vectors' overlaps multiply to `overlap`."""
    shape, product = _surviving_shape(), Dummy()
    moments = (S.One, S.Zero, product)
    cumulant = joint_cumulant(shape.multiplicities, lambda counts: moments[counts[0]])
    return lam2 ** Rational(shape.order, 2) * cumulant.xreplace({product: overlap})
