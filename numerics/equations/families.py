"""The families in which a model can have solutions: which overlaps vanish, which are exact, and their signs.

Where reversing some species changes no term of the free energy, a solution has mirror images, and only one of them is
sought.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

from numerics.problem.coordinates import Family
from symbolic.models.spec import Interaction, Spec
from symbolic.theory.recovery import Recovered, recovery


class Phase(NamedTuple):
    """That of one species or class."""

    # Which of its conjugates are finite and not 0. The first is its signal.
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


def ignores_the_sign(interaction: Interaction) -> bool:
    return interaction.channel.is_even or (interaction.student or interaction.channel).is_even


class Families:
    """Each species is in one of the `phases`, which the ansatz lists from the least informed, or is recovered exactly.

    `reversible` says whether an overlap with the teacher can be negative.
    """

    def __init__(self, spec: Spec, phases: Sequence[Phase], reversible: bool) -> None:
        self.spec, self.reversible, width = spec, reversible, len(phases[0].active)
        self.phases = [*phases, Phase((False,) * width, is_exact=True)]
        self._species = range(len(spec.species))
        self._signal_indices = range(0, width * len(spec.kinds), width)

    @property
    def least_informed(self) -> Family:
        count = len(self.spec.kinds)
        return family_of([self.phases[0]] * count, [1] * count)

    def recovered(self, family: Family) -> Recovered:
        signs = {index: -1 if index in family.negative else 1 for index in family.exact}
        return tuple(signs.get(index, 0) for index in self._signal_indices)

    @cached_property
    def listed(self) -> list[Family]:
        """Those with the fewest unknowns first."""
        count, families = len(self._species), dict[Family, None]()
        for phases in self._combinations():
            with_signal = [any(phase.has_signal for phase in phases[k::count]) for k in self._species]
            for signs in self._distinct_signs(with_signal):
                family = family_of(phases, signs * (len(phases) // count))
                if not family.exact or recovery(self.spec, self.recovered(family)):
                    families[family] = None
        return sorted(families, key=lambda family: family.size)

    def _combinations(self) -> Iterator[tuple[Phase, ...]]:
        return product(self.phases, repeat=len(self._species))

    @cached_property
    def _symmetries(self) -> list[tuple[int, ...]]:
        """The signs, one for each species, by which the overlaps m can be multiplied with no change in f."""

        def keeps_the_signal(interaction: Interaction, signs: tuple[int, ...]) -> bool:
            reversed_vectors = sum(count for index, count in interaction.members if signs[index] < 0)
            return reversed_vectors % 2 == 0 or ignores_the_sign(interaction)

        is_even = (species.prior.measure.is_even or species.is_student_even for species in self.spec.species)
        return [
            signs
            for signs in product(*((1, -1) if even else (1,) for even in is_even))
            if all(keeps_the_signal(interaction, signs) for interaction in self.spec.interactions)
        ]

    def _mirror_images(self, signs: tuple[int, ...], with_signal: list[bool]) -> set[tuple[int, ...]]:
        return {
            tuple(signs[k] * symmetry[k] if with_signal[k] else 1 for k in self._species)
            for symmetry in self._symmetries
        }

    def _distinct_signs(self, with_signal: list[bool]) -> list[tuple[int, ...]]:
        if not self.reversible:
            return [(1,) * len(with_signal)]
        choices = product(*((1, -1) if has_signal else (1,) for has_signal in with_signal))
        return [signs for signs in choices if signs == max(self._mirror_images(signs, with_signal))]

    def multiplicity(self, family: Family) -> int:
        """How many solutions one of this family stands for, with its mirror images."""
        with_signal = [not family.zeros[index] for index in self._signal_indices]
        return self._count_of_mirror_images(with_signal) if self.reversible and any(with_signal) else 1

    def _count_of_mirror_images(self, with_signal: list[bool]) -> int:
        return len(self._mirror_images((1,) * len(with_signal), with_signal))
