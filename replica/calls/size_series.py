"""Simulations at several sizes, extrapolated and set beside the theory."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from amp.diagnostics.extrapolation import extrapolated
from amp.running.estimates import DIVERGED, OUT_OF_STEPS
from amp.running.outcomes import MEASURED, plain
from replica.results.simulated import Measured, Simulation
from replica.results.sweeps import Extrapolation

# For each size that can be swept, the small number that the corrections are taken to be linear in.
SIZES = {"rank": "1/M", "n": "M/N"}
# The theory is covered within so many error bars.
_ERROR_BARS = 2


def extrapolation(name: str, simulations: Sequence[Simulation]) -> Extrapolation:
    n, rank = (np.array([own.settings[size] for own in simulations], float) for size in ("n", "rank"))
    across, is_sound = (
        1 / rank if name == "rank" else rank / n,
        np.array([own.status != DIVERGED for own in simulations]),
    )
    sound = [own for own, good in zip(simulations, is_sound, strict=True) if good]
    if len(sound) < 2:
        words = "To extrapolate it takes two sizes at which no run diverges, and better three."
        return Extrapolation(SIZES[name], across.tolist(), {}, {}, {}, None, words)

    def column(group: str, quantity: str) -> np.ndarray:
        return np.array([getattr(own, group)[quantity] for own in sound], dtype=float)

    lines = {
        own: extrapolated(across[is_sound], (n * rank)[is_sound], column("final", own), column("standard_error", own))
        for own in MEASURED
    }
    limit, slope, error = (cast(Measured, plain({own: line[k] for own, line in lines.items()})) for k in range(3))
    m, theory = lines["m"], sound[int(np.argmin(across[is_sound]))].theory.get("m")
    has_error = bool(np.isfinite(m.error).all())
    covers = (
        bool((np.abs(m.limit - theory) <= _ERROR_BARS * m.error).all()) if has_error and theory is not None else None
    )
    values = " and ".join(
        f"{a:.4f}" + f" ± {b:.4f}" * has_error for a, b in zip(m.limit.flat, m.error.flat, strict=True)
    )
    words = f"At {SIZES[name]} = 0 a straight line gives m = {values}"
    if covers is not None:
        expected = " and ".join(f"{own:.4f}" for own in np.array(theory).flat)
        words += (
            f", which {'covers' if covers else 'does not cover'} the theory's {expected} within {_ERROR_BARS} errors"
        )
    words += "." if has_error else "; for an error bar, add a size or an instance."
    words += f" {'N' if name == 'rank' else 'M'} is still finite there."
    if any(own.status == OUT_OF_STEPS for own in sound):
        words += " Some runs had not settled."
    return Extrapolation(SIZES[name], across.tolist(), limit, slope, error, covers, words)
