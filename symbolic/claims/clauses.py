"""A claim as a paper displays it, taken apart: the statement, the names that it defines, and its conditions."""

import re
from itertools import pairwise

from symbolic.models.notation import split_outside_brackets
from symbolic.syntax.latex_input import from_latex
from symbolic.syntax.typography import plain


def as_plain_claim(text: str) -> str:
    """Without LaTeX, and without the arguments that a paper gives its names, as in A(m, α, λ) and λ_c(α)."""
    text = from_latex(plain(text)).replace("′", "'").replace("″", "''")
    text = re.sub(r"(?i)(?<!min)(?<!max)(?<=\w)\(\s*[^\W\d]\w*(?:\s*,\s*[^\W\d]\w*)+\s*\)", " ", text)
    text = re.sub(r"^(\s*[^\W\d]\w*_(?:c|d|it|s|r|P|t))\(\s*[^\W\d]\w*\s*\)(?=\s*[=≈~≡])", r"\1", text)
    # In a = b ≡ D the last part only gives b a name.
    return (re.sub(r"≡\s*\w+\s*$", "", text) if "=" in text else text).replace("≡", "=")


def clauses(text: str) -> tuple[str, list[str], list[str]]:
    head, *conditions = re.split(r"\s+(?:for|if)\s+", as_plain_claim(text))
    statement, *rest = split_outside_brackets(head)
    if not all(re.search("[=<>≤≥]", part) for part in rest if part):
        return head, [], conditions
    definitions = [part for part in rest if re.match(r"\w+\s*=[^=]", part)]
    conditions += [part for part in rest if part and part not in definitions]
    # A paper may use a name before the clause that defines it.
    uses_later = any(re.search(rf"\b{later.split('=')[0].strip()}\b", own) for own, later in pairwise(definitions))
    return statement, definitions[::-1] if uses_later else definitions, conditions
