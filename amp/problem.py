"""A model and an instance together: what the algorithms need of them, in doubles."""

import math
from functools import cached_property
from itertools import pairwise

import numpy as np

from amp import graphs, kernels
from amp.instances import Entries, Instance
from amp.sizes import Layout, slots
from numerics.compile.constants import Constants
from numerics.compile.landmarks import value_of
from numerics.methods.arithmetic import DOUBLES, Array
from numerics.scalar.denoisers import InputFunction, OutputFunction
from numerics.scalar.sampling import sample_channel, sample_prior
from symbolic.algebra.symbols import lam
from symbolic.errors import InputError
from symbolic.models.spec import Spec, is_alpha

HELD_OUT = 30_000


def constants_of(spec: Spec) -> Constants:
    """Message passing never uses α: the graph stands for it."""
    constants = Constants.exact(DOUBLES, spec.values([p.name for p in spec.parameters if is_alpha(p)]))
    if not 1e-50 < constants[lam] < 1e50:
        raise InputError("message passing runs in doubles, and needs lambda from 1e-50 to 1e50, or inf")
    return constants


def check_spreading(spec: Spec, spreading: str) -> None:
    if spreading not in ("random", "none"):
        raise InputError("spreading is 'random' or 'none'")
    if spreading == "none" and any(k.order == 1 for k in spec.interactions):
        raise InputError("with p = 1 and F = 1 all observations of a vector are the same sum; use random spreading")


def sampled(spec: Spec, layout: Layout, spreading: str, rng: np.random.Generator) -> Instance:
    constants, rank = constants_of(spec), layout.rank
    parts = [
        sample_prior(s.prior, constants, size * rank, rng) for s, size in zip(spec.species, layout.sizes, strict=True)
    ]
    teacher = np.concatenate(parts).reshape(-1, rank)

    def signals(edges: Array) -> Entries:
        signs = rng.integers(256, size=(len(edges), -(-rank // 8)), dtype=np.uint8) if spreading == "random" else None
        blank = Entries(edges, np.zeros(len(edges)), signs)
        return Entries(edges, constants[lam] / math.sqrt(rank) * kernels.signal(blank, teacher), signs)

    observed, held_out = [], []
    for index, interaction in enumerate(spec.interactions):
        own = slots(spec, index, layout.sizes)
        seen = signals(graphs.regular(own, layout.counts[index], rng))
        observed.append(
            Entries(seen.edges, sample_channel(interaction.channel, constants, seen.values, rng), seen.signs)
        )
        # In proportion to the observations, so that the test error weights interactions as they do.
        held_out.append(signals(graphs.unobserved(own, seen.edges, HELD_OUT * len(seen) // sum(layout.counts), rng)))
    return Instance(rank, layout.sizes, tuple(observed), tuple(held_out), teacher)


class Problem:
    def __init__(self, spec: Spec, instance: Instance) -> None:
        self.spec, self.instance, self.constants = spec, instance, constants_of(spec)
        ends = np.cumsum([0, *instance.sizes])
        self.blocks = [slice(start, end) for start, end in pairwise(ends)]
        self._check_shape(ends)
        self.coupling = self.constants[lam] / math.sqrt(instance.rank)
        self.second_moments = [value_of(s.prior.second_moment, DOUBLES, self.constants) for s in spec.species]
        self.inputs = [InputFunction(s.student or s.prior, self.constants) for s in spec.species]
        self.outputs = [OutputFunction(k.student or k.channel, self.constants) for k in spec.interactions]
        self.kinds = [
            own.sorted_into_outputs(group.values) for own, group in zip(self.outputs, instance.observed, strict=True)
        ]

    def _check_shape(self, ends: Array) -> None:
        spec, instance = self.spec, self.instance
        orders = [group.edges.shape[1] for group in instance.observed]
        if orders != [k.order for k in spec.interactions] or len(instance.sizes) != len(spec.species):
            raise InputError(
                f"the instance has p = {orders} and {len(instance.sizes)} species, but the model has "
                f"p = {[k.order for k in spec.interactions]} and {len(spec.species)}; make them agree"
            )
        for interaction, group in zip(spec.interactions, instance.observed, strict=True):
            wanted = sorted(index for index, count in interaction.members for _ in range(count))
            if (
                len(spec.species) > 1
                and (np.sort(np.searchsorted(ends, group.edges, "right") - 1, axis=1) != wanted).any()
            ):
                raise InputError(
                    "an edge joins other species than its interaction does; number one species after another"
                )

    @cached_property
    def signal_variances(self) -> list[float]:
        return [
            self.constants[lam] ** 2 * math.prod(self.second_moments[i] ** int(count) for i, count in k.members)
            for k in self.spec.interactions
        ]

    def denoised(self, field: Array, precision: Array) -> Array:
        """[mean, variance] of each component."""
        return np.concatenate(
            [own(field[block], precision[block]) for own, block in zip(self.inputs, self.blocks, strict=True)],
            axis=1,
        )

    def scored(self, index: int, mean: Array, variance: Array, part: slice = slice(None)) -> Array:
        """[g, ∂g] for these observations; `mean` may have a column for each component."""
        repeats = 1 if mean.ndim == 1 else mean.shape[1]
        observed, kinds = (
            np.repeat(own[part], repeats) for own in (self.instance.observed[index].values, self.kinds[index])
        )
        # A sharp channel has no limit at V = 0, which exact recovery would reach.
        variance = np.maximum(variance.ravel(), 1e-12 * self.signal_variances[index])
        return self.outputs[index](observed, mean.ravel(), variance, kinds).reshape(2, *mean.shape)
