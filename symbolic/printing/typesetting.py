"""Steps laid out as pages: repeated parts named, long lines broken, and nothing ever shrunk."""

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

# In ems: what a one-column article leaves beside an equation's number.
LINE_WIDTH = 40
_COLUMNS, _INDENT, _UNBROKEN = 100, "    ", "\N{NO-BREAK SPACE}"


@dataclass(frozen=True)
class Section:
    title: str
    # Prose, and runs of equations that are displayed together.
    blocks: tuple[str | list[Equation], ...]


def _fits(room: float, term: Expr) -> bool:
    return width(rf"\quad + {latex_terms(term)[0]}") < room


def _room(equations: Sequence[Equation]) -> float:
    return LINE_WIDTH - max(width(" ".join(latex_terms(left))) for left, *_ in equations)


def lettered(sides: Equation, step: Step) -> Equation:
    named = {
        own for side in sides for own in side.atoms(Symbol) if own.name in step.letters and not isinstance(own, Mark)
    }
    return tuple(
        side.xreplace({own: Symbol(step.letters[own.name], **own.assumptions0) for own in named}) for side in sides
    )


def sections(steps: Iterable[Step]) -> list[Section]:
    """A name is defined after each run of equations that uses it, so that any run can be copied by itself."""
    names, found = Abbreviations(), []
    for step in steps:
        blocks: list[str | list[Equation]] = []
        shown = (part for part in step.parts if isinstance(part, str) or part.sides)
        for is_prose, run in groupby(shown, lambda part: isinstance(part, str)):
            if is_prose:
                blocks.append(" ".join(map(str, run)))
                continue
            whole = [lettered(own.sides, step) for own in run if not isinstance(own, str)]
            equations, definitions = names.shortened(whole, partial(_fits, _room(whole)))
            blocks += [equations, "with", definitions] if definitions else [equations]
        found.append(Section(step.title, tuple(blocks)))
    final = names.numbered()

    def named(block: str | list[Equation]) -> str | list[Equation]:
        return block if isinstance(block, str) else [tuple(side.xreplace(final) for side in own) for own in block]

    return [Section(section.title, tuple(map(named, section.blocks))) for section in found]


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
            if measure(f"{rows[-1]} {term}") + measure("=") * (not rows[-1].startswith("=")) <= room:
                rows[-1] += f" {term}"
            else:
                rows.append(term)
    return rows


def latex_rows(equations: Sequence[Equation], unnumbered: str = "") -> str:
    """The body of an align environment. `unnumbered` marks the rows that an equation goes on from."""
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
        lines += [f"{head} {first}", *(" " * (len(head) + 1 + 2 * (not row.startswith("="))) + row for row in rest)]
    return "\n".join(lines)


def _wrapped(prose: str) -> str:
    """Lines break outside the mathematics."""
    joined = re.sub(r"\$[^$]*\$", lambda own: in_unicode(own[0]).replace(" ", _UNBROKEN), prose)
    return textwrap.fill(joined, _COLUMNS).replace(_UNBROKEN, " ")


def as_plain(section: Section, title: str) -> str:
    blocks = (_wrapped(own) if isinstance(own, str) else text_rows(own) for own in section.blocks)
    return "\n".join([title, *blocks])


def as_markdown(section: Section) -> str:
    blocks = [
        own if isinstance(own, str) else f"$$\n\\begin{{aligned}}\n{latex_rows(own)}\n\\end{{aligned}}\n$$"
        for own in section.blocks
    ]
    return f"**{section.title}.** " + "\n\n".join(blocks)


def as_tex(section: Section) -> str:
    def displayed(equations: list[Equation]) -> str:
        return "\n".join([r"\begin{align}", latex_rows(equations, r" \nonumber"), r"\end{align}"])

    blocks = (
        textwrap.fill(own, _COLUMNS, break_long_words=False, break_on_hyphens=False)
        if isinstance(own, str)
        else displayed(own)
        for own in section.blocks
    )
    return "\n".join([rf"\subsection*{{{section.title}}}", *blocks])
