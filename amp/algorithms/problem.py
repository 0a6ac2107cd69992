"""A model and an instance together: what the algorithms need of them, in double precision."""

import math
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from amp.instances.drawing import constants_of
from amp.instances.entries import Entries, check_species, chunks
from amp.instances.finite_system import FiniteSystem
from amp.instances.sizes import class_of_each, uneven_degrees
from numerics.compile.compiled import value_of
from numerics.definitions.sampling import sorted_into_outputs
from numerics.methods.arithmetic import DOUBLES, Array
from numerics.scalar.denoisers import InputFunction, OutputFunction
from symbolic.algebra.symbols import lam
from symbolic.errors import InputError
from symbolic.models.spec import TEMPERATURE, Spec
from symbolic.sharing import exclusive
from symbolic.theory.one_observation import places

# A student at T = 0 is run at this temperature, which sets the scale of its variances and changes nothing else.
_MINIMIZER_TEMPERATURE = 1e-12


def check_shape(spec: Spec, instance: FiniteSystem) -> None:
    orders = [group.edges.shape[1] for group in instance.observed]
    if orders != [k.order for k in spec.interactions] or len(instance.sizes) != len(spec.species):
        raise InputError(
            f"the instance has p = {orders} and {len(instance.sizes)} species, but the model has "
            f"p = {[k.order for k in spec.interactions]} and {len(spec.species)}; make them agree"
        )
    for interaction, seen, hidden in zip(spec.interactions, instance.observed, instance.held_out, strict=True):
        check_species(seen, instance.sizes, [tuple(places(interaction))], "an edge")
        check_species(hidden, instance.sizes, [tuple(places(interaction))], "a held-out entry")


class Problem:
    @exclusive()
    def __init__(self, spec: Spec, instance: FiniteSystem) -> None:
        self.spec, self.instance, self.constants = spec, instance, constants_of(spec)
        ends = np.cumsum([0, *instance.sizes])
        self.blocks = [slice(start, end) for start, end in pairwise(ends)]
        check_shape(spec, instance)
        self.coupling = self.constants[lam] / math.sqrt(instance.rank)
        self.second_moments = [value_of(s.prior.second_moment, DOUBLES, self.constants) for s in spec.species]
        # These are the priors and channels that the student assumes.
        self.priors = [species.student or species.prior for species in spec.species]
        self.channels = [interaction.student or interaction.channel for interaction in spec.interactions]
        # A student's variances are of the order of T.
        self.temperature = (
            1.0 if spec.penalty is None else self.constants.get(TEMPERATURE.symbol, _MINIMIZER_TEMPERATURE)
        )
        self.kinds = [
            sorted_into_outputs(channel, self.constants, group.values)
            for channel, group in zip(self.channels, instance.observed, strict=True)
        ]

    @property
    def _minimizer_temperature(self) -> float | None:
        return self.temperature if self.spec.minimizes else None

    @cached_property
    def inputs(self) -> list[InputFunction]:
        with exclusive():
            return [InputFunction(prior, self.constants, self._minimizer_temperature) for prior in self.priors]

    @cached_property
    def outputs(self) -> list[OutputFunction]:
        with exclusive():
            return [OutputFunction(channel, self.constants, self._minimizer_temperature) for channel in self.channels]

    @cached_property
    def measured(self) -> list[slice]:
        """The vectors behind each overlap: a species, or a class if the instance has the model's degrees."""
        spec, n = self.spec, self.instance.n
        degrees = np.bincount(self.instance.observed[0].edges.ravel(), minlength=n) if spec.classes else None
        if degrees is None or (degrees != uneven_degrees(spec, n, self.instance.rank)).any():
            return self.blocks
        return [slice(*ends) for ends in pairwise(np.cumsum([0, *np.bincount(class_of_each(spec, n))]))]

    @cached_property
    def joins(self) -> tuple[tuple[int, ...], ...]:
        """For each interaction, the species of its vectors in rising order."""
        return tuple(tuple(places(interaction)) for interaction in self.spec.interactions)

    @cached_property
    def signal_variances(self) -> list[float]:
        return [
            self.constants[lam] ** 2 * math.prod(self.second_moments[i] ** int(count) for i, count in k.members)
            for k in self.spec.interactions
        ]

    def reordered(self, edge_order: Callable[[Entries], Array | slice]) -> "Problem":
        """The same problem, with the observations of each interaction in another order."""
        other, orders = copy(self), [edge_order(group) for group in self.instance.observed]
        observed = tuple(group[order] for group, order in zip(self.instance.observed, orders, strict=True))
        other.instance = replace(self.instance, observed=observed)
        other.kinds = [kinds[order] for kinds, order in zip(self.kinds, orders, strict=True)]
        return other

    def edge_parts(self, index: int) -> Iterator[slice]:
        """The observations in chunks that fit the CPU cache, or all at once if they share an interpolation table."""
        count = len(self.instance.observed[index])
        return iter([slice(count)]) if self.outputs[index].is_tabulated else chunks(count, 1)

    def vector_parts(self) -> Iterator[tuple[InputFunction, slice]]:
        """The vectors in chunks, as for `edge_parts`, each with its denoiser."""
        for denoise, block, size in zip(self.inputs, self.blocks, self.instance.sizes, strict=True):
            for part in [slice(0, size)] if denoise.is_tabulated else chunks(size, self.instance.rank):
                yield denoise, slice(block.start + part.start, block.start + min(part.stop, size))

    def denoised(self, field: Array, precision: Array) -> Array:
        """[mean, variance] of each component."""
        return np.concatenate(
            [denoise(field[block], precision[block]) for denoise, block in zip(self.inputs, self.blocks, strict=True)],
            axis=1,
        )

    def scored(self, index: int, mean: Array, variance: Array, part: slice) -> Array:
        """[g, ∂g] for these observations; `mean` may have a column for each component."""
        observed, kinds = self.instance.observed[index].values[part], self.kinds[index][part]
        if mean.ndim > 1:
            observed, kinds = np.repeat(observed, mean.shape[1]), np.repeat(kinds, mean.shape[1])
        # A sharp channel has no limit at V = 0, which exact recovery would reach.
        variance = np.maximum(variance.ravel(), 1e-12 * self.temperature * self.signal_variances[index])
        return self.outputs[index](observed, mean.ravel(), variance, kinds).reshape(2, *mean.shape)
