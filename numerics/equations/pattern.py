"""Which vectors are observed together. A pattern turns the derived equations into those of the whole system."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from flint import arb
from sympy import Symbol

from numerics.compile.constants import Constants
from numerics.equations.evaluator import evaluator
from numerics.equations.families import Families, Phase
from numerics.methods.arithmetic import Arithmetic, Array
from numerics.problem.coordinates import Family
from numerics.problem.fixed_point_problem import State
from symbolic.ansatz.equations import Equations
from symbolic.ansatz.selection import equations
from symbolic.models.spec import Spec
from symbolic.theory.recovery import with_known_species


class Request(NamedTuple):
    """Which outputs are wanted, and in what form."""

    arithmetic: Arithmetic
    family: Family
    names: tuple[str, ...]
    # Whether the overlaps are given in place of the conjugates, so that only the channels are evaluated.
    from_overlaps: bool = False


class Pattern:
    """Every vector of a species is observed equally often. It knows nothing of the ansatz but its phases."""

    families_class = Families

    def __init__(self, spec: Spec, generic: Spec, phases: Sequence[Phase], reversible: bool) -> None:
        """`generic` is the model without values for the parameters that vary."""
        self.spec, self.families = spec, self.families_class(generic, phases, reversible)
        self._equations: dict[Family, Equations] = {}

    def evaluate(
        self, request: Request, constants: Constants, varied: Mapping[Symbol, Array], given: list[Array], diverges: bool
    ) -> State:
        """The outputs, without the part of what is recovered exactly. The arguments are those of an Evaluator."""
        arithmetic, family, names, from_overlaps = request
        if family not in self._equations:
            unrecovered = with_known_species(self.spec.structure, self.families.recovered(family))
            self._equations[family] = equations(unrecovered, family.zeros)
        derived = self._equations[family]
        evaluate = evaluator(derived.from_overlaps if from_overlaps else derived, names)
        return evaluate(arithmetic, constants, varied, given, diverges and not from_overlaps)

    def unrecovered(self, family: Family) -> list[bool]:
        """For each interaction, whether it has observations on a vector that is not recovered exactly."""
        known = self.families.recovered(family)
        return [not all(known[index] for index, _ in interaction.members) for interaction in self.spec.interactions]

    def known_observations(self, family: Family) -> list[bool]:
        """For each kind of observation, whether all its vectors are recovered exactly."""
        return [not is_open for is_open in self.unrecovered(family)]

    def by_interaction(self, arithmetic: Arithmetic, values: Sequence[arb]) -> list[arb]:
        """The means of a quantity that is given for each kind of observation."""
        return list(values)

    def multiplicity(self, family: Family, overlaps: Callable[[], Array]) -> Array | int:
        """That of a Problem. `overlaps` evaluates q at the points."""
        return self.families.multiplicity(family)

    def unlisted_states(self) -> list[str]:
        return []

    def unexamined_rival(self) -> str | None:
        return None
