"""Notation that is only ever printed: symbols written in LaTeX, sums over indices, and angle brackets."""

import re

from sympy import Expr, Function, Symbol

from symbolic.algebra.functions import normal_density
from symbolic.printing.names import ACCENTS, GREEK, latex_name


class Mark(Symbol):
    """A symbol whose name is its LaTeX. Only our own text goes into one, never a user's."""


class Operator(Expr):
    """Operator(mark, body): a sum, a product or an integral that acts on all that follows it."""

    is_commutative = True


class Mean(Expr):
    """Mean(body, subscript): ⟨body⟩."""

    is_commutative = True


class Given(Expr):
    """Given(a, b): a | b, inside a probability."""

    is_commutative = True


class Call(Expr):
    """Call(mark, *arguments): a function whose name is a mark."""

    is_commutative = True


class Density(Function):
    """φ, the standard normal density."""

    def _eval_rewrite_as_exp(self, argument: Expr, **hints: object) -> Expr:
        return normal_density(argument)


def over(latex: str, body: Expr) -> Operator:
    return Operator(Mark(latex), body)


_COMMANDS = {
    "sum": "Σ", "prod": "Π", "int": "∫", "partial": "∂", "langle": "⟨", "rangle": "⟩", "to": "→", "gg": "≫", "ne": "≠",
    "in": "∈", "mid": "|", "cdot": "·", "cdots": "⋯", "ldots": "…", "infty": "∞", "propto": "∝", "pm": "±", "le": "≤",
    "setminus": "∖", "square": "□", "varphi": "φ", "ln": "ln ", "exp": "exp", "lim": "lim", "left": "", "right": "",
    "approx": "≈", ",": " ", "!": "", " ": " ",
}  # fmt: skip
_STYLED = {"mathcal": {"M": "ℳ"}, "mathbb": {"E": "𝔼"}}
_SCRIPTS = {
    "_": str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉"),
    "^": str.maketrans("0123456789-n", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻ⁿ"),
}


def in_unicode(text: str) -> str:
    """Convert the LaTeX in our own prose, or in the name of a Mark, to Unicode text."""

    def script(match: re.Match[str]) -> str:
        kind, content = match[1], (match[2] or match[3]).replace(" ", "")
        small = content.translate(_SCRIPTS[kind])
        if not set(small) & set(content):
            return small
        # A private-use character replaces _ or ^ for now, so that the script is not converted twice.
        return chr(ord(kind) + 0xE000) + (content if re.fullmatch(r"[\w,□]+", content) else f"({content})")

    text = re.sub(
        r"\\(mathrm|mathcal|mathbb|text)\{(\w+)\}",
        lambda match: _STYLED.get(match[1], {}).get(match[2], match[2]),
        text,
    )
    text = re.sub(r"\\([A-Za-z]+|[,! ])", lambda match: _COMMANDS.get(match[1], GREEK.get(match[1], match[0])), text)
    text = re.sub(r"\\(hat|bar|tilde)\{(\w)\}", lambda match: match[2] + ACCENTS[match[1]], text)
    text = re.sub(r"\\sqrt\{(\w)\}", r"√\1", text)
    count = 1
    while count:
        text, count = re.subn(r"([_^])(?:\{([^{}]+)\}|([^\s{]))", script, text)
    return re.sub(
        "  +", " ", text.translate({0xE000 + ord(kind): kind for kind in "_^"}).replace("$", "").replace("{}", "")
    )


def named(name: str) -> Mark:
    """A function written without its arguments. Unlike a symbol, it comes last in a product."""
    return Mark(latex_name(name))


def primed(name: str, primes: int) -> Mark:
    base, _, index = latex_name(name).partition("_")
    return Mark(base + "'" * primes + (f"_{index}" if index else ""))
