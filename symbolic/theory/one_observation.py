"""Uneven degrees, from the equations of several species.

Let each vector of one observation be a species of its own, with its own α. The free energy is a sum over observations,
so the equations of any pattern of them are sums of the equations of that small model.
"""

from dataclasses import replace

from sympy import Dummy, Expr, S

from symbolic.models.spec import UNEVENNESS, Interaction, Spec
from symbolic.printing.marks import Mark
from symbolic.sharing import recent_models

MEAN_ALPHA, _MEAN_SQUARE = Mark(r"\langle\alpha\rangle"), Mark(r"\langle\alpha^2\rangle")


def places(interaction: Interaction) -> list[int]:
    """The species of each vector in one of its observations, in ascending order."""
    return sorted(index for index, count in interaction.members for _ in range(count))


@recent_models
def _one_observation(spec: Spec, index: int) -> Spec:
    interaction = spec.interactions[index]
    species = tuple(
        replace(
            kind,
            share=1 / Dummy(f"alpha_{place}", positive=True),
            # A mismatch in any part of the model requires all three overlaps for every species.
            student=(kind.student or kind.prior) if spec.mismatched else None,
        )
        for place, kind in enumerate((spec.species[number] for number in places(interaction)), 1)
    )
    joined = replace(interaction, members=tuple((place, S.One) for place in range(len(species))), density=S.One)
    return replace(spec, species=species, interactions=(joined,))


def one_observation(spec: Spec, index: int = 0) -> Spec:
    """The model of one observation of this interaction. Extensive quantities are counted per observation."""
    return _one_observation(spec.regular.structure, index)


def one_vector(spec: Spec, species: int) -> Spec:
    """A model of that species alone, of which only the prior's equations are meaningful."""
    alone = replace(spec.interactions[0], members=((species, S.One),))
    return one_observation(replace(spec, interactions=(alone, *spec.interactions)))


def alpha_symbols(observation: Spec) -> list[Expr]:
    """The symbol for the α of each of its vectors."""
    return [1 / species.share for species in observation.species]


def in_moments(expression: Expr, spec: Spec) -> Expr:
    """A closed form as it is displayed: for degree classes, in terms of ⟨α⟩ and ⟨α²⟩."""
    if not spec.classes:
        return expression
    if expression.is_Relational and expression.rhs.has(UNEVENNESS.symbol):
        expression = expression.func(*(side * UNEVENNESS.symbol for side in expression.args))
    return expression.xreplace(
        {UNEVENNESS.symbol: _MEAN_SQUARE / MEAN_ALPHA**2, spec.parameter("alpha").symbol: MEAN_ALPHA}
    )
