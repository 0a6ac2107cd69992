"""G-AMP: Algorithm 2 of arXiv:2510.17886, with its memories damped along with its estimates."""

import numpy as np

from amp.algorithms.kernels import Beliefs, Kernels
from amp.algorithms.problem import Problem
from numerics.methods.arithmetic import Array


def damped(old: Array | tuple[Array, Array], new: Array, share: float) -> tuple[Array, Array]:
    """From one (mean, variance) toward another: the first and second moments move by `share` of the way."""
    step = new[0] - old[0]
    return old[0] + share * step, old[1] + share * (new[1] - old[1]) + share * (1 - share) * step * step


class Gamp:
    """`extra_term` adds the part of A that matters only for a mismatched student."""

    def __init__(
        self, problem: Problem, mean: Array, variance: Array, damping: float, extra_term: bool, kernels: Kernels
    ) -> None:
        self.problem, self.damping, self.extra_term, self.kernels = problem, damping, extra_term, kernels
        self.mean, self.variance, self.previous = mean, variance, np.zeros_like(mean)
        self.previous_g = [np.zeros(len(group)) for group in problem.instance.observed]
        # Each interaction's part of B, and A, at the last step.
        self.fields, self.precision = list[Array](), np.zeros_like(mean)

    def step(self) -> None:
        problem, c, share = self.problem, self.problem.coupling, self.damping
        beliefs, precision, self.fields = (
            Beliefs(self.mean, self.variance, self.previous),
            np.zeros_like(self.mean),
            [],
        )
        for index, (group, previous_g) in enumerate(zip(problem.instance.observed, self.previous_g, strict=True)):
            signal, reaction, spread = self.kernels.gather(group, beliefs)
            g, slope = problem.scored(index, c * signal - c**2 * previous_g * reaction, c**2 * spread)
            incoming = self.kernels.scatter(group, beliefs, g, slope, previous_g, self.extra_term)
            self.fields.append(
                c * incoming.field + c**2 * (self.mean * incoming.precision - self.previous * incoming.echo)
            )
            precision += c**2 * (incoming.precision + incoming.extra)
            previous_g += share * (g - previous_g)
        self.precision = precision
        self.previous += share * (self.mean - self.previous)
        estimate = problem.denoised(np.sum(self.fields, axis=0), precision)
        self.mean, self.variance = damped((self.mean, self.variance), estimate, share)

    def flip(self, components: Array) -> None:
        self.mean[:, components] *= -1
        self.previous[:, components] *= -1
