"""Generalized approximate message passing (G-AMP): Algorithm 2 of arXiv:2510.17886.

    ω = c·signal - c² ḡ·reaction,  V = c²·spread,  g = ∂ ln Z_out(y; ω, V)/∂ω
    B = c·field + c² (m·precision - m̄·echo),  A = c²·precision

The new mean m and variance of a component are those of the prior times exp(Bx - Ax²/2). Here c = λ/√M, and `kernels.py`
defines the sums. The previous values m̄ and ḡ in the Onsager terms are damped along with the estimates.
"""

import numpy as np

from amp.algorithms.kernels import Beliefs, Incoming, Kernels
from amp.algorithms.problem import Problem
from numerics.methods.arithmetic import Array


def damped(old: Array | tuple[Array, Array], new: Array, share: float, temperature: float) -> tuple[Array, Array]:
    """From one (mean, variance) toward another: the first and second moments move by `share` of the way."""
    step = new[0] - old[0]
    return old[0] + share * step, old[1] + share * (new[1] - old[1]) + temperature * share * (1 - share) * step * step


class Gamp:
    """`extra_term` adds the part of A that matters only for a mismatched student."""

    def __init__(self, problem: Problem, extra_term: bool, kernels: Kernels) -> None:
        self.problem, self.extra_term = problem.reordered(kernels.edge_order), extra_term
        instance = self.problem.instance
        self.passes = [kernels.Passes(group, instance.n, instance.rank) for group in instance.observed]
        self.outputs = [np.empty((2, len(group))) for group in instance.observed]
        # These are each interaction's part of the field B, and the precision A, at the last step.
        self.fields = np.zeros((len(instance.observed), instance.n, instance.rank))
        self.precision = np.zeros_like(self.fields[0])

    def start(self, mean: Array, variance: Array) -> None:
        self.mean, self.variance, self.previous = mean, variance, np.zeros_like(mean)
        self.previous_g = [np.zeros(len(group)) for group in self.problem.instance.observed]

    def step(self, damping: float) -> float:
        """Returns the mean distance of the means from their undamped update."""
        c, beliefs = self.problem.coupling, Beliefs(self.mean, self.variance, self.previous)
        incoming = [self._incoming(index, beliefs, damping) for index in range(len(self.passes))]
        self.mean, self.variance, distance = np.empty_like(self.mean), np.empty_like(self.mean), 0.0
        for denoise, part in self.problem.vector_parts():
            mean, variance, previous = (values[part] for values in beliefs)
            self.precision[part] = 0
            for field, sums in zip(self.fields, incoming, strict=True):
                field[part] = c * sums.field[part] + c**2 * (mean * sums.precision[part] - previous * sums.echo[part])
                self.precision[part] += c**2 * (
                    sums.precision[part] + sums.extra[part] if self.extra_term else sums.precision[part]
                )
            previous += damping * (mean - previous)
            estimate = denoise(self.fields[:, part].sum(axis=0), self.precision[part])
            self.mean[part], self.variance[part] = damped((mean, variance), estimate, damping, self.problem.temperature)
            distance += np.abs(estimate[0] - mean).sum()
        return distance / self.mean.size

    def _incoming(self, index: int, beliefs: Beliefs, damping: float) -> Incoming:
        problem, c, passes = self.problem, self.problem.coupling, self.passes[index]
        outputs, previous_g = self.outputs[index], self.previous_g[index]
        signal, reaction, spread = passes.gather(beliefs)
        for part in problem.edge_parts(index):
            omega = c * signal[part] - c**2 * previous_g[part] * reaction[part]
            outputs[:, part] = problem.scored(index, omega, c**2 * spread[part], part)
        incoming = passes.scatter(beliefs, outputs[0], outputs[1], previous_g, self.extra_term)
        for part in problem.edge_parts(index):
            previous_g[part] += damping * (outputs[0, part] - previous_g[part])
        return incoming

    def flip(self, components: Array) -> None:
        self.mean[:, components] *= -1
        self.previous[:, components] *= -1
