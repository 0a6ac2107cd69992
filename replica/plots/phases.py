"""Phase diagrams."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from scipy import ndimage

from replica.plots.style import GREY, KIND_COLOURS, legend, panels, symbol
from replica.results import PhaseDiagram

# Tints that also differ in lightness, so that they survive printing in grey.
_FILLS = {"impossible": "#D9D9D9", "hard": "#FCE3B0", "easy": "#E9F4FB"}
_LINES: dict[str, Any] = {
    "instability": "-",
    "spinodal": "--",
    "first_order": "-",
    "recovery": "-.",
    "replicon": (0, (1, 1)),
}
_POINTS = {"cusp": "D", "tricritical": "o", "critical_end_point": "s"}


def diagram(result: PhaseDiagram, path: str | Path | None, ax: Axes | None) -> Axes:
    with panels(path, ax, result.model, size=(7.6, 4.8)) as axis:
        _regions(result, axis)
        for line in result.lines:
            style = {"color": KIND_COLOURS[line.kind], "linestyle": _LINES[line.kind], "linewidth": 1.7}
            axis.plot(
                np.array(line.x, float), np.array(line.y, float), label=line.kind.replace("_", " "), **style
            )
        draw = axis.axhline if result.x == "lambda" else axis.axvline
        for asymptote in result.asymptotes:
            draw(
                float(asymptote.value),
                0.88,
                1,
                color=GREY,
                linestyle=":",
                linewidth=1.2,
                label=r"$\lambda \to \infty$",
            )
        for point in result.points:
            style = {"color": "black", "markerfacecolor": "white", "markersize": 6, "zorder": 5}
            axis.plot(
                float(point.x),
                float(point.y),
                _POINTS[point.kind],
                label=point.kind.replace("_", " "),
                **style,
            )
        axis.set(xlabel=symbol(result.x), ylabel=symbol(result.y), xlim=result.x_range, ylim=result.y_range)
        legend(axis, loc="upper left", bbox_to_anchor=(1.01, 1))
    return axis


def _regions(result: PhaseDiagram, axis: Axes) -> None:
    indices = result.region_indices()
    extent = (*result.x_range, *result.y_range)
    colours = np.array([*(to_rgba(_FILLS[region.inference]) for region in result.regions), (1, 1, 1, 0)])
    axis.imshow(colours[indices], origin="lower", extent=extent, aspect="auto", interpolation="nearest")
    for inference, fill in _FILLS.items():
        if any(region.inference == inference for region in result.regions):
            axis.fill([], [], facecolor=fill, edgecolor=GREY, linewidth=0.4, label=inference)
    untrusted = np.isin(indices, [k for k, region in enumerate(result.regions) if not region.trusted])
    if untrusted.any():
        hatched = axis.contourf(
            untrusted, [0.5, 1.5], colors="none", hatches=["///"], origin="lower", extent=extent
        )
        hatched.set_edgecolor("#999999")
        hatched.set_linewidth(0)
        axis.fill(
            [], [], facecolor="white", edgecolor="#999999", hatch="///", linewidth=0.4, label="not trusted"
        )
    # Regions with the same stable states, which a first-order line divides, share one label.
    masks = {
        states: np.isin(indices, [k for k, r in enumerate(result.regions) if r.states == states])
        for states in dict.fromkeys(r.states for r in result.regions)
    }
    if {("high",), ("magnetized",)} <= set(masks):
        cusp = next(point for point in result.points if point.kind == "cusp")
        axis.plot(
            [float(cusp.x)] * 2, [float(cusp.y), result.y_range[1]], color="white", linewidth=1.5, zorder=1
        )
    for states, mask in masks.items():
        _label(axis, " + ".join(states), mask, extent)


def _label(axis: Axes, text: str, mask: np.ndarray, extent: tuple[float, ...]) -> None:
    """Put the text where it has most room, upright if the region is too narrow for it."""
    length, options = 0.0115 * len(text) * len(mask), []
    for rotation, box in ((0, (0.025 * len(mask), length)), (90, (1.2 * length, 0.02 * len(mask)))):
        room = ndimage.distance_transform_edt(np.pad(mask, 1), sampling=(1 / box[0], 1 / box[1]))[1:-1, 1:-1]
        options.append((min(room.max(), 0.7) - 0.001 * rotation, rotation, room))
    _, rotation, room = max(options, key=lambda option: option[0])
    row, column = np.unravel_index(
        (np.minimum(room, 1.5) + 1e-3 * ndimage.distance_transform_edt(np.pad(mask, 1))[1:-1, 1:-1]).argmax(),
        room.shape,
    )
    x, y = (
        extent[2 * k] + (extent[2 * k + 1] - extent[2 * k]) * (pixel + 0.5) / len(mask)
        for k, pixel in enumerate((column, row))
    )
    axis.text(x, y, text, ha="center", va="center", rotation=rotation, fontsize=9.5, zorder=6)
