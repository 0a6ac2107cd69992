"""One run of message passing, from its start to its end as converged, out of steps or diverged."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from amp.algorithms.gamp import Gamp
from amp.algorithms.overlaps import Alignment, wrong_signs
from amp.algorithms.problem import Problem
from amp.algorithms.rbp import Rbp
from amp.running.options import Options, kernels_of
from numerics.methods.arithmetic import Array
from numerics.progress import track
from symbolic.errors import InputError

CONVERGED, OUT_OF_STEPS, DIVERGED = "converged", "out_of_steps", "diverged"
# A flipped component needs about this many steps to recover before its sign is judged again.
_REPAIR_EVERY = 20
# With nothing held out, the change in predictions is measured on so many observed entries.
_PROBES = 5000
# Near m = 0 predictions vanish, so their change is measured against at least this share of the signal.
_LEAST_PREDICTION = 0.01
# A run has diverged when Q is this many times the prior's, or a variance is negative by more than rounding.
_DIVERGED_FACTOR, _NEGATIVE_SHARE = 100, 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """`mean` and `variance` are [vector, component]; after divergence, from the last step that was sound."""

    status: str
    advice: str | None
    mean: Array
    variance: Array
    # From step 0: m, q and Q as [step, species], test_mse, and the convergence parameter `change`.
    history: dict[str, Array]
    seconds_per_iteration: float
    coupling: float
    orders: tuple[int, ...]
    options: Options
    sizes: tuple[int, ...] = ()
    joins: tuple[tuple[int, ...], ...] = ()
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        last = ", ".join(f"{name}={np.round(values[-1], 5).squeeze()}" for name, values in self.history.items())
        return f"{type(self).__name__}({self.status} after {len(self.history['q']) - 1} steps: {last})"


def _start(problem: Problem, options: Options, rng: np.random.Generator) -> tuple[Array, Array]:
    """With overlap a: m = a x* + √(a - a²) z and variance 1 - a, so that m = q. A random start has m = 0."""
    instance, a = problem.instance, options.m0
    second = np.repeat(problem.second_moments, instance.sizes)[:, None]
    noise = np.sqrt(second) * rng.standard_normal((instance.n, instance.rank))
    if options.init == "random":
        return np.sqrt(a) * noise, (1 - a) * second + 0 * noise
    if instance.teacher is None:
        raise InputError(
            f"an {options.init} start is built from the teacher, and this instance has none; use init random"
        )
    return a * instance.teacher + np.sqrt(a - a * a) * noise, (1 - a) * second + 0 * noise


class _Monitor:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.damping, self.kernels = problem, options.damping, kernels_of(options.backend)
        self.align, self.rows = Alignment(problem), list[dict[str, Any]]()
        self.scored = any(len(group) for group in problem.instance.held_out)
        self.probes = (
            problem.instance.held_out if self.scored else [group[:_PROBES] for group in problem.instance.observed]
        )
        instance = problem.instance
        self.passes = [self.kernels.Passes(group, instance.n, instance.rank) for group in self.probes if len(group)]
        self.predictions: Array | None = None

    def record(self, mean: Array, variance: Array) -> float:
        """Returns the change in predictions. Vectors can drift along a symmetry for ever; predictions cannot."""
        problem, teacher = self.problem, self.problem.instance.teacher
        predictions = problem.coupling * np.concatenate([own.signal(mean) for own in self.passes])
        size = max(np.abs(predictions).mean(), _LEAST_PREDICTION * np.sqrt(max(problem.signal_variances)))
        change = (
            np.nan
            if self.predictions is None
            else np.abs(predictions - self.predictions).mean() / (self.damping * size)
        )
        arrays = {"q": mean**2, "Q": mean**2 + variance}
        arrays = arrays if teacher is None else {"m": teacher * self.align(teacher, mean), **arrays}
        row: dict[str, Any] = {
            name: [values[block].mean() for block in problem.blocks] for name, values in arrays.items()
        }
        if self.scored:
            row["test_mse"] = np.mean((predictions - np.concatenate([group.values for group in self.probes])) ** 2)
        self.rows.append({**row, "change": change})
        self.predictions = predictions
        return float(change)


@np.errstate(all="ignore")
def run(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    mean, variance = _start(problem, options, rng)
    shared = (problem, problem.spec.mismatched and not options.printed_a)
    algorithm = Rbp(*shared) if options.algorithm == "rbp" else Gamp(*shared, kernels_of(options.backend))
    algorithm.start(mean, variance)
    monitor, seconds, status = _Monitor(problem, options), [], OUT_OF_STEPS
    monitor.record(mean, variance)
    ceiling = _DIVERGED_FACTOR * max(problem.second_moments)
    for step in track(range(1, options.steps + 1), "Passing messages"):
        started = time.perf_counter()
        algorithm.step(options.damping)
        seconds.append(time.perf_counter() - started)
        if not (
            np.mean(algorithm.mean**2 + algorithm.variance) < ceiling
            and algorithm.variance.min() > -_NEGATIVE_SHARE * ceiling
        ):
            status = DIVERGED
            break
        mean, variance = algorithm.mean, algorithm.variance
        settled = monitor.record(mean, variance) < options.tolerance
        if options.sign_repair and step < options.steps and (settled or step % _REPAIR_EVERY == 0):
            wrong = wrong_signs(problem, algorithm.fields, algorithm.precision)
            algorithm.flip(wrong)
            settled &= not len(wrong)
        if settled:
            status = CONVERGED
            break
    history = {name: np.array([row[name] for row in monitor.rows]) for name in monitor.rows[0]}
    orders = tuple(group.edges.shape[1] for group in problem.instance.observed)
    # The first step also compiles.
    typical = float(np.median(seconds[1:] or seconds or [0.0]))
    return Estimate(
        status,
        _advice(status, options, len(seconds)),
        mean,
        variance,
        history,
        typical,
        problem.coupling,
        orders,
        options,
        problem.instance.sizes,
        problem.joins,
    )


def _advice(status: str, options: Options, steps: int) -> str | None:
    if status == DIVERGED:
        return (
            f"message passing diverged at step {steps}; try damping {options.damping / 2:g}, a larger rank, "
            "or check that lambda and the noise match the scale of the data"
        )
    return (
        f"it had not settled after {steps} steps; allow more steps, or try damping {options.damping / 2:g}"
        if status == OUT_OF_STEPS
        else None
    )


def generator(seed: int, number: int, purpose: int) -> np.random.Generator:
    """An independent stream for each instance: purpose 0 draws it, 1 the start, and 2 data to compare with."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number, purpose)))
