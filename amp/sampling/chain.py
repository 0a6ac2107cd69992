"""One Markov chain on all components: Metropolis, or overrelaxation where each conditional distribution is Gaussian."""

from collections.abc import Sequence

import numpy as np

from amp.instances.entries import signal
from amp.sampling.posterior import Posterior
from amp.sampling.proposals import Proposals
from amp.sampling.updates import GroupSweeps
from numerics.methods.arithmetic import Array

# A violated hard constraint costs the hardness times the distance by which it is violated. At this hardness no move
# that violates one is accepted.
_HARD = 1e100
# A log-likelihood below this can only come from a violated hard constraint.
_IMPOSSIBLE = -1e50
# A start that violates constraints begins with soft ones, which are annealed by this factor in each sweep.
_HARDENING = 1.02
# A random walk tunes its step size to this acceptance rate, which is about the best for a move in one dimension.
_TARGET_ACCEPTANCE = 0.45
# Tuning breaks detailed balance, so it stops after this many sweeps with hard constraints.
_TUNING_SWEEPS = 20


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
        self.step_sizes = np.sqrt(problem.second_moments)
        self.hardness = max(problem.signal_variances) ** -0.5 if self.contradictions else _HARD
        # This counts the sweeps since annealing and tuning ended. Only those sample the posterior.
        self.age = 0 if posterior.conjugate else -_TUNING_SWEEPS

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
            propose(self.state[block], step_size, self.rng)
            for propose, block, step_size in zip(self.proposals, blocks, self.step_sizes, strict=True)
        ]
        targets, thresholds = (
            np.vstack([move.targets for move in moves]),
            np.vstack([move.thresholds for move in moves]),
        )
        self.sweeps.metropolis(self.state, self.sums, targets, thresholds, self.hardness)
        for species, (move, block) in enumerate(zip(moves, blocks, strict=True)):
            if self.age < 0 and move.walks.any():
                accepted = np.mean((self.state[block] == move.targets)[move.walks])
                self.step_sizes[species] *= np.clip(accepted / _TARGET_ACCEPTANCE, 1 / 4, 2)
