"""A channel: the likelihood P(y | z) of an observation y given the signal z."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

from sympy import Abs, AccumBounds, Dummy, Expr, Heaviside, S, Symbol, erf, erfc, limit, oo, sign, solve

from symbolic.algebra.functions import H
from symbolic.algebra.pieces import Piece, cut_at_zeros, inner_point, smooth_pieces
from symbolic.algebra.symbols import x, y, z
from symbolic.errors import InputError
from symbolic.models.measure import Measure, positive_terms
from symbolic.models.parameters import Parameter, adopt, typical_values
from symbolic.models.priors import Prior, declarations, in_exponentials
from symbolic.sharing import recent_expressions
from symbolic.syntax.exact import NumberLike, written
from symbolic.syntax.formula_text import formula_text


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

    @property
    def is_additive(self) -> bool:
        return self.value is None and not self.branches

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


@dataclass(frozen=True)
class Channel:
    """How an observation arises. Build it with `additive`, `binary`, `discrete` or `deterministic`.

    The signal is the symbol named z. Other symbols are parameters, whose values may be given by keyword.
    """

    label: str = field(compare=False)
    noise: Prior | None = None
    chances: tuple[tuple[Expr, Expr], ...] = ()
    function: Expr | None = None
    # The variance of Gaussian noise added to the signal before `chances` or `function` sees it.
    blur: Expr = S.Zero
    parameters: tuple[Parameter, ...] = ()

    @staticmethod
    def additive(
        noise: Prior | Expr, low: NumberLike = -oo, high: NumberLike = oo, /, **parameters: NumberLike | Parameter
    ) -> "Channel":
        """y = z + w.

        Args:
            noise: The Prior of w, or its density up to a factor, in the symbol named w.
            low, high: The ends of that density's support.
            **parameters: Values of the other symbols in it.

        Returns:
            The channel.
        """
        if not isinstance(noise, Prior):
            (formula, low, high), found = adopt([noise, low, high], Symbol("w"), parameters, x)
            noise = Prior.density(formula, low, high, **{p.name: p for p in found})
        if noise.atoms and (noise.densities or len(noise.atoms) > 1):
            raise InputError("additive noise needs a density: replace its atoms by narrow Gaussians")
        return Channel(f"additive({noise.label})", noise=noise, parameters=noise.parameters)

    @staticmethod
    def discrete(chances: Mapping[Any, NumberLike], /, **parameters: NumberLike | Parameter) -> "Channel":
        """Finitely many outputs.

        Args:
            chances: {y: the chance of y given z}. They must add up to 1.
            **parameters: Values of the other symbols in it.

        Returns:
            The channel.
        """
        flat, found = adopt([entry for pair in chances.items() for entry in pair], z, parameters, z)
        pairs = tuple(zip(flat[::2], flat[1::2], strict=True))
        if any(value.free_symbols for value, _ in pairs) or len(dict(pairs)) < max(len(pairs), 2):
            raise InputError("a discrete channel needs two or more different numbers as its outputs")
        label = ", ".join(f"{written(value)}:{formula_text(chance)}" for value, chance in pairs)
        pairs, blur = _as_blurred_step(pairs)
        return Channel(f"discrete({label}{declarations(found)})", None, pairs, None, blur, found)

    @staticmethod
    def binary(chance: NumberLike, /, **parameters: NumberLike | Parameter) -> "Channel":
        """y = ±1.

        Args:
            chance: That of y = +1, given z.
            **parameters: Values of the other symbols in it.

        Returns:
            The channel.
        """
        (chance,), found = adopt([chance], z, parameters, z)
        channel = Channel.discrete({1: chance, -1: 1 - chance}, **{p.name: p for p in found})
        return replace(channel, label=f"binary({formula_text(chance)}{declarations(found)})")

    @staticmethod
    def deterministic(function: NumberLike, blur: NumberLike = 0, /, **parameters: NumberLike | Parameter) -> "Channel":
        """y = function(z + √blur·u), with u a standard Gaussian.

        Args:
            function: A SymPy expression in z. It may have kinks and jumps.
            blur: The variance of the noise.
            **parameters: Values of the other symbols in it.

        Returns:
            The channel.
        """
        (function, blur), found = adopt([function, blur], z, parameters, z)
        if not blur.subs(typical_values(found)).is_nonnegative:
            raise InputError(f"the variance of the noise must be a number, 0 or more, not {written(blur)}")
        label = f"deterministic({formula_text(function)}{f', {written(blur)}' if blur else ''}{declarations(found)})"
        return Channel(label, None, (), function, blur, found)

    def rewritten(self, mapping: Mapping[Symbol, Expr], parameters: tuple[Parameter, ...]) -> "Channel":
        return replace(
            self,
            noise=self.noise and self.noise.rewritten(mapping, parameters),
            chances=tuple((value, chance.xreplace(mapping)) for value, chance in self.chances),
            function=None if self.function is None else self.function.xreplace(mapping),
            blur=self.blur.xreplace(mapping),
            parameters=parameters,
        )

    def pieces(self, formula: Expr) -> tuple[Piece, ...]:
        """A formula in the signal z, as smooth pieces in x."""
        return _pieces(formula, self.parameters)

    @cached_property
    def outputs(self) -> tuple[Output, ...]:
        if self.noise is not None:
            return (Output(self.noise.measure.reflected()),)
        if self.function is not None:
            return _inverted(self.pieces(self.function), typical_values(self.parameters))
        outputs = []
        for value, chance in self.chances:
            terms = [term for piece in self.pieces(chance) for term in positive_terms(in_exponentials(piece))]
            outputs += [Output(Measure((), tuple(terms)), value)] if terms else []
        return tuple(outputs)

    @cached_property
    def noiseless(self) -> "Channel":
        """The channel that this one tends to as λ → ∞, to be used with λ = 1."""
        if self.noise is not None:
            return replace(self, noise=Prior.discrete({0: 1}))
        if self.function is None:
            chances = tuple((value, self._far(chance, False)) for value, chance in self.chances)
            return replace(self, chances=chances, blur=S.Zero)
        return replace(self, function=self._far(self.function, True), blur=S.Zero)

    def _far(self, formula: Expr, keep_varying: bool) -> Expr:
        sides = []
        for piece, end in zip([self.pieces(formula)[i] for i in (0, -1)], (-oo, oo), strict=True):
            if keep_varying and piece.formula.has(x):
                # The leading power: as λ grows, only it decides which signals give the same output.
                t = Dummy(positive=True)
                leading = piece.formula.subs(x, sign(end) / t).as_leading_term(t)
                sides.append(leading.subs(t, sign(end) / z) if leading.has(t) else None)
            else:
                sides.append(limit(piece.formula.rewrite(erfc), x, end))
        if any(side is None or side.has(AccumBounds) or not side.is_polynomial(z) for side in sides):
            raise InputError(f"{self.label} has no limit as lambda → inf; give a finite lambda")
        return sides[0] * Heaviside(-z) + sides[1] * Heaviside(z)

    @cached_property
    def ignores_scale(self) -> bool:
        """Whether λ drops out, as it does for the sign of the signal."""
        if self.noise is not None or self.blur != 0:
            return False
        formulas = [chance for _, chance in self.chances] or [self.function]
        pieces = [piece for formula in formulas for piece in self.pieces(formula)]
        if any(end not in (-oo, 0, oo) for piece in pieces for end in piece.ends):
            return False
        if self.function is None:
            return not any(piece.formula.has(x) for piece in pieces)
        degrees = {(x * p.formula.diff(x) / p.formula).cancel() for p in pieces if p.formula.has(x)}
        return len(degrees) <= 1 and not any(degree.has(x) for degree in degrees)

    @cached_property
    def is_even(self) -> bool:
        """Whether z and -z give the same observations."""
        if self.noise is not None:
            return False
        return all(output.measure.is_even for output in self.outputs)

    @cached_property
    def straightened(self) -> "Channel":
        """A function such as z², which tells only how far z is from one point, as that distance. Else itself."""
        if self.function is None or not self.function.is_polynomial(z) or len(self.outputs[0].branches) != 2:
            return self
        centre = self.outputs[0].branches[0].high
        is_symmetric = (self.function - self.function.subs(z, 2 * centre - z)).expand() == 0
        return replace(self, function=Abs(z - centre)) if is_symmetric and len(self.outputs) == 1 else self

    def __str__(self) -> str:
        return self.label


@recent_expressions
def _pieces(formula: Expr, parameters: tuple[Parameter, ...]) -> tuple[Piece, ...]:
    return tuple(smooth_pieces(formula.subs(z, x), x, -oo, oo, typical_values(parameters)))


def _as_blurred_step(chances: tuple[tuple[Expr, Expr], ...]) -> tuple[tuple[tuple[Expr, Expr], ...], Expr]:
    """Chances built from Gaussian tails of one width are steps behind Gaussian noise, and so they close."""
    tails = {
        erf: lambda t: 1 - 2 * H(t * S(2) ** S.Half),
        erfc: lambda t: 2 * H(t * S(2) ** S.Half),
    }
    rewritten = []
    for value, chance in chances:
        for function, tail in tails.items():
            chance = chance.replace(function, tail)
        rewritten.append((value, chance))
    found = sorted({tail for _, chance in rewritten for tail in chance.atoms(H) if tail.has(z)}, key=str)
    slopes = {(tail.args[0].diff(z) ** 2).expand() for tail in found}
    stand_ins = {tail: Dummy() for tail in found}
    linear = all(
        not (bare := chance.xreplace(stand_ins)).has(z)
        and not any(bare.diff(d).has(*stand_ins.values()) for d in stand_ins.values())
        for _, chance in rewritten
    )
    if len(slopes) != 1 or not linear or any(slope.has(z) for slope in slopes):
        return chances, S.Zero
    steps = {tail: Heaviside(-tail.args[0]) for tail in found}
    return tuple((value, chance.xreplace(steps)) for value, chance in rewritten), 1 / slopes.pop()


def _inverted(pieces: tuple[Piece, ...], values: Mapping[Symbol, Expr]) -> tuple[Output, ...]:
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
