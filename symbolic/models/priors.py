"""A prior: atoms, densities, or a mixture of them."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any

from sympy import Expr, Integral, S, Symbol, cosh, exp, oo, sinh, tanh

from symbolic.algebra.pieces import Piece, smooth_pieces
from symbolic.algebra.symbols import x
from symbolic.errors import InputError
from symbolic.models.measure import Measure, piece_integral, positive_terms
from symbolic.models.parameters import Parameter, adopt, typical_values
from symbolic.syntax.exact import NumberLike, written
from symbolic.syntax.formula_text import formula_text

# A squared mean below this fraction of the second moment is taken for the error of the quadrature, and so for 0.
_ZERO_MEAN_TOLERANCE = 1e-24


@dataclass(frozen=True)
class Prior:
    """The distribution of one component. Build it with `discrete`, `density` or `mixture`.

    Weights and densities are normalized for you. Symbols other than the variable are parameters, whose
    values may be given by keyword.
    """

    label: str = field(compare=False)
    atoms: tuple[tuple[Expr, Expr], ...] = ()
    densities: tuple[tuple[Expr, Piece], ...] = ()
    parameters: tuple[Parameter, ...] = ()
    # This is True for the Boltzmann weight of a loss or a penalty, which is not normalized and need not be integrable.
    is_weight: bool = False

    @staticmethod
    def discrete(
        weights: Mapping[Any, NumberLike] | Iterable[tuple[NumberLike, NumberLike]],
        /,
        **parameters: NumberLike | Parameter,
    ) -> "Prior":
        """P(x) ∝ Σ weight·δ(x - value).

        Args:
            weights: {value: weight}, or such pairs.
            **parameters: Values of the symbols in it.

        Returns:
            The prior.
        """
        pairs = list(weights.items() if isinstance(weights, Mapping) else weights)
        flat, adopted = adopt([entry for pair in pairs for entry in pair], None, parameters)
        if not pairs or any(entry.has(oo, -oo) for entry in flat):
            raise InputError("a discrete prior needs finite value:weight pairs, as in discrete(-1:1, 1:1)")
        atoms = tuple(zip(flat[::2], _normalized_weights(flat[1::2], adopted), strict=True))
        label = ", ".join(f"{written(place)}:{written(weight)}" for place, weight in atoms)
        return Prior(f"discrete({label}{declarations(adopted)})", atoms, (), adopted)

    @staticmethod
    def density(
        formula: NumberLike, low: NumberLike = -oo, high: NumberLike = oo, /, **parameters: NumberLike | Parameter
    ) -> "Prior":
        """P(x) ∝ formula.

        Args:
            formula: A SymPy expression in the symbol named x.
            low, high: The ends of its support.
            **parameters: Values of the other symbols in it.

        Returns:
            The prior.
        """
        (formula, low, high), adopted = adopt([formula, low, high], x, parameters, x)
        if low.has(x) or high.has(x) or not (high > low).subs(typical_values(adopted)):
            raise InputError(f"a density needs low < high, not {written(low)} and {written(high)}")
        label = f"density({formula_text(formula)}, {written(low)}, {written(high)}{declarations(adopted)})"
        return Prior(label, (), ((S.One, Piece(formula, low, high)),), adopted)

    @staticmethod
    def mixture(parts: Iterable[tuple["Prior", NumberLike]], /, **parameters: NumberLike | Parameter) -> "Prior":
        """P ∝ Σ weight·prior.

        Args:
            parts: Pairs (prior, weight).
            **parameters: Values of the symbols in the weights.

        Returns:
            The prior.
        """
        pairs = list(parts)
        weights, adopted = adopt([weight for _, weight in pairs], None, parameters)
        priors = _with_distinct_parameters([prior for prior, _ in pairs], adopted)
        weighted = list(zip(priors, _normalized_weights(weights, adopted), strict=True))
        label = ", ".join(f"{prior.label}:{written(weight)}" for prior, weight in weighted)
        return Prior(
            f"mixture({label}{declarations(adopted)})",
            tuple((place, share * weight) for prior, share in weighted for place, weight in prior.atoms),
            tuple((share * weight, piece) for prior, share in weighted for weight, piece in prior.densities),
            tuple(dict.fromkeys(chain(adopted, *(prior.parameters for prior in priors)))),
        )

    def rewritten(self, mapping: Mapping[Symbol, Expr], parameters: tuple[Parameter, ...]) -> "Prior":
        return replace(
            self,
            atoms=tuple((place.xreplace(mapping), weight.xreplace(mapping)) for place, weight in self.atoms),
            densities=tuple(
                (weight.xreplace(mapping), Piece(*(entry.xreplace(mapping) for entry in piece)))
                for weight, piece in self.densities
            ),
            parameters=parameters,
        )

    def shapes(self, density: Piece) -> list[Piece]:
        """One of `densities`, not normalized, in smooth pieces."""
        pieces = smooth_pieces(density.formula, x, density.low, density.high, typical_values(self.parameters))
        if self.is_weight:
            return pieces
        return [term for piece in pieces for term in positive_terms(in_exponentials(piece))]

    @cached_property
    def measure(self) -> Measure:
        weights: dict[Expr, Expr] = {}
        for place, weight in self.atoms:
            weights[place] = weights.get(place, S.Zero) + weight
        measure = Measure(tuple((place, weight) for place, weight in weights.items() if weight != 0))
        for weight, density in self.densities:
            shapes = self.shapes(density) if weight != 0 else []
            if shapes:
                norm = S.One if self.is_weight else sum(map(piece_integral, shapes))
                measure += Measure((), tuple(shapes)).scaled(weight / norm)
        return measure

    @cached_property
    def second_moment(self) -> Expr:
        return self.moment(2)

    def moment(self, order: int) -> Expr:
        moment = self.measure.moment(order)
        if moment.has(Integral):
            return moment
        if order == 1 and moment.free_symbols and self._vanishes(moment):
            return S.Zero
        return moment.cancel()

    @cached_property
    def is_centred(self) -> bool:
        """Whether the mean is 0 for all parameters. A mean with no closed form is tested at their typical values."""
        mean = self.moment(1)
        if not mean.has(Integral):
            return bool(mean == 0)
        ratio = (mean**2 / self.second_moment).subs(typical_values(self.parameters))
        evaluated = {integral: integral.evalf(15, maxn=15) for integral in ratio.atoms(Integral)}
        return bool(ratio.xreplace(evaluated) < _ZERO_MEAN_TOLERANCE)

    def _vanishes(self, expression: Expr) -> bool:
        """Test numerically for a zero that SymPy misses, such as √(1/a) - 1/√a, at and near the parameters' values."""
        values = typical_values(self.parameters)
        nearby = {symbol: value * (1 - S.One / (97 + k)) for k, (symbol, value) in enumerate(values.items())}
        return all(abs(expression.subs(point).evalf(60)) < 1e-50 for point in (values, nearby))

    @property
    def continuous_weight(self) -> Expr:
        return sum((weight for weight, _ in self.densities), S.Zero)

    def __str__(self) -> str:
        return self.label


