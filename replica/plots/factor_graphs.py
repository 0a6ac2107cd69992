"""The diagrams of the cumulant expansion, drawn as graphs of vectors and observations."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import optimize
from scipy.sparse import csgraph
from scipy.spatial import distance

from numerics.methods.arithmetic import Array
from replica.plots.style import BLUE, GREY, ORANGE, drawn

_COLOURS = {"survives": BLUE, "cancelled": ORANGE, "vanishes": GREY}
# More diagrams than this wrap onto further rows, which limits the width of the figure.
_MOST_COLUMNS = 5
# Each diagram gets a panel of this width, since its markers and text have fixed sizes.
_PANEL_INCHES = 2.0
# The figure is at least this wide, to leave room for its title when there are few diagrams.
_LEAST_INCHES = 5.0
# The layout's stress has local minima in which edges cross, so the best of this many random starts is drawn.
_LAYOUT_STARTS = 6


class Drawing(NamedTuple):
    observations: Sequence[Sequence[int]]
    multiplicities: Sequence[int]
    # The order of magnitude of the diagram is given in LaTeX.
    size: str
    fate: str


def _layout(links: Sequence[tuple[int, int]], count: int) -> Array:
    """The Kamada-Kawai layout, which minimizes the stress Σ (|x_i - x_j|/d_ij - 1)² for graph distances d_ij.

    It is then rotated onto its principal axes, to be wider than tall.
    """
    adjacency = np.zeros((count, count))
    adjacency[tuple(zip(*links, strict=True))] = 1
    graph_distances = distance.squareform(csgraph.shortest_path(adjacency, directed=False))
    starts = np.random.default_rng(0).normal(size=(_LAYOUT_STARTS, 2 * count))
    fits = (
        optimize.least_squares(lambda flat: distance.pdist(flat.reshape(-1, 2)) / graph_distances - 1, start)
        for start in starts
    )
    positions = min(fits, key=lambda fit: round(fit.cost, 4)).x.reshape(-1, 2)
    positions -= positions.mean(axis=0)
    return positions @ np.linalg.svd(positions)[2].T


def _draw(axis: Axes, drawing: Drawing) -> None:
    first_vector, colour = len(drawing.observations), _COLOURS[drawing.fate]
    links = [(index, first_vector + vector) for index, vectors in enumerate(drawing.observations) for vector in vectors]
    positions = _layout(links, max(end for _, end in links) + 1)
    for link in links:
        axis.plot(*positions[list(link)].T, color=colour, linewidth=1.2)
    axis.plot(*positions[first_vector:].T, "o", color=colour, markerfacecolor="white", markersize=7)
    axis.plot(*positions[:first_vector].T, "s", color=colour, markersize=12)
    for (x, y), count in zip(positions, drawing.multiplicities, strict=False):
        axis.text(x, y, str(count), color="white", ha="center", va="center_baseline", fontsize=8.5, weight="bold")
    reach = max(2.2, abs(positions).max() + 0.5)
    axis.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axis.set_title(f"${drawing.size}$ {drawing.fate}", fontsize=11, y=-0.12)


def draw_all(drawings: Sequence[Drawing], title: str, path: str | Path | None) -> Figure:
    rows = math.ceil(len(drawings) / _MOST_COLUMNS)
    columns = math.ceil(len(drawings) / rows)
    size = (max(_LEAST_INCHES, columns * _PANEL_INCHES), rows * _PANEL_INCHES * 1.15 + 0.4)
    with drawn(path, None, size) as figure:
        axes = figure.subplots(rows, columns, squeeze=False).ravel()
        for axis in axes:
            axis.set_axis_off()
        for axis, drawing in zip(axes, drawings, strict=False):
            _draw(axis, drawing)
        figure.suptitle(title, fontsize=10, parse_math=False, wrap=True)
    return figure
