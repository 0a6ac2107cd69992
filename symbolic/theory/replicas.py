"""The replica calculation at finite n, under the (m, q, Q) ansatz, for any prior and channel.

It starts from the dense limit's result that only the second cumulant of the signal survives: the signals
of the n + 1 replicas in one observation are Gaussian, with covariance λ² times the p-th power of their overlap.
"""

from functools import cache
from typing import NamedTuple

from sympy import Expr, Matrix, S, exp, expand

from symbolic.algebra.symbols import A, Q, h, m, n, q, r
from symbolic.theory.calculus import KAPPA


class ReplicaMatrix(NamedTuple):
    """A symmetric matrix over the teacher (index 0) and n students who are all alike."""

    teacher: Expr
    cross: Expr
    diagonal: Expr
    between: Expr

    def contracted(self, other: "ReplicaMatrix") -> Expr:
        """Σ_ab of the product of entries."""
        counts = (S.One, 2 * n, n, n * (n - 1))
        return sum((count * a * b for count, a, b in zip(counts, self, other, strict=True)), S.Zero)

    def explicit(self, size: int) -> Matrix:
        def entry(a: int, b: int) -> Expr:
            if a == 0 or b == 0:
                return self.teacher if a == b else self.cross
            return self.diagonal if a == b else self.between

        return Matrix(size + 1, size + 1, entry)


def overlaps(teacher: Expr) -> ReplicaMatrix:
    return ReplicaMatrix(teacher, m, Q, q)


# Conjugate to the overlaps. The diagonal is written r - A so that A alone is left once (Σx)² is decoupled.
CONJUGATES = ReplicaMatrix(S.Zero, h, r - A, r)


def coupling() -> Expr:
    """The term that ties overlaps to their conjugates, at finite n."""
    return -CONJUGATES.contracted(overlaps(S.One)) / 2


def replica_limit(replicated: Expr) -> Expr:
    """lim F(n)/n = ∂F/∂n at n = 0, for a replicated free entropy that vanishes there."""
    return replicated.diff(n).subs(n, 0)


@cache
def coupling_limit() -> Expr:
    return expand(replica_limit(coupling()))


# Zⁿ, as a function of κ₀ = ln Z. The average of 1 is 1, so the limit of ln E[Zⁿ] is the average of its limit.
REPLICATED = exp(n * KAPPA[0])
LOG_PARTITION = replica_limit(REPLICATED)