def _with_distinct_parameters(parts: list[Prior], of_weights: tuple[Parameter, ...]) -> list[Prior]:
    """The parts of a mixture, with each part's number appended to a parameter on whose value they disagree."""
    distinct = {*of_weights, *(parameter for part in parts for parameter in part.parameters)}
    uses = Counter(parameter.name for parameter in distinct)

    def numbered(parameter: Parameter, number: int) -> Parameter:
        if uses[parameter.name] == 1:
            return parameter
        separator = "_" if parameter.name[-1].isdigit() else ""
        name = f"{parameter.name}{separator}{number}"
        while name in uses:
            name += f"_{number}"
        return replace(parameter, name=name)

    renamed = [
        tuple(numbered(parameter, number) for parameter in part.parameters) for number, part in enumerate(parts, 1)
    ]
    return [
        part.rewritten(
            {old.symbol: new.symbol for old, new in zip(part.parameters, parameters, strict=True)}, parameters
        )
        for part, parameters in zip(parts, renamed, strict=True)
    ]


def in_exponentials(piece: Piece) -> Piece:
    """Write hyperbolic functions as exponentials in one fraction, whose logarithm is numerically stable."""
    formula = piece.formula
    if formula.has(cosh, sinh, tanh):
        formula = formula.rewrite([cosh, sinh, tanh], exp)
    if formula.has(exp) and any(term.could_extract_minus_sign() for term in formula.as_ordered_terms()):
        numerator, denominator = formula.together().as_numer_denom()
        formula = numerator / denominator
    elif piece.formula.has(tanh):
        formula = formula.together()
    return piece._replace(formula=formula)


def declarations(parameters: tuple[Parameter, ...]) -> str:
    """Parameters as they are declared at the end of a definition."""
    return "".join(f", {p.name}={p.name if p.value is None else written(p.value)}" for p in parameters)


def _normalized_weights(weights: list[Expr], parameters: tuple[Parameter, ...]) -> list[Expr]:
    values = typical_values(parameters)
    for weight in weights:
        if weight.subs(values) < 0:
            raise InputError(f"the weight {written(weight)} is negative; weights must be 0 or more")
    total = sum(weights, S.Zero).expand()
    if total.subs(values) == 0:
        raise InputError("the weights add up to 0; at least one must be positive")
    return [weight / total for weight in weights]
