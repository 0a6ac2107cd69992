"""The sweeps of Monte Carlo, one vector at a time, with its observations adjacent in the cache."""

from collections.abc import Callable
from typing import Any

import numpy as np

from amp.compiled.kernel_cache import inlined, kernel, split_over_threads
from amp.compiled.likelihood_code import call_summed, summed_likelihood
from amp.compiled.simd import (
    LANES,
    aligned_zeros,
    broadcast,
    horizontal_sum,
    load,
    padded_length,
    signed,
    store,
    transpose,
)
from amp.sampling.posterior import Conjugate, Posterior
from amp.sampling.updates import OVERRELAXATION
from numerics.methods.arithmetic import Array
from symbolic.sharing import exclusive

# A sweep costs about as much as this many passes of G-AMP, which decides whether threads are worth starting.
_PASSES = 4


@inlined
def _slopes(
    observations: Array, partners: Array, bits: Array, state: Array, simd: int, square: Array, slopes: Array
) -> None:
    """Write F Π' x for one SIMD vector of components as [lane, link], with zeros up to a multiple of LANES links."""
    for start in range(0, len(observations), LANES):
        for k in range(LANES):
            link, product = np.uintp(start + k), broadcast(0.0)
            if start + k < len(observations):
                product = signed(broadcast(1.0), bits[np.uintp(observations[link]), simd])
                for slot in range(partners.shape[1]):
                    product = product * load(state, state.shape[1] * partners[link, slot] + simd * LANES)
            store(square, k * LANES, product)
        transpose(square, slopes, start, slopes.shape[1])


@inlined
def _add_slopes(array: Array, count: int, factor: float, slopes: Array, row: int) -> None:
    for link in range(0, count, LANES):
        store(array, link, load(array, link) + broadcast(factor) * load(slopes, row + link))


@inlined
def _log_likelihood(
    address: int, ends: Array, values: Array, link_sums: Array, slopes: Array, row: int, numbers: Any
) -> float:
    total = 0.0
    for kind in range(len(ends) - 1):
        first = ends[kind] - ends[0]
        total += call_summed(
            address,
            kind,
            ends[kind + 1] - ends[kind],
            (values, link_sums, slopes),
            (ends[kind], first, row + first),
            numbers,
        )
    return total


@kernel
def _metropolis(
    links: Any,
    scratch: Any,
    state: Array,
    sums: Array,
    targets: Array,
    thresholds: Array,
    address: int,
    coupling: float,
    hardness: float,
) -> None:
    vectors, starts, all_observations, all_partners, values, bits = links
    square, slopes, link_sums = scratch[0], scratch[1], scratch[2][0]
    kinds = (len(starts) - 1) // len(vectors)
    for place, vector in enumerate(vectors):
        ends = starts[place * kinds : (place + 1) * kinds + 1]
        observations, partners = all_observations[ends[0] : ends[-1]], all_partners[ends[0] : ends[-1]]
        for link, observation in enumerate(observations):
            link_sums[link] = sums[observation]
        log_likelihood = _log_likelihood(address, ends, values, link_sums, slopes, 0, (0.0, coupling, hardness))
        for mu in range(targets.shape[1]):
            if mu % LANES == 0:
                _slopes(observations, partners, bits, state, mu // LANES, square, slopes)
            move, row = targets[vector, mu] - state[vector, mu], mu % LANES * slopes.shape[1]
            if move != 0 and thresholds[vector, mu] < np.inf:
                new_log_likelihood = _log_likelihood(
                    address, ends, values, link_sums, slopes, row, (move, coupling, hardness)
                )
                if new_log_likelihood - log_likelihood > thresholds[vector, mu]:
                    state[vector, mu], log_likelihood = targets[vector, mu], new_log_likelihood
                    _add_slopes(link_sums, len(observations), move, slopes, row)
        for link, observation in enumerate(observations):
            sums[observation] = link_sums[link]


@kernel
def _overrelax(
    links: Any, scratch: Any, state: Array, sums: Array, conjugate: Any, noise: Array, coupling: float, rho: float
) -> None:
    vectors, starts, all_observations, all_partners, values, bits = links
    means, precisions, shifts, noise_precisions = conjugate
    square, slopes, (weights, wanted, residuals) = scratch
    kinds = len(shifts)
    for place, vector in enumerate(vectors):
        ends = starts[place * kinds : (place + 1) * kinds + 1]
        observations, partners = all_observations[ends[0] : ends[-1]], all_partners[ends[0] : ends[-1]]
        for kind in range(kinds):
            for link in range(ends[kind] - ends[0], ends[kind + 1] - ends[0]):
                weights[link] = coupling**2 * noise_precisions[kind]
                wanted[link] = (values[ends[0] + link] + shifts[kind]) / coupling
                residuals[link] = wanted[link] - sums[observations[link]]
        for mu in range(noise.shape[1]):
            if mu % LANES == 0:
                _slopes(observations, partners, bits, state, mu // LANES, square, slopes)
            stiffness, force, row = broadcast(0.0), broadcast(0.0), mu % LANES * slopes.shape[1]
            for link in range(0, len(observations), LANES):
                slope = load(slopes, row + link)
                weighted = load(weights, link) * slope
                stiffness, force = stiffness + weighted * slope, force + weighted * load(residuals, link)
            variance = 1 / (precisions[vector] + horizontal_sum(stiffness))
            pull = precisions[vector] * (means[vector] - state[vector, mu]) + horizontal_sum(force)
            move = (1 - rho) * variance * pull + np.sqrt((1 - rho**2) * variance) * noise[vector, mu]
            state[vector, mu] += move
            _add_slopes(residuals, len(observations), -move, slopes, row)
        for link, observation in enumerate(observations):
            sums[observation] = wanted[link] - residuals[link]


class Sweeps:
    def __init__(self, posterior: Posterior) -> None:
        links, self.coupling = posterior.links, posterior.problem.coupling
        self.links = tuple(links._replace(signs=links.signs.view(np.uint16)))
        self.degree = int(np.diff(links.starts[:: len(posterior.formulas)]).max())
        self.products = len(links.observations) * posterior.problem.instance.rank
        with exclusive():
            self.likelihood: Any = None if posterior.conjugate else summed_likelihood(posterior.formulas)

    def _on_padded_state(self, sweep: Callable[..., None], state: Array, *given: Any) -> None:
        """The kernels need the components padded to whole SIMD vectors, and the vector of ones as the last row."""
        padded, width = aligned_zeros(len(state) + 1, padded_length(state.shape[1])), padded_length(self.degree)
        padded[:-1, : state.shape[1]], padded[-1] = state, 1
        scratch = aligned_zeros(LANES, LANES), aligned_zeros(LANES, width), aligned_zeros(3, width)
        sweep(self.links, scratch, padded, *given)
        state[:] = padded[:-1, : state.shape[1]]

    def metropolis(self, state: Array, sums: Array, targets: Array, thresholds: Array, hardness: float) -> None:
        self._on_padded_state(
            _metropolis, state, sums, targets, thresholds, self.likelihood.address, self.coupling, hardness
        )

    def overrelax(self, state: Array, sums: Array, conjugate: Conjugate, noise: Array) -> None:
        self._on_padded_state(_overrelax, state, sums, tuple(conjugate), noise, self.coupling, OVERRELAXATION)

    def run_in_parallel(self, work: Callable[[int], object], count: int) -> None:
        split_over_threads(
            lambda first, last: [work(index) for index in range(first, last)], count, count * _PASSES * self.products
        )
