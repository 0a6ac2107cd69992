"""Typographic signs, fractions and scripts in their ASCII spelling."""

import re
import unicodedata

from symbolic.errors import InputError, excerpt

_SPELLINGS = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "∞": "inf"})
_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉ϵϕµ", "0123456789εφμ")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
# A fraction sign, with any number before it, and what makes that number part of something else.
_FRACTION = re.compile(
    r"(?:(?P<bound>(?:\^|\*\*|√)[\s+-]*|(?<![\w.])[\w.]*?)(?<![0-9])(?P<whole>[0-9]++)\s*)?(?P<sign>[¼-¾⅐-⅞])"
)
# A subscript on no letter, as in 2₅ and 2¹/₂, would pass for a digit.
_STRAY_SUBSCRIPT = re.compile(r"(?<![\w}])[0-9]*[₀-₉]")


def plain(text: str) -> str:
    def fraction(found: re.Match[str]) -> str:
        if found["bound"]:
            raise InputError(f"cannot read '{excerpt(text)}': {found[0]} can be a sum or a product; write + or *")
        value = unicodedata.normalize("NFKC", found["sign"]).replace("\N{FRACTION SLASH}", "/")
        return f"({found['whole']}+{value})" if found["whole"] else f"({value})"

    if _STRAY_SUBSCRIPT.search(text):
        raise InputError(f"cannot read '{excerpt(text)}': a subscript belongs on a letter; write a fraction as 5/2")
    text = _FRACTION.sub(fraction, text.translate(_SPELLINGS).translate(_SUBSCRIPTS))
    return re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda found: f"^({found[0].translate(_SUPERSCRIPTS)})", text)


def spelled(name: str) -> str:
    """A name with its Greek letters spelled out: λ_c is lambda_c."""

    def spell(found: re.Match[str]) -> str:
        words = unicodedata.name(found[0], "?").split()
        letter = words[-1].lower().replace("lamda", "lambda")
        return letter.capitalize() if "CAPITAL" in words else letter

    return re.sub("[Α-Ωα-ω]", spell, name.translate(_SUBSCRIPTS))
