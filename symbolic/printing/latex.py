"""Derived expressions as LaTeX."""

import re

from sympy import Basic, Expr, Integral, S, Sum, Symbol, cosh, exp, log, ordered, sinh, tanh
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from symbolic.algebra.functions import H
from symbolic.algebra.gaussian import GaussianAverage
from symbolic.printing.marks import Density, Mark, Mean, Operator
from symbolic.printing.names import latex_name, letters
from symbolic.printing.ordering import (
    INTEGRALS,
    Product,
    arranged,
    as_chain,
    is_bare_in_logarithm,
    is_short_exponent,
    needs_brackets_as_base,
    oriented,
    signed_terms,
)

_FUNCTIONS = {
    "H": "H",
    "Density": r"\varphi",
    "Heaviside": r"\theta",
    "DiracDelta": r"\delta",
    "sign": r"\operatorname{sgn}",
}
_BUILT_IN = ("tanh", "cosh", "sinh", "sin", "cos", "tan")


def _enclosed(text: str, opening: str = "(", closing: str = ")") -> str:
    is_tall = re.search(r"\\(frac|int|sum|prod|left|begin)", text)
    return rf"\left{opening}{text}\right{closing}" if is_tall else f"{opening}{text}{closing}"


def _is_word(factor: Expr) -> bool:
    """Whether the factor is set as a word, such as snr, which needs space to separate it from its neighbours."""
    base = factor.as_base_exp()[0]
    return base.is_Symbol and not isinstance(base, Mark) and latex_name(base.name).startswith(r"\mathrm")


