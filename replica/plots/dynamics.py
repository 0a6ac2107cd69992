"""State evolution, message passing and Monte Carlo, step by step."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle, product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from numerics.solutions.records import Each
from replica.plots.style import BLUE, GREY, KEY, PALETTE, VERMILION, legend, legend_below, shown_kinds

_MARKERS = {"m": "o", "q": "x", "Q": "s", "test_mse": "o"}
# A trajectory is thinned to at most this many markers, because more would overlap.
_MOST_POINTS = 40


class Trajectories(NamedTuple):
    """The fields of a simulation that are drawn."""

    history: Mapping[str, list[Each]]
    history_error: Mapping[str, list[Each]]
    # This is empty unless state evolution predicts each step of the run.
    evolution: Mapping[str, list[Each]]
    theory: Mapping[str, Each]
    replica: Mapping[str, Each]
    unit: str


def by_species(values: Sequence[Each]) -> np.ndarray:
    """The values as an array indexed by [species, step]."""
    return np.array(values, dtype=float).reshape(len(values), -1).T


def _name(name: str, index: int, count: int) -> str:
    return f"${name}_{{{index + 1}}}$" if count > 1 else f"${name}$"


def draw_evolution(axis: Axes, overlaps: Mapping[str, Sequence[Each]]) -> None:
    for name, values in overlaps.items():
        columns = by_species(values)
        for index in shown_kinds(len(columns)):
            axis.plot(
                columns[index],
                "o-",
                markersize=3.5,
                color=PALETTE[len(axis.lines) % len(PALETTE)],
                label=_name(name, index, len(columns)),
            )
    axis.set(xlabel="step", ylabel="overlap")
    axis.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(axis)


def _draw_points(axis: Axes, result: Trajectories, name: str, species: int, colour: str, label: str | None) -> None:
    mean, error = (by_species(series[name])[species] for series in (result.history, result.history_error))
    shown = np.arange(len(mean))[:: 1 + len(mean) // _MOST_POINTS]
    style: Any = {"markersize": 4, "markerfacecolor": "none", "linewidth": 0.8, "color": colour, "label": label}
    axis.errorbar(shown, mean[shown], np.nan_to_num(error[shown]), fmt=_MARKERS[name], **style)


def _draw_theory(axis: Axes, result: Trajectories, name: str, species: int, colour: str) -> None:
    """Draw state evolution. It does not predict the path of a damped run or of Monte Carlo, only the fixed point."""
    if result.evolution:
        axis.plot(by_species(result.evolution[name])[species], color=colour, linewidth=1)
        _add_legend_entry(axis, "state evolution", "-")
    elif result.theory:
        axis.axhline(np.ravel(result.theory[name])[species], color=colour, linestyle="--", linewidth=1)
        _add_legend_entry(axis, "fixed point", "--")


def _add_legend_entry(axis: Axes, label: str, style: str) -> None:
    axis.plot([], [], style, color=GREY, linewidth=1, markersize=4, markerfacecolor="none", label=label, gid=KEY)


def _against_theory(axis: Axes, result: Trajectories, name: str, colours: Iterator[str]) -> None:
    count = len(by_species(result.history[name]))
    for species, colour in zip(shown_kinds(count), colours, strict=False):
        _draw_points(axis, result, name, species, colour, None if name == "test_mse" else _name(name, species, count))
        _draw_theory(axis, result, name, species, GREY)
        if result.replica and not np.allclose(result.replica[name], result.theory[name], rtol=1e-3, atol=1e-3):
            axis.axhline(np.ravel(result.replica[name])[species], color=GREY, linestyle=":", linewidth=1)
            _add_legend_entry(axis, "dominant solution", ":")


def _draw_convergence(axis: Axes, result: Trajectories, colour: str, name: str = "D", label: str | None = None) -> None:
    if name in result.history:
        axis.semilogy(np.maximum(by_species(result.history[name])[0], 1e-17), color=colour, label=label)
    elif result.unit == "sweep" and "m" in result.history:
        axis.plot((by_species(result.history["m"]) - by_species(result.history["q"])).T, color=colour, linewidth=0.8)
        axis.axhline(0, color=GREY, linewidth=1)


def _label_step_axes(axes: Sequence[Axes], unit: str) -> None:
    for axis in axes:
        axis.set_xlabel(unit)
        axis.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def draw_simulation(axes: Sequence[Axes], result: Trajectories) -> None:
    """Draw the overlaps on the first axis. Given three axes, draw the test error and the convergence too."""
    first, *rest = axes
    colours = cycle(PALETTE)
    for name in (name for name in "mqQ" if name in result.history):
        _against_theory(first, result, name, colours)
    first.set_ylabel("overlap")
    legend_below(first, 3)
    if rest:
        if "test_mse" in result.history:
            _against_theory(rest[0], result, "test_mse", iter([BLUE]))
        rest[0].set_ylabel("test error")
        _draw_convergence(rest[1], result, VERMILION, "D", "$D$, of the means")
        if result.unit == "step":
            _draw_convergence(rest[1], result, BLUE, "change", "relative, of predictions")
        rest[1].set_ylabel("change in a step" if result.unit == "step" else "$m - q$")
        legend_below(rest[1], 1)
    _label_step_axes(axes, result.unit)


def draw_family(axes: Sequence[Axes], results: Mapping[str, Trajectories]) -> None:
    """Draw m and q of each simulation on the first axis. Given two axes, draw the convergence too."""
    first, *rest = axes
    for (label, result), colour in zip(results.items(), cycle(PALETTE)):
        first.plot([], [], color=colour, linewidth=4, label=label)
        for name, species in product("mq", shown_kinds(len(by_species(result.history["q"])))):
            _draw_points(first, result, name, species, colour, None)
            _add_legend_entry(first, f"${name}$", _MARKERS[name])
        for name, species in product("mq", shown_kinds(len(by_species(result.history["q"])))):
            _draw_theory(first, result, name, species, colour)
        for axis in rest:
            _draw_convergence(axis, result, colour)
            axis.set_ylabel("$D$" if result.unit == "step" else "$m - q$")
    first.set_ylabel("overlap")
    legend_below(first, 2)
    _label_step_axes(axes, result.unit)
