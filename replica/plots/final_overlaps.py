"""The final overlaps of simulations, against a parameter or a size."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from replica.plots.dynamics import by_species
from replica.plots.style import ALGORITHMS, BLUE, GREEN, GREY, KEY, PURPLE, VERMILION, legend_below

_COLOURS_AND_MARKERS = {"gamp": (VERMILION, "o"), "rbp": (PURPLE, "^"), "mc": (GREEN, "s")}


class Points(NamedTuple):
    abscissae: Sequence[float]
    means: Sequence[Any]
    errors: Sequence[Any]
    algorithm: str


def _draw(axis: Axes, points: Points) -> None:
    colour, marker = _COLOURS_AND_MARKERS[points.algorithm]
    for mean, error in zip(by_species(points.means), by_species(points.errors), strict=True):
        axis.errorbar(
            points.abscissae,
            mean,
            np.nan_to_num(error),
            fmt=marker,
            color=colour,
            markersize=5,
            zorder=6,
            label=ALGORITHMS[points.algorithm],
        )
    axis.set_ylabel("$m$")


def draw_sweep(axis: Axes, points: Points, theory: Sequence[Any] | None) -> None:
    _draw(axis, points)
    if theory is not None and None not in theory:
        axis.plot(points.abscissae, by_species(theory).T, "_", markersize=16, color=BLUE, label="state evolution")
    legend_below(axis, 3)


def draw_sizes(axis: Axes, points: Points, fit: Sequence[Any] | None, theory: Any) -> None:
    """Draw a finite-size series and its linear extrapolation. `fit` is the limit, the slope and the limit's error."""
    _draw(axis, points)
    (colour, marker), ends = _COLOURS_AND_MARKERS[points.algorithm], np.array([0, max(points.abscissae)])
    for limit, slope, error in by_species(fit) if fit else ():
        axis.plot(ends, limit + slope * ends, color=colour, linewidth=1)
        axis.errorbar(
            0, limit, np.nan_to_num(error), fmt=marker, color=colour, markerfacecolor="white", capsize=4, zorder=7
        )
        axis.plot([], [], "o-", color=GREY, markerfacecolor="white", linewidth=1, label="extrapolation", gid=KEY)
    for level in () if theory is None else np.ravel(theory):
        axis.axhline(level, color=GREY, linestyle="--", linewidth=1, label="theory", gid=KEY)
    legend_below(axis, 4)
