"""The connected diagrams of the cumulant expansion, and how many of each a random graph holds.

A diagram is a set of distinct observations, each taken some number of times, which share one component index.
It is stored by its vectors, each as the set of the observations that it is in.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, permutations
from math import factorial, prod

from sympy import Expr, FallingFactorial, Mul, Rational
from sympy.utilities.iterables import ordered_partitions

Vectors = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Symmetries:
    """The symmetries that make diagrams vanish, in addition to the prior's zero mean."""

    even_prior: bool
    random_factors: bool


@dataclass(frozen=True)
class Shape:
    p: int
    multiplicities: tuple[int, ...]
    vectors: Vectors
    automorphisms: int

    @property
    def order(self) -> int:
        return sum(self.multiplicities)

    @property
    def n_power(self) -> int:
        """The power of N in the free energy per component.

        Each vector can be any of N, and each observation joins p - 1 given vectors with a probability ∝ 1/Nᵖ⁻¹.
        """
        return len(self.vectors) - 1 - (self.p - 1) * len(self.multiplicities)

    @property
    def m_power(self) -> Rational:
        """The power of M. Each observation is one of c = αM, and each signal carries a factor 1/√M."""
        return len(self.multiplicities) - Rational(self.order, 2)

    @property
    def is_reducible(self) -> bool:
        """Whether removing one vector disconnects its observations."""
        rests = (self.vectors[:k] + self.vectors[k + 1 :] for k in range(len(self.vectors)))
        return not all(_is_connected(rest, len(self.multiplicities)) for rest in rests)

    def copies(self, size: Expr, degree: Expr) -> Expr:
        """The mean number in a random graph of `size` vectors, each in `degree` observations, for a large size."""
        joined = factorial(self.p - 1) / (size * degree) ** (self.p - 1)
        placed = Mul(*(size * FallingFactorial(degree, len(vector)) for vector in self.vectors))
        return placed * joined ** len(self.multiplicities) / self.automorphisms


def _is_connected(vectors: Vectors, count: int) -> bool:
    reached = {0}
    for _ in range(count):
        reached = reached.union(*(vector for vector in vectors if reached.intersection(vector)))
    return len(reached) == count


def _covers(kinds: Vectors, vacancies: tuple[int, ...]) -> Iterator[Vectors]:
    """The multisets of the sorted `kinds` of vector that put exactly `vacancies[k]` vectors in observation k."""
    if not any(vacancies):
        yield ()
        return
    first = next(index for index, left in enumerate(vacancies) if left)
    for position, kind in enumerate(kinds):
        if kind[0] == first and all(vacancies[index] for index in kind):
            rest = tuple(left - (index in kind) for index, left in enumerate(vacancies))
            yield from ((kind, *others) for others in _covers(kinds[position:], rest))


def _has_repeated_observation(vectors: Vectors, p: int) -> bool:
    """Whether two observations join the same p vectors, which a graph allows only at p = 1."""
    shared = Counter(pair for vector in vectors for pair in combinations(vector, 2))
    return p > 1 and p in shared.values()


def _with_multiplicities(p: int, multiplicities: tuple[int, ...], even_prior: bool) -> Iterator[Shape]:
    indices = range(len(multiplicities))
    subsets = (subset for size in indices for subset in combinations(indices, size + 1))
    degrees = {subset: sum(multiplicities[index] for index in subset) for subset in subsets}
    kinds = tuple(
        sorted(subset for subset, degree in degrees.items() if degree > 1 and not (even_prior and degree % 2))
    )
    relabellings = [
        permutation
        for permutation in permutations(indices)
        if tuple(multiplicities[k] for k in permutation) == multiplicities
    ]
    seen: set[Vectors] = set()
    for vectors in _covers(kinds, (p,) * len(indices)):
        if vectors in seen or _has_repeated_observation(vectors, p) or not _is_connected(vectors, len(indices)):
            continue
        images = [
            tuple(sorted(tuple(sorted(relabelling[k] for k in vector)) for vector in vectors))
            for relabelling in relabellings
        ]
        seen.update(images)
        yield Shape(p, multiplicities, vectors, images.count(vectors) * prod(map(factorial, Counter(vectors).values())))


def shapes(p: int, order: int, symmetries: Symmetries) -> list[Shape]:
    """Every diagram of up to `order` signals that no symmetry removes, sorted by order and then by size."""
    patterns = (tuple(reversed(partition)) for count in range(1, order + 1) for partition in ordered_partitions(count))
    kept = (pattern for pattern in patterns if not (symmetries.random_factors and any(count % 2 for count in pattern)))
    diagrams = (shape for pattern in kept for shape in _with_multiplicities(p, pattern, symmetries.even_prior))
    return sorted(diagrams, key=lambda shape: (shape.order, -shape.n_power, len(shape.multiplicities), shape.vectors))
