"""Which sizes admit a graph with the model's degrees."""

import math
from typing import NamedTuple

import numpy as np
from sympy import Expr, Rational

from amp.instances.graphs import Slot, possible_edges
from numerics.methods.arithmetic import Array
from symbolic.errors import InputError
from symbolic.models.spec import Spec
from symbolic.syntax.exact import written

# The theory needs N ≫ M, and by default N is about 30 times M.
DEFAULT_VECTORS = 2000
# The theory needs M ≫ 1, while the cost of a step grows as M².
DEFAULT_RANK = 64
# At p = 1 each vector is a separate problem, and at these default ranks a run takes seconds. r-BP keeps a message for
# each term of each observation, and Monte Carlo needs many sweeps, so they get a lower rank.
_ONE_PROBLEM_RANK = {"gamp": 3000, "rbp": 1000, "mc": 1000}
# From this rank on, a single such problem is close to the theory, so one vector is enough.
_LARGE_RANK = 1000
# A step costs α·N·M². Above this α the default rank at p = 1 falls, so that the cost does not rise.
_COSTLY_ALPHA = 4
# To make α·M whole, the default rank may grow by this factor. More would make a run unexpectedly slow.
_MOST_GROWTH = 4
# The class of highest degree may fill this fraction of the possible edges among its vectors, so that distinct edges
# are still easy to find.
_MOST_FILLING = 0.5


class Layout(NamedTuple):
    rank: int
    # The number of vectors of each species, and of observations in each interaction.
    sizes: tuple[int, ...]
    counts: tuple[int, ...]


def slots(spec: Spec, index: int, sizes: tuple[int, ...]) -> list[Slot]:
    return [Slot(sum(sizes[:k]), sizes[k], int(count)) for k, count in spec.interactions[index].members]


def _nearest(value: int, step: int) -> int:
    return max(step, round(value / step) * step)


def class_of_each(spec: Spec, n: int) -> Array:
    """The degree class of each vector. Vectors are numbered one class after another."""
    ends = np.round(np.cumsum([0, *(float(degree_class.share) for degree_class in spec.classes)]) * n).astype(int)
    return np.repeat(np.arange(len(spec.classes)), np.diff(ends))


def uneven_degrees(spec: Spec, n: int, rank: int) -> Array:
    """Each degree is α·rank, rounded up or down so that the means are right. Their sum is a multiple of p."""
    alphas = np.array([float(degree_class.ratio * spec.parameter("alpha").typical) for degree_class in spec.classes])
    ends = np.round(np.cumsum([0, *(alphas * rank)[class_of_each(spec, n)]])).astype(int)
    return np.diff(np.minimum(ends, ends[-1] - ends[-1] % int(spec.interactions[0].order)))


def _uneven_layout(spec: Spec, n: int | None, rank: int) -> Layout:
    order, mean = int(spec.interactions[0].order), float(spec.parameter("alpha").typical)
    crowding = (
        mean
        * rank
        * math.factorial(order - 1)
        * float(max(degree_class.ratio for degree_class in spec.classes)) ** order
    )
    least = math.ceil(
        max(
            (crowding / _MOST_FILLING) ** (1 / (order - 1)),
            order / float(min(degree_class.share for degree_class in spec.classes)),
        )
    )
    if n is not None and n < least:
        raise InputError(
            f"n = {n} has no room for these classes with distinct edges at rank {rank}; use n = {least} or more"
        )
    n = n or max(DEFAULT_VECTORS, least)
    if (count := int(mean * rank * n / order)) < 2:
        raise InputError(f"these degrees give next to no observations at n = {n} and rank {rank}; raise either")
    return Layout(rank, (n,), (count,))


def has_independent_vectors(spec: Spec) -> bool:
    """Whether no observation joins two vectors, as at p = 1."""
    return all(interaction.order == 1 for interaction in spec.interactions)


def _default_sizes(spec: Spec, n: int | None, rank: int | None, algorithm: str) -> tuple[int, int]:
    """N and M. At p = 1 that is one large problem, or smaller ones that together cost about as much."""
    if not has_independent_vectors(spec):
        return DEFAULT_VECTORS, DEFAULT_RANK
    alpha = sum(float(interaction.density.subs(spec.values())) for interaction in spec.interactions)
    cost = _ONE_PROBLEM_RANK[algorithm] ** 2 * (_COSTLY_ALPHA / max(alpha, _COSTLY_ALPHA))
    rank = rank or max(DEFAULT_RANK, math.isqrt(int(cost) // (n or 1)))
    vectors = 1 if rank >= _LARGE_RANK else int(cost / rank**2)
    return min(DEFAULT_VECTORS, max(1, vectors)), rank


def layout(spec: Spec, n: int | None, rank: int | None, algorithm: str = "gamp") -> Layout:
    """Sizes left open are the nearest to the defaults that work. Sizes given are kept, or refused."""
    if spec.classes:
        return _uneven_layout(spec, n, rank or DEFAULT_RANK)
    values = spec.values()
    degrees: list[Expr] = [spec.degree(k, index).subs(values) for k in spec.interactions for index, _ in k.members]
    rank_step = math.lcm(*(int(d.q) if d.is_Rational else 10**9 for d in degrees))
    default_n, default_rank = _default_sizes(spec, n, rank, algorithm)
    if rank is None:
        rank = _nearest(default_rank, rank_step) if rank_step <= _MOST_GROWTH * default_rank else default_rank
    if rank % rank_step:
        fractional = next(degree for degree in degrees if not (degree * rank).is_Integer)
        fixes = [f"rank {_nearest(rank, rank_step)}"] if rank_step < 10**4 else []
        fixes.append(f"alpha = {written(Rational(max(1, round(fractional * rank)), rank))}")
        raise InputError(
            f"no regular graph has degree alpha·rank = {float(fractional * rank):g}, which is not whole; "
            f"use {' or '.join(fixes)}"
        )
    first = spec.species[0].share
    relative = [(species.share / first).subs(values) for species in spec.species]
    per_vector = [(k.density * rank / first).subs(values) for k in spec.interactions]
    step = math.lcm(*(int(ratio.q) if ratio.is_Rational else 10**9 for ratio in (*relative, *per_vector)))

    def at(vectors: int) -> Layout:
        return Layout(
            rank,
            tuple(int(vectors * ratio) for ratio in relative),
            tuple(int(vectors * ratio) for ratio in per_vector),
        )

    def has_room(vectors: int) -> bool:
        candidate = at(vectors)
        return all(
            k.order == 1 or candidate.counts[i] <= possible_edges(slots(spec, i, candidate.sizes))
            for i, k in enumerate(spec.interactions)
        )

    def with_room(vectors: int) -> int:
        return next(more for more in range(vectors, 10**18, step) if has_room(more))

    if n is None:
        return at(with_room(_nearest(default_n, step)))
    if n % step == 0 and has_room(n):
        return at(n)
    working = sorted({with_room(max(step, n - n % step)), with_room(n - n % step + step)})
    why = "the edges do not come to a whole number" if n % step else "there are too few vectors for distinct edges"
    raise InputError(f"no regular graph has n = {n} at rank {rank}: {why}; use n = {' or '.join(map(str, working))}")
