"""States in which some of the species or classes are recovered exactly, so that their conjugates are infinite.

Only the observations among the recovered vectors pin them down. Near such a state the errors of any set T of them
shrink each step by the factor

    (real numbers to find in T) / (exact observations that involve T),

and the slope of the state is the largest of these ratios. A discrete prior leaves no real number to find, and is pinned
by jumps of the likelihood too. The other vectors solve the usual equations, with partners that are known.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

from sympy import Add, Expr, Integral, Max, S, exp, oo, sqrt

from symbolic.algebra.symbols import w
from symbolic.errors import NoAnswerError
from symbolic.models.channels import Channel
from symbolic.models.priors import Prior
from symbolic.models.spec import Interaction, Spec
from symbolic.sharing import recent_models
from symbolic.theory import recoverable
from symbolic.theory.recoverable import NotExaminedError
from symbolic.theory.sharpness import signal_variance

# The entry of a species or class is 1 if it is recovered exactly, -1 if its mirror image is, and 0 otherwise.
Recovered = tuple[int, ...]


@dataclass(frozen=True)
class Recovery:
    """All amounts are per component, and are those of the recovered vectors and of the observations among them."""

    spec: Spec
    recovered: Recovered
    unknowns: Expr
    equations: Expr
    slope: Expr
    # Where the free energy diverges, this is its finite part.
    free_energy: Expr
    # This is the error of the signal in each interaction. It is 0 unless the signal has the wrong sign.
    test_mse: tuple[Expr, ...]

    @property
    def diverges(self) -> bool:
        """With noise of strength 1/λ on the exact observations, f goes as -(equations - unknowns) ln λ."""
        return self.equations != 0 and not self.spec.minimizes

    @property
    def surplus(self) -> Expr:
        """Of two stable states, the one with the larger surplus has the lower free energy."""
        return self.equations - self.unknowns if self.diverges else S.Zero

    @property
    def integrates(self) -> bool:
        return self.equations.has(Integral) or self.free_energy.has(Integral)

    def output(self, name: str) -> tuple[Expr, ...]:
        """Its part of an output of symbolic.ansatz.equations, which is the whole if everything is recovered."""
        second_moments = [species.prior.second_moment for species in self.spec.kinds]
        if name in ("m", "mmse"):
            overlaps = [sign * second for sign, second in zip(self.recovered, second_moments, strict=True)]
            return tuple(
                m if name == "m" else 2 * (second - m) for m, second in zip(overlaps, second_moments, strict=True)
            )
        if name in ("q", "Q", "variances"):
            return tuple(S.Zero if name == "variances" else second for second in second_moments)
        if name == "mutual_information":
            # For a Bayes-optimal student it is the whole entropy of the prior.
            kinds = zip(_shares(self.spec), self.spec.kinds, self.recovered, strict=True)
            parts = ((share, recoverable.of_species(self.spec, kind, 1)) for share, kind, sign in kinds if sign)
            return (Add(*(share * part.free_energy for share, part in parts if part)),)
        named = {"free_energy": (self.free_energy,), "entropy": (S.Zero,), "surplus": (self.surplus,)}
        return (named | {"test_mse": self.test_mse}).get(name, (self.slope,))


def _shares(spec: Spec) -> list[Expr]:
    return [kind.share for kind in spec.classes or spec.species]


def _share_within(spec: Spec, interaction: Interaction, kinds: set[int]) -> Expr:
    """The share of its observations whose vectors all belong to these species or classes."""
    if spec.classes:
        return Add(*(spec.classes[index].chance for index in kinds)) ** interaction.order
    return S(int(all(index in kinds for index, _ in interaction.members)))


def signal_sign(spec: Spec, interaction: Interaction, recovered: Recovered) -> int:
    """The sign of the student's signal on an observation among recovered vectors. All classes have the same sign."""
    signs = [max(recovered, key=abs)] if spec.classes else recovered
    return math.prod(signs[index] ** int(count) for index, count in interaction.members if signs[index] < 0)


def _subsets(spec: Spec, kinds: set[int]) -> Iterator[set[int]]:
    """The subsets whose errors may shrink most slowly. Among classes, they are the least observed ones."""
    if spec.classes:
        rising = sorted(kinds, key=lambda index: spec.classes[index].ratio)
        return (set(rising[:size]) for size in range(1, len(kinds) + 1))
    return (set(chosen) for size in range(1, len(kinds) + 1) for chosen in combinations(kinds, size))


