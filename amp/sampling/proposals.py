"""Metropolis proposals for a whole sweep, drawn at once, since a component keeps its value until its turn comes."""

from typing import NamedTuple

import numpy as np

from amp.sampling.densities import log_density, on_arrays
from numerics.compile.compiled import value_of
from numerics.compile.constants import Constants
from numerics.definitions.sampling import prior_sampler
from numerics.methods.arithmetic import DOUBLES, Array
from symbolic.algebra.symbols import x
from symbolic.errors import InputError
from symbolic.models.priors import Prior
from symbolic.sharing import exclusive

# With a discrete prior this fraction of the components is left alone, or a sweep of free spins would only ever flip
# them all.
_RESTING = 0.1
# This fraction of the moves is drawn from the prior, so that a component can cross between its peaks.
_REDRAWN = 0.1
# Only a draw from the prior can reach or leave an atom, so with atoms the fraction is larger.
_REDRAWN_WITH_ATOMS = 0.5
# A starting value that the student's prior rules out is replaced by the nearest of this many draws from it.
_CANDIDATES = 10_000


class Moves(NamedTuple):
    """A move is made if the log-likelihood rises by more than its threshold, which holds the prior's part."""

    targets: Array
    thresholds: Array
    # This marks the moves that are steps of a random walk.
    walks: Array


class Proposals:
    """The proposals for the components of one species."""

    @exclusive()
    def __init__(self, prior: Prior, constants: Constants) -> None:
        measure = prior.measure
        atoms = sorted(tuple(value_of(part, DOUBLES, constants) for part in atom) for atom in measure.atoms)
        self.places, weights = np.reshape([atom for atom in atoms if atom[1] > 0], (-1, 2)).T
        if prior.is_weight and not np.isfinite(value_of(measure.moment(0), DOUBLES, constants)):
            raise InputError("Monte Carlo draws from the student's prior, and needs a penalty that grows; add ridge(g)")
        self.log_weights, self.draw = np.log(weights), prior_sampler(prior, constants)
        self.log_density = on_arrays([x], log_density(measure, constants)) if measure.pieces else None

    def allowed(self, values: Array, rng: np.random.Generator) -> Array:
        """The nearest values that the prior allows."""
        is_allowed = np.isin(values, self.places)
        if self.log_density is not None:
            is_allowed |= self.log_density(values) > -np.inf
        candidates = np.unique(np.append(self.draw(_CANDIDATES, rng), self.places))
        return np.where(is_allowed, values, candidates[np.searchsorted((candidates[1:] + candidates[:-1]) / 2, values)])

    def __call__(self, values: Array, step_size: float, rng: np.random.Generator) -> Moves:
        thresholds = -rng.standard_exponential(values.shape)
        if self.log_density is None:
            count, old = len(self.places), np.searchsorted(self.places, values)
            shift = rng.integers(1, max(count, 2), values.shape) * (rng.random(values.shape) > _RESTING)
            new = (old + shift) % count
            return Moves(
                self.places[new],
                thresholds + self.log_weights[old] - self.log_weights[new],
                np.zeros(values.shape, bool),
            )
        redrawn = rng.random(values.shape) < (_REDRAWN_WITH_ATOMS if len(self.places) else _REDRAWN)
        walks = ~redrawn & ~np.isin(values, self.places)
        targets = np.where(walks, values + step_size * rng.uniform(-1, 1, values.shape), values)
        thresholds += np.where(walks, self.log_density(values) - self.log_density(targets), 0)
        targets[redrawn] = self.draw(int(redrawn.sum()), rng)
        return Moves(targets, thresholds, walks)
