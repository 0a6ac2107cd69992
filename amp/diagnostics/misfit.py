"""Whether a user's observations look like those of the model, which message passing takes on trust."""

import math

import numpy as np

from amp.algorithms.problem import Problem
from numerics.definitions.sampling import sample_channel, sample_prior
from numerics.methods.arithmetic import Array

# Observations drawn from the model; and the largest rank that they are drawn at, as the signal is Gaussian by then.
_DRAWS, _LARGEST_RANK = 4000, 64
# The largest gap allowed between two distribution functions: that of Gaussians whose widths differ by half, plus
# what chance gives once in a thousand, in units of 1/√samples.
_TOLERATED_GAP, _BY_CHANCE = 0.1, 2
# A small teacher's own scale varies too, about as much as that of so many observations for each of its components.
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


def _gap(first: Array, second: Array) -> float:
    """Kolmogorov's distance."""
    places = np.concatenate([first, second])
    below = [np.searchsorted(np.sort(own), places, "right") / len(own) for own in (first, second)]
    return float(np.abs(below[0] - below[1]).max())


def _summary(values: Array) -> str:
    return f"mean {values.mean():.2g} and deviation {values.std():.2g}"


def misfits(problem: Problem, rng: np.random.Generator) -> tuple[str, ...]:
    """A note for each interaction whose observations are not distributed as the model's are."""
    notes, instance = [], problem.instance
    for index, group in enumerate(instance.observed):
        expected = _drawn(problem, index, rng)
        samples = min(len(group), _SAMPLES_PER_COMPONENT * min(instance.sizes) * instance.rank, _DRAWS)
        if _gap(group.values, expected) > _TOLERATED_GAP + _BY_CHANCE / math.sqrt(samples):
            notes.append(
                f"the data are not like the model's: y has {_summary(group.values)}, where the model gives about "
                f"{_summary(expected)}. The estimate will be poor; centre and rescale y, or change lambda and the noise"
            )
    return tuple(notes)
