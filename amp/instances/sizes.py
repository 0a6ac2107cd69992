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

DEFAULT_VECTORS, DEFAULT_RANK = 2000, 64
# The default rank at p = 1, where each vector is a problem of its own. These take seconds: r-BP keeps a message for
# each term of each observation, and Monte Carlo needs many sweeps.
_ONE_PROBLEM_RANK = {"gamp": 3000, "rbp": 1000, "mc": 1000}
# From this rank on, one such problem is close to the theory, and there is no need for more.
_LARGE_RANK = 1000
# A step costs α·N·M². Above this α the default rank at p = 1 falls, so that the cost does not rise.
_COSTLY_ALPHA = 4
# To make α·M whole, the default rank may grow by this factor. More would make a run unexpectedly slow.
_MOST_GROWTH = 4
# The busiest class may take this share of the edges that its vectors could have among themselves.
_FULLEST = 0.5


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
    """Vectors are numbered one class after another."""
    ends = np.round(np.cumsum([0, *(float(own.share) for own in spec.classes)]) * n).astype(int)
    return np.repeat(np.arange(len(spec.classes)), np.diff(ends))


def uneven_degrees(spec: Spec, n: int, rank: int) -> Array:
    """Each is α·rank, rounded up or down so that the means are right. They add up to a whole number of edges."""
    alphas = np.array([float(own.ratio * spec.parameter("alpha").typical) for own in spec.classes])
    ends = np.round(np.cumsum([0, *(alphas * rank)[class_of_each(spec, n)]])).astype(int)
    return np.diff(np.minimum(ends, ends[-1] - ends[-1] % int(spec.interactions[0].order)))


def _uneven_layout(spec: Spec, n: int | None, rank: int) -> Layout:
    order, mean = int(spec.interactions[0].order), float(spec.parameter("alpha").typical)
    crowding = mean * rank * math.factorial(order - 1) * float(max(own.ratio for own in spec.classes)) ** order
    least = math.ceil(
        max((crowding / _FULLEST) ** (1 / (order - 1)), order / float(min(own.share for own in spec.classes)))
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
        odd = next(degree for degree in degrees if not (degree * rank).is_Integer)
        fixes = [f"rank {_nearest(rank, rank_step)}"] * (rank_step < 10**4)
        fixes.append(f"alpha = {written(Rational(max(1, round(odd * rank)), rank))}")
        raise InputError(
            f"no regular graph has degree alpha·rank = {float(odd * rank):g}, which is not whole; "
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
        own = at(vectors)
        return all(
            k.order == 1 or own.counts[i] <= possible_edges(slots(spec, i, own.sizes))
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
