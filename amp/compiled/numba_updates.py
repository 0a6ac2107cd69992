"""The sweeps of Monte Carlo, one vector at a time, with its observations side by side in the cache."""

from collections.abc import Callable
from typing import Any

import numpy as np

from amp.compiled.kernel_cache import in_shares, inlined, kernel
from amp.compiled.likelihood_code import call_summed, summed_likelihood
from amp.compiled.simd import TILE, aligned_zeros, load, repeated, signed, store, total, transpose, whole_tiles
from amp.sampling.posterior import Conjugate, Posterior
from amp.sampling.updates import OVERRELAXATION
from numerics.methods.arithmetic import Array
from symbolic.sharing import exclusive

# A sweep costs about so many of G-AMP's passes.
_PASSES = 4


@inlined
def _slopes(
    observations: Array, partners: Array, bits: Array, state: Array, tile: int, square: Array, slopes: Array
) -> None:
    """F Π' x into [component of the tile, link], with zeros up to a whole tile of links."""
    for start in range(0, len(observations), TILE):
        for k in range(TILE):
            link, product = np.uintp(start + k), repeated(0.0)
            if start + k < len(observations):
                product = signed(repeated(1.0), bits[np.uintp(observations[link]), tile])
                for slot in range(partners.shape[1]):
                    product = product * load(state, state.shape[1] * partners[link, slot] + tile * TILE)
            store(square, k * TILE, product)
        transpose(square, slopes, start, slopes.shape[1])


@inlined
def _add_slopes(array: Array, count: int, factor: float, slopes: Array, row: int) -> None:
    for link in range(0, count, TILE):
        store(array, link, load(array, link) + repeated(factor) * load(slopes, row + link))


@inlined
def _level(address: int, ends: Array, values: Array, own: Array, slopes: Array, row: int, numbers: Any) -> float:
    found = 0.0
    for kind in range(len(ends) - 1):
        first = ends[kind] - ends[0]
        found += call_summed(
            address, kind, ends[kind + 1] - ends[kind], (values, own, slopes), (ends[kind], first, row + first), numbers
        )
    return found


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
    square, slopes, own = scratch[0], scratch[1], scratch[2][0]
    kinds = (len(starts) - 1) // len(vectors)
    for place, vector in enumerate(vectors):
        ends = starts[place * kinds : (place + 1) * kinds + 1]
        observations, partners = all_observations[ends[0] : ends[-1]], all_partners[ends[0] : ends[-1]]
        for link, observation in enumerate(observations):
            own[link] = sums[observation]
        level = _level(address, ends, values, own, slopes, 0, (0.0, coupling, hardness))
        for mu in range(targets.shape[1]):
            if mu % TILE == 0:
                _slopes(observations, partners, bits, state, mu // TILE, square, slopes)
            move, row = targets[vector, mu] - state[vector, mu], mu % TILE * slopes.shape[1]
            if move != 0 and thresholds[vector, mu] < np.inf:
                new_level = _level(address, ends, values, own, slopes, row, (move, coupling, hardness))
                if new_level - level > thresholds[vector, mu]:
                    state[vector, mu], level = targets[vector, mu], new_level
                    _add_slopes(own, len(observations), move, slopes, row)
        for link, observation in enumerate(observations):
            sums[observation] = own[link]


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
            if mu % TILE == 0:
                _slopes(observations, partners, bits, state, mu // TILE, square, slopes)
            stiffness, force, row = repeated(0.0), repeated(0.0), mu % TILE * slopes.shape[1]
            for link in range(0, len(observations), TILE):
                slope = load(slopes, row + link)
                weighted = load(weights, link) * slope
                stiffness, force = stiffness + weighted * slope, force + weighted * load(residuals, link)
            variance = 1 / (precisions[vector] + total(stiffness))
            pull = precisions[vector] * (means[vector] - state[vector, mu]) + total(force)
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

    def _on_tiles(self, sweep: Callable[..., None], state: Array, *given: Any) -> None:
        """The kernels need whole tiles, and the vector of ones."""
        padded, width = aligned_zeros(len(state) + 1, whole_tiles(state.shape[1])), whole_tiles(self.degree)
        padded[:-1, : state.shape[1]], padded[-1] = state, 1
        scratch = aligned_zeros(TILE, TILE), aligned_zeros(TILE, width), aligned_zeros(3, width)
        sweep(self.links, scratch, padded, *given)
        state[:] = padded[:-1, : state.shape[1]]

    def metropolis(self, state: Array, sums: Array, targets: Array, thresholds: Array, hardness: float) -> None:
        self._on_tiles(_metropolis, state, sums, targets, thresholds, self.likelihood.address, self.coupling, hardness)

    def overrelax(self, state: Array, sums: Array, conjugate: Conjugate, noise: Array) -> None:
        self._on_tiles(_overrelax, state, sums, tuple(conjugate), noise, self.coupling, OVERRELAXATION)

    def side_by_side(self, work: Callable[[int], object], count: int) -> None:
        in_shares(
            lambda first, last: [work(index) for index in range(first, last)], count, count * _PASSES * self.products
        )
