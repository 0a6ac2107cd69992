"""The results of state evolution and of message passing."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from amp.running.outcomes import worst
from numerics.solutions.records import Each
from replica.results.base import Result
from replica.results.tables import Row, flattened, table
from symbolic.syntax.exact import exact

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Measured(TypedDict, total=False):
    """Doubles, or None where unknown. With several species m, q and Q are lists."""

    m: float | Any
    q: float | Any
    Q: float | Any
    test_mse: float | Any


@dataclass(frozen=True, repr=False)
class Evolution(Result):
    """What `Model.evolve` returns.

    Attributes:
        m, q, Q: The overlaps, from step 0.
    """

    FORMAT = "evolution"
    m: tuple[Each, ...]
    q: tuple[Each, ...]
    Q: tuple[Each, ...]

    def rows(self) -> list[Row]:
        data = self.to_dict()
        return [{"step": step, **{name: data[name][step] for name in "mqQ"}} for step in range(len(self.m))]

    def plot(self, path: str | Path | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the overlaps by step.

        Args:
            path: A .png, .pdf or .svg file to save it to.
            ax: The axis to draw on. By default a new figure is made.

        Returns:
            The axis.
        """
        from replica.plots import dynamics, style

        with style.panels(path, ax, self.model) as axis:
            dynamics.draw_evolution(
                axis, {"m": self.m} if self.m == self.q else {"m": self.m, "q": self.q, "Q": self.Q}
            )
        return axis


@dataclass(frozen=True, repr=False)
class Simulation(Result):
    """What `Model.amp` returns. The four summaries have m, q, Q and test_mse, as doubles.

    Attributes:
        settings: The sizes and options that it ran with.
        status: The worst of `statuses`.
        statuses: For each instance: converged, out_of_steps or diverged.
        final, standard_error: The mean over the instances that did not diverge, and its error.
        theory: State evolution from the same start: at its fixed point, or at the last step of an unfinished
            undamped run.
        replica: The dominant replica solution.
        agrees: Whether `final` agrees with `theory`; None if there is nothing to compare with.
        verdict: The same, in words.
        seconds_per_iteration: The typical time of a step.
        history, history_error: By step from 0, the means with the convergence parameter `change`, and their errors.
        evolution: State evolution, by step from 0.
    """

    FORMAT = "simulation"
    settings: dict[str, Any]
    status: str
    statuses: tuple[str, ...]
    final: Measured
    standard_error: Measured
    theory: Measured
    replica: Measured
    agrees: bool | None
    verdict: str
    seconds_per_iteration: float
    history: dict[str, Any]
    history_error: dict[str, Any]
    evolution: dict[str, Any]

    def rows(self) -> list[Row]:
        groups = {"": self.history, "_error": self.history_error, "_theory": self.evolution}
        return [
            {
                "step": step,
                **{name + tag: values[step] for tag, group in groups.items() for name, values in group.items()},
            }
            for step in range(len(self.history["q"]))
        ]

    def body(self) -> str:
        columns = {
            "simulation": self.final,
            "standard error": self.standard_error,
            "state evolution": self.theory,
            "replica (dominant)": self.replica,
        }
        flat = {title: flattened(values) for title, values in columns.items()}
        rows = [
            {"": name, **{title: _short(values.get(name)) for title, values in flat.items()}}
            for name, own in flat["simulation"].items()
            if own is not None
        ]
        shown = ", ".join(
            f"{name} {self.settings[name]}"
            for name in ("algorithm", "n", "rank", "spreading", "init", "damping", "instances")
            if name in self.settings
        )
        steps = f"{self.status.replace('_', ' ')} after {len(self.history['q']) - 1} steps"
        return f"{shown}: {steps}\n\n{table(rows)}\n\n{self.verdict}"

    def plot(self, path: str | Path | None = None, *, ax: "Axes | Sequence[Axes] | None" = None) -> "Axes | Any":
        """Draw the overlaps, the test error and the convergence by step, beside the theory.

        Args:
            path: A .png, .pdf or .svg file to save it to.
            ax: Three axes, or one for the overlaps alone. By default a new figure is made.

        Returns:
            The three axes, or the one that was given.
        """
        from replica.plots import dynamics, style

        drawn = dynamics.Trajectories(
            self.history, self.history_error, self.evolution, self.replica, self.settings["damping"]
        )
        with style.panels(path, ax, self.model, count=3, size=(11.5, 3.8)) as axes:
            dynamics.draw_simulation(list(np.ravel(axes)), drawn)
        return axes


def _short(value: float | None, digits: int = 5) -> str | None:
    return None if value is None else f"{value:#.{digits}g}"


@dataclass(frozen=True, repr=False)
class Sweep(Result):
    """What `Model.sweep` returns.

    Attributes:
        vary: The name of the parameter.
        values: Its exact values, as text.
        simulations: One for each value.
    """

    FORMAT = "sweep"
    vary: str
    values: tuple[str, ...]
    simulations: tuple[Simulation, ...]

    @property
    def status(self) -> str:
        """The worst status of the simulations."""
        return worst([simulation.status for simulation in self.simulations])

    def rows(self) -> list[Row]:
        return [
            {
                self.vary: value,
                **{
                    name + tag: group.get(name)
                    for name in ("m", "test_mse")
                    for tag, group in (
                        ("", own.final),
                        ("_error", own.standard_error),
                        ("_theory", own.theory),
                    )
                },
                "status": own.status,
                "agrees": own.agrees,
            }
            for value, own in zip(self.values, self.simulations, strict=True)
        ]

    def body(self) -> str:
        return table(
            [
                {name: _short(cell) if isinstance(cell, float) else cell for name, cell in flattened(row).items()}
                for row in self.rows()
            ]
        )

    def plot(self, path: str | Path | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the final overlap against the parameter. On the axis of `branches` it is compared with them.

        Args:
            path: A .png, .pdf or .svg file to save it to.
            ax: The axis to draw on. By default a new figure is made.

        Returns:
            The axis.
        """
        from replica.plots import dynamics, style

        means, errors, theory = (
            [getattr(own, group)["m"] for own in self.simulations] for group in ("final", "standard_error", "theory")
        )
        with style.panels(path, ax, self.model) as axis:
            across = [float(exact(value)) for value in self.values]
            dynamics.draw_sweep(axis, across, means, errors, theory if ax is None else None)
            axis.set_xlabel(style.symbol(self.vary))
        return axis
