"""G-AMP on a table: y = offsets + noise·(π + a standard Gaussian), with the variance about the offsets known."""

import math
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from amp.algorithms.gamp import Gamp
from amp.algorithms.kernels import Beliefs, Kernels, gather
from amp.algorithms.problem import Problem
from amp.completing.offsets import Offsets
from amp.instances.entries import Entries, signal
from amp.instances.finite_system import FiniteSystem
from numerics.methods.arithmetic import Array
from symbolic.models.spec import Spec

# The offsets and the noise are updated at this fraction of the messages' rate. Any faster, and they oscillate together.
_LEARNING_RATE = 0.5
# To keep the iteration stable, no step changes the noise's variance by more than this factor before damping.
_LARGEST_FACTOR = 2
# The update of λ² can overshoot to a negative value, so λ is kept above this, where there is next to no signal.
_LEAST_LAMBDA = 0.01
# On exact data λ would grow without bound, so it is kept below this, where G-AMP still works in double precision.
_MOST_LAMBDA = 1e3
# The vector of a frequent label can grow long in directions that predict nothing. So the variance of a signal is kept
# within this factor of its prior variance.
_MOST_SIGNAL_VARIANCE = 2
# G-AMP has diverged when the components' mean square is this many times the prior's.
_DIVERGED_FACTOR = 100


class Diverged(Exception):
    pass


@dataclass(frozen=True)
class Snapshot:
    """All that predictions need, at one step."""

    offsets: Offsets
    lam: float
    mean: Array
    variance: Array

    @property
    def noise(self) -> float:
        """The standard deviation of the noise. The signal accounts for the rest of the variance about the offsets."""
        return math.sqrt(self.offsets.residual_variance / (1 + self.lam**2))

    @property
    def has_largest_lambda(self) -> bool:
        return self.lam >= _MOST_LAMBDA

    @property
    def _coupling(self) -> float:
        return self.noise * self.lam / math.sqrt(self.mean.shape[1])

    def predicted(self, edges: Array) -> Array:
        return self.offsets.of(edges) + self._coupling * signal(Entries(edges, np.zeros(len(edges))), self.mean)

    def variances(self, edges: Array) -> Array:
        """The predictive variance of a new observation as [part, entry]: from the noise, the signal and the offsets."""
        spread = gather(Entries(edges, np.zeros(len(edges))), Beliefs(self.mean, self.variance, self.mean))[2]
        of_offsets = self.offsets.variances[edges].sum(axis=1)
        of_signal = self._coupling**2 * np.minimum(spread, _MOST_SIGNAL_VARIANCE * self.mean.shape[1])
        return np.stack([np.full(len(edges), self.noise**2), of_signal, of_offsets])


def averaged_prediction(snapshots: Iterable[Snapshot], edges: Array) -> Array:
    """With F = 1 the vectors never quite stop rotating, and the mean over steps predicts better than the last step."""
    return np.mean([snapshot.predicted(edges) for snapshot in snapshots], axis=0)


class TableFit:
    def __init__(
        self, spec: Spec, sizes: tuple[int, ...], group: Entries, start: Snapshot, kernels: Kernels, damping: float
    ) -> None:
        system = FiniteSystem(start.mean.shape[1], sizes, (replace(group, values=group.values.copy()),), (group[:0],))
        self.gamp, self.damping = Gamp(Problem(spec, system), False, kernels), damping
        # G-AMP has the entries in an order of its own, and reads their scaled values from here at each step.
        self.scaled = self.gamp.problem.instance.observed[0]
        self.values = self.scaled.values.copy()
        self.state = deepcopy(start)
        self.gamp.start(self.state.mean, self.state.variance)

    def step(self, ceiling: float | None) -> None:
        """One step of G-AMP and the offsets. With a ceiling, λ also moves toward where the evidence is stationary."""
        gamp, state, edges = self.gamp, self.state, self.scaled.edges
        self.scaled.values[:] = (self.values - state.offsets.of(edges)) / state.noise
        gamp.problem.coupling = state.lam / math.sqrt(state.mean.shape[1])
        gamp.step(self.damping)
        if not np.mean(gamp.mean**2 + np.abs(gamp.variance)) < _DIVERGED_FACTOR:
            raise Diverged
        g, slope = gamp.outputs[0]
        state.offsets.newton_step(edges, g / state.noise, -slope / state.noise**2, _LEARNING_RATE * self.damping)
        lam = state.lam
        if ceiling is not None:
            # The evidence is stationary in the noise where ⟨g²⟩ = ⟨-∂g⟩.
            excess = np.clip(g @ g / -slope.sum(), 1 / _LARGEST_FACTOR, _LARGEST_FACTOR)
            square = (1 + lam**2) / excess ** (2 * _LEARNING_RATE * self.damping) - 1
            lam = min(math.sqrt(max(square, _LEAST_LAMBDA**2)), ceiling, _MOST_LAMBDA)
        self.state = replace(state, lam=lam, mean=gamp.mean, variance=gamp.variance)

    def move_to(self, lam: float, seed_overlap: float, rng: np.random.Generator) -> None:
        """A signal that has died out is seeded again with the overlap `seed_overlap`."""
        self.state = replace(self.state, lam=lam)
        if np.mean(self.gamp.mean**2) < seed_overlap**2:
            self.gamp.start(math.sqrt(seed_overlap) * rng.standard_normal(self.gamp.mean.shape), self.gamp.variance)

    def advanced(self, time: float, ceiling: float | None = None) -> Snapshot:
        """The snapshot after as many damped steps as correspond to `time` undamped ones."""
        for _ in range(round(time / self.damping)):
            self.step(ceiling)
        return replace(self.state, offsets=deepcopy(self.state.offsets))
