"""One Markov chain on the components of all vectors."""

from collections.abc import Sequence

import numpy as np

from amp.instances.entries import signal
from amp.sampling.posterior import Posterior
from amp.sampling.proposals import Proposals
from amp.sampling.updates import GroupSweeps
from numerics.methods.arithmetic import Array

# A wall that nothing crosses, and the log-likelihood below which an observation is taken to lie behind it.
_HARD, _IMPOSSIBLE = 1e100, -1e50
# A start that some observation rules out begins with soft walls, which harden by this factor in each sweep.
_HARDENING = 1.02
# Random walks tune their stride to this share of accepted steps, and keep it after so many sweeps with hard walls.
_ACCEPTED, _TUNING = 0.45, 20


class Chain:
    def __init__(
        self,
        posterior: Posterior,
        sweeps: GroupSweeps,
        proposals: Sequence[Proposals],
        start: Array,
        rng: np.random.Generator,
    ) -> None:
        problem = posterior.problem
        self.posterior, self.sweeps, self.proposals, self.rng = posterior, sweeps, proposals, rng
        self.state = start.copy()
        self.sums = np.concatenate([signal(group, start) for group in problem.instance.observed])
        self.strides = np.sqrt(problem.second_moments)
        self.hardness = max(problem.signal_variances) ** -0.5 if self.contradictions else _HARD
        # The sweeps since its rules last changed. Only those sample the posterior.
        self.age = 0 if posterior.conjugate else -_TUNING

    @property
    def contradictions(self) -> int:
        """How many observations this state could not have given."""
        return int(np.sum(~(self.posterior.log_likelihoods(slice(None), self.sums, _HARD) > _IMPOSSIBLE)))

    @np.errstate(all="ignore")
    def sweep(self) -> None:
        if self.posterior.conjugate:
            self.sweeps.overrelax(
                self.state, self.sums, self.posterior.conjugate, self.rng.standard_normal(self.state.shape)
            )
        else:
            self._metropolis()
        if self.hardness < _HARD:
            self.hardness = min(self.hardness * _HARDENING, _HARD / 2) if self.contradictions else _HARD
        else:
            self.age += 1

    def _metropolis(self) -> None:
        blocks = self.posterior.problem.blocks
        moves = [
            own(self.state[block], stride, self.rng)
            for own, block, stride in zip(self.proposals, blocks, self.strides, strict=True)
        ]
        targets, thresholds = np.vstack([own.targets for own in moves]), np.vstack([own.thresholds for own in moves])
        self.sweeps.metropolis(self.state, self.sums, targets, thresholds, self.hardness)
        for species, (own, block) in enumerate(zip(moves, blocks, strict=True)):
            if self.age < 0 and own.walks.any():
                accepted = np.mean((self.state[block] == own.targets)[own.walks])
                self.strides[species] *= np.clip(accepted / _ACCEPTED, 1 / 4, 2)
