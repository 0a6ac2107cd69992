"""A Kolmogorov-Smirnov test of a user's observations against the model, which message passing assumes to be right."""

import math

import numpy as np

from amp.algorithms.problem import Problem
from numerics.definitions.sampling import sample_channel, sample_prior
from numerics.methods.arithmetic import Array

# This many observations are drawn from the model, so that their sampling error is well below the tolerated distance.
_DRAWS = 4000
# They are drawn at no higher rank than this, at which the signal is already Gaussian.
_LARGEST_RANK = 64
# This distance between two distribution functions is tolerated. It is that of Gaussians whose widths differ by half.
_TOLERATED_DISTANCE = 0.1
# Chance exceeds this further distance, in units of 1/√samples, once in a thousand times.
_CRITICAL_VALUE = 2
# The scale of a small teacher fluctuates too, about as much as that of this many observations for each component.
_SAMPLES_PER_COMPONENT = 10


def _drawn(problem: Problem, index: int, rng: np.random.Generator) -> Array:
    spec, rank = problem.spec, min(problem.instance.rank, _LARGEST_RANK)
    products = np.ones((_DRAWS, rank))
    if problem.instance.observed[index].signs is not None:
        products *= rng.choice([-1, 1], products.shape)
    for species in problem.joins[index]:
        products *= sample_prior(spec.species[species].prior, problem.constants, products.size, rng).reshape(-1, rank)
    signal = problem.coupling * math.sqrt(problem.instance.rank / rank) * products.sum(axis=1)
    return sample_channel(spec.interactions[index].channel, problem.constants, signal, rng)


def _kolmogorov_distance(first: Array, second: Array) -> float:
    """The largest difference between the empirical distribution functions of two samples."""
    places = np.concatenate([first, second])
    below = [np.searchsorted(np.sort(sample), places, "right") / len(sample) for sample in (first, second)]
    return float(np.abs(below[0] - below[1]).max())


def _summary(values: Array) -> str:
    return f"mean {values.mean():.2g} and deviation {values.std():.2g}"


def misfits(problem: Problem, rng: np.random.Generator) -> tuple[str, ...]:
    """A note for each interaction whose observations are not distributed as the model's are."""
    notes, instance = [], problem.instance
    for index, group in enumerate(instance.observed):
        expected = _drawn(problem, index, rng)
        samples = min(len(group), _SAMPLES_PER_COMPONENT * min(instance.sizes) * instance.rank, _DRAWS)
        if _kolmogorov_distance(group.values, expected) > _TOLERATED_DISTANCE + _CRITICAL_VALUE / math.sqrt(samples):
            notes.append(
                f"the data are not like the model's: y has {_summary(group.values)}, where the model gives about "
                f"{_summary(expected)}. The estimate will be poor; centre and rescale y, or change lambda and the noise"
            )
    return tuple(notes)
