"""What is known, in doubles, of a model along one parameter: its segments and the events between them."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from numerics.branches.search_range import SearchRange
from numerics.branches.segments import Event, Segment
from numerics.equations.conditions import Condition
from numerics.equations.coordinates import as_batch
from numerics.equations.equation_system import EquationSystem
from numerics.equations.free_energy import free_energy
from numerics.methods.arithmetic import DOUBLES, Array
from numerics.methods.newton import newton_in_doubles
from numerics.solutions.caveats import caveats
from numerics.solutions.records import Branch, Transition


@dataclass
class Analysis:
    system: EquationSystem
    search: SearchRange
    segments: list[Segment] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    # What could not be completed.
    notes: list[str] = field(default_factory=list)
    # On a part of the range in which there is nothing to find.
    remarks: list[str] = field(default_factory=list)

    def stable_at(self, level: float) -> list[Segment]:
        return [own for own in self.segments if own.stable and own.lowest <= level <= own.highest]

    def exact_point(self, segment: Segment, level: float) -> Array:
        """On the curve itself, where `Segment.point_at` is on a chord."""
        guess = segment.point_at(level)
        if not segment.family.size:
            return guess
        residual = Condition.solution(segment.family).in_doubles(self.system)
        (found,), (converged,), _ = newton_in_doubles(residual, guess[None], np.eye(len(guess))[-1:])
        return found if converged else guess

    def exact_energy(self, segment: Segment, level: float) -> float:
        return float(free_energy(self.system, DOUBLES, segment.family, as_batch(self.exact_point(segment, level)))[0])

    def is_crossing(self, event: Event) -> bool:
        """Whether it looks like a spinodal, but the parameter goes straight on: another curve crosses there."""
        sides = {own.levels.mean() > event.level for own in self.segments if event in own.ends}
        return event.kind == "spinodal" and len(sides) > 1

    def substitute(self, old: Event, new: Event) -> None:
        self.events[self.events.index(old)] = new
        for segment in self.segments:
            segment.ends = [new if end is old else end for end in segment.ends]

    def note_unresolved(self, what: str, level: float) -> None:
        place = f"{self.system.axes[0].name} = {self.search.value(level):.8g}"
        self.notes.append(f"near {place} {what}, so a transition there may be missing")

    def notes_on(self, parts: Iterable[Transition | Branch]) -> tuple[str, ...]:
        """Its notes, and then the caveats on these parts of a result."""
        return (*dict.fromkeys(self.notes), *self.remarks, *caveats(self.system.spec, parts))
