"""A derivation as data: a sequence of steps, each of which alternates prose and equations."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from sympy import Expr

from symbolic.errors import unknown


@dataclass(frozen=True)
class Formula:
    name: str
    left: Expr
    # The expression is self-contained, and is written in the model's symbols.
    expression: Expr
    # The formula is displayed as this chain of equal sides, which may use the names of earlier formulas. It is empty if
    # the display would say nothing.
    sides: tuple[Expr, ...]

    @property
    def shown(self) -> Expr:
        return self.sides[-1] if self.sides else self.expression


@dataclass(frozen=True)
class Line:
    """An equation that is displayed, but has no name."""

    sides: tuple[Expr, ...]


def line(*sides: Expr) -> Line:
    return Line(sides)


# Prose has its mathematics between dollar signs.
Part = str | Formula | Line


@dataclass(frozen=True)
class Step:
    title: str
    parts: tuple[Part, ...]
    # The letters that are printed for parameters.
    letters: Mapping[str, str] = field(default_factory=dict, compare=False)

    @property
    def text(self) -> str:
        return " ".join(part for part in self.parts if isinstance(part, str))

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return tuple(part for part in self.parts if isinstance(part, Formula))


@dataclass(frozen=True)
class Steps(Mapping[str, Expr]):
    """Indexing by a formula's name gives its expression."""

    steps: tuple[Step, ...]

    @property
    def formulas(self) -> dict[str, Formula]:
        return {formula.name: formula for step in self.steps for formula in step.formulas}

    def __getitem__(self, name: str) -> Expr:
        if name not in self.formulas:
            raise KeyError(str(unknown("formula", name, self.formulas)))
        return self.formulas[name].expression

    def __iter__(self) -> Iterator[str]:
        return iter(self.formulas)

    def __len__(self) -> int:
        return len(self.formulas)


def in_words(entries: Sequence[str]) -> str:
    """Join the entries as in "a, b and c"."""
    return " and ".join(filter(None, (", ".join(entries[:-1]), entries[-1])))
