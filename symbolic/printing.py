"""Derived expressions as text, as LaTeX, and in a form that plain SymPy reads back."""

import builtins
import keyword
import re
from typing import Any

import sympy
from sympy import Expr, Function, Integral, Symbol, erfc, sqrt
from sympy.core.function import AppliedUndef
from sympy.printing.conventions import split_super_sub
from sympy.printing.latex import LatexPrinter, greek_letters_set, tex_greek_dictionary
from sympy.printing.precedence import PRECEDENCE, precedence
from sympy.printing.str import StrPrinter

from symbolic.functions import H
from symbolic.gaussian import GaussianAverage

_GREEK = dict(
    zip(
        [
            "alpha",
            "beta",
            "gamma",
            "delta",
            "epsilon",
            "lambda",
            "rho",
            "sigma",
            "omega",
            "chi",
            "psi",
            "Psi",
            "Phi",
            "Lambda",
        ],
        "αβγδελρσωχψΨΦΛ",
        strict=True,
    )
)
_PRIMED = {"dM": "M", "dG": "G"}
_SLOPES = {"dg": "g", "dZ": "Z"}
_SUBSCRIPTS, _SUPERSCRIPTS = (str.maketrans("0123456789", digits) for digits in ("₀₁₂₃₄₅₆₇₈₉", "⁰¹²³⁴⁵⁶⁷⁸⁹"))


def _ordered(expression: Expr) -> list[Expr]:
    """Positive terms first, and among them numbers, then the plain, then those with a Gaussian variable."""
    terms, remainder = expression.as_ordered_terms(), expression.getO()
    if remainder is not None:
        powers = sorted(set(terms) - {remainder}, key=lambda term: term.as_coeff_exponent(remainder.variables[0])[1])
        return [*powers, remainder]
    return sorted(
        terms,
        key=lambda t: (
            t.could_extract_minus_sign(),
            not t.is_number or t.has(sympy.log),
            any(s.name == "z" for s in t.free_symbols),
        ),
    )


def _parts(name: str) -> tuple[str, list[str], bool]:
    base, _, subscripts = split_super_sub(name)
    if subscripts and base.rstrip("0123456789") in ("student", "prior", "channel"):
        # A parameter's role reads better as its subscript.
        base, subscripts = subscripts[-1], [base, *subscripts[:-1]]
    return base, [part for part in subscripts if part != "hat"], "hat" in subscripts


def text_name(name: str) -> str:
    base, subscripts, hat = _parts(name)
    shown = (
        f"{_PRIMED[base]}'" if base in _PRIMED else f"∂{_SLOPES[base]}" if base in _SLOPES else _GREEK.get(base, base)
    )
    tail = "".join(part.translate(_SUBSCRIPTS) if part.isdigit() else f"_{part}" for part in subscripts)
    return shown + "\u0302" * hat + tail


def latex_name(name: str) -> str:
    """A name of letters, digits and underscores, typeset. Anything else is dropped, so it stays text."""

    def word(text: str) -> str:
        if text in tex_greek_dictionary and len(tex_greek_dictionary[text]) > 1:
            return str(tex_greek_dictionary[text]).replace(r"\mathrm", r"\mathit")
        return (
            f"\\{text} "
            if text in greek_letters_set and text not in ("omicron", "lamda")
            else text
            if len(text) < 2 or text.isdigit()
            else rf"\mathrm{{{text}}}"
        )

    base, subscripts, hat = _parts(re.sub(r"[^A-Za-z0-9_]", "", name))
    shown = (
        f"{_PRIMED[base]}'"
        if base in _PRIMED
        else rf"\partial_\omega {_SLOPES[base]}"
        if base in _SLOPES
        else word(base).strip()
    )
    shown = rf"\hat{{{shown}}}" if hat else shown
    return f"{shown}_{{{','.join(word(part).strip() for part in subscripts)}}}" if subscripts else shown


class _Text(StrPrinter):
    def _as_ordered_terms(self, expression: Expr, order: Any = None) -> list[Expr]:
        return _ordered(expression)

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
            return base + str(power.exp).translate(_SUPERSCRIPTS)
        return f"{base}^{self.parenthesize(power.exp, precedence(power), strict=False)}"

    def _print_Mul(self, product: Expr) -> str:
        return super()._print_Mul(product).replace("*", " ")

    def _print_Integral(self, integral: Integral) -> str:
        variable, low, high = map(self._print, integral.limits[0])
        span = "" if (low, high) == ("-∞", "∞") else f"({low}..{high})"
        return f"∫d{variable}{span} [{self._print(integral.function)}]"

    def _print_Derivative(self, derivative: Expr) -> str:
        variable, count = derivative.variable_count[0]
        power = str(count).translate(_SUPERSCRIPTS) * (int(count) > 1)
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


class _Latex(LatexPrinter):
    def _as_ordered_terms(self, expression: Expr, order: Any = None) -> list[Expr]:
        return _ordered(expression)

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


def as_text(expression: Expr) -> str:
    return _Text().doprint(expression)


def as_latex(expression: Expr) -> str:
    return _Latex({"ln_notation": True}).doprint(expression)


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
