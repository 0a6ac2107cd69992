"""Means of a chain with errors that allow for autocorrelation, and whether it has equilibrated."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from numerics.methods.arithmetic import Array

# This names half the squared distance between the two chains.
SPREAD = "Q - q"
# Chains that hardly move also drift little, so their drift is limited to this fraction of the spread as well.
_SHARE_OF_SPREAD = 0.03
# A mean may drift by this many standard errors by chance.
_STANDARD_ERRORS = 2
# A single sweep may differ from the mean by this many standard deviations by chance.
_STANDARD_DEVIATIONS = 3


class TimeAverage(NamedTuple):
    """The mean of a measurement over sweeps. Each field has the shape of one measurement."""

    mean: Array
    error: Array
    deviation: Array
    # The integrated autocorrelation time: this many sweeps are worth one independent sample.
    correlation_time: Array


def time_average(series: Array) -> TimeAverage:
    """The error is from Geyer's initial positive sequence (Statist. Sci. 7, 473).

    That sums the autocovariances in pairs, for as long as those are positive.
    """
    count, mean = len(series), series.mean(axis=0)
    power = np.abs(np.fft.rfft(series - mean, 2 * count, axis=0)) ** 2
    covariances = np.fft.irfft(power, axis=0)[: count - count % 2] / count
    pairs, variance = covariances[::2] + covariances[1::2], series.var(axis=0)
    summed = 2 * (pairs * np.cumprod(pairs > 0, axis=0)).sum(axis=0) - variance
    time = np.clip(np.divide(summed, variance, out=np.ones_like(variance), where=variance > 0), 1, max(count / 2, 1))
    return TimeAverage(mean, np.sqrt(variance * time / np.maximum(count - time, 1)), np.sqrt(variance), time)


def why_not_equilibrated(
    averages: Mapping[str, TimeAverage],
    earlier: Mapping[str, Array],
    autocorrelation: Array,
    allowed: Array,
    is_bayes_optimal: bool,
) -> str | None:
    """Why two chains are not in equilibrium, or None if they pass every test, which does not prove that they are.

    `earlier` holds the means of the previous window of sweeps, and `autocorrelation` is a chain's overlap with its
    state at the end of that window. A Bayes-optimal student must also meet the Nishimori identity m = q.
    """
    q = averages["q"]
    strict = np.minimum(allowed, _SHARE_OF_SPREAD * averages[SPREAD].mean + allowed * 1e-6)
    for name, before in earlier.items():
        drift, margin = averages[name].mean - before, strict if name == SPREAD else allowed
        if (np.abs(drift) > margin + _STANDARD_ERRORS * averages[name].error).any():
            return f"{name} still drifts, by {np.abs(drift).max():.2g}"
    chance = _STANDARD_DEVIATIONS * q.deviation
    if (autocorrelation - q.mean > 2 * strict + chance).any():
        return (
            f"a chain's overlap with its own past exceeds that with the other by {(autocorrelation - q.mean).max():.2g}"
        )
    if is_bayes_optimal and "m" in averages and (np.abs(gap := averages["m"].mean - q.mean) > allowed + chance).any():
        return f"m and q differ by {np.abs(gap).max():.2g}, and are equal in equilibrium"
    if any((averages[name].error > allowed).any() for name in earlier):
        return "its means are still too uncertain"
    return None
