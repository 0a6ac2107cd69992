"""Means of a chain with errors that allow for autocorrelation, and whether it has equilibrated."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from numerics.methods.arithmetic import Array

# Half the squared distance between the chains. Chains that hardly move drift little too, except in relation to this.
SPREAD, _SHARE_OF_SPREAD = "Q - q", 0.03
# Allowed for chance: in standard errors of a mean, and in standard deviations of a single sweep.
_ERRORS, _DEVIATIONS = 2, 3


class Level(NamedTuple):
    """Each has the shape of one sweep's measurement."""

    mean: Array
    error: Array
    deviation: Array
    # The sweeps that are worth one independent sample.
    correlation_time: Array


def level(series: Array) -> Level:
    """The autocorrelations are summed in pairs while those stay positive (Geyer, Statist. Sci. 7, 473)."""
    count, mean = len(series), series.mean(axis=0)
    power = np.abs(np.fft.rfft(series - mean, 2 * count, axis=0)) ** 2
    covariances = np.fft.irfft(power, axis=0)[: count - count % 2] / count
    pairs, variance = covariances[::2] + covariances[1::2], series.var(axis=0)
    summed = 2 * (pairs * np.cumprod(pairs > 0, axis=0)).sum(axis=0) - variance
    time = np.clip(np.divide(summed, variance, out=np.ones_like(variance), where=variance > 0), 1, max(count / 2, 1))
    return Level(mean, np.sqrt(variance * time / np.maximum(count - time, 1)), np.sqrt(variance), time)


def fault(
    levels: Mapping[str, Level], earlier: Mapping[str, Array], memory: Array, allowed: Array, is_bayes_optimal: bool
) -> str | None:
    """Why two chains are not in equilibrium, if they are not. That no test fails does not prove that they are.

    `earlier` are the means of the stretch before. `memory` is a chain's overlap with its own state of back then.
    """
    q = levels["q"]
    strict = np.minimum(allowed, _SHARE_OF_SPREAD * levels[SPREAD].mean + allowed * 1e-6)
    for name, before in earlier.items():
        drift, margin = levels[name].mean - before, strict if name == SPREAD else allowed
        if (np.abs(drift) > margin + _ERRORS * levels[name].error).any():
            return f"{name} still drifts, by {np.abs(drift).max():.2g}"
    chance = _DEVIATIONS * q.deviation
    if (memory - q.mean > 2 * strict + chance).any():
        return f"a chain's overlap with its own past exceeds that with the other by {(memory - q.mean).max():.2g}"
    if is_bayes_optimal and "m" in levels and (np.abs(gap := levels["m"].mean - q.mean) > allowed + chance).any():
        return f"m and q differ by {np.abs(gap).max():.2g}, and are equal in equilibrium"
    if any((levels[name].error > allowed).any() for name in earlier):
        return "its means are still too uncertain"
    return None
