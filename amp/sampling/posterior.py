"""The likelihood of an instance, arranged by vector: what changes when one component does."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from amp.algorithms.problem import Problem
from amp.sampling.densities import as_gaussian, log_likelihood, on_arrays, wall
from numerics.methods.arithmetic import Array
from symbolic.algebra.symbols import y, z
from symbolic.errors import InputError
from symbolic.sharing import exclusive


class Links(NamedTuple):
    """Each vector's observations, by vector in the order of a sweep, and then by kind.

    A kind is one output of one interaction. Observations are numbered through all interactions.
    """

    vectors: Array
    # The links of vectors[i] and kind k run from starts[i·kinds + k] up to the next start.
    starts: Array
    observations: Array
    # [link, p - 1]: the other vectors, filled up with N, which stands for a vector of ones.
    partners: Array
    values: Array
    # F as packed bits, [observation, byte], in an even number of bytes.
    signs: Array


class Conjugate(NamedTuple):
    """A Gaussian prior for each vector, and Gaussian noise for each kind: y + shift is c·sum, up to that noise."""

    means: Array
    precisions: Array
    shifts: Array
    noise_precisions: Array


def _colours(n: int, owners: Array, partners: Array) -> Array:
    """A greedy graph colouring, in which vectors of one colour share no observation."""
    order = np.argsort(owners, kind="stable")
    ends, colours = np.searchsorted(owners[order], np.arange(n + 1)), np.full(n + 1, -1)
    for vector, (first, last) in enumerate(pairwise(ends)):
        taken = colours[partners[order[first:last]]].ravel() + 1
        colours[vector] = np.argmin(np.bincount(taken, minlength=taken.max(initial=0) + 2)[1:] > 0)
    return colours[:n]


class Posterior:
    """A chain keeps each observation's Σ_μ F Π x, which is exact for whole numbers. The signal is c times that."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        with exclusive():
            outputs = [(channel, output) for channel in problem.channels for output in channel.outputs]
            # Each kind has a log-likelihood in y, z and `wall`.
            self.formulas = tuple(log_likelihood(channel, output, problem.constants) for channel, output in outputs)
            self._functions = [on_arrays((y, z, wall), formula) for formula in self.formulas]
            self.conjugate = self._conjugate()
        self._check_mobile()
        firsts = np.cumsum([0, *(len(channel.outputs) for channel in problem.channels)])
        self.kinds = np.concatenate([first + kinds for first, kinds in zip(firsts, problem.kinds, strict=False)])
        self.values = np.concatenate([group.values for group in problem.instance.observed])
        self._link()

    def _check_mobile(self) -> None:
        """A jump between atoms breaks some √M hard constraints, so a chain would stay put and look equilibrated."""
        has_constraints = any(formula.has(wall) for formula in self.formulas)
        if has_constraints and not all(prior.measure.pieces for prior in self.problem.priors):
            raise InputError(
                "Monte Carlo moves one component at a time, and between the values of a discrete prior the channel's "
                "hard constraints let none move; add noise, as in sign(flip=0.05) or probit, or use the algorithm gamp"
            )

    def _conjugate(self) -> Conjugate | None:
        problem, constants = self.problem, self.problem.constants
        priors = [as_gaussian(prior.measure, constants) for prior in problem.priors]
        noises = [channel.noise and as_gaussian(channel.outputs[0].measure, constants) for channel in problem.channels]
        if None in priors or None in noises:
            return None
        return Conjugate(
            *np.repeat(np.array(priors), problem.instance.sizes, axis=0).T.copy(), *np.array(noises).T.copy()
        )

    def _link(self) -> None:
        instance, count = self.problem.instance, len(self.formulas)
        width, first = max(group.edges.shape[1] for group in instance.observed) - 1, 0
        signs = np.zeros((len(self.values), 2 * -(-instance.rank // 16)), np.uint8)
        columns = []
        for group in instance.observed:
            numbers, order = np.arange(first, first + len(group), dtype=np.int32), group.edges.shape[1]
            for slot in range(order):
                others = np.delete(group.edges.astype(np.int32), slot, axis=1)
                others = np.pad(others, ((0, 0), (0, width + 1 - order)), constant_values=instance.n)
                columns.append((group.edges[:, slot], numbers, others))
            if group.signs is not None:
                signs[numbers, : group.signs.shape[1]] = group.signs
            first += len(group)
        owners, observations, partners = map(np.concatenate, zip(*columns, strict=True))
        colours = _colours(instance.n, owners, partners)
        vectors = np.argsort(colours, kind="stable")
        keys = np.argsort(vectors)[owners] * count + self.kinds[observations]
        order = np.argsort(keys, kind="stable")
        starts = np.searchsorted(keys[order], np.arange(instance.n * count + 1))
        observations = observations[order]
        self.links = Links(vectors, starts, observations, partners[order], self.values[observations], signs)
        # Each colour starts at this index among the vectors.
        self.colour_starts = np.append(0, np.cumsum(np.bincount(colours)))

    def log_likelihoods(self, observations: Array | slice, sums: Array, hardness: float) -> Array:
        kinds, values, logs = self.kinds[observations], self.values[observations], np.empty(len(sums))
        for kind, function in enumerate(self._functions):
            of_kind = kinds == kind if len(self._functions) > 1 else slice(None)
            logs[of_kind] = function(values[of_kind], self.problem.coupling * sums[of_kind], hardness)
        return logs
