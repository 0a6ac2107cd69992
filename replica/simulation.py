"""The results of state evolution and of message passing."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from amp.runs import CONVERGED, DIVERGED, OUT_OF_STEPS
from numerics.solutions.records import Each
from replica.export import Result, flattened, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MEASURED = ("m", "q", "Q", "test_mse")


def worst(statuses: list[str]) -> str:
    return next(status for status in (DIVERGED, OUT_OF_STEPS, CONVERGED) if status in statuses)


@dataclass(frozen=True, repr=False)
class Evolution(Result):
    """m, q and Q from step 0."""

    FORMAT = "evolution"
    m: tuple[Each, ...]
    q: tuple[Each, ...]
    Q: tuple[Each, ...]

    def rows(self) -> list[dict[str, Any]]:
        data = self.to_dict()
        return [{"step": step, **{name: data[name][step] for name in "mqQ"}} for step in range(len(self.m))]

    def plot(self, path: str | Path | None = None, *, ax: "Axes | None" = None) -> "Axes":
        from replica.plots import dynamics

        return dynamics.evolution(self, path, ax)


@dataclass(frozen=True, repr=False)
class Simulation(Result):
    """Each dictionary has m, q, Q and test_mse, as doubles; m, q and Q are lists with several species."""

    FORMAT = "simulation"
    settings: dict[str, Any]
    # The worst of `statuses`: converged, out_of_steps or diverged.
    status: str
    statuses: tuple[str, ...]
    # The mean over the instances that did not diverge, and its standard error.
    final: dict[str, Any]
    standard_error: dict[str, Any]
    # State evolution from the same start: at its fixed point, or at the last step of an unfinished undamped run.
    theory: dict[str, Any]
    # The dominant replica solution.
    replica: dict[str, Any]
    agrees: bool | None
    verdict: str
    seconds_per_iteration: float
    # By step, from 0: the means with the convergence parameter `change`, their errors, and state evolution.
    history: dict[str, Any]
    history_error: dict[str, Any]
    evolution: dict[str, Any]

    def rows(self) -> list[dict[str, Any]]:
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

    def plot(self, path: str | Path | None = None, *, ax: Any = None) -> Any:
        """Three panels (overlaps, test error, convergence) on three axes; or the overlaps alone on one."""
        from replica.plots import dynamics

        return dynamics.simulation(self, path, ax)


def _short(value: float | None, digits: int = 5) -> str | None:
    return None if value is None else f"{value:#.{digits}g}"


@dataclass(frozen=True, repr=False)
class Sweep(Result):
    FORMAT = "sweep"
    vary: str
    values: tuple[str, ...]
    simulations: tuple[Simulation, ...]

    @property
    def status(self) -> str:
        return worst([simulation.status for simulation in self.simulations])

    def rows(self) -> list[dict[str, Any]]:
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
        """The final overlap against the parameter. Draw it on the axis of `branches` to compare."""
        from replica.plots import dynamics

        return dynamics.sweep(self, path, ax)
