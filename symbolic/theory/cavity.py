"""The cavity method: r-BP, G-AMP and state evolution, by expanding belief propagation in ε = λ/√M.

    ln ν(x) = ln E Z_out(y, ω + εF x x₂ ⋯ xₚ, V) = Bx - Ax²/2 + const + O(ε³)

Every expression is one term of a sum over M components or αM observations, for an observation of p vectors. The
first vector is the one that receives the message ν. Terms of order ε have random signs and terms of order ε² do not,
so the sums of both are of order 1, and the expansion stops there.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from sympy import Dummy, Expr, Mul, S, Symbol, exp, expand, log, sqrt, symbols

from symbolic.algebra.symbols import RANK, Q, lam, m, q, x

EPSILON, FACTOR = Symbol("epsilon", positive=True), Symbol("F", real=True)
# These are the output function of the observation, its derivative in ω, and its value one step earlier.
SCORE, SLOPE, LAST_SCORE = symbols("g dg g_bar", real=True)
M_HAT, Q_HAT, CHI = symbols("m_hat q_hat chi")
# Terms beyond ε² vanish as M → ∞, even when they are summed over M components.
_ORDER = 2


class Terms(NamedTuple):
    """One component's terms in the signal's mean and variance, and one observation's in a field and a precision."""

    omega: Expr
    V: Expr
    B: Expr
    A: Expr


def truncated(expression: Expr) -> Expr:
    total, derivative = S.Zero, expression
    for k in range(_ORDER + 1):
        total += EPSILON**k * expand(derivative.subs(EPSILON, 0))
        derivative = derivative.diff(EPSILON) / (k + 1)
    return total


class Observation:
    def __init__(self, p: int) -> None:
        # Each component has an estimate, a variance, and the estimate of one step earlier.
        self.means, self.variances, self.last = (
            symbols(f"{name}_1:{p + 1}", real=True, seq=True) for name in ("x_hat", "v", "x_bar")
        )
        self.components = (x, *(Dummy(real=True) for _ in range(p - 1)))
        self.signal = EPSILON * FACTOR * Mul(*self.components)

    def _averaged(self, polynomial: Expr, first: int) -> Expr:
        """Average over the independent messages of the components from `first` on."""
        for component, mean, variance in list(zip(self.components, self.means, self.variances, strict=True))[first:]:
            polynomial = expand(polynomial).subs(component**2, mean**2 + variance).subs(component, mean)
        return expand(polynomial)

    def log_message(self) -> Expr:
        """The logarithm of the message to the first component: Z_out, with ω shifted by this component's signal."""
        shifted = truncated(exp(SCORE * self.signal + SLOPE * self.signal**2 / 2))
        return truncated(log(self._averaged(shifted, 1)))

    @cached_property
    def relaxed(self) -> Terms:
        """r-BP, in which each mean, variance and output function is a message that leaves out its receiver."""
        mean, message = self._averaged(self.signal, 0), expand(self.log_message())
        return Terms(
            mean, expand(self._averaged(self.signal**2, 0) - mean**2), message.coeff(x), -2 * message.coeff(x, 2)
        )

    def cavity_means(self) -> list[Expr]:
        """Each estimate without this observation's last term of its field, by linear response through its variance."""
        term, estimates = self.relaxed.B.subs(SCORE, LAST_SCORE), []
        for index, (mean, variance) in enumerate(zip(self.means, self.variances, strict=True)):
            others = (*self.last[:index], *self.last[index + 1 :])
            estimates.append(mean - variance * term.xreplace(dict(zip(self.means[1:], others, strict=True))))
        return estimates

    def cavity_score(self) -> Expr:
        """The output function without this component's term of ω."""
        return SCORE - SLOPE * self.relaxed.omega

    def approximate(self) -> Terms:
        """G-AMP: the r-BP terms in the full estimates, with the cavity corrections as Onsager terms."""
        messages = {SCORE: self.cavity_score(), **dict(zip(self.means, self.cavity_means(), strict=True))}
        return Terms(*(truncated(term.xreplace(messages)) for term in self.relaxed))

    def typical(self, term: Expr, teacher: Sequence[Symbol], count: Expr) -> Expr:
        """The sum of `count` such terms, by the law of large numbers."""
        term = expand(term)
        for true_value, mean, variance in zip(teacher, self.means, self.variances, strict=True):
            term = term.subs(true_value * mean, m).subs({mean**2: q, variance: Q - q})
        term = term.subs({SCORE**2: Q_HAT, SLOPE: -CHI, FACTOR**2: 1})
        return expand(count * term.subs(EPSILON, lam / sqrt(RANK)))

    def state_evolution(self, degree: Expr) -> dict[str, Expr]:
        """The covariances of the signals, and the conjugates h, r and A, for a vector in `degree`·M observations."""
        terms, teacher = self.relaxed, [Dummy(real=True) for _ in self.means]
        planted = EPSILON * FACTOR * Mul(*teacher)
        # The output function is correlated with the teacher's component through its part of the true signal.
        mean_field = terms.B.subs(SCORE, M_HAT * planted) / teacher[0]
        over_components = {"C_m": planted * terms.omega, "C_q": terms.omega**2, "V": terms.V}
        over_observations = {"h": mean_field, "r": terms.B**2, "A": terms.A}
        return {
            **{name: self.typical(term, teacher, RANK) for name, term in over_components.items()},
            **{name: self.typical(term, teacher, degree * RANK) for name, term in over_observations.items()},
        }
