"""State evolution and message passing, step by step and across a sweep."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from numerics.solutions.records import Each
from replica.plots.style import BLUE, GREY, PALETTE, VERMILION, legend


class Trajectories(NamedTuple):
    """The fields of a simulation that are drawn."""

    history: Mapping[str, list[Each]]
    history_error: Mapping[str, list[Each]]
    evolution: Mapping[str, list[Each]]
    replica: Mapping[str, Each]
    damping: float


def _columns(values: Sequence[Each]) -> np.ndarray:
    """[species, step]."""
    return np.array(values, dtype=float).reshape(len(values), -1).T


def _name(name: str, index: int, count: int) -> str:
    return f"${name}_{index + 1}$" if count > 1 else f"${name}$"


def draw_evolution(axis: Axes, overlaps: Mapping[str, Sequence[Each]]) -> None:
    for name, values in overlaps.items():
        columns = _columns(values)
        for index, column in enumerate(columns):
            axis.plot(
                column,
                "o-",
                markersize=3.5,
                color=PALETTE[len(axis.lines) % len(PALETTE)],
                label=_name(name, index, len(columns)),
            )
    axis.set(xlabel="step", ylabel="overlap")
    axis.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(axis)


def _against_theory(axis: Axes, result: Trajectories, name: str, colours: Iterator[str], marker: str) -> None:
    means, errors = _columns(result.history[name]), _columns(result.history_error[name])
    steps, damping = np.arange(means.shape[1]), result.damping
    shown = steps[:: 1 + len(steps) // 40]
    for index, (mean, error) in enumerate(zip(means, errors, strict=True)):
        colour, label = next(colours), None if name == "test_mse" else _name(name, index, len(means))
        axis.errorbar(
            shown,
            mean[shown],
            np.nan_to_num(error[shown]),
            fmt=marker,
            markersize=4,
            markerfacecolor="none",
            linewidth=0.8,
            color=colour,
            label=label,
        )
        if result.evolution:
            # A damped step goes only part of the way, so theory is drawn on that slower clock.
            theory = _columns(result.evolution[name])[index]
            within = steps / damping <= steps[-1] + 1 / damping
            label = "state evolution" + ", at step·damping" * (damping < 1)
            axis.plot(steps[within] / damping, theory[within], color=GREY, linewidth=1, label=label)
        if result.replica:
            axis.axhline(
                np.ravel(result.replica[name])[index],
                color="black",
                linestyle=":",
                linewidth=1,
                label="replica, dominant",
            )
    axis.set(xlabel="step", xlim=(-0.02 * steps[-1], 1.02 * steps[-1] + 0.1))


def draw_simulation(axes: Sequence[Axes], result: Trajectories) -> None:
    """The overlaps on the first axis; with three, the test error and the convergence too."""
    first, *rest = axes
    colours = iter(PALETTE * 20)
    for name, marker in (("m", "o"), ("q", "x"), ("Q", "s")):
        if name in result.history:
            _against_theory(first, result, name, colours, marker)
    first.set_ylabel("overlap")
    legend(first)
    if rest:
        if "test_mse" in result.history:
            _against_theory(rest[0], result, "test_mse", iter([BLUE]), "o")
        rest[0].set(xlabel="step", ylabel="test error")
        rest[1].semilogy(np.maximum(_columns(result.history["change"])[0], 1e-17), color=BLUE)
        rest[1].set(xlabel="step", ylabel="relative change in predictions")
    for axis in (first, *rest):
        axis.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def draw_sweep(
    axis: Axes, across: Sequence[float], means: Sequence[Each], errors: Sequence[Each], theory: Sequence[Each] | None
) -> None:
    for index, (mean, error) in enumerate(zip(_columns(means), _columns(errors), strict=True)):
        axis.errorbar(
            across,
            mean,
            np.nan_to_num(error),
            fmt="o",
            color=VERMILION,
            markersize=5,
            zorder=6,
            label="message passing",
        )
        if theory is not None:
            axis.plot(across, _columns(theory)[index], "_", markersize=16, color=BLUE, label="state evolution")
    axis.set_ylabel("$m$")
    legend(axis)
