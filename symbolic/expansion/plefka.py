"""The Legendre transform of the Plefka expansion, from fields on the squares x² to their fixed values.

With t the source of each signal, W = ln⟨exp(Σ t·signal + Σ δ·x²)⟩ generates the weights. The transform is
W - ⟨x²⟩ Σδ, at the fields δ(t) that keep each ⟨x²⟩ where it was. Everything is a series in t, of which one
coefficient is wanted.
"""

from functools import reduce
from math import factorial, prod

from sympy import QQ, Add, Dummy, Expr, Function, Symbol, ring, solve
from sympy.polys.rings import PolyElement

from symbolic.expansion.diagrams import Shape, Symmetries
from symbolic.expansion.weights import degrees, factor_moment, parts_of, x_moment


class _Series:
    """Polynomials in the sources, less every term that is no part of the diagram."""

    def __init__(self, shape: Shape, symmetries: Symmetries) -> None:
        self.shape, count = shape, len(shape.multiplicities)
        moments = [x_moment(k, symmetries) for k in range(2 * shape.order + 3)]
        factors = [factor_moment(k, symmetries) for k in range(shape.order + 1)]
        self.inverse, named = Dummy(), [own for own in (*moments, *factors) if own.is_Symbol]
        self.ring, *generators = ring([*(Dummy() for _ in range(count)), self.inverse, *named], QQ)
        self.sources, self.inverse_variance = generators[:count], generators[count]
        self.moments, self.factors = list(map(self.ring, moments)), list(map(self.ring, factors))

    def cut(self, series: PolyElement, order: int | None = None) -> PolyElement:
        limits = self.shape.multiplicities
        return self.ring(
            {
                powers: number
                for powers, number in series.items()
                if all(map(int.__le__, powers, limits)) and (order is None or sum(powers[: len(limits)]) <= order)
            }
        )

    def times(self, *factors: PolyElement) -> PolyElement:
        return reduce(lambda a, b: self.cut(a * b), factors, self.ring.one)

    def powers(self, small: PolyElement) -> list[PolyElement]:
        found = [self.ring.one]
        while following := self.times(found[-1], small):
            found.append(following)
        return found

    def partition(self, fields: list[PolyElement], squared: int | None = None) -> PolyElement:
        """exp W, with a factor x² of the vector `squared`."""
        powers, total = list(map(self.powers, fields)), self.ring.zero
        for counts in parts_of(self.shape.multiplicities):
            sources = (t**k * self.factors[k] / factorial(k) for t, k in zip(self.sources, counts, strict=True))
            tilted = (
                sum(
                    power * self.moments[degree + 2 * (j + (i == squared))] / factorial(j)
                    for j, power in enumerate(own)
                )
                for i, (degree, own) in enumerate(zip(degrees(self.shape, counts), powers, strict=True))
            )
            total += self.times(*sources, *tilted)
        return total


def transformed_weight(shape: Shape, symmetries: Symmetries) -> Expr:
    """What is left of `weights.weight` at fixed ⟨x²⟩."""
    series = _Series(shape, symmetries)
    fields, square = [series.ring.zero for _ in shape.vectors], series.moments[2]
    # The fields start at order 2, and gain one with each step. The transform is stationary, so half the order will do.
    for order in range(2, shape.order // 2 + 1):
        whole = series.partition(fields)
        excess = [series.partition(fields, index) - square * whole for index in range(len(fields))]
        fields = [
            series.cut(own - more * series.inverse_variance, order) for own, more in zip(fields, excess, strict=True)
        ]
    logarithm = sum(-own / k for k, own in enumerate(series.powers(1 - series.partition(fields))) if k)
    transform, count = logarithm - square * sum(fields), len(series.sources)
    wanted = {
        (0,) * count + own[count:]: number for own, number in transform.items() if own[:count] == shape.multiplicities
    }
    variance = x_moment(4, symmetries) - x_moment(2, symmetries) ** 2
    coefficient = series.ring(wanted).as_expr().subs(series.inverse, 1 / variance)
    return (coefficient * prod(map(factorial, shape.multiplicities))).cancel()


def second_order(potentials: tuple[Function, Function, Function], field: Symbol) -> Expr:
    """F₂ in F = F₀ + aF₁ + a²F₂/2, the transform of G₀ + aG₁ + a²G₂/2 in `field`, at a fixed slope of G₀."""
    small, shift = Dummy(), Dummy()
    moved = (
        small**k / factorial(k) * own(field).diff(field, j) * (small * shift) ** j / factorial(j)
        for k, own in enumerate(potentials)
        for j in range(3 - k)
    )
    # The term that fixes the slope is linear in the field, so it has no part in this order.
    second = 2 * Add(*moved).expand().coeff(small, 2)
    return second.subs(shift, solve(second.diff(shift), shift)[0]).expand()
