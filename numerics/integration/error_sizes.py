"""The sizes and errors of integrals, for every rule.

They are kept as natural logarithms, because Arb's numbers go far beyond the range of double precision.
"""

import math

import numpy as np
from flint import arb

from numerics.methods.arithmetic import Arithmetic, Array, floats, log_size

# A rule's relative error is about the square of the last coefficient that its nodes resolve. This smaller power leaves
# a margin.
ERROR_POWER = 1.5
# Doubles start to lose digits to underflow at e⁻⁷⁰⁸, so no error is required to be below this logarithm.
SMALLEST_ERROR = -660

_log_sizes = np.frompyfunc(log_size, 1, 1)
_radii = np.frompyfunc(arb.rad, 1, 1)


def log_sizes(values: Array) -> Array:
    return floats(_log_sizes(values)) if values.dtype == object else np.log(np.abs(values))


def log_radii(values: Array) -> Array:
    return log_sizes(np.asarray(_radii(values)))


def log_above_rounding(values: Array) -> Array:
    """ln |value|, or -∞ for an interval within its radius of 0, since the radius already holds that rounding."""
    logs = log_sizes(values)
    return np.where(logs < log_radii(values) + 1, -np.inf, logs) if values.dtype == object else logs


def allowed_error(arithmetic: Arithmetic, size: Array) -> Array:
    return np.maximum(size - arithmetic.digits * math.log(10), -np.inf if arithmetic.precise else SMALLEST_ERROR)


def with_error(balls: Array, log_errors: Array) -> Array:
    return balls + np.frompyfunc(_error_ball, 1, 1)(log_errors)


def _error_ball(log_error: float) -> arb:
    if log_error == -math.inf:
        return arb(0)
    return arb(0, arb(log_error).exp()) if math.isfinite(log_error) else arb("nan")
