"""The scalar problems as T → 0, where by Laplace's method T ln Z is a Moreau envelope.

With the field and the width scaled by T,

    T ln Z = maxₓ [Bx - Ax²/2 - cost(x)] for a prior,
    T ln Z = maxₓ [-(x - ω)²/2V - cost(x)] for a channel.

The student's x attains this maximum, so it is a proximal operator of the cost. On each interval of the field it lies in
one smooth piece of the weight, or rests on a kink.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from sympy import Expr, S, Symbol, expand, oo

from symbolic.algebra.functions import stable_log
from symbolic.algebra.pieces import Piece
from symbolic.algebra.symbols import A, B, V, omega, x
from symbolic.models.measure import Component, Measure
from symbolic.sharing import recent_expressions


@dataclass(frozen=True)
class Regime:
    # The minimizer lies in this piece of the weight, or at this position of a kink.
    source: Piece | Expr
    # The gain is minus the cost there.
    gain: Expr
    field: Symbol

    @cached_property
    def exponent(self) -> Expr:
        return self.gain + (B * x - A * x**2 / 2 if self.field == B else -((x - omega) ** 2) / (2 * V))

    @cached_property
    def field_at(self) -> Expr:
        """The field at which x is stationary. The problem is convex where this rises with x."""
        slope = self.exponent.diff(x)
        rate = slope.diff(self.field)
        return (-(slope - self.gain.diff(x)).subs(self.field, 0) / rate).cancel() - self.gain.diff(x) / rate

    @cached_property
    def minimizer(self) -> Expr | None:
        """The minimizer in the field and the width, or None if it has no closed form. A quadratic cost has one."""
        if not isinstance(self.source, Piece):
            return self.source
        if not self.gain.is_polynomial(x) or expand(self.gain.diff(x, 3)) != 0:
            return None
        return ((self.field - self.field_at.subs(x, 0)) / self.field_at.diff(x)).factor()

    def jets(self, top: int) -> list[Expr]:
        """T ln Z and its derivatives in the field. They are functions of x if the minimizer has no closed form."""
        if self.minimizer is not None:
            envelope = self.exponent.subs(x, self.minimizer).factor()
            return [envelope.diff(self.field, k) for k in range(top + 1)]
        # With the field eliminated, they stay finite at zero width.
        derivatives = [
            expression.subs(self.field, self.field_at) for expression in (self.exponent, self.exponent.diff(self.field))
        ]
        while len(derivatives) <= top:
            derivatives.append(derivatives[-1].diff(x) / self.field_at.diff(x))
        return derivatives[: top + 1]


@dataclass(frozen=True)
class Proximal:
    # The regimes are ordered by increasing field, and the cuts are the fields that separate them.
    regimes: tuple[Regime, ...]
    cuts: tuple[Expr, ...]

    @property
    def as_component(self) -> Component | None:
        """The envelope as one term, if a single closed form holds for all fields."""
        (regime, *others) = self.regimes
        if others or regime.minimizer is None:
            return None
        (envelope,) = regime.jets(0)
        return Component(envelope, envelope, regime.source)

    @property
    def closes(self) -> bool:
        return all(regime.minimizer is not None for regime in self.regimes)


@recent_expressions
def proximal(measure: Measure, field: Symbol) -> Proximal:
    """The proximal operator of a log-concave weight in consecutive pieces, or of one atom, which is a constraint."""
    if measure.atoms:
        return Proximal((Regime(measure.atoms[0][0], S.Zero, field),), ())
    pieces = measure.pieces if measure.pieces[0].low == -oo else measure.pieces[::-1]
    smooth = [Regime(piece, _expanded_if_linear(stable_log(piece.formula, x)), field) for piece in pieces]
    regimes, cuts = smooth[:1], list[Expr]()
    for (below, above), piece in zip(pairwise(smooth), pieces, strict=False):
        left, right = (regime.field_at.subs(x, piece.high).expand() for regime in (below, above))
        if left != right:
            regimes, cuts = [*regimes, Regime(piece.high, below.gain.subs(x, piece.high), field)], [*cuts, left]
        regimes, cuts = [*regimes, above], [*cuts, right]
    return Proximal(tuple(regimes), tuple(cuts))


def _expanded_if_linear(gain: Expr) -> Expr:
    """Squares that cancel, as in the tails of Huber's loss, are multiplied out."""
    return expand(gain) if gain.is_polynomial(x) and expand(gain.diff(x, 2)) == 0 else gain
