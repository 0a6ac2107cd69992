"""The families of a model with classes, whose phases can be combined in too many ways to try them all."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import combinations_with_replacement, product

from numerics.equations.families import Families, Phase, ignores_the_sign
from symbolic.theory.recovery import recovery

# Classes are tried in every combination of phases, as long as there are no more than so many.
_MOST_COMBINATIONS = 32
# Beyond that they are tried in the order of their α, and beyond this number of families not even so.
_MOST_ORDERED = 120


class ClassFamilies(Families):
    @cached_property
    def _mixed_phases(self) -> list[Phase]:
        """Those that classes can be in side by side.

        Every class is observed with every other, so a field in one is a field in all, unless the channel is even.
        """
        *finite, exact = self.phases
        count = len(self.spec.classes)
        can_recover = any(recovery(self.spec, (sign,) * count) for (sign,) in self._distinct_signs([True]))
        mixed = finite if ignores_the_sign(self.spec.interactions[0]) else finite[-1:]
        return [*mixed, exact] if can_recover else mixed

    @cached_property
    def by_rising_alpha(self) -> list[int]:
        return sorted(range(len(self.spec.classes)), key=lambda index: self.spec.classes[index].ratio)

    @property
    def are_ordered(self) -> bool:
        """Whether only the states are sought in which a better observed class is at least as well known."""
        return len(self._mixed_phases) ** len(self.spec.classes) > _MOST_COMBINATIONS

    @property
    def are_too_many(self) -> bool:
        """Whether the states in which classes are in different phases are left out."""
        count = len(self.spec.classes)
        return self.are_ordered and math.comb(count + len(self._mixed_phases) - 1, count) > _MOST_ORDERED

    def _combinations(self) -> Iterator[tuple[Phase, ...]]:
        count = len(self.spec.classes)
        yield from ((phase,) * count for phase in self.phases)
        if not self.are_ordered:
            yield from product(self._mixed_phases, repeat=count)
        elif not self.are_too_many:
            for phases in combinations_with_replacement(self._mixed_phases, count):
                yield tuple(phases[self.by_rising_alpha.index(index)] for index in range(count))

    def _count_of_mirror_images(self, with_signal: list[bool]) -> int:
        # Behind an even channel each class can be reversed by itself.
        return len(self._symmetries) ** (sum(with_signal) if ignores_the_sign(self.spec.interactions[0]) else 1)
