"""What checking a claim returns."""

from dataclasses import dataclass
from typing import Any

from numerics.solutions.records import Record
from replica.export import Result
from replica.results import Listing
from replica.settings import summary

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


@dataclass(frozen=True, repr=False)
class Verdicts(Listing, Result):
    FORMAT = "claims"
    claims: tuple[Verdict, ...]

    @property
    def exit_code(self) -> int:
        found = {claim.verdict for claim in self.claims}
        return 1 if REFUTED in found else 3 if UNDECIDED in found else 0

    def rows(self) -> list[dict[str, Any]]:
        names = ("name", "claim", "verdict", "reason", "correct")
        return [
            {**{name: getattr(claim, name) for name in names}, "model": summary(claim.model)} for claim in self.claims
        ]

    def body(self) -> str:
        blocks = [
            f"[{claim.name or k}] {summary(claim.model)}\n" * (not self.model) + repr(claim)
            for k, claim in enumerate(self.claims, 1)
        ]
        counts = [
            f"{n} {kind}"
            for kind in (PROVED, VERIFIED, REFUTED, UNDECIDED)
            if (n := sum(c.verdict == kind for c in self.claims))
        ]
        return "\n\n".join(blocks + [", ".join(counts)] * (len(blocks) > 1))
