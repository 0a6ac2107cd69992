"""Named parameters of priors, channels and models, with their domains."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from sympy import Basic, Expr, S, Symbol, oo

from symbolic.algebra.pieces import inner_point
from symbolic.errors import InputError
from symbolic.syntax.exact import NumberLike, exact, rationalized, written

# A range holds the two ends of an interval of a parameter.
Range = tuple[Expr, Expr]


@dataclass(frozen=True)
class Parameter:
    name: str
    value: Expr | None = None
    low: Expr = S.Zero
    high: Expr = oo
    # These say whether the domain includes its lower and its upper end.
    closed: tuple[bool, bool] = (False, False)
    # An implicit parameter is a default that the user never mentioned. It appears as its value unless it is varied.
    implicit: bool = False
    # This is False for a user-defined parameter, whose domain is a guess until the definition has been probed.
    declared: bool = True
    # This is True for αλ² in the low-rank limit, where it takes the role of α.
    is_snr: bool = False

    @cached_property
    def symbol(self) -> Symbol:
        return Symbol(self.name, positive=True) if self.low >= 0 else Symbol(self.name, real=True)

    @property
    def typical(self) -> Expr:
        """Its value, or else some point of its domain."""
        return inner_point(self.low, self.high) if self.value is None else self.value

    @property
    def at_an_end(self) -> bool:
        return self.value in (self.low, self.high)

    def at(self, given: NumberLike) -> "Parameter":
        value = exact(given, self.name)
        above = value > self.low or (value == self.low and self.closed[0])
        below = value < self.high or (value == self.high and self.closed[1])
        if not (above and below):
            raise InputError(f"{self.name} = {written(value)} is out of range: it needs {self.domain}")
        return replace(self, value=value, implicit=False)

    @property
    def domain(self) -> str:
        less = ["≤" if closed else "<" for closed in self.closed]
        if self.high == oo:
            finite = "" if self.closed[1] else " and finite"
            return f"{self.name} {'≥' if self.closed[0] else '>'} {written(self.low)}{finite}"
        return f"{written(self.low)} {less[0]} {self.name} {less[1]} {written(self.high)}"


def user_parameter(name: str, given: NumberLike | Parameter | None) -> Parameter:
    """A user-defined parameter. It is assumed to be positive unless its value says otherwise."""
    if isinstance(given, Parameter):
        return replace(given, name=name)
    if given is None:
        return Parameter(name, declared=False)
    return Parameter(name, low=S.Zero if exact(given, name) > 0 else -oo, declared=False).at(given)


def adopt(
    formulas: Iterable[NumberLike],
    variable: Symbol | None,
    given: Mapping[str, NumberLike | Parameter],
    target: Symbol | None = None,
    beside: Symbol | None = None,
) -> tuple[list[Expr], tuple[Parameter, ...]]:
    """A user's formulas rewritten in the toolkit's symbols, and their parameters.

    `variable` becomes `target`. Every other symbol is a parameter, except for a second variable `beside`.
    """
    expressions = [rationalized(f) if isinstance(f, Basic) else exact(f) for f in formulas]
    symbols = {symbol for expression in expressions for symbol in expression.free_symbols}
    variables = {old.name: new for old, new in ((variable, target), (beside, beside)) if old is not None}
    names = sorted({symbol.name for symbol in symbols} - variables.keys())
    for name in given:
        if name not in names:
            raise InputError(f"the parameter '{name}' does not appear in the definition; remove it")
    parameters = {name: user_parameter(name, given.get(name)) for name in names}
    renamed = {old: parameters[old.name].symbol if old.name in parameters else variables[old.name] for old in symbols}
    return [expression.xreplace(renamed) for expression in expressions], tuple(parameters.values())


def typical_values(parameters: Iterable[Parameter]) -> dict[Symbol, Expr]:
    return {parameter.symbol: parameter.typical for parameter in parameters}
