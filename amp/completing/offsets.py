"""An offset for each label, as a Gaussian random effect whose variance is learned."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from amp.instances.entries import Entries
from numerics.methods.arithmetic import TINY, Array

# Rounds over all columns of labels. The variances are good to a per cent long before.
_ROUNDS = 30
# A variance is kept above this share of the data's, from which it could never recover.
_LEAST_VARIANCE = 1e-12


@dataclass
class Offsets:
    mean: float
    # For each vector: the posterior mean and variance of its offset, and the prior variance of its species.
    values: Array
    variances: Array
    priors: Array
    # The variance of an entry about its offsets.
    rest: float

    def of(self, edges: Array) -> Array:
        return self.mean + self.values[edges].sum(axis=1)

    def pull(self, columns: Array, slopes: Array, curvatures: Array | float, share: float = 1) -> None:
        """Part of a Newton step for the vectors in `columns`, from each entry's derivatives of the log-likelihood."""
        gradient, precision = (
            np.bincount(
                columns.ravel(), np.repeat(np.broadcast_to(own, len(columns)), columns.shape[1]), len(self.values)
            )
            for own in (slopes, curvatures)
        )
        seen = precision != 0
        self.variances[seen] = 1 / (1 / self.priors[seen] + precision[seen])
        self.values[seen] += share * (self.variances * (gradient - self.values / self.priors))[seen]


def fitted_offsets(group: Entries, sizes: tuple[int, ...]) -> Offsets:
    """Column k of the edges holds species k. The values must not all be equal."""
    edges, values, n = group.edges, group.values, sum(sizes)
    seen, whole = np.bincount(edges.ravel(), minlength=n) > 0, float(values.var())
    own = Offsets(float(values.mean()), np.zeros(n), np.full(n, whole), np.full(n, whole), whole)
    for _ in range(_ROUNDS):
        for column, (start, end) in enumerate(pairwise(np.cumsum([0, *sizes]))):
            own.pull(edges[:, column, None], (values - own.of(edges)) / own.rest, 1 / own.rest)
            block = start + np.flatnonzero(seen[start:end])
            # Left to the steps, what all of them share would reach the mean only slowly.
            shift = own.values[block].mean()
            own.mean, own.values[block] = own.mean + shift, own.values[block] - shift
            # MacKay's update: the squares over the number of offsets that the data determine.
            determined = max((1 - own.variances[block] / own.priors[block]).sum(), TINY)
            own.priors[start:end] = np.clip((own.values[block] ** 2).sum() / determined, _LEAST_VARIANCE * whole, whole)
        own.variances[~seen] = own.priors[~seen]
        own.rest = max(
            np.mean((values - own.of(edges)) ** 2 + own.variances[edges].sum(axis=1)), _LEAST_VARIANCE * whole
        )
    return own
