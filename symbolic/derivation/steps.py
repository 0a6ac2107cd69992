"""A derivation as data: steps, each with a line on what was done and the formulas it gave."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from sympy import Expr

from symbolic.errors import unknown


@dataclass(frozen=True)
class Formula:
    name: str
    left: Expr
    # Complete in itself. `shown` is the same, shortened by the names of earlier formulas.
    expression: Expr
    shown: Expr


@dataclass(frozen=True)
class Step:
    title: str
    # Plain text, with mathematics between dollar signs.
    text: str
    formulas: tuple[Formula, ...]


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
