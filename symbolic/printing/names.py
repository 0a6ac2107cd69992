"""The names of symbols and functions, as text and as LaTeX."""

import re

from sympy.printing.conventions import split_super_sub
from sympy.printing.latex import greek_letters_set, tex_greek_dictionary

from symbolic.algebra.parser import spelled

_GREEK = {spelled(letter): letter for letter in "αβγδελρσωχψΨΦΛ"}


_PRIMED = {"dM": "M", "dG": "G"}


_SLOPES = {"dg": "g", "dZ": "Z"}


_SUBSCRIPTS, SUPERSCRIPTS = (str.maketrans("0123456789", digits) for digits in ("₀₁₂₃₄₅₆₇₈₉", "⁰¹²³⁴⁵⁶⁷⁸⁹"))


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
