"""The scalar problems as T → 0, where Z is its largest term and T ln Z a Moreau envelope.

With the field and the width scaled by T, the student's x is the one that maximizes the exponent: a proximal operator.
It lies in one smooth piece of the weight, or rests on a kink, each for a stretch of the field.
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
    # A piece of the weight, or the place of a kink.
    source: Piece | Expr
    # Minus the cost there.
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
        """In the field and the width; None unless it closes, as it does for a quadratic cost."""
        if not isinstance(self.source, Piece):
            return self.source
        if not self.gain.is_polynomial(x) or expand(self.gain.diff(x, 3)) != 0:
            return None
        return ((self.field - self.field_at.subs(x, 0)) / self.field_at.diff(x)).factor()

    def jets(self, top: int) -> list[Expr]:
        """T ln Z and its derivatives in the field; in x, if the minimizer does not close."""
        if self.minimizer is not None:
            envelope = self.exponent.subs(x, self.minimizer).factor()
            return [envelope.diff(self.field, k) for k in range(top + 1)]
        # Written without the field, they stay finite at no width.
        found = [own.subs(self.field, self.field_at) for own in (self.exponent, self.exponent.diff(self.field))]
        while len(found) <= top:
            found.append(found[-1].diff(x) / self.field_at.diff(x))
        return found[: top + 1]


@dataclass(frozen=True)
class Proximal:
    # By rising field, and the fields between them.
    regimes: tuple[Regime, ...]
    cuts: tuple[Expr, ...]

    @property
    def as_component(self) -> Component | None:
        """Where one formula serves all fields."""
        (own, *others) = self.regimes
        if others or own.minimizer is None:
            return None
        (envelope,) = own.jets(0)
        return Component(envelope, envelope, own.source)

    @property
    def closes(self) -> bool:
        return all(own.minimizer is not None for own in self.regimes)


@recent_expressions
def proximal(measure: Measure, field: Symbol) -> Proximal:
    """Of a weight in pieces that follow one another and whose logarithm is concave; or of one atom, a constraint."""
    if measure.atoms:
        return Proximal((Regime(measure.atoms[0][0], S.Zero, field),), ())
    pieces = measure.pieces if measure.pieces[0].low == -oo else measure.pieces[::-1]
    smooth = [Regime(piece, _plain(stable_log(piece.formula, x)), field) for piece in pieces]
    regimes, cuts = smooth[:1], list[Expr]()
    for (below, above), piece in zip(pairwise(smooth), pieces, strict=False):
        left, right = (own.field_at.subs(x, piece.high).expand() for own in (below, above))
        if left != right:
            regimes, cuts = [*regimes, Regime(piece.high, below.gain.subs(x, piece.high), field)], [*cuts, left]
        regimes, cuts = [*regimes, above], [*cuts, right]
    return Proximal(tuple(regimes), tuple(cuts))


def _plain(gain: Expr) -> Expr:
    """Squares that cancel, as in the tails of Huber's loss, are multiplied out."""
    return expand(gain) if gain.is_polynomial(x) and expand(gain.diff(x, 2)) == 0 else gain
