"""Derived expressions in a form that plain SymPy reads back."""

import builtins
import keyword

import sympy
from sympy import Expr, Function, Symbol, erfc, sqrt
from sympy.printing.str import StrPrinter

from symbolic.algebra.functions import H
from symbolic.algebra.gaussian import GaussianAverage


def portable(expression: Expr) -> Expr:
    """The same expression in SymPy's own functions, and symbols without assumptions. λ is named lam."""
    plain = expression.replace(lambda e: isinstance(e, GaussianAverage), lambda e: e.as_integral())
    plain = plain.replace(H, lambda t: erfc(t / sqrt(2)) / 2)
    return plain.xreplace({s: Symbol("lam" if s.name == "lambda" else s.name) for s in plain.atoms(Symbol)})


class _Portable(StrPrinter):
    """Names that SymPy would take for its own objects, such as Q or beta, are spelled as Symbol('Q')."""

    def _print_Symbol(self, symbol: Symbol) -> str:
        name = symbol.name
        taken = hasattr(sympy, name) or hasattr(builtins, name) or keyword.iskeyword(name) or not name.isidentifier()
        return f"Symbol({name!r})" if taken else name

    def _print_AppliedUndef(self, call: Function) -> str:
        return f"Function({call.func.__name__!r})({self.stringify(call.args, ', ')})"


def as_sympy(expression: Expr) -> str:
    """Text that `sympy.sympify` reads back as `portable(expression)`."""
    return _Portable().doprint(portable(expression))
