"""Relaxed belief propagation (r-BP): Algorithm 1 of arXiv:2510.17886.

The cavity field of a component toward an observation a is B_{i→a} = Σ_b B_{b→i} - B_{a→i}, and likewise its precision.
Each message is thus a total less one term, and a step costs O(NM²).
"""

import numpy as np

from amp.algorithms.gamp import damped
from amp.algorithms.kernels import add_by_vertex, products
from amp.algorithms.problem import Problem
from amp.instances.entries import chunks
from numerics.methods.arithmetic import Array

# Messages are handled this many numbers at a time, which bounds the memory of the intermediate arrays.
_CHUNK = 2**17


class Rbp:
    def __init__(self, problem: Problem, extra_term: bool) -> None:
        self.problem, self.extra_term, instance = problem, extra_term, problem.instance
        # For each interaction [mean or variance, slot, observation, component], from vector to observation.
        self.messages = [np.empty((2, *group.edges.T.shape, instance.rank)) for group in instance.observed]
        self.replies = [np.empty_like(messages) for messages in self.messages]
        self.fields = np.zeros((len(instance.observed), instance.n, instance.rank))
        self.precision = np.zeros_like(self.fields[0])

    def start(self, mean: Array, variance: Array) -> None:
        self.mean, self.variance = mean, variance
        for messages, group in zip(self.messages, self.problem.instance.observed, strict=True):
            for slot, column in enumerate(group.edges.T):
                messages[0, slot], messages[1, slot] = mean[column], variance[column]

    def step(self, damping: float) -> float:
        """Returns the mean distance of the messages' means from their undamped update."""
        groups, rank = enumerate(self.problem.instance.observed), self.mean.shape[1]
        parts = [(index, part) for index, group in groups for part in chunks(len(group), rank, _CHUNK)]
        self.fields[:], self.precision[:] = 0, 0
        for index, part in parts:
            self._reply(index, part, [self.fields[index], self.precision])
        field = self.fields.sum(axis=0)
        distance = sum(self._update(index, part, field, damping) for index, part in parts)
        self.mean, self.variance = damped(
            (self.mean, self.variance), self.problem.denoised(field, self.precision), damping, self.problem.temperature
        )
        return distance / sum(messages[0].size for messages in self.messages)

    def _reply(self, index: int, part: slice, totals: list[Array]) -> None:
        group, c = self.problem.instance.observed[index][part], self.problem.coupling
        means, variances = map(list, self.messages[index][:, :, part])
        factors = group.factors(self.mean.shape[1])
        product, spread = products(means, variances)
        signal, spread = c * factors * product, c**2 * spread
        mean, variance = (terms.sum(axis=1, keepdims=True) - terms for terms in (signal, spread))
        g, slope = self.problem.scored(index, mean, variance, part)
        for i, column in enumerate(group.edges.T):
            product, spread = products(means[:i] + means[i + 1 :], variances[:i] + variances[i + 1 :])
            reply = self.replies[index][:, i, part]
            reply[0] = c * factors * g * product
            extra = (slope + g * g) * spread if self.extra_term else 0
            reply[1] = -(c**2) * (slope * product * product + extra)
            add_by_vertex(column, totals, list(reply))

    def _update(self, index: int, part: slice, field: Array, damping: float) -> float:
        edges, replies = self.problem.instance.observed[index].edges[part].T, self.replies[index][:, :, part]
        cavity, new = np.stack([field[edges], self.precision[edges]]) - replies, np.empty_like(replies)
        for denoise, block in zip(self.problem.inputs, self.problem.blocks, strict=True):
            in_species = (edges >= block.start) & (edges < block.stop)
            if in_species.any():
                new[:, in_species] = denoise(*cavity[:, in_species])
        messages = self.messages[index][:, :, part]
        distance = np.abs(new[0] - messages[0]).sum()
        messages[:] = damped(messages, new, damping, self.problem.temperature)
        return float(distance)

    def flip(self, components: Array) -> None:
        self.mean[:, components] *= -1
        for messages in self.messages:
            messages[0][..., components] *= -1
