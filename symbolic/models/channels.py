"""A channel: the likelihood P(y | z) of an observation y given the signal z."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from sympy import Abs, AccumBounds, Dummy, Expr, Heaviside, S, Symbol, erf, erfc, limit, oo, sign

from symbolic.algebra.functions import H
from symbolic.algebra.pieces import WHOLE_LINE, Piece, smooth_pieces
from symbolic.algebra.symbols import w, x, y, z
from symbolic.errors import InputError
from symbolic.models.measure import Measure, positive_terms
from symbolic.models.normalizing import normalized
from symbolic.models.outputs import Output, deterministic_outputs, likelihood_outputs, poisson_outputs
from symbolic.models.parameters import Parameter, adopt, typical_values
from symbolic.models.priors import Prior, declarations, in_exponentials
from symbolic.sharing import recent_expressions
from symbolic.syntax.exact import NumberLike, written
from symbolic.syntax.formula_text import formula_text


@dataclass(frozen=True)
class Channel:
    """How an observation arises. Build it with one of the methods below.

    The signal is the symbol named z. Other symbols are parameters, whose values may be given by keyword.
    """

    label: str = field(compare=False)
    noise: Prior | None = None
    chances: tuple[tuple[Expr, Expr], ...] = ()
    function: Expr | None = None
    # The variance of Gaussian noise added to the signal before `chances` or `function` sees it.
    blur: Expr = S.Zero
    parameters: tuple[Parameter, ...] = ()
    # This is the likelihood before normalization, as a formula in y and z on a range of y.
    law: Piece | None = None
    # This is True for the Boltzmann weight of a loss, which is not normalized.
    is_weight: bool = False
    rate: Expr | None = None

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
            (formula, low, high), adopted = adopt([noise, low, high], Symbol("w"), parameters, x)
            noise = Prior.density(formula, low, high, **{p.name: p for p in adopted})
        if noise.atoms and (noise.densities or len(noise.atoms) > 1):
            raise InputError("additive noise needs a density: replace its atoms by narrow Gaussians")
        return Channel(f"additive({noise.label})", noise=noise, parameters=noise.parameters)

    @staticmethod
    def discrete(chances: Mapping[Any, NumberLike], /, **parameters: NumberLike | Parameter) -> "Channel":
        """Finitely many outputs.

        Args:
            chances: {y: the chance of y given z}. They must sum to 1.
            **parameters: Values of the other symbols in it.

        Returns:
            The channel.
        """
        flat, adopted = adopt([entry for pair in chances.items() for entry in pair], z, parameters, z)
        pairs = tuple(zip(flat[::2], flat[1::2], strict=True))
        if any(value.free_symbols for value, _ in pairs) or len(dict(pairs)) < max(len(pairs), 2):
            raise InputError("a discrete channel needs two or more different numbers as its outputs")
        label = ", ".join(f"{written(value)}:{formula_text(chance)}" for value, chance in pairs)
        pairs, blur = _as_blurred_step(pairs)
        return Channel(f"discrete({label}{declarations(adopted)})", None, pairs, None, blur, adopted)

    @staticmethod
    def binary(chance: NumberLike, /, **parameters: NumberLike | Parameter) -> "Channel":
        """y = ±1.

        Args:
            chance: That of y = +1, given z.
            **parameters: Values of the other symbols in it.

        Returns:
            The channel.
        """
        (chance,), adopted = adopt([chance], z, parameters, z)
        channel = Channel.discrete({1: chance, -1: 1 - chance}, **{p.name: p for p in adopted})
        return replace(channel, label=f"binary({formula_text(chance)}{declarations(adopted)})")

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
        (function, blur), adopted = adopt([function, blur], z, parameters, z)
        if not blur.subs(typical_values(adopted)).is_nonnegative:
            raise InputError(f"the variance of the noise must be a number, 0 or more, not {written(blur)}")
        label = f"deterministic({formula_text(function)}{f', {written(blur)}' if blur else ''}{declarations(adopted)})"
        return Channel(label, None, (), function, blur, adopted)

    @staticmethod
    def likelihood(
        formula: Expr, low: NumberLike = -oo, high: NumberLike = oo, /, **parameters: NumberLike | Parameter
    ) -> "Channel":
        """P(y | z) ∝ formula.

        Args:
            formula: A SymPy expression in the symbols named y and z. It is normalized over y for you.
            low, high: The ends of the range of y.
            **parameters: Values of the other symbols in it.

        Returns:
            The channel.
        """
        (formula, low, high), adopted = adopt([formula, low, high], z, parameters, z, y)
        if not (formula.has(y) and formula.has(z)):
            raise InputError("a likelihood is a formula in both y and z, as likelihood(exp(-(y-tanh(z))^2/2))")
        if low.has(y, z) or high.has(y, z) or not (high > low).subs(typical_values(adopted)):
            raise InputError(
                f"the range of y needs two numbers with low < high, not {written(low)} and {written(high)}"
            )
        ends = f", {written(low)}, {written(high)}" if (low, high) != WHOLE_LINE else ""
        label = f"likelihood({formula_text(formula)}{ends}{declarations(adopted)})"
        if not ends and not (noise := formula.subs(y, z + w)).has(z):
            return replace(Channel.additive(noise, **{parameter.name: parameter for parameter in adopted}), label=label)
        return Channel(label, parameters=adopted, law=Piece(formula, low, high))

    @staticmethod
    def poisson(rate: Expr, /, **parameters: NumberLike | Parameter) -> "Channel":
        """y = 0, 1, 2, … from a Poisson distribution.

        Args:
            rate: The mean of y, as a SymPy expression in z.
            **parameters: Values of the other symbols in it.

        Returns:
            The channel.
        """
        (rate,), adopted = adopt([rate], z, parameters, z)
        if not rate.has(z):
            raise InputError("a rate is a formula in z, as poisson(ln(1+exp(z)))")
        return Channel(f"poisson({formula_text(rate)}{declarations(adopted)})", parameters=adopted, rate=rate)

    def rewritten(self, mapping: Mapping[Symbol, Expr], parameters: tuple[Parameter, ...]) -> "Channel":
        return replace(
            self,
            noise=self.noise and self.noise.rewritten(mapping, parameters),
            chances=tuple((value, chance.xreplace(mapping)) for value, chance in self.chances),
            function=None if self.function is None else self.function.xreplace(mapping),
            blur=self.blur.xreplace(mapping),
            parameters=parameters,
            law=self.law and Piece(*(entry.xreplace(mapping) for entry in self.law)),
            rate=None if self.rate is None else self.rate.xreplace(mapping),
        )

    def pieces(self, formula: Expr) -> tuple[Piece, ...]:
        """A formula in the signal z, as smooth pieces in x."""
        return _pieces(formula, self.parameters)

    @cached_property
    def density(self) -> Piece | None:
        """The likelihood, normalized over y."""
        return self.law if self.law is None or self.is_weight else normalized(self.law, typical_values(self.parameters))

    @cached_property
    def outputs(self) -> tuple[Output, ...]:
        if self.rate is not None:
            return poisson_outputs(self.pieces(self.rate))
        if self.density is not None:
            return likelihood_outputs(self.density, typical_values(self.parameters))
        if self.noise is not None:
            return (Output(self.noise.measure.reflected()),)
        if self.function is not None:
            return deterministic_outputs(self.pieces(self.function), typical_values(self.parameters))
        outputs = []
        for value, chance in self.chances:
            pieces = self.pieces(chance)
            terms = (
                pieces
                if self.is_weight
                else [term for piece in pieces for term in positive_terms(in_exponentials(piece))]
            )
            outputs += [Output(Measure((), tuple(terms)), value)] if terms else []
        return tuple(outputs)

    @cached_property
    def noiseless(self) -> "Channel":
        """The channel that this one tends to as λ → ∞, to be used with λ = 1."""
        if self.noise is not None:
            return replace(self, noise=Prior.discrete({0: 1}))
        if self.law is not None or self.rate is not None:
            raise InputError(f"give {self.label} a finite lambda, or write its limit as deterministic(...)")
        if self.function is None:
            chances = tuple((value, self._at_large_signal(chance, False)) for value, chance in self.chances)
            return replace(self, chances=chances, blur=S.Zero)
        return replace(self, function=self._at_large_signal(self.function, True), blur=S.Zero)

    def _at_large_signal(self, formula: Expr, keep_varying: bool) -> Expr:
        sides = []
        for piece, end in zip([self.pieces(formula)[i] for i in (0, -1)], (-oo, oo), strict=True):
            if keep_varying and piece.formula.has(x):
                # As λ grows, only the leading power decides which signals give the same output.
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
        if self.blur != 0 or not (self.chances or self.function is not None):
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
        """The equivalent channel y = |z - c| if y depends only on that distance, as z² does. Otherwise it is `self`."""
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
    """Rewrite Gaussian tails of one width as steps of the signal plus Gaussian noise, which gives Z a closed form.

    It returns the new probabilities and the variance of that noise, which is 0 if they cannot be rewritten.
    """
    conversions = {
        erf: lambda t: 1 - 2 * H(t * S(2) ** S.Half),
        erfc: lambda t: 2 * H(t * S(2) ** S.Half),
    }
    rewritten = []
    for value, chance in chances:
        for function, tail in conversions.items():
            chance = chance.replace(function, tail)
        rewritten.append((value, chance))
    tails = sorted({tail for _, chance in rewritten for tail in chance.atoms(H) if tail.has(z)}, key=str)
    slopes = {(tail.args[0].diff(z) ** 2).expand() for tail in tails}
    stand_ins = {tail: Dummy() for tail in tails}
    linear = all(
        not (bare := chance.xreplace(stand_ins)).has(z)
        and not any(bare.diff(d).has(*stand_ins.values()) for d in stand_ins.values())
        for _, chance in rewritten
    )
    if len(slopes) != 1 or not linear or any(slope.has(z) for slope in slopes):
        return chances, S.Zero
    steps = {tail: Heaviside(-tail.args[0]) for tail in tails}
    return tuple((value, chance.xreplace(steps)) for value, chance in rewritten), 1 / slopes.pop()
