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
_MOST_COLUMNS, _PANEL_INCHES, _LEAST_INCHES = 5, 2.0, 5.0
# The stress has local minima, in which lines cross: the best of this many starts is drawn.
_STARTS = 6


class Drawing(NamedTuple):
    observations: Sequence[Sequence[int]]
    multiplicities: Sequence[int]
    # In LaTeX.
    size: str
    fate: str


def _places(links: Sequence[tuple[int, int]], count: int) -> Array:
    """Nodes in the plane, at distances near those along the links (Kamada and Kawai), and wider than tall."""
    adjacency = np.zeros((count, count))
    adjacency[tuple(zip(*links, strict=True))] = 1
    wanted = distance.squareform(csgraph.shortest_path(adjacency, directed=False))
    starts = np.random.default_rng(0).normal(size=(_STARTS, 2 * count))
    fits = (
        optimize.least_squares(lambda flat: distance.pdist(flat.reshape(-1, 2)) / wanted - 1, own) for own in starts
    )
    places = min(fits, key=lambda fit: round(fit.cost, 4)).x.reshape(-1, 2)
    places -= places.mean(axis=0)
    return places @ np.linalg.svd(places)[2].T


def _draw(axis: Axes, drawing: Drawing) -> None:
    first, colour = len(drawing.observations), _COLOURS[drawing.fate]
    links = [(index, first + vector) for index, own in enumerate(drawing.observations) for vector in own]
    places = _places(links, max(end for _, end in links) + 1)
    for link in links:
        axis.plot(*places[list(link)].T, color=colour, linewidth=1.2)
    axis.plot(*places[first:].T, "o", color=colour, markerfacecolor="white", markersize=7)
    axis.plot(*places[:first].T, "s", color=colour, markersize=12)
    for (across, up), count in zip(places, drawing.multiplicities, strict=False):
        axis.text(across, up, str(count), color="white", ha="center", va="center_baseline", fontsize=8.5, weight="bold")
    reach = max(2.2, abs(places).max() + 0.5)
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
