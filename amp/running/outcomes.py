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
    # Of Monte Carlo.
    averages: NotRequired[dict[str, Any]]
    errors: NotRequired[dict[str, Any]]
    correlation_time: NotRequired[float | None]


def as_lists(values: Array) -> list[Any]:
    """For JSON, in which what is unknown is null."""
    plain = np.array(values, dtype=object)
    plain[~np.isfinite(np.asarray(values, dtype=float))] = None
    return plain.tolist()


def by_step(values: Array) -> list[Any]:
    """The same, where one species needs no list."""
    return as_lists(values[:, 0] if values.ndim == 2 and values.shape[1] == 1 else values)


def outcome(finished: Estimate) -> Outcome:
    history, averages, errors = (
        {name: as_lists(values) for name, values in own.items()}
        for own in (finished.history, finished.averages, finished.errors)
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


def _sound(outcomes: list[Outcome]) -> list[Outcome]:
    return [own for own in outcomes if own["status"] != DIVERGED] or outcomes


def _names(outcomes: list[Outcome]) -> list[str]:
    """Runs that an older version kept measured less."""
    return [name for name in outcomes[0]["history"] if all(name in own["history"] for own in outcomes)]


def _last(own: Outcome, name: str) -> Array:
    return np.array(own.get("averages", {}).get(name, own["history"][name][-1]), dtype=float)


def _mean_and_error(stack: Array) -> tuple[Array, Array]:
    return stack.mean(axis=0), stack.std(axis=0, ddof=1) / np.sqrt(len(stack)) if len(stack) > 1 else np.nan * stack[0]


def averaged(outcomes: list[Outcome]) -> tuple[Series, Series]:
    """Means and standard errors by step. A run that has converged stays where it ended."""
    sound, means, errors = _sound(outcomes), {}, {}
    length = max(len(own["history"]["q"]) for own in sound)
    for name in _names(sound):
        rows = [[*own["history"][name], *[_last(own, name)] * (length - len(own["history"][name]))] for own in sound]
        means[name], errors[name] = _mean_and_error(np.array(rows, dtype=float))
    return means, errors


def final(outcomes: list[Outcome]) -> tuple[dict[str, Array], dict[str, Array]]:
    """Where they ended. The error is the scatter of the instances, or that of the chains' means if it is larger."""
    sound, means, errors = _sound(outcomes), {}, {}
    for name in (name for name in _names(sound) if name in MEASURED):
        means[name], scatter = _mean_and_error(np.array([_last(own, name) for own in sound]))
        within = np.array([own.get("errors", {}).get(name, np.nan * scatter) for own in sound], dtype=float)
        errors[name] = np.fmax(scatter, np.sqrt((within**2).sum(axis=0)) / len(sound))
    return means, errors


def plain(values: dict[str, Array]) -> dict[str, Any]:
    """One measurement by name, for JSON."""
    return {name: by_step(np.array([own]))[0] for name, own in values.items()}
