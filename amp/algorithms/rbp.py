"""Relaxed belief propagation: Algorithm 1 of arXiv:2510.17886.

Each message leaves out one term of a sum, so it is the total less that term, and a step costs O(NM²).
"""

import numpy as np

from amp.algorithms.gamp import damped
from amp.algorithms.kernels import add_by_vertex, products
from amp.algorithms.problem import Problem
from amp.instances.entries import chunks
from numerics.methods.arithmetic import Array

_CHUNK = 2**17


class Rbp:
    def __init__(self, problem: Problem, mean: Array, variance: Array, damping: float, extra_term: bool) -> None:
        self.problem, self.damping, self.extra_term = problem, damping, extra_term
        self.mean, self.variance = mean, variance
        # For each interaction [mean or variance, slot, observation, component], from vector to observation.
        self.messages = [
            np.stack([mean[group.edges.T], variance[group.edges.T]]) for group in problem.instance.observed
        ]
        self.replies = [np.empty_like(own) for own in self.messages]
        self.fields, self.precision = list[Array](), np.zeros_like(mean)

    def step(self) -> None:
        self.fields, precision = [np.zeros_like(self.mean) for _ in self.messages], np.zeros_like(self.mean)
        for index, group in enumerate(self.problem.instance.observed):
            for part in chunks(len(group), self.mean.shape[1], _CHUNK):
                self._reply(index, part, [self.fields[index], precision])
        field, self.precision = np.sum(self.fields, axis=0), precision
        for index, group in enumerate(self.problem.instance.observed):
            for part in chunks(len(group), self.mean.shape[1], _CHUNK):
                self._update(index, part, field, precision)
        self.mean, self.variance = damped(
            (self.mean, self.variance), self.problem.denoised(field, precision), self.damping
        )

    def _reply(self, index: int, part: slice, totals: list[Array]) -> None:
        group, c = self.problem.instance.observed[index][part], self.problem.coupling
        means, variances = map(list, self.messages[index][:, :, part])
        factors = group.factors(self.mean.shape[1])
        product, spread = products(means, variances)
        signal, spread = c * factors * product, c**2 * spread
        mean, variance = (own.sum(axis=1, keepdims=True) - own for own in (signal, spread))
        g, slope = self.problem.scored(index, mean, variance, part)
        for i, column in enumerate(group.edges.T):
            product, spread = products(means[:i] + means[i + 1 :], variances[:i] + variances[i + 1 :])
            reply = self.replies[index][:, i, part]
            reply[0] = c * factors * g * product
            reply[1] = -(c**2) * (slope * product * product + self.extra_term * (slope + g * g) * spread)
            add_by_vertex(column, totals, list(reply))

    def _update(self, index: int, part: slice, field: Array, precision: Array) -> None:
        edges, replies = self.problem.instance.observed[index].edges[part].T, self.replies[index][:, :, part]
        cavity, new = np.stack([field[edges], precision[edges]]) - replies, np.empty_like(replies)
        for denoise, block in zip(self.problem.inputs, self.problem.blocks, strict=True):
            own = (edges >= block.start) & (edges < block.stop)
            if own.any():
                new[:, own] = denoise(*cavity[:, own])
        messages = self.messages[index][:, :, part]
        messages[:] = damped(messages, new, self.damping)

    def flip(self, components: Array) -> None:
        self.mean[:, components] *= -1
        for own in self.messages:
            own[0][..., components] *= -1
