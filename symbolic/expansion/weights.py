"""The weight of a diagram: a joint cumulant of its signals, from the moments of x and of F."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import product
from math import comb, prod

from sympy import Expr, Mul, S, Symbol, expand

from symbolic.expansion.diagrams import Shape, Symmetries

Counts = tuple[int, ...]


def x_moment(k: int, symmetries: Symmetries) -> Expr:
    """⟨xᵏ⟩. The mean is set to 0: either it vanishes, or the random factors F remove it from every weight."""
    return S.One if k == 0 else S.Zero if k == 1 or (k % 2 and symmetries.even_prior) else Symbol(f"x{k}")


def factor_moment(k: int, symmetries: Symmetries) -> Expr:
    """⟨Fᵏ⟩. A random F is symmetric, and of variance 1."""
    return S.One if k in (0, 2) or not symmetries.random_factors else S.Zero if k % 2 else Symbol(f"F{k}")


def parts_of(counts: Counts) -> Iterator[Counts]:
    return product(*(range(count + 1) for count in counts))


def degrees(shape: Shape, counts: Sequence[int]) -> list[int]:
    """The power of each vector's component in a product in which signal k appears `counts[k]` times."""
    return [sum(counts[index] for index in vector) for vector in shape.vectors]


def joint_cumulant(multiplicities: Counts, moment: Callable[[Counts], Expr]) -> Expr:
    """The joint cumulant of variables that are repeated `multiplicities` times, by the moment-cumulant recursion.

    κ(S) = μ(S) - Σ κ(T) μ(S ∖ T), where the sum is over the proper subsets T that contain the first variable.
    """

    @cache
    def cumulant(counts: Counts) -> Expr:
        first = next(index for index, count in enumerate(counts) if count)
        total = moment(counts)
        for part in parts_of(counts):
            rest = tuple(count - taken for count, taken in zip(counts, part, strict=True))
            if part[first] and any(rest) and moment(rest) != 0:
                ways = prod(comb(counts[k] - (k == first), left) for k, left in enumerate(rest))
                total -= ways * cumulant(part) * moment(rest)
        return expand(total)

    return cumulant(multiplicities)


def weight(shape: Shape, symmetries: Symmetries) -> Expr:
    """The weight for one replica, without its power of λ. The moments are the symbols x2, x3, … and F4, …."""

    @cache
    def moment(counts: Counts) -> Expr:
        factors = (factor_moment(count, symmetries) for count in counts)
        return Mul(*factors, *(x_moment(degree, symmetries) for degree in degrees(shape, counts)))

    return joint_cumulant(shape.multiplicities, moment)