def _recovery(spec: Spec, recovered: Recovered) -> Recovery | None:
    kinds, shares = {index for index, sign in enumerate(recovered) if sign}, _shares(spec)
    if spec.minimizes and not spec.noiseless and len(kinds) < len(recovered):
        # The loss is then finite, so the errors of the other vectors pull these off the teacher.
        return None
    inside = [(k, signal_sign(spec, k, recovered)) for k in spec.interactions if _share_within(spec, k, kinds) != 0]
    exact = {k: recoverable.exact_share(spec, k, sign) for k, sign in inside}
    if spec.minimizes and not any(exact.values()):
        return None

    def involving(chosen: set[int], interaction: Interaction) -> Expr:
        return _share_within(spec, interaction, kinds) - _share_within(spec, interaction, kinds - chosen)

    def equations(chosen: set[int]) -> Expr:
        return Add(*(k.density * exact[k] * involving(chosen, k) for k, _ in inside))

    unknowns, free_energy = {}, S.Zero
    for index in kinds:
        species, has_equations = spec.kinds[index], equations({index}) != 0
        # With jumps alone, the error of a continuous prior maps to its square root, so the slope is infinite.
        if not has_equations and (species.prior.measure.pieces or (species.student or species.prior).measure.pieces):
            return None
        part = recoverable.of_species(spec, species, recovered[index])
        jumps = (involving({index}, k) != 0 and recoverable.pins_atoms(spec, k, sign) for k, sign in inside)
        if part is None or not (has_equations or any(jumps)):
            return None
        unknowns[index], free_energy = shares[index] * part.unknowns, free_energy + shares[index] * part.free_energy
    costs = [k.density * involving(kinds, k) * recoverable.observation_cost(spec, k, sign) for k, sign in inside]
    if any(cost.has(oo) for cost in costs):
        return None
    continuous = {index for index in kinds if unknowns[index] != 0}
    ratios = [Add(*(unknowns[index] for index in chosen)) / equations(chosen) for chosen in _subsets(spec, continuous)]
    test_mse = tuple(2 * (1 - signal_sign(spec, k, recovered)) * signal_variance(spec, k) for k in spec.interactions)
    slope = _largest(ratios)
    return Recovery(
        spec, recovered, Add(*unknowns.values()), equations(kinds), slope, free_energy + Add(*costs), test_mse
    )


def _largest(ratios: list[Expr]) -> Expr:
    """The maximum. The last ratio is that of the whole set, and constant multiples of it are compared at once."""
    if not ratios:
        return S.Zero
    multiples = [(ratio / ratios[-1]).cancel() for ratio in ratios]
    largest = max(multiple for multiple in multiples if multiple.is_number) * ratios[-1]
    undecided = [
        ratio
        for ratio, multiple in zip(ratios, multiples, strict=True)
        if not multiple.is_number and not (1 - multiple).factor().is_nonnegative
    ]
    return Max(largest, *undecided, evaluate=False) if undecided else largest


@recent_models
def _examined(spec: Spec, recovered: Recovered) -> tuple[Recovery | None, bool]:
    try:
        return _recovery(spec, recovered), True
    except NotExaminedError:
        if not spec.mismatched:
            raise NoAnswerError(
                "the free energy of exact recovery is not derived for a channel with noise inside a function whose "
                "values fill a range"
            ) from None
        return None, False


def recovery(spec: Spec, recovered: Recovered | None = None) -> Recovery | None:
    """The state, by default that in which everything is recovered, if it is a solution with a finite slope."""
    return _examined(spec.structure, recovered or (1,) * len(spec.kinds))[0]


def is_recovery_examined(spec: Spec) -> bool:
    """False for the few students for whom `recovery` cannot decide, and so returns None."""
    return _examined(spec.structure, (1,) * len(spec.kinds))[1]


@recent_models
def with_known_species(spec: Spec, recovered: Recovered) -> Spec:
    """The model that the other species see. Its free energy lacks the part that a Recovery holds.

    Only the overlaps of a species reach its partners, so a known one is as good as a constant of the same size.
    """
    if not any(recovered):
        return spec

    def constant(value: Expr) -> Prior:
        return Prior("a known value", ((value, S.One),))

    species = []
    for kind, sign in zip(spec.species, recovered, strict=True):
        size = sqrt(kind.prior.second_moment)
        student = constant(sign * size) if spec.mismatched else None
        species.append(replace(kind, prior=constant(size), student=student) if sign else kind)
    # Observations among known vectors keep their place in the list, with no weight and a channel that stays finite.
    interactions = tuple(
        Interaction(k.members, S.Zero, Channel.additive(exp(-(w**2) / 2)))
        if all(recovered[index] for index, _ in k.members)
        else k
        for k in spec.interactions
    )
    return replace(spec, species=tuple(species), interactions=interactions)
