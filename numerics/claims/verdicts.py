"""What checking a claim returns."""

from dataclasses import dataclass
from typing import Any

from numerics.solutions.records import Record

PROVED, VERIFIED, REFUTED, UNDECIDED = "proved", "verified", "refuted", "undecided"


@dataclass(frozen=True, repr=False)
class Verdict(Record):
    claim: str
    # proved: a symbolic identity. verified: equal to `checked_digits` at `points`, which is not a proof.
    verdict: str
    reason: str
    model: dict[str, Any]
    points: tuple[dict[str, str], ...] = ()
    checked_digits: int | None = None
    # For a refuted claim: a point with the claimed and the actual value there, and the right expression or value.
    counterexample: dict[str, str] | None = None
    correct: str | None = None
    # Carried over from a claims file.
    name: str | None = None
    source: str | None = None
    corrects: str | None = None
    digits: int = 15

    @property
    def holds(self) -> bool:
        return self.verdict in (PROVED, VERIFIED)

    def __repr__(self) -> str:
        lines = [f"{self.verdict}: {self.claim}", self.reason] + [f"Correct: {self.correct}"] * bool(self.correct)
        return "\n    ".join(lines)


@dataclass(frozen=True)
class Finding:
    """What a judge concludes: the fields of a Verdict that do not come from the claim itself."""

    verdict: str
    reason: str
    points: tuple[dict[str, str], ...] = ()
    checked_digits: int | None = None
    counterexample: dict[str, str] | None = None
    correct: str | None = None
