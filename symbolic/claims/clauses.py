"""Splitting a claim, as a paper displays it, into its statement, its definitions and its conditions."""

import re
from collections.abc import Collection

from symbolic.claims.equation_numbers import without_equation_numbers
from symbolic.claims.readings import Choices
from symbolic.models.notation import split_outside_brackets
from symbolic.syntax.latex_input import GAP, from_latex, is_latex, with_gaps
from symbolic.syntax.typography import plain

_RELATION = re.compile("[=<>≤≥→]")
_DEFINITION = re.compile(r"\w+\s*(?:\([^()]*\)\s*)?=[^=]")
# In a = b ≡ D(m) the last part only gives b a name.
_CLOSING_NAME = re.compile(r"≡\s*[^\W\d]\w*\s*(?:\([\w\s,]*\)\s*)?$")


def as_plain_claim(text: str, parameters: Collection[str], choices: Choices) -> str:
    """The claim in plain syntax, without LaTeX or an equation number."""
    text = plain(without_equation_numbers(text, parameters, choices))
    text = from_latex(text) if is_latex(text) else with_gaps(from_latex(text))
    text = text.replace("′", "'").replace("″", "''")
    return (_CLOSING_NAME.sub("", text) if "=" in text else text).replace("≡", "=")


def clauses(text: str, parameters: Collection[str], choices: Choices) -> tuple[str, list[str], list[str]]:
    text = re.sub(r"\s(?:where|with)\s", ",", as_plain_claim(text, parameters, choices))
    head, *conditions = re.split(r"\s+(?:for|if)\s+", text)
    statement, *rest = split_outside_brackets(head.replace(GAP, ","))
    rest = [_without_brackets(part) for part in rest if part]
    if not all(map(_RELATION.search, rest)):
        return head, [], conditions
    definitions = [part for part in rest if _DEFINITION.match(part)]
    return statement, definitions, conditions + [part for part in rest if part not in definitions]


def _without_brackets(clause: str) -> str:
    """A paper may put a condition in brackets, as (α > 1)."""
    is_enclosed = clause.startswith("(") and len(split_outside_brackets(clause.replace(")", "),"))) == 2
    return clause[1:-1].strip() if is_enclosed and clause.endswith(")") else clause
