"""What `expand` returns."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sympy import Basic, Expr, Rational

from numerics.solutions.records import Record
from replica.inputs.captions import caption
from replica.results.base import Listing, Result
from replica.results.tables import Row, table
from symbolic.algebra.symbols import RANK, SIZE, lam
from symbolic.printing.latex import as_latex
from symbolic.printing.marks import Mark
from symbolic.printing.portable import as_sympy
from symbolic.printing.steps import in_words
from symbolic.printing.text import as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def scaling(n_power: object, m_power: object) -> Expr:
    return SIZE ** Rational(n_power) * RANK ** Rational(m_power)


@dataclass(frozen=True, repr=False)
class Diagram(Record):
    """A connected diagram of the cumulant expansion. In a result that was opened again, expressions are text.

    Attributes:
        order: Its number of signals, which is its power of λ.
        name: Its shape, in words.
        observations: The vectors of each of its distinct observations, numbered from 0.
        multiplicities: How many of its signals each of those has.
        weight: The joint cumulant of its signals for one replica, for this prior, and with random F being ±1. A moment
            that has no closed form stays a symbol.
        general_weight: The same for any prior of this symmetry, in the moments x2, x3, … and F4, ….
        counterterm: For a reducible diagram, what the Legendre transform adds to `general_weight`.
        copies: Their mean number in a random graph of N vectors, each in c observations.
        n_power, m_power: The powers of N and M that it has in the free energy per component, at c = αM.
        cancelled: Whether the Legendre transform removes it.
        survives: Whether it is left in the dense limit.
    """

    order: int
    name: str
    observations: tuple[tuple[int, ...], ...]
    multiplicities: tuple[int, ...]
    weight: Expr | Any
    general_weight: Expr | Any
    counterterm: Expr | Any
    copies: Expr | Any
    n_power: str
    m_power: str
    cancelled: bool
    survives: bool

    @property
    def fate(self) -> str:
        """One of "survives", "cancelled" and "vanishes"."""
        return "survives" if self.survives else "cancelled" if self.cancelled else "vanishes"

    def _plain(self, value: object) -> object:
        return as_sympy(value) if isinstance(value, Basic) else super()._plain(value)


def _written(value: Expr | str, write: Callable[[Expr], str]) -> str:
    """A weight as text, with the moments x2, F4, … written in angle brackets."""
    if isinstance(value, str):
        return value
    moments = {
        symbol: Mark(rf"\langle{{}}{match[1]}^{{{match[2]}}}\rangle")
        for symbol in value.free_symbols
        if (match := re.fullmatch(r"([xF])(\d+)", symbol.name))
    }
    return write(value.xreplace(moments))


@dataclass(frozen=True, repr=False)
class Expansion(Listing[Diagram], Result):
    """What `Model.expand` returns. Indexing and iterating go to `diagrams`.

    Attributes:
        order: The highest power of λ.
        spreading: "none" for F = 1, or "random".
        diagrams: Those that no symmetry removes, by order.
        corrections: The powers of N and M, as in a diagram, of the largest terms that vanish.
        exponent: Up to this order they all vanish if M ≫ 1, and N is much more than M to this power.
    """

    FORMAT = "diagrams"
    order: int
    spreading: str
    diagrams: tuple[Diagram, ...]
    corrections: tuple[tuple[str, ...], ...]
    exponent: str

    def rows(self) -> list[Row]:
        return [
            {key: str(cell) if isinstance(cell, list) else cell for key, cell in row.items()} for row in super().rows()
        ]

    def _parts(self, write: Callable[[Expr], str]) -> tuple[list[Row], list[str]]:
        rows = [
            {
                "order": diagram.order,
                "diagram": diagram.name,
                "size": write(scaling(diagram.n_power, diagram.m_power)),
                "in the limit": diagram.fate,
                "weight, one replica": _written(diagram.weight, write),
            }
            for diagram in self
        ]
        reducible = next((diagram for diagram in self if diagram.cancelled), None)
        survivors = [diagram.name for diagram in self if diagram.survives]
        sentences = [f"What survives is {in_words(survivors)}: the second cumulant."]
        if reducible is not None:
            sentences.append(
                f"For any such prior the first reducible diagram weighs {_written(reducible.general_weight, write)}, "
                f"and the Legendre transform adds {_written(reducible.counterterm, write)}."
            )
        if self.corrections:
            largest = in_words([write(scaling(*powers)) for powers in self.corrections])
            needed = write(RANK ** Rational(self.exponent))
            sentences.append(f"Up to order {self.order} the leading corrections are of size {largest}.")
            sentences.append(f"They vanish for M ≫ 1 and N ≫ {needed}.")
        return rows, sentences

    def body(self) -> str:
        rows, sentences = self._parts(as_text)
        return "\n".join([f"F is {'random' if self.spreading == 'random' else '1'}.", "", table(rows), "", *sentences])

    def _repr_markdown_(self) -> str:
        rows, sentences = self._parts(lambda expression: f"${as_latex(expression)}$")
        lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
        return "\n".join([*("| " + " | ".join(map(str, cells)) + " |" for cells in lines), "", " ".join(sentences)])

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Draw the diagrams. A circle is a vector, and a square an observation, with its number of signals in it.

        Args:
            path: A .png, .pdf or .svg file to save it to.

        Returns:
            The figure.
        """
        from replica.plots import factor_graphs

        drawings = [
            factor_graphs.Drawing(
                diagram.observations,
                diagram.multiplicities,
                as_latex(lam**diagram.order * scaling(diagram.n_power, diagram.m_power)),
                diagram.fate,
            )
            for diagram in self
        ]
        factors = "random F" if self.spreading == "random" else "F = 1"
        return factor_graphs.draw_all(drawings, f"{caption(self.model, as_text)}, {factors}", path)
