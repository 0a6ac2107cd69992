"""An offset for each label: y = mean + Σ_k b_k + residual, with Gaussian random effects b.

The offsets are fitted by backfitting, one column of labels at a time, and their prior variances by empirical Bayes.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from amp.instances.entries import Entries
from numerics.methods.arithmetic import TINY, Array

# Backfitting makes this many rounds over all columns of labels. The variances are accurate to 1% long before that.
_ROUNDS = 30
# A variance is kept above this fraction of the data's, because the updates could never bring it back from 0.
_LEAST_VARIANCE = 1e-12


@dataclass
class Offsets:
    mean: float
    # For each vector: the posterior mean and variance of its offset, and the prior variance of its species.
    values: Array
    variances: Array
    priors: Array
    # The variance of an entry about its offsets.
    residual_variance: float

    def of(self, edges: Array) -> Array:
        return self.mean + self.values[edges].sum(axis=1)

    def newton_step(self, columns: Array, slopes: Array, curvatures: Array | float, share: float = 1) -> None:
        """Part of a Newton step for the vectors in `columns`, from each entry's derivatives of the log-likelihood."""
        gradient, precision = (
            np.bincount(
                columns.ravel(),
                np.repeat(np.broadcast_to(derivatives, len(columns)), columns.shape[1]),
                len(self.values),
            )
            for derivatives in (slopes, curvatures)
        )
        seen = precision != 0
        self.variances[seen] = 1 / (1 / self.priors[seen] + precision[seen])
        self.values[seen] += share * (self.variances * (gradient - self.values / self.priors))[seen]


def fitted_offsets(group: Entries, sizes: tuple[int, ...]) -> Offsets:
    """Column k of the edges holds species k. The values must not all be equal."""
    edges, values, n = group.edges, group.values, sum(sizes)
    seen, total_variance = np.bincount(edges.ravel(), minlength=n) > 0, float(values.var())
    offsets = Offsets(
        float(values.mean()), np.zeros(n), np.full(n, total_variance), np.full(n, total_variance), total_variance
    )
    for _ in range(_ROUNDS):
        for column, (start, end) in enumerate(pairwise(np.cumsum([0, *sizes]))):
            offsets.newton_step(
                edges[:, column, None],
                (values - offsets.of(edges)) / offsets.residual_variance,
                1 / offsets.residual_variance,
            )
            block = start + np.flatnonzero(seen[start:end])
            # The Newton steps alone would move the common part of the offsets into the mean only slowly.
            shift = offsets.values[block].mean()
            offsets.mean, offsets.values[block] = offsets.mean + shift, offsets.values[block] - shift
            # MacKay's update: the sum of squares over the effective number of offsets that the data determine.
            determined = max((1 - offsets.variances[block] / offsets.priors[block]).sum(), TINY)
            offsets.priors[start:end] = np.clip(
                (offsets.values[block] ** 2).sum() / determined, _LEAST_VARIANCE * total_variance, total_variance
            )
        offsets.variances[~seen] = offsets.priors[~seen]
        offsets.residual_variance = max(
            np.mean((values - offsets.of(edges)) ** 2 + offsets.variances[edges].sum(axis=1)),
            _LEAST_VARIANCE * total_variance,
        )
    return offsets
