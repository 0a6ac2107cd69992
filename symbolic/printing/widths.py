"""An estimate of how wide a piece of LaTeX is when displayed, in ems."""

import re
from collections.abc import Iterator

_TOKEN = re.compile(r"\\(?:begin|end)\{\w+\}|\\\\(?:\[\w+\.?\w*\])?|\\[A-Za-z]+|\\.|\S")
# Those of Computer Modern, rounded up. An operator includes the space around it.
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
_WIDTHS = {token: own for own, tokens in _BY_WIDTH.items() for token in tokens.split()}
_LETTER, _CAPITAL, _SCRIPT_SCALE, _FRACTION_MARGIN, _BRACE = 0.56, 0.8, 0.75, 0.25, 1.2


def width(latex: str) -> float:
    return _group(iter(_TOKEN.findall(latex)))


def _group(tokens: Iterator[str]) -> float:
    """Up to a closing brace. Of several rows, the widest."""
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
    if token == "{" or token.startswith(r"\begin"):
        return _group(tokens) + _BRACE * (token != "{")
    if token == r"\frac":
        return max(_item(next(tokens), tokens), _item(next(tokens), tokens)) + _FRACTION_MARGIN
    if token in "_^":
        return _SCRIPT_SCALE * _item(next(tokens), tokens)
    return _WIDTHS.get(token, _CAPITAL if token.lstrip("\\")[:1].isupper() else _LETTER)
