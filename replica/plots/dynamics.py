"""State evolution and message passing, step by step and across a sweep."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from replica.plots.style import BLUE, GREY, PALETTE, VERMILION, legend, panels, symbol
from replica.simulation import Evolution, Simulation, Sweep
from symbolic.algebra.exact import exact


def _columns(values: Any) -> np.ndarray:
    """[species, step]."""
    return np.array(values, dtype=float).reshape(len(values), -1).T


def _name(name: str, index: int, count: int) -> str:
    return f"${name}_{index + 1}$" if count > 1 else f"${name}$"


def evolution(result: Evolution, path: str | Path | None, ax: Axes | None) -> Axes:
    with panels(path, ax, result.model) as axis:
        for name in "m" if result.m == result.q else "mqQ":
            columns = _columns(getattr(result, name))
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
    return axis


def _against_theory(axis: Axes, result: Simulation, name: str, colours: Any, marker: str) -> None:
    means, errors = _columns(result.history[name]), _columns(result.history_error[name])
    steps, damping = np.arange(means.shape[1]), result.settings["damping"]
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


def simulation(result: Simulation, path: str | Path | None, ax: Any) -> Any:
    with panels(path, ax, result.model, count=3, size=(11.5, 3.8)) as axes:
        first, *rest = [axes] if isinstance(axes, Axes) else axes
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
    return axes


def sweep(result: Sweep, path: str | Path | None, ax: Axes | None) -> Axes:
    with panels(path, ax, result.model) as axis:
        across = np.array([float(exact(value)) for value in result.values])
        means, errors, theory = (
            _columns([getattr(own, group)["m"] for own in result.simulations])
            for group in ("final", "standard_error", "theory")
        )
        for mean, error, expected in zip(means, errors, theory, strict=True):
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
            if ax is None:
                axis.plot(across, expected, "_", markersize=16, color=BLUE, label="state evolution")
        axis.set(xlabel=symbol(result.vary), ylabel="$m$")
        legend(axis)
    return axis