class _Latex(LatexPrinter):
    # In a superscript fractions are written with a slash.
    in_script = False

    def terms(self, total: Expr) -> list[str]:
        return signed_terms(total, self._term)

    def _term(self, term: Product | Expr) -> str:
        if not isinstance(term, Product):
            return self._print(term)
        if not term.denominator:
            shown = self._factors(term.numerator + term.tail)
        elif self.in_script:
            below = self._factors(term.denominator)
            shown = (
                f"{self._factors(term.numerator + term.tail)}/{f'({below})' if len(term.denominator) > 1 else below}"
            )
        else:
            above, below = (
                self._print(factors[0]) if len(factors) == 1 else self._factors(factors)
                for factors in (term.numerator, term.denominator)
            )
            shown = rf"\frac{{{above}}}{{{below}}}"
            if term.tail:
                shown += f" {self._factors(term.tail)}"
        return f"-{shown}" if term.negative else shown

    def _factors(self, factors: list[Expr]) -> str:
        shown = ""
        for index, factor in enumerate(factors):
            printed = self._print(factor)
            is_open_ended = isinstance(factor, INTEGRALS) and index < len(factors) - 1
            if factor.is_Add or factor.is_Mul or is_open_ended:
                printed = _enclosed(printed, *("[]" if "(" in printed or is_open_ended else "()"))
            is_apart = re.search(r"\\sqrt\{[^ ]*\}$|\\right\)$", shown) or any(
                map(_is_word, factors[index - 1 : index + 1])
            )
            gap = r" \cdot " if printed[0].isdigit() else r"\, " if is_apart else " "
            shown += gap + printed if shown else printed
        return shown or "1"

    def _script(self, exponent: Expr) -> str:
        outer, self.in_script = self.in_script, True
        shown = self._print(exponent)
        self.in_script = outer
        return shown

    def _print_Add(self, total: Expr, order: str | None = None) -> str:
        return " ".join(self.terms(total))

    def _print_Mul(self, product: Expr) -> str:
        return self._term(arranged(product)) if product.is_commutative else super()._print_Mul(product)

    def _print_Rational(self, number: Expr) -> str:
        return str(number) if number.q == 1 else self._term(arranged(number))

    def _print_Symbol(self, symbol: Symbol, style: str = "plain") -> str:
        return symbol.name if isinstance(symbol, Mark) else latex_name(symbol.name)

    def _print_Pow(self, power: Expr) -> str:
        base, exponent = power.args
        if exponent.as_coeff_Mul()[0].is_negative:
            return self._print_Mul(power)
        if exponent == S.Half:
            return rf"\sqrt{{{self._print(base)}}}"
        if isinstance(base, tanh | cosh | sinh):
            return rf"\{base.func.__name__}^{{{self._script(exponent)}}}{_enclosed(self._print(base.args[0]))}"
        shown = self._print(base)
        if (
            needs_brackets_as_base(base)
            or isinstance(base, exp)
            or (isinstance(base, Mark) and re.search(r"['^]", shown) and not shown.endswith("rangle"))
        ):
            shown = _enclosed(shown, *("[]" if "(" in shown else "()"))
        return f"{shown}^{{{self._script(exponent)}}}"

    def _print_Function(self, call: Expr, exp: str | None = None) -> str:
        name = call.func.__name__
        if not (isinstance(call, AppliedUndef | H | Density) or name in _FUNCTIONS or name in _BUILT_IN):
            return super()._print_Function(call, exp)
        head = latex_name(name) if isinstance(call, AppliedUndef) else _FUNCTIONS.get(name, f"\\{name}")
        return head + _enclosed(", ".join(map(self._print, getattr(call, "pargs", call.args))))

    _print_Heaviside = _print_DiracDelta = _print_Function

    def _print_log(self, call: log, exp: str | None = None) -> str:
        shown = self._print(call.args[0])
        return (
            rf"\ln {shown}"
            if is_bare_in_logarithm(call.args[0])
            else r"\ln" + _enclosed(shown, *("[]" if "(" in shown else "()"))
        )

    def _print_Abs(self, call: Expr, exp: str | None = None) -> str:
        return _enclosed(self._print(call.args[0]), "|", "|")

    def _print_ExpBase(self, call: Expr, exp: str | None = None) -> str:
        (argument,) = call.args
        if is_short_exponent(argument):
            return f"e^{{{self._script(argument)}}}"
        return r"\exp" + _enclosed(self._print(argument))

    def _acted_on(self, body: Expr) -> str:
        shown = self._print(body)
        return _enclosed(shown, "[", "]") if body.is_Add or shown.startswith("-") else shown

    def _print_GaussianAverage(self, average: GaussianAverage) -> str:
        return rf"\int\!\mathcal{{D}}{self._print(average.variable)}\, {self._acted_on(average.body)}"

    def _print_Integral(self, integral: Integral) -> str:
        (variable, *ends), *more = integral.limits
        if more or len(ends) != 2:
            return super()._print_Integral(integral)
        span = (
            r"\!" if ends == [-S.Infinity, S.Infinity] else f"_{{{self._script(ends[0])}}}^{{{self._script(ends[1])}}}"
        )
        return rf"\int{span} d{self._print(variable)}\, {self._acted_on(integral.function)}"

    def _print_CountSum(self, total: Integral) -> str:
        return self._print(Sum(*total.args))

    def _print_Operator(self, operator: Operator) -> str:
        return f"{self._print(operator.args[0])} {self._acted_on(operator.args[1])}"

    def _print_Mean(self, mean: Mean) -> str:
        body, subscript = map(self._print, mean.args)
        return _enclosed(body, r"\langle ", r" \rangle").replace(r"\right \r", r"\right\r") + f"_{{{subscript}}}"

    def _print_Derivative(self, derivative: Expr) -> str:
        def power(count: Expr) -> str:
            return "" if count == 1 else f"^{{{count}}}"

        below = " ".join(
            rf"\partial {self._print(variable)}{power(count)}" for variable, count in derivative.variable_count
        )
        return rf"\frac{{\partial{power(derivative.derivative_count)}}}{{{below}}} {self._acted_on(derivative.expr)}"

    def _print_Given(self, given: Expr) -> str:
        return r" \mid ".join(map(self._print, given.args))

    def _print_Call(self, call: Expr) -> str:
        return self._print(call.args[0]) + _enclosed(", ".join(map(self._print, call.args[1:])))

    def _print_Piecewise(self, cases: Expr) -> str:
        rows = [
            rf"\displaystyle {self._print(value)} & " + (r"\text{otherwise}" if where == S.true else self._print(where))
            for value, where in cases.args
        ]
        gap = r" \\[2.2ex] " if any(r"\frac" in row for row in rows) else r" \\ "
        return rf"\begin{{cases}} {gap.join(rows)} \end{{cases}}"

    def _print_Relational(self, relation: Expr) -> str:
        return super()._print_Relational(oriented(relation))

    def _print_And(self, conditions: Expr) -> str:
        chain = as_chain(conditions)
        return (
            " < ".join(map(self._print, chain))
            if chain
            else r" \text{ and } ".join(map(self._print, ordered(conditions.args)))
        )

    def _print_Or(self, conditions: Expr) -> str:
        return r" \text{ or } ".join(map(self._print, ordered(conditions.args)))

    def _print(self, expression: Basic, **options: object) -> str:
        # GaussianAverage._latex would take precedence. It is meant for SymPy's printer, and does not arrange the body
        # as this printer does.
        if isinstance(expression, GaussianAverage):
            return self._print_GaussianAverage(expression)
        return super()._print(expression, **options)


def latex_terms(expression: Expr) -> list[str]:
    """The pieces between which a line may be broken. Symbols keep their names."""
    return _Latex().terms(expression)


def as_latex(expression: Expr) -> str:
    """An expression typeset as in a derivation, with Δ, ε and κ for a variance, a flip and a width.

    Args:
        expression: Any SymPy expression.

    Returns:
        LaTeX, without dollar signs.
    """
    named = (
        [symbol for symbol in expression.atoms(Symbol) if not isinstance(symbol, Mark)]
        if isinstance(expression, Basic)
        else []
    )
    short = letters(sorted(symbol.name for symbol in named), any_word=False)
    renamed = {symbol: Symbol(short[symbol.name], **symbol.assumptions0) for symbol in named if symbol.name in short}
    return _Latex().doprint(expression.xreplace(renamed) if renamed else expression)
