"""Runs without their estimates, as plain data, and their mean over instances."""

from typing import Any, NotRequired, TypedDict

import numpy as np

from amp.running.estimates import CONVERGED, DIVERGED, OUT_OF_STEPS, Estimate
from numerics.methods.arithmetic import Array

MEASURED = ("m", "q", "Q", "test_mse")
# By name, an array with a row for each step.
Series = dict[str, Array]


class Outcome(TypedDict):
    status: str
    advice: str | None
    history: dict[str, list[Any]]
    seconds_per_iteration: float
    notes: NotRequired[list[str]]
    # At p = 1: the teacher's mean square in each species, less the second moment of its prior.
    teacher_excess: NotRequired[list[float]]
    # Only Monte Carlo has values for these.
    averages: NotRequired[dict[str, Any]]
    errors: NotRequired[dict[str, Any]]
    correlation_time: NotRequired[float | None]


def as_lists(values: Array) -> list[Any]:
    """The array as nested lists for JSON, with None for what is not finite."""
    plain = np.array(values, dtype=object)
    plain[~np.isfinite(np.asarray(values, dtype=float))] = None
    return plain.tolist()


def by_step(values: Array) -> list[Any]:
    """Like `as_lists`, but with a number in place of a list at each step if there is one species."""
    return as_lists(values[:, 0] if values.ndim == 2 and values.shape[1] == 1 else values)


def outcome(finished: Estimate) -> Outcome:
    history, averages, errors = (
        {name: as_lists(values) for name, values in series.items()}
        for series in (finished.history, finished.averages, finished.errors)
    )
    return {
        "status": finished.status,
        "advice": finished.advice,
        "history": history,
        "seconds_per_iteration": finished.seconds_per_iteration,
        "notes": list(finished.notes),
        "averages": averages,
        "errors": errors,
        "correlation_time": finished.correlation_time,
    }


def worst(statuses: list[str]) -> str:
    return next(status for status in (DIVERGED, OUT_OF_STEPS, CONVERGED) if status in statuses)


def _not_diverged(outcomes: list[Outcome]) -> list[Outcome]:
    """The runs that did not diverge, or all of them if every one did."""
    return [run for run in outcomes if run["status"] != DIVERGED] or outcomes


def _names(outcomes: list[Outcome]) -> list[str]:
    """The quantities that every run has, since runs that an older version kept measured fewer."""
    return [name for name in outcomes[0]["history"] if all(name in run["history"] for run in outcomes)]


def _last(run: Outcome, name: str) -> Array:
    return np.array(run.get("averages", {}).get(name, run["history"][name][-1]), dtype=float)


def _mean_and_error(stack: Array) -> tuple[Array, Array]:
    return stack.mean(axis=0), stack.std(axis=0, ddof=1) / np.sqrt(len(stack)) if len(stack) > 1 else np.nan * stack[0]


def averaged(outcomes: list[Outcome]) -> tuple[Series, Series]:
    """Means and standard errors by step. A run that has converged stays where it ended."""
    runs, means, errors = _not_diverged(outcomes), {}, {}
    length = max(len(run["history"]["q"]) for run in runs)
    for name in _names(runs):
        rows = [[*run["history"][name], *[_last(run, name)] * (length - len(run["history"][name]))] for run in runs]
        means[name], errors[name] = _mean_and_error(np.array(rows, dtype=float))
    return means, errors


def final(outcomes: list[Outcome]) -> tuple[dict[str, Array], dict[str, Array]]:
    """The final means and their errors: the scatter of the instances, or that of the chains' means if it is larger."""
    runs, means, errors = _not_diverged(outcomes), {}, {}
    for name in (name for name in _names(runs) if name in MEASURED):
        means[name], scatter = _mean_and_error(np.array([_last(run, name) for run in runs]))
        within = np.array([run.get("errors", {}).get(name, np.nan * scatter) for run in runs], dtype=float)
        errors[name] = np.fmax(scatter, np.sqrt((within**2).sum(axis=0)) / len(runs))
    return means, errors


def plain(values: dict[str, Array]) -> dict[str, Any]:
    """One measurement by name, for JSON."""
    return {name: by_step(np.array([value]))[0] for name, value in values.items()}
