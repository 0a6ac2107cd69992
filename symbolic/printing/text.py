"""Derived expressions as one line of Unicode text."""

import sympy
from sympy import Expr, Integral, S, Symbol
from sympy.core.function import AppliedUndef
from sympy.printing.precedence import precedence
from sympy.printing.str import StrPrinter

from symbolic.printing.marks import Mark, Mean, Operator, in_unicode
from symbolic.printing.names import SUPERSCRIPTS, text_name
from symbolic.printing.ordering import (
    INTEGRALS,
    Product,
    arranged,
    as_chain,
    is_bare_in_logarithm,
    needs_brackets_as_base,
    oriented,
    signed_terms,
)

_FUNCTIONS = {"log": "ln", "DiracDelta": "δ", "Heaviside": "θ", "Density": "φ", "Max": "max", "Min": "min"}


class _Text(StrPrinter):
    def terms(self, total: Expr) -> list[str]:
        return signed_terms(total, self._term)

    def _term(self, term: Product | Expr) -> str:
        if not isinstance(term, Product):
            return self._print(term)
        numerator, denominator, tail = (" ".join(map(self._factor, side)) for side in term[1:])
        sign = "-" if term.negative else ""
        if not denominator:
            return sign + (f"{numerator} {tail}".strip() or "1")
        denominator = f"({denominator})" if len(term.denominator) > 1 else denominator
        if tail and (term.tail[-1].has(*INTEGRALS, sympy.log) or numerator):
            return f"{sign}({numerator or 1}/{denominator}) {tail}"
        return f"{sign}{numerator or tail or 1}/{denominator}"

    def _factor(self, factor: Expr) -> str:
        return f"({self._print(factor)})" if factor.is_Add or factor.is_Mul else self._print(factor)

    def _print_Add(self, total: Expr, order: str | None = None) -> str:
        return " ".join(self.terms(total))

    def _print_Mul(self, product: Expr) -> str:
        return self._term(arranged(product)) if product.is_commutative else super()._print_Mul(product)

    def _print_Symbol(self, symbol: Symbol) -> str:
        return in_unicode(symbol.name) if isinstance(symbol, Mark) else text_name(symbol.name)

    _print_Dummy = _print_Symbol

    def _print_Function(self, call: Expr) -> str:
        name = call.func.__name__
        name = text_name(name) if isinstance(call, AppliedUndef) else _FUNCTIONS.get(name, name)
        if name == "ln" and is_bare_in_logarithm(call.args[0]):
            return f"ln {self._print(call.args[0])}"
        return f"{name}({self.stringify(getattr(call, 'pargs', call.args), ', ')})"

    _print_Heaviside = _print_Max = _print_Min = _print_Function

    def _print_Order(self, remainder: Expr) -> str:
        return f"O({self._print(remainder.expr)})"

    def _print_Pi(self, _: Expr) -> str:
        return "π"

    def _print_Exp1(self, _: Expr) -> str:
        return "e"

    def _print_Infinity(self, _: Expr) -> str:
        return "∞"

    def _print_NegativeInfinity(self, _: Expr) -> str:
        return "-∞"

    def _print_Abs(self, call: Expr) -> str:
        return f"|{self._print(call.args[0])}|"

    def _print_Pow(self, power: Expr, rational: bool = False) -> str:
        if power.exp.as_coeff_Mul()[0].is_negative:
            return self._print_Mul(power)
        base = self._print(power.base)
        base = f"({base})" if needs_brackets_as_base(power.base) or (power.exp != S.Half and "^" in base[-3:]) else base
        if power.exp == S.Half:
            return f"√{base}"
        if power.exp.is_Integer:
            return base + str(power.exp).translate(SUPERSCRIPTS)
        return f"{base}^{self.parenthesize(power.exp, precedence(power), strict=False)}"

    def _print_Integral(self, integral: Integral) -> str:
        variable, *ends = map(self._print, integral.limits[0])
        span = "" if ends in ([], ["-∞", "∞"]) else f"({'..'.join(ends)})"
        return f"∫d{variable}{span} [{self._print(integral.function)}]"

    def _print_CountSum(self, total: Integral) -> str:
        variable, low, _ = map(self._print, total.limits[0])
        return f"Σ_({variable}≥{low}) [{self._print(total.function)}]"

    def _print_factorial(self, call: Expr) -> str:
        return f"{self.parenthesize(call.args[0], 100)}!"

    def _print_Operator(self, operator: Operator) -> str:
        mark, body = operator.args
        return f"{self._print(mark).strip()} {f'[{self._print(body)}]' if body.is_Add else self._print(body)}"

    def _print_Mean(self, mean: Mean) -> str:
        return f"⟨{self._print(mean.args[0])}⟩_{self._print(mean.args[1])}"

    def _print_Given(self, given: Expr) -> str:
        return self.stringify(given.args, " | ")

    def _print_Call(self, call: Expr) -> str:
        return f"{self._print(call.args[0])}({self.stringify(call.args[1:], ', ')})"

    def _print_Derivative(self, derivative: Expr) -> str:
        def power(count: Expr) -> str:
            return "" if count == 1 else str(count).translate(SUPERSCRIPTS)

        below = "".join(f"∂{self._print(variable)}{power(count)}" for variable, count in derivative.variable_count)
        return f"∂{power(derivative.derivative_count)}/{below} {self._factor(derivative.expr)}"

    def _print_Piecewise(self, cases: Expr) -> str:
        shown = [
            f"{self._print(value)} {'otherwise' if where == sympy.true else f'if {self._print(where)}'}"
            for value, where in cases.args
        ]
        return "{" + "; ".join(shown) + "}"

    def _print_Relational(self, relation: Expr) -> str:
        relation = oriented(relation)
        sign = {"==": "=", ">=": "≥", "<=": "≤", "!=": "≠"}.get(relation.rel_op, relation.rel_op)
        return f"{self._print(relation.lhs)} {sign} {self._print(relation.rhs)}"

    def _print_And(self, conditions: Expr) -> str:
        chain = as_chain(conditions)
        return (
            " < ".join(map(self._print, chain))
            if chain
            else " and ".join(map(self._print, sympy.ordered(conditions.args)))
        )

    def _print_Or(self, conditions: Expr) -> str:
        return " or ".join(map(self._print, sympy.ordered(conditions.args)))


def text_terms(expression: Expr) -> list[str]:
    """The pieces between which a line may be broken."""
    return _Text().terms(expression)


def as_text(expression: Expr) -> str:
    """An expression written as in a derivation.

    Args:
        expression: Any SymPy expression.

    Returns:
        One line of Unicode.
    """
    return _Text().doprint(expression)
