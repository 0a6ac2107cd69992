"""Derived expressions as one line of Unicode text."""

import sympy
from sympy import Expr, Integral, Symbol
from sympy.core.function import AppliedUndef
from sympy.printing.precedence import precedence
from sympy.printing.str import StrPrinter

from symbolic.printing.names import SUPERSCRIPTS, text_name
from symbolic.printing.ordering import ordered_terms


class _Text(StrPrinter):
    def _as_ordered_terms(self, expression: Expr, order: str | None = None) -> list[Expr]:
        return ordered_terms(expression)

    def _print_Symbol(self, symbol: Symbol) -> str:
        return text_name(symbol.name)

    def _print_Function(self, call: Expr) -> str:
        name = call.func.__name__
        name = (
            text_name(name)
            if isinstance(call, AppliedUndef)
            else {"log": "ln", "DiracDelta": "δ", "Heaviside": "θ"}.get(name, name)
        )
        return f"{name}({self.stringify(getattr(call, 'pargs', call.args), ', ')})"

    _print_Heaviside = _print_Function

    def _print_Order(self, remainder: Expr) -> str:
        return f"O({self._print(remainder.expr)})"

    def _print_Pi(self, _: Expr) -> str:
        return "π"

    def _print_Infinity(self, _: Expr) -> str:
        return "∞"

    def _print_NegativeInfinity(self, _: Expr) -> str:
        return "-∞"

    def _print_Abs(self, call: Expr) -> str:
        return f"|{self._print(call.args[0])}|"

    def _print_Pow(self, power: Expr, rational: bool = False) -> str:
        if power.exp.is_number and power.exp.is_negative:
            return f"1/{self.parenthesize(sympy.Pow(power.base, -power.exp), precedence(power) - 1, strict=False)}"
        base = self.parenthesize(power.base, precedence(power), strict=False)
        if power.exp == sympy.S.Half:
            return f"√{base}"
        if power.exp.is_Integer:
            return base + str(power.exp).translate(SUPERSCRIPTS)
        return f"{base}^{self.parenthesize(power.exp, precedence(power), strict=False)}"

    def _print_Mul(self, product: Expr) -> str:
        return super()._print_Mul(product).replace("*", " ")

    def _print_Integral(self, integral: Integral) -> str:
        variable, low, high = map(self._print, integral.limits[0])
        span = "" if (low, high) == ("-∞", "∞") else f"({low}..{high})"
        return f"∫d{variable}{span} [{self._print(integral.function)}]"

    def _print_Derivative(self, derivative: Expr) -> str:
        variable, count = derivative.variable_count[0]
        power = str(count).translate(SUPERSCRIPTS) * (int(count) > 1)
        return f"∂{power}/∂{self._print(variable)}{power} {self._print(derivative.expr)}"

    def _print_Piecewise(self, cases: Expr) -> str:
        shown = [
            f"{self._print(value)} {'otherwise' if where == sympy.true else f'if {self._print(where)}'}"
            for value, where in cases.args
        ]
        return "{" + "; ".join(shown) + "}"

    def _print_Relational(self, relation: Expr) -> str:
        sign = {"==": "=", ">=": "≥", "<=": "≤", "!=": "≠"}.get(relation.rel_op, relation.rel_op)
        return f"{self._print(relation.lhs)} {sign} {self._print(relation.rhs)}"

    def _print_And(self, conditions: Expr) -> str:
        return " and ".join(map(self._print, sympy.ordered(conditions.args)))

    def _print_Or(self, conditions: Expr) -> str:
        return " or ".join(map(self._print, sympy.ordered(conditions.args)))


def as_text(expression: Expr) -> str:
    """An expression written as in a derivation.

    Args:
        expression: Any SymPy expression.

    Returns:
        One line of Unicode.
    """
    return _Text().doprint(expression)
