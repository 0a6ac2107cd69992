"""What a channel can give: sets of observations, each with its likelihood as a measure in the signal."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

from sympy import Add, Dummy, Expr, S, Symbol, exp, factorial, limit, log, oo, sign, solve

from symbolic.algebra.code_printing import CountSum, Integral
from symbolic.algebra.pieces import Piece, Values, cut_at_zeros, deciders, inner_point, smooth_pieces, switches
from symbolic.algebra.symbols import x, y, z
from symbolic.errors import InputError
from symbolic.models.measure import Measure, gaussian_shape, positive_terms


@dataclass(frozen=True)
class Output:
    """A set of observations, and their likelihood as a measure in the signal (written in x).

    It is one value of y; or a range of y on which the measure depends; or, for additive noise, the whole
    line, with the measure given in signal - y.
    """

    measure: Measure
    value: Expr | None = None
    low: Expr = -oo
    high: Expr = oo
    # For a range of y: the pieces of the function y(signal) that reach it.
    branches: tuple[Piece, ...] = ()
    # For a range of y: whether the measure's own pieces depend on it; and whether it takes only whole numbers.
    has_density: bool = False
    counts: bool = False

    @property
    def is_additive(self) -> bool:
        return self.value is None and not self.branches and not self.has_density

    @property
    def is_odd(self) -> bool:
        """Whether -y at the signal -z is as likely as y at z."""
        turned = tuple(own._replace(formula=own.formula.subs(y, -y)) for own in self.measure.pieces)
        is_fixed = not any(end.has(y) for own in turned for end in own.ends)
        mirror = Measure((), turned).reflected()
        return self.has_density and self.low == -self.high and is_fixed and mirror.is_like(self.measure)

    def at(self, value: Expr) -> "Output":
        """One y of a range with a density."""
        pieces = (Piece(*(entry.subs(y, value) for entry in piece)) for piece in self.measure.pieces)
        return Output(Measure((), tuple(pieces)), value)

    def over_y(self, body: Expr) -> Expr:
        return (CountSum if self.counts else Integral)(body, (y, self.low, self.high))

    @property
    def is_fold(self) -> bool:
        """Whether y is the distance of the signal from one point, so that Z continues evenly past the end of y."""
        slopes = [branch.formula.diff(x) for branch in self.branches]
        if len(slopes) != 2 or slopes[0].has(x) or slopes[0] != -slopes[1]:
            return False
        left, right = self.branches
        return (left.low, left.high, right.high) == (-oo, right.low, oo) and bool(
            (left.formula - right.formula).subs(x, left.high) == 0
        )


def inverted(pieces: tuple[Piece, ...], values: Mapping[Symbol, Expr]) -> tuple[Output, ...]:
    """The outputs of y = function(signal): one for each flat level, and one for each range of y."""
    levels: dict[Expr, tuple[Piece, ...]] = {}
    branches = []
    for piece in pieces:
        if not piece.formula.has(x):
            levels[piece.formula] = (*levels.get(piece.formula, ()), piece._replace(formula=S.One))
            continue
        for low, high in cut_at_zeros([piece.formula.diff(x)], x, piece.low, piece.high, values):
            ends = [limit(piece.formula, x, low, "+"), limit(piece.formula, x, high, "-")]
            ends.sort(key=lambda end: end.subs(values))
            branches.append((Piece(piece.formula, low, high), ends))
    outputs = [Output(Measure((), flat), value) for value, flat in levels.items()]
    edges = {end.subs(values): end for _, ends in branches for end in ends}
    for bottom, top in pairwise(sorted(edges)):
        reaching = tuple(b for b, ends in branches if ends[0].subs(values) <= bottom < ends[1].subs(values))
        if reaching:
            atoms = tuple(_preimage(branch, values) for branch in reaching)
            outputs.append(Output(Measure(atoms), None, edges[bottom], edges[top], reaching))
    return tuple(outputs)


def _preimage(branch: Piece, values: Mapping[Symbol, Expr]) -> tuple[Expr, Expr]:
    """The signal that gives y on this branch, and the Jacobian |d signal/dy|."""
    point = inner_point(branch.low, branch.high).subs(values)
    at_point = {**values, y: branch.formula.subs(values).subs(x, point)}
    degree = branch.formula.as_poly(x).degree() if branch.formula.is_polynomial(x) else 0
    terms = len(branch.formula.expand().as_ordered_terms())
    try:
        inverses = solve(branch.formula - y, x) if degree <= 2 or terms == 1 else []
    except NotImplementedError:
        inverses = []
    if degree % 2 and degree > 1 and terms == 1:
        raise InputError("an odd power of z carries the same information as z: use deterministic(z)")
    for inverse in inverses:
        if abs((inverse.subs(at_point) - point).evalf(30)) < 1e-20:
            slope = inverse.diff(y)
            return inverse, slope * sign(slope.subs(at_point).evalf(30))
    raise InputError(f"cannot invert y = {branch.formula.subs(x, z)}; use pieces of degree 2 or less")


def with_a_density(law: Piece, values: Values) -> tuple[Output, ...]:
    """The outputs of a formula in y and z, on a range of y: one for each stretch where its kinks keep their order."""
    formula = law.formula.subs(z, x)
    fixed = Add(*(Dummy() * own for own in switches(formula, x) if not own.has(y)))
    places = [piece.high for piece in smooth_pieces(fixed, x, -oo, oo, values)[:-1]] or [S.Zero]
    edges = [decider.subs(x, place) for own in switches(formula, y) for decider in deciders(own) for place in places]
    outputs = []
    for low, high in cut_at_zeros(edges, y, law.low, law.high, values):
        terms = []
        for piece in smooth_pieces(formula, x, -oo, oo, {**values, y: inner_point(low, high).subs(values)}):
            terms += positive_terms(
                piece._replace(formula=smooth_pieces(piece.formula, y, low, high, values)[0].formula)
            )
        has_moving_ends = any(end.has(y) for term in terms for end in term.ends)
        if has_moving_ends and not all(map(gaussian_shape, terms)):
            raise InputError("a kink that moves with y must lie between exponentials or Gaussians in z; round it off")
        outputs += [Output(Measure((), tuple(terms)), None, low, high, has_density=True)] * bool(terms)
    return tuple(outputs)


def counted(rates: tuple[Piece, ...]) -> tuple[Output, ...]:
    """The outputs of Poisson's law. Where the rate vanishes only y = 0 is possible, which then stands apart."""
    chances = [
        own._replace(formula=exp(y * log(own.formula) - own.formula) / factorial(y))
        for own in rates
        if own.formula != 0
    ]
    counts = Output(Measure((), tuple(chances)), None, S.Zero, has_density=True, counts=True)
    if len(chances) == len(rates):
        return (counts,)
    nothing = Measure((), tuple(own._replace(formula=exp(-own.formula)) for own in rates))
    return Output(nothing, S.Zero), replace(counts, low=S.One)
