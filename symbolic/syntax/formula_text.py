"""A SymPy formula as text that the parser reads back."""

from sympy import Expr
from sympy.printing.str import StrPrinter


class _Printer(StrPrinter):
    def _print_Exp1(self, _: Expr) -> str:
        # Either of e and E may be the name of a parameter.
        return "exp(1)"

    def _print_Heaviside(self, step: Expr) -> str:
        # The second argument, the value at 0, never matters and is omitted.
        return f"Heaviside({self._print(step.args[0])})"

    def _print_ITE(self, choice: Expr) -> str:
        return self._print(choice.to_nnf())


def formula_text(formula: Expr) -> str:
    return _Printer().doprint(formula)
