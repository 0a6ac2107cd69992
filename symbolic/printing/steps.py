"""A derivation as data: steps, in which prose and equations take turns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from sympy import Expr

from symbolic.errors import unknown


@dataclass(frozen=True)
class Formula:
    name: str
    left: Expr
    # Complete in itself, and in the model's own symbols.
    expression: Expr
    # As it is displayed: a chain of equal sides, in the names of earlier formulas. Empty if it would say nothing.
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
    """a, b and c."""
    return " and ".join(filter(None, (", ".join(entries[:-1]), entries[-1])))
