"""Finite-size extrapolation by weighted least squares: mean = limit + slope·x, where x is 1/M or M/N."""

from typing import NamedTuple

import numpy as np

from numerics.methods.arithmetic import Array


class Line(NamedTuple):
    """Each field has the shape of one measurement. The error is NaN where it cannot be estimated."""

    limit: Array
    slope: Array
    error: Array


def extrapolated(x: Array, weights: Array, means: Array, errors: Array) -> Line:
    """A straight line to x = 0, through means [point, …] whose variance goes as 1/weight.

    A few instances estimate their error poorly, so the points share one scale: that of their errors, or of their
    residuals if it is larger. Higher orders affect the point of largest x the most, so the error is that of a fit
    without this point, combined with the shift between the two fits.
    """
    shape, means, errors = means.shape[1:], means.reshape(len(x), -1), errors.reshape(len(x), -1)
    (slope, limit), covariance = np.polyfit(x, means, 1, w=np.sqrt(weights), cov="unscaled")
    scale, reduced_limit = np.mean(weights[:, None] * errors**2, axis=0), limit
    if len(x) > 2:
        residuals, kept = means - limit - x[:, None] * slope, x < x.max()
        scale = np.fmax(scale, weights @ residuals**2 / (len(x) - 2))
        (_, reduced_limit), covariance = np.polyfit(x[kept], means[kept], 1, w=np.sqrt(weights[kept]), cov="unscaled")
    error = np.sqrt(scale * covariance[1, 1] + (reduced_limit - limit) ** 2)
    return Line(*(np.reshape(values, shape) for values in (limit, slope, error)))
