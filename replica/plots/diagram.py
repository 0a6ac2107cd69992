"""Phase diagrams."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from scipy import ndimage

from numerics.ansatz.problems import KINDS
from numerics.methods.arithmetic import Array
from numerics.solutions.records import Line, Region, SpecialPoint, Transition
from replica.plots.style import GREEN, GREY, colour_of

# These tints also differ in lightness, so that they survive printing in grey.
_FILLS = {"impossible": "#D9D9D9", "hard": "#FCE3B0", "easy": "#E9F4FB"}
_LOW_SPINODAL = {"color": GREEN, "linestyle": (0, (2, 1.2))}


def draw_lines(axis: Axes, lines: Sequence[Line]) -> None:
    has_both = any("low" in line.ends for line in lines)
    for line in lines:
        kind = KINDS[line.kind]
        style = {"color": colour_of(kind), "linestyle": kind.line_style, "label": kind.label}
        points, start = np.array([line.x, line.y], float), 0
        # A spinodal goes on through a cusp, where the state that it ends changes.
        for state, stretch in groupby(line.ends if has_both and line.ends else [None] * len(line.x)):
            stop = start + len(list(stretch))
            label = {"label": f"spinodal of {state} $m$"} if state else {}
            overrides = {**label, **_LOW_SPINODAL} if state == "low" else label
            axis.plot(*points[:, start : stop + 1], linewidth=1.7, **{**style, **overrides})
            start = stop


def draw_asymptotes(axis: Axes, asymptotes: Sequence[Transition], horizontal: bool) -> None:
    draw = axis.axhline if horizontal else axis.axvline
    for asymptote in asymptotes:
        draw(float(asymptote.value), 0.88, 1, color=GREY, linestyle=":", linewidth=1.2, label=r"$\lambda \to \infty$")


def draw_points(axis: Axes, points: Sequence[SpecialPoint]) -> None:
    style: dict[str, Any] = {"color": "black", "markerfacecolor": "white", "markersize": 6, "zorder": 5}
    for point in points:
        kind = KINDS[point.kind]
        axis.plot(float(point.x), float(point.y), kind.marker, label=kind.label, **style)


def draw_regions(
    axis: Axes, regions: Sequence[Region], indices: Array, extent: tuple[float, float, float, float]
) -> None:
    """`indices` [y, x] gives the region at each pixel of the extent."""
    colours = np.array([*(to_rgba(_FILLS[region.inference]) for region in regions), (1, 1, 1, 0)])
    axis.imshow(colours[indices], origin="lower", extent=extent, aspect="auto", interpolation="nearest")
    for inference, fill in _FILLS.items():
        if any(region.inference == inference for region in regions):
            axis.fill([], [], facecolor=fill, edgecolor=GREY, linewidth=0.4, label=inference)
    untrusted = np.isin(indices, [k for k, region in enumerate(regions) if not region.trusted])
    if untrusted.any():
        hatched = axis.contourf(untrusted, [0.5, 1.5], colors="none", hatches=["///"], origin="lower", extent=extent)
        hatched.set_edgecolor("#999999")
        hatched.set_linewidth(0)
        axis.fill([], [], facecolor="white", edgecolor="#999999", hatch="///", linewidth=0.4, label="not trusted")
    # Regions with the same stable states, which a first-order line divides, share one label.
    for states in dict.fromkeys(region.states for region in regions):
        text = "paramagnet (PM)" if states == ("paramagnet",) else states[0]
        if len(states) > 1:
            text = " + ".join(states).replace("paramagnet", "PM").replace("partly recovered", "partial")
        masks = [indices[::2, ::2] == k for k, region in enumerate(regions) if region.states == states]
        fit, rotation, place = max(
            (_room(text, mask, rotation) for mask in masks for rotation in (0, 90)),
            key=lambda option: option[0],
        )
        if fit < 0.2:
            continue
        axis.text(
            *place,
            text,
            transform=axis.transAxes,
            ha="center",
            va="center",
            rotation=rotation,
            fontsize=9.5,
            zorder=6,
        )


def _room(text: str, mask: np.ndarray, rotation: int) -> tuple[float, int, tuple[float, float]]:
    """How well the text fits in the region at this rotation, and where it fits best."""
    height, width = (0.016 * len(text), 0.03) if rotation else (0.04, 0.013 * len(text))
    room = ndimage.distance_transform_edt(np.pad(mask, 1), sampling=(1 / height, 1 / width))[1:-1, 1:-1] / len(mask)
    row, column = np.unravel_index(room.argmax(), room.shape)
    return (
        min(room.max(), 0.6) - 1e-3 * rotation + 1e-3 * room.max(),
        rotation,
        ((column + 0.5) / len(mask), (row + 0.5) / len(mask)),
    )
