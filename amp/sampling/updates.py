"""One sweep over all components, in NumPy: the reference that Numba's is tested against.

A signal is linear in each component, so a move changes the kept sums by its size times the slopes F Π' x. Vectors of
one colour share no observation and move together, one component after another.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from amp.sampling.posterior import Conjugate, Posterior
from numerics.methods.arithmetic import Array

# Overrelaxation (Adler, Phys. Rev. D 23, 2901) samples a Gaussian conditional with this correlation to the old value.
# Slow modes then relax several times faster than with Gibbs sampling. Closer to -1, Q relaxes slowly.
OVERRELAXATION = -0.95


class GroupSweeps(Protocol):
    """`state` is [vector, component]. Both it and `sums` are changed in place."""

    def metropolis(self, state: Array, sums: Array, targets: Array, thresholds: Array, hardness: float) -> None: ...

    def overrelax(self, state: Array, sums: Array, conjugate: Conjugate, noise: Array) -> None: ...

    def run_in_parallel(self, work: Callable[[int], object], count: int) -> None:
        """Calls work(0) to work(count - 1), at once if that is faster."""


class _Colour(NamedTuple):
    vectors: Array
    # For each link: its vector, as an index into `vectors`, its observation, and the slopes [component, link].
    owners: Array
    observations: Array
    slopes: Array

    def totals(self, by_link: Array) -> Array:
        return np.bincount(self.owners, by_link, len(self.vectors))


class Sweeps:
    def __init__(self, posterior: Posterior) -> None:
        self.posterior = posterior

    def _colours(self, state: Array) -> Iterator[_Colour]:
        links, rank = self.posterior.links, state.shape[1]
        starts, padded = links.starts[:: len(self.posterior.formulas)], np.vstack([state, np.ones(rank)])
        for first, last in pairwise(self.posterior.colour_starts):
            span, vectors = slice(starts[first], starts[last]), links.vectors[first:last]
            factors = 1.0 - 2.0 * np.unpackbits(links.signs[links.observations[span]], axis=1, count=rank)
            slopes = factors * padded[links.partners[span]].prod(axis=1)
            owners = np.repeat(np.arange(last - first), np.diff(starts[first : last + 1]))
            yield _Colour(vectors, owners, links.observations[span], slopes.T.copy())
            padded[vectors] = state[vectors]

    def metropolis(self, state: Array, sums: Array, targets: Array, thresholds: Array, hardness: float) -> None:
        for colour in self._colours(state):
            vectors, owners, observations, slopes = colour
            current = sums[observations]
            log_likelihood = colour.totals(self.posterior.log_likelihoods(observations, current, hardness))
            for mu, slope in enumerate(slopes):
                trial = current + (targets[vectors, mu] - state[vectors, mu])[owners] * slope
                new_log_likelihood = colour.totals(self.posterior.log_likelihoods(observations, trial, hardness))
                is_accepted = new_log_likelihood - log_likelihood > thresholds[vectors, mu]
                state[vectors, mu] = np.where(is_accepted, targets[vectors, mu], state[vectors, mu])
                current, log_likelihood = (
                    np.where(is_accepted[owners], trial, current),
                    np.where(is_accepted, new_log_likelihood, log_likelihood),
                )
            sums[observations] = current

    def overrelax(self, state: Array, sums: Array, conjugate: Conjugate, noise: Array) -> None:
        c = self.posterior.problem.coupling
        for colour in self._colours(state):
            vectors, owners, observations, slopes = colour
            kinds, prior = self.posterior.kinds[observations], conjugate.precisions[vectors]
            weights = c**2 * conjugate.noise_precisions[kinds]
            wanted = (self.posterior.values[observations] + conjugate.shifts[kinds]) / c
            residuals = wanted - sums[observations]
            for mu, slope in enumerate(slopes):
                precision = prior + colour.totals(weights * slope * slope)
                prior_force = prior * (conjugate.means[vectors] - state[vectors, mu])
                force = prior_force + colour.totals(weights * slope * residuals)
                deviation = np.sqrt((1 - OVERRELAXATION**2) / precision)
                move = (1 - OVERRELAXATION) * force / precision + deviation * noise[vectors, mu]
                state[vectors, mu] += move
                residuals -= move[owners] * slope
            sums[observations] = wanted - residuals

    def run_in_parallel(self, work: Callable[[int], object], count: int) -> None:
        for index in range(count):
            work(index)
