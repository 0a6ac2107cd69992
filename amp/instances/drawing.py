"""Drawing a teacher, a graph and observations from a model."""

import math
from typing import get_args

import numpy as np

from amp.instances import graphs
from amp.instances.entries import Entries, signal
from amp.instances.finite_system import FiniteSystem
from amp.instances.sizes import Layout, class_of_each, slots, uneven_degrees
from amp.option_names import Spreading
from numerics.compile.constants import Constants
from numerics.definitions.sampling import sample_channel, sample_prior
from numerics.methods.arithmetic import DOUBLES, Array
from numerics.progress import doing
from symbolic.algebra.symbols import lam
from symbolic.errors import InputError
from symbolic.models.spec import Spec, is_alpha

# This many unobserved entries are drawn for the test error, which is then accurate to about 1%.
HELD_OUT = 30_000


def check_finite(spec: Spec) -> None:
    if spec.low_rank:
        raise InputError("a finite system has a finite alpha; give a large one, with lambda = sqrt(snr/alpha)")


def constants_of(spec: Spec) -> Constants:
    """The model's parameters in double precision, without α: in message passing the graph takes its place."""
    check_finite(spec)
    constants = Constants.exact(DOUBLES, spec.values([p.name for p in spec.parameters if is_alpha(p)]))
    if not 1e-50 < constants[lam] < 1e50:
        raise InputError("message passing runs in doubles, and needs lambda from 1e-50 to 1e50, or inf")
    return constants


def check_spreading(spec: Spec, spreading: str) -> None:
    check_finite(spec)
    if str(spreading) not in get_args(Spreading):
        raise InputError("spreading is 'random' or 'none'")
    if spreading == "none" and any(k.order == 1 for k in spec.interactions):
        raise InputError("with p = 1 and F = 1 all observations of a vector are the same sum; use --spreading random")
    for prior in (species.prior for species in spec.species):
        if spreading == "none" and not prior.is_centred:
            raise InputError(
                f"the prior {prior} has a mean, which with F = 1 adds up to a signal of order √M; "
                "use --spreading random"
            )


@doing("Drawing an instance")
def sampled(spec: Spec, layout: Layout, spreading: str, rng: np.random.Generator) -> FiniteSystem:
    constants, rank = constants_of(spec), layout.rank
    parts = [
        sample_prior(s.prior, constants, size * rank, rng) for s, size in zip(spec.species, layout.sizes, strict=True)
    ]
    teacher = np.concatenate(parts).reshape(-1, rank)

    def signals(edges: Array) -> Entries:
        signs = rng.integers(256, size=(len(edges), -(-rank // 8)), dtype=np.uint8) if spreading == "random" else None
        blank = Entries(edges, np.zeros(len(edges)), signs)
        return Entries(edges, constants[lam] / math.sqrt(rank) * signal(blank, teacher), signs)

    observed, held_out, classes = [], [], class_of_each(spec, len(teacher))
    for index, interaction in enumerate(spec.interactions):
        edge_slots = slots(spec, index, layout.sizes)
        seen = signals(
            graphs.uneven(uneven_degrees(spec, len(teacher), rank), classes, edge_slots[0].joined, rng)
            if spec.classes
            else graphs.regular(edge_slots, layout.counts[index], rng)
        )
        observed.append(
            Entries(seen.edges, sample_channel(interaction.channel, constants, seen.values, rng), seen.signs)
        )
        # In proportion to the observations, so that the test error weights interactions as they do.
        count = HELD_OUT * len(seen) // sum(layout.counts)
        hidden = (
            graphs.unobserved_alike(seen.edges, classes, min(count, len(seen) // 2), rng)
            if spec.classes
            else graphs.unobserved(edge_slots, seen.edges, count, rng)
        )
        held_out.append(signals(hidden))
    return FiniteSystem(rank, layout.sizes, tuple(observed), tuple(held_out), teacher)
