"""Laying out steps as pages. Repeated parts are named and long lines are broken, so nothing has to be scaled down."""

import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby

from sympy import Expr, Symbol

from symbolic.printing.abbreviations import Abbreviations, Equation
from symbolic.printing.latex import latex_terms
from symbolic.printing.marks import Mark, in_unicode
from symbolic.printing.steps import Step
from symbolic.printing.text import as_text, text_terms
from symbolic.printing.widths import width

# A one-column article leaves this many ems beside the number of an equation.
LINE_WIDTH = 40
# Plain text and LaTeX source are wrapped at this many characters, to fit a terminal or an editor.
_COLUMNS = 100
_INDENT = "    "
_NO_BREAK_SPACE = "\N{NO-BREAK SPACE}"


@dataclass(frozen=True)
class Section:
    title: str
    # Each block is either prose or a run of equations that are displayed together.
    blocks: tuple[str | list[Equation], ...]


def _fits(room: float, term: Expr) -> bool:
    return width(rf"\quad + {latex_terms(term)[0]}") < room


def _room(equations: Sequence[Equation]) -> float:
    return LINE_WIDTH - max(width(" ".join(latex_terms(left))) for left, *_ in equations)


def lettered(sides: Equation, step: Step) -> Equation:
    parameters = {
        symbol
        for side in sides
        for symbol in side.atoms(Symbol)
        if symbol.name in step.letters and not isinstance(symbol, Mark)
    }
    return tuple(
        side.xreplace({symbol: Symbol(step.letters[symbol.name], **symbol.assumptions0) for symbol in parameters})
        for side in sides
    )


def sections(steps: Iterable[Step]) -> list[Section]:
    """Lay out the steps. Abbreviations are defined after each run of equations, so that any run can be copied alone."""
    names, drafts = Abbreviations(), []
    for step in steps:
        blocks: list[str | list[Equation]] = []
        shown = (part for part in step.parts if isinstance(part, str) or part.sides)
        for is_prose, run in groupby(shown, lambda part: isinstance(part, str)):
            if is_prose:
                blocks.append(" ".join(map(str, run)))
                continue
            unabbreviated = [lettered(part.sides, step) for part in run if not isinstance(part, str)]
            equations, definitions = names.shortened(unabbreviated, partial(_fits, _room(unabbreviated)))
            blocks += [equations, "with", definitions] if definitions else [equations]
        drafts.append(Section(step.title, tuple(blocks)))
    final = names.numbered()

    def named(block: str | list[Equation]) -> str | list[Equation]:
        return (
            block
            if isinstance(block, str)
            else [tuple(side.xreplace(final) for side in equation) for equation in block]
        )

    return [Section(section.title, tuple(map(named, section.blocks))) for section in drafts]


def _rows(sides: Sequence[list[str]], room: float, measure: Callable[[str], float]) -> list[str]:
    """The right sides, each a list of terms, on as few rows as fit. A row that starts with = starts a side."""
    rows: list[str] = []
    for terms in sides:
        whole = f"= {' '.join(terms)}"
        if rows and rows[-1].startswith("=") and measure(f"{rows[-1]} {whole}") <= room:
            rows[-1] += f" {whole}"
            continue
        rows.append(f"= {terms[0]}")
        for term in terms[1:]:
            indent = 0 if rows[-1].startswith("=") else measure("=")
            if measure(f"{rows[-1]} {term}") + indent <= room:
                rows[-1] += f" {term}"
            else:
                rows.append(term)
    return rows


def latex_rows(equations: Sequence[Equation], unnumbered: str = "") -> str:
    """The body of an align environment. `unnumbered` is appended to every row of an equation but its last."""
    lefts = [" ".join(latex_terms(left)) for left, *_ in equations]
    room, lines = _room(equations), []
    for left, (_, *sides) in zip(lefts, equations, strict=True):
        rows = [
            f"&{row}" if row.startswith("=") else rf"&\quad {row}"
            for row in _rows(list(map(latex_terms, sides)), room, width)
        ]
        lines.append(f"  {left} " + f"{unnumbered} \\\\\n    ".join(rows))
    return " \\\\\n".join(lines)


def text_rows(equations: Sequence[Equation]) -> str:
    lines = []
    for left, *sides in equations:
        head = _INDENT + as_text(left)
        first, *rest = _rows(list(map(text_terms, sides)), _COLUMNS - len(head), len)
        lines.append(f"{head} {first}")
        lines += [" " * len(head) + (" " if row.startswith("=") else "   ") + row for row in rest]
    return "\n".join(lines)


def _wrapped(prose: str) -> str:
    """Wrap prose without breaking a line inside its mathematics."""
    joined = re.sub(r"\$[^$]*\$", lambda formula: in_unicode(formula[0]).replace(" ", _NO_BREAK_SPACE), prose)
    return textwrap.fill(joined, _COLUMNS).replace(_NO_BREAK_SPACE, " ")


def as_plain(section: Section, title: str) -> str:
    blocks = (_wrapped(block) if isinstance(block, str) else text_rows(block) for block in section.blocks)
    return "\n".join([title, *blocks])


def as_markdown(section: Section) -> str:
    blocks = [
        block if isinstance(block, str) else f"$$\n\\begin{{aligned}}\n{latex_rows(block)}\n\\end{{aligned}}\n$$"
        for block in section.blocks
    ]
    return f"**{section.title}.** " + "\n\n".join(blocks)


def as_tex(section: Section) -> str:
    def displayed(equations: list[Equation]) -> str:
        return "\n".join([r"\begin{align}", latex_rows(equations, r" \nonumber"), r"\end{align}"])

    blocks = (
        textwrap.fill(block, _COLUMNS, break_long_words=False, break_on_hyphens=False)
        if isinstance(block, str)
        else displayed(block)
        for block in section.blocks
    )
    return "\n".join([rf"\subsection*{{{section.title}}}", *blocks])
