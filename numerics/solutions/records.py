"""What the solvers return. Every mpmath number in a record is right to the record's `digits`."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import mpmath
from mpmath import mpf

# One number, or one for each species (for each interaction, in the case of `test_mse`).
if TYPE_CHECKING:
    # The model decides which, so callers are not made to narrow it.
    Each: TypeAlias = mpf | Any
else:
    Each = mpf | tuple[mpf, ...]


def decimal(value: mpf, digits: int) -> str:
    """Exactly `digits` significant digits; an exact 0 or infinity stays short."""
    if not mpmath.isfinite(value):
        return "inf" if value > 0 else "-inf"
    return "0" if value == 0 else mpmath.nstr(value, digits, strip_zeros=False, min_fixed=-6).rstrip(".")


class Record:
    digits: int

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as in JSON: high-precision numbers become decimal strings."""
        names = [field.name for field in fields(cast(Any, self)) if field.repr]
        return {name: self._plain(getattr(self, name)) for name in names if name != "digits"}

    def _plain(self, value: Any) -> Any:
        if isinstance(value, Record):
            return value.to_dict()
        if isinstance(value, tuple | list):
            return [self._plain(entry) for entry in value]
        if isinstance(value, dict):
            return {key: self._plain(entry) for key, entry in value.items()}
        return decimal(value, self.digits) if isinstance(value, mpf) else value

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value}" for name, value in self.to_dict().items() if value is not None)
        return f"{type(self).__name__}({shown})".replace("'", "")


@dataclass(frozen=True, repr=False)
class Solution(Record):
    m: Each
    mmse: Each
    test_mse: Each
    # f(m) - f(0); None where it has no limit that can be computed.
    free_energy: mpf | None
    stable: bool
    dominant: bool
    # The largest real part among the eigenvalues of one pass through the equations.
    slope: mpf
    q: Each
    Q: Each
    replicon: mpf
    # False where replica symmetry is unstable, so that the numbers do not describe the system.
    trusted: bool
    r: Each
    digits: int


@dataclass(frozen=True, repr=False)
class Transition(Record):
    # instability, spinodal, first_order, recovery (m = 1 changes stability) or replicon.
    kind: str
    value: mpf
    # The larger overlap, and the smaller one where two states meet.
    m: Each
    m_other: Each | None
    # For an instability or a recovery: whether a stable branch joins it without a jump.
    continuous: bool | None
    trusted: bool
    digits: int


@dataclass(frozen=True, repr=False)
class BranchPoint(Record):
    value: mpf
    m: Each
    mmse: Each
    free_energy: mpf | None
    digits: int


@dataclass(frozen=True, repr=False)
class Branch(Record):
    """A stretch of a curve of solutions between transitions."""

    # dominant, metastable or unstable.
    state: str
    trusted: bool
    points: tuple[BranchPoint, ...]
    digits: int


@dataclass(frozen=True, repr=False)
class Line(Record):
    """A line of transitions in the plane of two parameters."""

    kind: str
    x: tuple[mpf, ...]
    y: tuple[mpf, ...]
    digits: int


@dataclass(frozen=True, repr=False)
class SpecialPoint(Record):
    # cusp, tricritical or critical_end_point.
    kind: str
    x: mpf
    y: mpf
    m: Each
    digits: int


@dataclass(frozen=True, repr=False)
class Region(Record):
    # The stable states by rising m, and the one of lowest free energy.
    states: tuple[str, ...]
    dominant: str
    # impossible, hard or easy.
    inference: str
    trusted: bool
    # A point well inside it.
    x: float
    y: float
    digits: int
