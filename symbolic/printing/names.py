"""The names of symbols and functions as text and as LaTeX, and the letters that stand for parameters."""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

from sympy.printing.conventions import split_super_sub

from symbolic.algebra.symbols import RESERVED
from symbolic.syntax.typography import spelled

# These are the Greek letters for which LaTeX has a command.
GREEK = {spelled(letter): letter for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"}
ACCENTS = {"hat": "\u0302", "bar": "\u0304", "tilde": "\u0303"}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")

# Parameters whose names are words are printed as these customary letters.
_CUSTOMARY = {"variance": "Delta", "noise": "Delta", "flip": "epsilon", "width": "kappa", "temperature": "T"}
_SPARE = ("kappa", "nu", "eta", "tau", "gamma", "beta", "sigma", "xi", "Gamma", "Theta", "Omega")
# These letters have a meaning in every derivation, so they are never chosen for a parameter.
_TAKEN = RESERVED | {*"NFHSIJPZDXWOCEegvt", "mu", "zeta", "Phi", "psi", "Psi", "chi", "theta", "delta", "Lambda"}
_ROLE = re.compile(r"(?P<student>student_)?(?:(?P<owner>prior|channel|loss|penalty)(?P<number>\d*)_)?(?P<word>.+)")


class _Parts(NamedTuple):
    base: str
    subscripts: list[str]
    accent: str | None


def _parts(name: str) -> _Parts:
    base, _, subscripts = split_super_sub(name)
    accent = next((part for part in subscripts if part in ACCENTS), None)
    return _Parts(base, [part for part in subscripts if part != accent], accent)


def text_name(name: str) -> str:
    base, subscripts, accent = _parts(name)
    if len(subscripts) == 1 and subscripts[0].isdigit():
        tail = subscripts[0].translate(_SUBSCRIPTS)
    else:
        tail = "".join(f"{',' if k and part.isdigit() else '_'}{part}" for k, part in enumerate(subscripts))
    return GREEK.get(base, base) + ACCENTS.get(accent or "", "") + tail


def latex_name(name: str) -> str:
    """Typeset a name of letters, digits and underscores. Other characters are dropped, so it cannot inject LaTeX."""

    def word(text: str) -> str:
        if text in GREEK:
            return f"\\{text}"
        return text if len(text) < 2 or text.isdigit() else rf"\mathrm{{{text}}}"

    base, subscripts, accent = _parts(re.sub(r"[^A-Za-z0-9_]", "", name))
    shown = rf"\{accent}{{{word(base)}}}" if accent else word(base)
    return f"{shown}_{{{','.join(map(word, subscripts))}}}" if subscripts else shown


def _is_letter(word: str) -> bool:
    base = _parts(word).base
    return len(base) == 1 or base in GREEK


def letters(parameters: Iterable[str], others: Collection[str] = (), any_word: bool = True) -> dict[str, str]:
    """The letter to print for each parameter whose name is a word, has a prefix such as student_, or is taken.

    A student's parameter gains a tilde, and a prior's or a channel's the subscript x or y. Without `any_word` only the
    customary letters are used, which need no legend.
    """
    roles = {
        name: match
        for name in parameters
        if (match := _ROLE.fullmatch(name)) and not re.fullmatch(r"(alpha|snr)\d*|lambda", name)
    }
    used, chosen = {*others, *(role["word"] for role in roles.values()), *_TAKEN}, {}
    for word in dict.fromkeys(role["word"] for role in roles.values()):
        if _is_letter(word) and not (any_word and word in _TAKEN):
            chosen[word] = word
            continue
        options = [_CUSTOMARY[word]] if word in _CUSTOMARY else []
        if any_word:
            options += [word[0], *_SPARE, *(f"k_{number}" for number in range(1, len(roles) + 1))]
        chosen[word] = next((option for option in options if option not in used), word)
        used.add(chosen[word])

    def decorated(role: re.Match[str]) -> str:
        owner = {"prior": "_x", "penalty": "_x", "channel": "_y", "loss": "_y"}.get(role["owner"], "")
        number = f"_{role['number']}" if role["number"] else ""
        accent = "_tilde" if role["student"] else ""
        return chosen[role["word"]] + owner + number + accent

    return {name: decorated(role) for name, role in roles.items() if decorated(role) != name}
