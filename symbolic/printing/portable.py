"""Derived expressions in a form that plain SymPy reads back."""

import builtins
import keyword

import sympy
from sympy import Basic, Expr, Function, Symbol, sqrt
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from symbolic.algebra.functions import H, normal_density
from symbolic.algebra.gaussian import GaussianAverage


class _Portable(StrPrinter):
    """Names that SymPy would take for its own objects, such as Q or beta, are spelled as Symbol('Q')."""

    def __init__(self) -> None:
        super().__init__()
        self.printed: dict[Basic, str] = {}

    def _print(self, part: object, **options: object) -> str:
        # The results are cached, because an equation of state repeats the same long parts many times.
        if options or not isinstance(part, Expr):
            return super()._print(part, **options)
        if part not in self.printed:
            self.printed[part] = self._average(part) if isinstance(part, GaussianAverage) else super()._print(part)
        return self.printed[part]

    def _average(self, average: GaussianAverage) -> str:
        weight, body = self._print(normal_density(average.variable)), self.parenthesize(average.body, PRECEDENCE["Mul"])
        return f"Integral({weight}*{body}, ({self._print(average.variable)}, -oo, oo))"

    def _print_CountSum(self, total: Expr) -> str:
        return self._print(sympy.Sum(*total.args))

    def _print_H(self, tail: H) -> str:
        return f"(erfc({self._print(tail.args[0] / sqrt(2))})/2)"

    def _print_Symbol(self, symbol: Symbol) -> str:
        name = "lam" if symbol.name == "lambda" else symbol.name
        taken = hasattr(sympy, name) or hasattr(builtins, name) or keyword.iskeyword(name) or not name.isidentifier()
        return f"Symbol({name!r})" if taken else name

    _print_Dummy = _print_Symbol

    def _print_AppliedUndef(self, call: Function) -> str:
        return f"Function({call.func.__name__!r})({self.stringify(call.args, ', ')})"


def as_sympy(expression: Expr) -> str:
    """Text that `sympy.sympify` reads back, in its own functions and plain symbols. λ is named lam."""
    return _Portable().doprint(expression)
