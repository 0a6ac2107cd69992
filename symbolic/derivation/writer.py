"""Writing derived equations in plain symbols, shortened by names where they would be too long to read."""

from collections.abc import Callable

from sympy import Add, Expr, Function, S, Symbol
from sympy.core.function import AppliedUndef

from symbolic.algebra.symbols import lam, lam2
from symbolic.algebra.tidying import tidy
from symbolic.derivation.steps import Formula
from symbolic.models.spec import Spec
from symbolic.theory.average_symbols import Averages
from symbolic.theory.equations import equations

# Longer expressions are shown through the names of Z and its derivatives.
READABLE = 50


def stated(name: str, left: Expr, expression: Expr, shown: Expr | None = None) -> Formula:
    return Formula(name, left, expression, expression if shown is None else shown)


def readable(name: str, left: Expr, build: Callable[[bool], Expr]) -> Formula:
    expression = build(False)
    return stated(name, left, expression, build(True) if expression.count_ops() > READABLE else None)


class Writer:
    """Writes one set of equations in plain symbols, keeping each name it introduces with its meaning."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.equations = spec, equations(spec)
        self.plain: dict[Expr, Expr] = {lam2: lam**2}
        for index, (own, overlap) in enumerate(zip(self.equations.conjugates, self.equations.overlaps, strict=True)):
            self.plain.update({dummy: self.of_species(symbol, index) for symbol, dummy in {**own, **overlap}.items()})
        self.names: dict[Expr, Expr] = {}
        self.meanings: dict[Expr, Expr] = {}

    def species_tag(self, index: int) -> str:
        return f"_{index + 1}" if len(self.spec.species) > 1 else ""

    def tag(self, index: int) -> str:
        return f"_{index + 1}" if len(self.spec.interactions) > 1 else ""

    def of_species(self, symbol: Symbol, index: int) -> Symbol:
        return Symbol(symbol.name + self.species_tag(index), **symbol.assumptions0)

    def define(self, averages: Averages, polynomial: Expr, name: Expr, meaning: Expr, factor: Expr = S.One) -> None:
        """From now on `name` is written for factor·E[polynomial]."""
        number, symbol = averages(polynomial).as_coeff_Mul()
        self.names[symbol], self.meanings[name] = name / (number * factor), meaning

    def shown(self, expression: Expr) -> Expr:
        for averages in (*self.equations.priors, *self.equations.channels):
            sums = {
                symbol: P for symbol, P in list(averages.polynomials.items()) if P.is_Add and expression.has(symbol)
            }
            expression = expression.xreplace({symbol: Add(*map(averages, P.args)) for symbol, P in sums.items()})
        return expression.xreplace(self.names).xreplace(self.plain)

    def formula(self, name: str, left: Expr, expression: Expr, inline: bool = False) -> Formula:
        shown = Add(*(tidy(term) for term in Add.make_args(self.shown(expression))))
        full = shown.xreplace(self.meanings)
        return stated(name, left, full, None if inline and full.count_ops() <= READABLE else shown)


def tagged(expression: Expr, tag: str) -> Expr:
    return (
        expression.replace(lambda e: isinstance(e, AppliedUndef), lambda e: Function(e.func.__name__ + tag)(*e.args))
        if tag
        else expression
    )
