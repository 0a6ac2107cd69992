"""Simulations at several values of a parameter or a size."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from amp.running.outcomes import worst
from numerics.solutions.records import Record
from replica.results.base import Result
from replica.results.simulated import Measured, Simulation, short
from replica.results.tables import Row, flattened, table
from symbolic.syntax.exact import exact

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class Extrapolation(Record):
    """Linear fits to a series of sizes. The three summaries have m, q, Q and test_mse, in double precision.

    Attributes:
        variable: "1/M" for a series of ranks, and "M/N" for one of n.
        across: Its value for each simulation.
        limit, slope: The line's value where the variable is 0, and its slope.
        error: That of the limit: statistical, together with the shift when the smallest size is left out.
        covers: Whether the theory's m is within two errors of the limit; None if either is unknown.
        verdict: The same, in words.
    """

    variable: str
    across: list[float]
    limit: Measured
    slope: Measured
    error: Measured
    covers: bool | None
    verdict: str


@dataclass(frozen=True, repr=False)
class Sweep(Result):
    """What `Model.sweep` returns.

    Attributes:
        vary: The name of the parameter, or "rank" or "n".
        values: Its exact values, as text.
        simulations: One for each value.
        extrapolation: For a series of sizes, its limit.
    """

    FORMAT = "sweep"
    vary: str
    values: tuple[str, ...]
    simulations: tuple[Simulation, ...]
    extrapolation: Extrapolation | None = None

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
                        ("", simulation.final),
                        ("_error", simulation.standard_error),
                        ("_theory", simulation.theory),
                    )
                },
                "status": simulation.status,
                "agrees": simulation.agrees,
            }
            for value, simulation in zip(self.values, self.simulations, strict=True)
        ]

    def body(self) -> str:
        rows = [flattened(row) for row in self.rows()]
        rounded = [
            {name: short(cell) if isinstance(cell, float) else cell for name, cell in row.items()} for row in rows
        ]
        parts = [table(rounded)]
        if self.extrapolation:
            return "\n\n".join([*parts, self.extrapolation.verdict])
        pairs = zip(self.values, self.simulations, strict=True)
        verdicts = [
            f"At {self.vary} = {value}: {simulation.verdict}" for value, simulation in pairs if not simulation.agrees
        ]
        return "\n\n".join([*parts, "\n".join(verdicts)]).strip()

    def plot(self, path: str | Path | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the final overlap against the parameter, or against 1/M or M/N with its extrapolation.

        On the axis of `branches` it is compared with them.

        Args:
            path: A .png, .pdf or .svg file to save it to.
            ax: The axis to draw on. By default a new figure is made.

        Returns:
            The axis.
        """
        from replica.plots import final_overlaps, style

        means, errors, theory = (
            [getattr(simulation, group).get("m") for simulation in self.simulations]
            for group in ("final", "standard_error", "theory")
        )
        runs, line = [simulation.settings for simulation in self.simulations], self.extrapolation
        abscissae = line.across if line else [float(exact(value)) for value in self.values]
        points = final_overlaps.Points(abscissae, means, errors, runs[0]["algorithm"])
        with style.panels(path, ax, self.model, runs=runs) as axis:
            if line:
                fit = [estimates.get("m") for estimates in (line.limit, line.slope, line.error)] if line.limit else None
                final_overlaps.draw_sizes(axis, points, fit, theory[int(np.argmin(abscissae))])
            else:
                final_overlaps.draw_sweep(axis, points, theory if ax is None else None)
            axis.set_xlabel(f"${line.variable}$" if line else style.symbol(self.vary))
        return axis

    def plot_steps(self, path: str | Path | None = None, *, ax: "Axes | Sequence[Axes] | None" = None) -> "Axes | Any":
        """Draw m and q by step beside the theory, in a colour for each value, and how each run converges.

        Args:
            path: A .png, .pdf or .svg file to save it to.
            ax: Two axes, or one for the overlaps alone. By default a new figure is made.

        Returns:
            The two axes, or the one that was given.
        """
        from replica.plots import dynamics, style

        name = {"rank": "$M$", "n": "$N$"}[self.vary] if self.extrapolation else style.symbol(self.vary)
        runs = {
            f"{name} = {value}": simulation._trajectories()
            for value, simulation in zip(self.values, self.simulations, strict=True)
        }
        settings = [simulation.settings for simulation in self.simulations]
        with style.panels(path, ax, self.model, count=2, size=(10, 4.4), runs=settings) as axes:
            dynamics.draw_family(list(np.ravel(axes)), runs)
        return axes
