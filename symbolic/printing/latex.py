"""Derived expressions as LaTeX."""

import sympy
from sympy import Expr, Integral, Symbol
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE

from symbolic.algebra.gaussian import GaussianAverage
from symbolic.printing.names import latex_name
from symbolic.printing.ordering import ordered_terms


class _Latex(LatexPrinter):
    def _as_ordered_terms(self, expression: Expr, order: str | None = None) -> list[Expr]:
        return ordered_terms(expression)

    def _print_Symbol(self, symbol: Symbol, style: str = "plain") -> str:
        return latex_name(symbol.name)

    def _hprint_Function(self, name: str) -> str:
        return f"\\{name}" if name in ("tanh", "cosh", "sinh", "sin", "cos", "tan") else latex_name(name)

    def _print_Pow(self, power: Expr) -> str:
        # Left to itself the printer would write H^{2}(x) for a named function, and nest superscripts on G'.
        if (
            isinstance(power.base, AppliedUndef | GaussianAverage)
            and not power.exp.could_extract_minus_sign()
            and power.exp != sympy.S.Half
        ):
            return rf"\left[{self._print(power.base)}\right]^{{{self._print(power.exp)}}}"
        return super()._print_Pow(power)

    def _print_Mul(self, product: Expr) -> str:
        """An integral stands after its coefficient, not shrunk into the numerator of a fraction."""
        integrals = [factor for factor in product.args if isinstance(factor, GaussianAverage | Integral)]
        # The printer also sends a reciprocal here.
        if len(integrals) != 1 or not product.is_Mul:
            return super()._print_Mul(product)
        coefficient = sympy.Mul(*(factor for factor in product.args if factor is not integrals[0]))
        shown = "-" if coefficient == -1 else self.parenthesize(coefficient, PRECEDENCE["Add"] * coefficient.is_Add)
        return f"{shown} {self._print(integrals[0])}"

    def _needs_mul_brackets(self, factor: Expr, first: bool = False, last: bool = False) -> bool:
        return (isinstance(factor, GaussianAverage) and not last) or super()._needs_mul_brackets(factor, first, last)

    def _print_ExpBase(self, call: Expr, exp: str | None = None) -> str:
        if call.args[0].count_ops() < 5:
            return super()._print_ExpBase(call, exp)
        return self._do_exponent(rf"\exp\left({self._print(call.args[0])}\right)", exp)


def as_latex(expression: Expr) -> str:
    """An expression typeset as in a derivation.

    Args:
        expression: Any SymPy expression.

    Returns:
        LaTeX, without dollar signs.
    """
    return _Latex({"ln_notation": True}).doprint(expression)
