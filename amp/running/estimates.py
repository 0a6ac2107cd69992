"""The result of one run."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from amp.algorithms.problem import Problem
from amp.running.options import Options
from numerics.methods.arithmetic import Array

CONVERGED, OUT_OF_STEPS, DIVERGED = "converged", "out_of_steps", "diverged"


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """`mean` and `variance` are [vector, component]. After divergence they are from the last step before it."""

    status: str
    advice: str | None
    mean: Array
    variance: Array
    # From step 0: m, q and Q as [step, species], test_mse; and of message passing, change, D and damping.
    history: dict[str, Array]
    seconds_per_iteration: float
    coupling: float
    orders: tuple[int, ...]
    options: Options
    sizes: tuple[int, ...] = ()
    joins: tuple[tuple[int, ...], ...] = ()
    notes: tuple[str, ...] = ()
    # Of Monte Carlo: the history's means over its later half, their errors, and the sweeps to an independent sample.
    averages: dict[str, Array] = field(default_factory=dict)
    errors: dict[str, Array] = field(default_factory=dict)
    correlation_time: float | None = None

    def __repr__(self) -> str:
        final = self.averages or {name: values[-1] for name, values in self.history.items()}
        last = ", ".join(f"{name}={np.round(value, 5).squeeze()}" for name, value in final.items())
        return f"{type(self).__name__}({self.status} after {len(self.history['q']) - 1} steps: {last})"


def concluded(
    problem: Problem,
    options: Options,
    status: str,
    advice: str | None,
    moments: tuple[Array, Array],
    history: dict[str, Array],
    seconds: list[float],
    notes: Sequence[str] = (),
) -> Estimate:
    # The first step also compiles the kernels, so its time is left out.
    typical = float(np.median(seconds[1:] or seconds))
    orders = tuple(group.edges.shape[1] for group in problem.instance.observed)
    shape = (problem.coupling, orders, options, problem.instance.sizes, problem.joins)
    return Estimate(status, advice, moments[0], moments[1], history, typical, *shape, tuple(notes))
