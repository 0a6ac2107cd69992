"""The limit of a series of sizes."""

from typing import NamedTuple

import numpy as np

from numerics.methods.arithmetic import Array


class Line(NamedTuple):
    """Each has the shape of one measurement. The error is NaN where nothing tells it."""

    limit: Array
    slope: Array
    error: Array


def extrapolated(across: Array, weights: Array, means: Array, errors: Array) -> Line:
    """A straight line to across = 0, through means [point, …] whose variance goes as 1/weight.

    A few instances tell their own error poorly, so the points share one scale: that of their errors, or of their
    distances from the line if it is larger. Higher orders bend the last point on the right the most, so the error is
    that of a line without it, together with the shift to that line.
    """
    shape, means, errors = means.shape[1:], means.reshape(len(across), -1), errors.reshape(len(across), -1)
    (slope, limit), covariance = np.polyfit(across, means, 1, w=np.sqrt(weights), cov="unscaled")
    scale, other = np.mean(weights[:, None] * errors**2, axis=0), limit
    if len(across) > 2:
        misses, kept = means - limit - across[:, None] * slope, across < across.max()
        scale = np.fmax(scale, weights @ misses**2 / (len(across) - 2))
        (_, other), covariance = np.polyfit(across[kept], means[kept], 1, w=np.sqrt(weights[kept]), cov="unscaled")
    error = np.sqrt(scale * covariance[1, 1] + (other - limit) ** 2)
    return Line(*(np.reshape(own, shape) for own in (limit, slope, error)))
