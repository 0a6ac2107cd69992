"""An estimate of how wide a piece of LaTeX is when displayed, in ems."""

import re
from collections.abc import Iterator

_TOKEN = re.compile(r"\\(?:begin|end)\{\w+\}|\\\\(?:\[\w+\.?\w*\])?|\\[A-Za-z]+|\\.|\S")
# These are the widths in Computer Modern, rounded up. That of an operator includes the space around it.
_BY_WIDTH = {
    0: r"\mathrm \mathcal \mathbb \text \operatorname \hat \bar \tilde \displaystyle \!",
    0.17: r"\,",
    0.3: r"\left \right",
    0.42: r"( ) [ ] | , ' \langle \rangle",
    0.95: r"m M W \mid",
    1.1: r"\sqrt \ln \quad &",
    1.2: r"+ - \int",
    1.35: r"= < > \propto \to",
    1.8: r"\sum \prod",
    2.2: r"\tanh \cosh \sinh \max \min \exp \lim",
}
_WIDTHS = {token: ems for ems, tokens in _BY_WIDTH.items() for token in tokens.split()}
# A token that is not in the table is taken to be as wide as a typical small letter.
_LETTER = 0.56
# A capital letter, Latin or Greek, is wider than a small one.
_CAPITAL = 0.8
# Subscripts and superscripts are set in a smaller font, which scales their width by about this factor.
_SCRIPT_SCALE = 0.75
# TeX puts this much space around a fraction, on both sides together.
_FRACTION_MARGIN = 0.25
# An environment such as cases is wider than its rows by its opening brace.
_BRACE = 1.2


def width(latex: str) -> float:
    return _group(iter(_TOKEN.findall(latex)))


def _group(tokens: Iterator[str]) -> float:
    """The width of the tokens up to a closing brace. If they form several rows, it is that of the widest."""
    rows = [0.0]
    for token in tokens:
        if token == "}" or token.startswith(r"\end"):
            break
        if token.startswith("\\\\"):
            rows.append(0.0)
        else:
            rows[-1] += _item(token, tokens)
    return max(rows)


def _item(token: str, tokens: Iterator[str]) -> float:
    if token == "{":
        return _group(tokens)
    if token.startswith(r"\begin"):
        return _group(tokens) + _BRACE
    if token == r"\frac":
        return max(_item(next(tokens), tokens), _item(next(tokens), tokens)) + _FRACTION_MARGIN
    if token in "_^":
        return _SCRIPT_SCALE * _item(next(tokens), tokens)
    return _WIDTHS.get(token, _CAPITAL if token.lstrip("\\")[:1].isupper() else _LETTER)
