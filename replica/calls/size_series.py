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
# An extrapolation agrees with the theory if it is within this many error bars, which allows for chance.
_ERROR_BARS = 2


def extrapolation(name: str, simulations: Sequence[Simulation]) -> Extrapolation:
    n, rank = (np.array([simulation.settings[size] for simulation in simulations], float) for size in ("n", "rank"))
    x = 1 / rank if name == "rank" else rank / n
    is_usable = np.array([simulation.status != DIVERGED for simulation in simulations])
    usable = [simulation for simulation in simulations if simulation.status != DIVERGED]
    if len(usable) < 2:
        text = "To extrapolate it takes two sizes at which no run diverges, and better three."
        return Extrapolation(SIZES[name], x.tolist(), {}, {}, {}, None, text)

    def column(group: str, quantity: str) -> np.ndarray:
        return np.array([getattr(simulation, group)[quantity] for simulation in usable], dtype=float)

    lines = {
        quantity: extrapolated(
            x[is_usable], (n * rank)[is_usable], column("final", quantity), column("standard_error", quantity)
        )
        for quantity in MEASURED
    }
    limit, slope, error = (
        cast(Measured, plain({quantity: line[k] for quantity, line in lines.items()})) for k in range(3)
    )
    m, theory = lines["m"], usable[int(np.argmin(x[is_usable]))].theory.get("m")
    has_error = bool(np.isfinite(m.error).all())
    covers = (
        bool((np.abs(m.limit - theory) <= _ERROR_BARS * m.error).all()) if has_error and theory is not None else None
    )
    values = " and ".join(
        f"{a:.4f} ± {b:.4f}" if has_error else f"{a:.4f}" for a, b in zip(m.limit.flat, m.error.flat, strict=True)
    )
    text = f"At {SIZES[name]} = 0 a straight line gives m = {values}"
    if covers is not None:
        expected = " and ".join(f"{overlap:.4f}" for overlap in np.array(theory).flat)
        text += (
            f", which {'covers' if covers else 'does not cover'} the theory's {expected} within {_ERROR_BARS} errors"
        )
    text += "." if has_error else "; for an error bar, add a size or an instance."
    text += f" {'N' if name == 'rank' else 'M'} is still finite there."
    if any(simulation.status == OUT_OF_STEPS for simulation in usable):
        text += " Some runs had not settled."
    return Extrapolation(SIZES[name], x.tolist(), limit, slope, error, covers, text)
