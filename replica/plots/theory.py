"""Branches and free-energy landscapes."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from numerics.methods.arithmetic import floats
from replica.plots.style import BLUE, GREY, KIND_COLOURS, PALETTE, legend, panels, symbol
from replica.results import Branches, Landscape
from symbolic.errors import unknown

_QUANTITIES = {"m": "$m$", "mmse": "mmse", "free_energy": "$f(m) - f(0)$"}
_STATES: dict[str, dict[str, Any]] = {
    "dominant": {"linestyle": "-", "linewidth": 2.2},
    "metastable": {"linestyle": "--", "linewidth": 2.0},
    "unstable": {"linestyle": "-", "linewidth": 0.7},
}
_MARKERS = {"instability": "o", "spinodal": "D", "first_order": "s", "recovery": "^", "replicon": "X"}


def _floats(values: list[Any]) -> np.ndarray:
    """[point, species]."""
    return np.array([np.array(np.nan if value is None else value, dtype=float).ravel() for value in values])


def branches(
    result: Branches,
    path: str | Path | None,
    ax: Axes | None,
    quantity: str,
    color: str | None,
    label: str | None,
) -> Axes:
    if quantity not in _QUANTITIES:
        raise unknown("quantity", quantity, _QUANTITIES)
    with panels(path, ax, result.model) as axis:
        at_value: dict[float, list[tuple[np.ndarray, np.ndarray]]] = {}
        for branch in sorted(result, key=lambda branch: list(_STATES).index(branch.state)):
            across = _floats([point.value for point in branch.points])[:, 0]
            heights = _floats([getattr(point, quantity) for point in branch.points])
            several = heights.shape[1] > 1
            for index, column in enumerate(heights.T):
                name = label or (f"species {index + 1}" if several else branch.state)
                name = name if branch.state == "dominant" or name == branch.state else None
                style = {**_STATES[branch.state], "color": color or PALETTE[index % len(PALETTE)]}
                if not branch.trusted and branch.state != "unstable":
                    name, style["alpha"] = None if label else "replica symmetry unstable", 0.3
                axis.plot(across, column, label=name, **style)
            for end in (0, -1):
                at_value.setdefault(across[end], []).append((_floats([branch.points[end].m])[0], heights[end]))
        for transition in result.transitions:
            value, overlaps = (
                float(transition.value),
                _floats([m for m in (transition.m, transition.m_other) if m is not None]),
            )
            ends = [end for key, entries in at_value.items() if np.isclose(key, value, 1e-10, 0) for end in entries]
            heights = np.array([height for m, height in ends if np.isclose(m, overlaps).all(axis=1).any()]).ravel()
            colour = color or KIND_COLOURS[transition.kind]
            name = None if label else transition.kind.replace("_", " ")
            style = {
                "marker": _MARKERS[transition.kind],
                "markersize": 5.5,
                "markerfacecolor": "white",
                "zorder": 5,
            }
            axis.plot(
                [value] * len(heights),
                heights,
                linestyle=":" if transition.kind == "first_order" else "",
                linewidth=1,
                color=colour,
                label=name,
                clip_on=quantity == "mmse",
                **style,
            )
        axis.set(xlabel=symbol(result.vary), ylabel=_QUANTITIES[quantity], xlim=result.searched)
        if quantity == "mmse":
            axis.set_yscale("log", nonpositive="mask")
        legend(axis)
    return axis


def landscape(
    result: Landscape, path: str | Path | None, ax: Axes | None, color: str | None, label: str | None
) -> Axes:
    with panels(path, ax, result.model) as axis:
        overlaps, energies = (
            _floats([getattr(point, name) for point in result.points])[:, 0] for name in ("m", "free_energy")
        )
        axis.axhline(0, color=GREY, linewidth=0.5)
        axis.plot(overlaps, energies, color=color or BLUE, linewidth=2, label=label)
        marked = [
            (floats(s.m), float(s.free_energy), s.stable)
            for s in result.solutions
            if s.free_energy is not None and np.isfinite(float(s.free_energy))
        ]
        for overlap, energy, stable in marked:
            name = None if label else "stable" if stable else "unstable"
            axis.plot(
                overlap,
                energy,
                "o",
                color=color or BLUE,
                markerfacecolor=None if stable else "white",
                label=name,
                zorder=5,
            )
        # Beyond the last solution f rises without bound, which would flatten everything else.
        inside = np.append(
            energies[overlaps <= max([0.5 * overlaps[-1], *(entry[0] for entry in marked)])],
            [0, *(entry[1] for entry in marked)],
        )
        if ax is None:
            axis.set_ylim(inside.min() - 0.15 * np.ptp(inside), inside.max() + 0.6 * np.ptp(inside))
        axis.set(xlabel="$m$", ylabel=_QUANTITIES["free_energy"])
        legend(axis)
    return axis
