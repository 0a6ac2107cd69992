"""The families in which a model can have solutions: which overlaps vanish, which are exact, and their signs.

Under mismatch the overlap with the teacher can be negative. Where reversing some species changes no term of the free
energy, a solution has mirror images, and only one of them is sought.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import NamedTuple

from numerics.equations.coordinates import Family
from symbolic.models.spec import Interaction, Spec
from symbolic.theory.recovery import Recovered, recovery

# Classes can be in different phases in every combination, as long as there are no more than so many.
_MOST_COMBINATIONS = 32
# Beyond that they are taken in the order of their α, and beyond this number of families not even so.
_MOST_ORDERED = 120


class Phase(NamedTuple):
    """That of one species or class."""

    # Which of its conjugates are finite and not 0: r alone, or h, r and A.
    active: tuple[bool, ...]
    is_exact: bool = False

    @property
    def has_signal(self) -> bool:
        return self.is_exact or self.active[0]


def family_of(phases: Iterable[Phase], signs: Iterable[int]) -> Family:
    active, exact, negative = list[bool](), list[int](), list[int]()
    for phase, sign in zip(phases, signs, strict=True):
        first = len(active)
        active += phase.active
        if phase.is_exact:
            exact += range(first, len(active))
        if sign < 0 and phase.has_signal:
            negative.append(first)
    return Family(tuple(active), frozenset(exact), frozenset(negative))


def _ignores_the_sign(interaction: Interaction) -> bool:
    return interaction.channel.is_even or (interaction.student or interaction.channel).is_even


class Families:
    """Iterating gives the families, those with the fewest unknowns first."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        paramagnet, glass, magnetized = (False, False, True), (False, True, True), (True, True, True)
        fields = [paramagnet, glass, magnetized] if spec.mismatched else [(False,), (True,)]
        # With q = 0 no signal can meet exact data, however little it costs to move.
        fields = fields[1:] if spec.minimizes and spec.noiseless else fields
        self._phases = [*map(Phase, fields), Phase((False,) * len(fields[0]), is_exact=True)]
        self._signal_indices = range(0, len(fields[0]) * len(spec.kinds), len(fields[0]))

    def __iter__(self) -> Iterator[Family]:
        return iter(self._listed)

    @property
    def least_informed(self) -> Family:
        count = len(self.spec.kinds)
        return family_of([self._phases[0]] * count, [1] * count)

    def recovered(self, family: Family) -> Recovered:
        signs = (-1 if index in family.negative else 1 for index in self._signal_indices)
        return tuple(sign * (index in family.exact) for sign, index in zip(signs, self._signal_indices, strict=True))

    @cached_property
    def _listed(self) -> list[Family]:
        copies, found = len(self.spec.classes) or 1, dict[Family, None]()
        for phases in self._of_classes() if self.spec.classes else product(self._phases, repeat=len(self.spec.species)):
            with_signal = [
                any(phase.has_signal for phase in phases[k :: len(self.spec.species)]) for k in self._species
            ]
            for signs in self._distinct_signs(with_signal):
                family = family_of(phases, signs * copies)
                if not family.exact or recovery(self.spec, self.recovered(family)):
                    found[family] = None
        return sorted(found, key=lambda family: family.size)

    @property
    def _species(self) -> range:
        return range(len(self.spec.species))

    @cached_property
    def _mixed_phases(self) -> list[Phase]:
        """Those that classes can be in side by side.

        Every class is observed with every other, so a field in one is a field in all, unless the channel is even.
        """
        *finite, exact = self._phases
        count = len(self.spec.classes)
        can_recover = any(recovery(self.spec, (sign,) * count) for (sign,) in self._distinct_signs([True]))
        mixed = finite if _ignores_the_sign(self.spec.interactions[0]) else finite[-1:]
        return [*mixed, exact] if can_recover else mixed

    @property
    def are_ordered(self) -> bool:
        """Whether only the states are sought in which a better observed class is at least as well known."""
        return bool(self.spec.classes) and len(self._mixed_phases) ** len(self.spec.classes) > _MOST_COMBINATIONS

    @property
    def are_too_many(self) -> bool:
        """Whether the states in which classes are in different phases are left out."""
        count = len(self.spec.classes)
        return self.are_ordered and math.comb(count + len(self._mixed_phases) - 1, count) > _MOST_ORDERED

    def _of_classes(self) -> Iterator[tuple[Phase, ...]]:
        classes = self.spec.classes
        yield from ((phase,) * len(classes) for phase in self._phases)
        if not self.are_ordered:
            yield from product(self._mixed_phases, repeat=len(classes))
        elif not self.are_too_many:
            rising = sorted(range(len(classes)), key=lambda index: classes[index].ratio)
            for phases in combinations_with_replacement(self._mixed_phases, len(classes)):
                yield tuple(phases[rising.index(index)] for index in range(len(classes)))

    @cached_property
    def _reversible(self) -> list[bool]:
        """For each species, whether its prior's term of the free energy is even in h."""
        return [kind.prior.measure.is_even or kind.is_student_even for kind in self.spec.species]

    @cached_property
    def _symmetries(self) -> list[tuple[int, ...]]:
        """The signs, one for each species, by which the overlaps m can be multiplied with no change in f."""
        return [
            signs
            for signs in product(*((1, -1) if is_reversible else (1,) for is_reversible in self._reversible))
            if all(
                sum(count for index, count in k.members if signs[index] < 0) % 2 == 0 or _ignores_the_sign(k)
                for k in self.spec.interactions
            )
        ]

    def _mirror_images(self, signs: tuple[int, ...], with_signal: list[bool]) -> set[tuple[int, ...]]:
        return {
            tuple(signs[k] * symmetry[k] if with_signal[k] else 1 for k in self._species)
            for symmetry in self._symmetries
        }

    def _distinct_signs(self, with_signal: list[bool]) -> list[tuple[int, ...]]:
        """By the Nishimori identity m = q, a Bayes-optimal student has no negative overlap."""
        if not self.spec.mismatched:
            return [(1,) * len(with_signal)]
        choices = product(*((1, -1) if has_signal else (1,) for has_signal in with_signal))
        return [signs for signs in choices if signs == max(self._mirror_images(signs, with_signal))]

    def multiplicity(self, family: Family) -> int:
        """How many solutions one of this family stands for, with its mirror images."""
        with_signal = [not family.zeros[index] for index in self._signal_indices]
        if not self.spec.mismatched or not any(with_signal):
            return 1
        if not self.spec.classes:
            return len(self._mirror_images((1,) * len(with_signal), with_signal))
        # Behind an even channel each class can be reversed by itself.
        return len(self._symmetries) ** (sum(with_signal) if _ignores_the_sign(self.spec.interactions[0]) else 1)
