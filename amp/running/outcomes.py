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


def as_lists(values: Array) -> list[Any]:
    """For JSON, in which what is unknown is null."""
    plain = np.array(values, dtype=object)
    plain[~np.isfinite(np.asarray(values, dtype=float))] = None
    return plain.tolist()


def by_step(values: Array) -> list[Any]:
    """The same, where one species needs no list."""
    return as_lists(values[:, 0] if values.ndim == 2 and values.shape[1] == 1 else values)


def outcome(finished: Estimate) -> Outcome:
    history = {name: as_lists(values) for name, values in finished.history.items()}
    return {
        "status": finished.status,
        "advice": finished.advice,
        "history": history,
        "seconds_per_iteration": finished.seconds_per_iteration,
        "notes": list(finished.notes),
    }


def worst(statuses: list[str]) -> str:
    return next(status for status in (DIVERGED, OUT_OF_STEPS, CONVERGED) if status in statuses)


def averaged(outcomes: list[Outcome]) -> tuple[Series, Series]:
    """Means and standard errors by step. A run that has converged stays where it ended."""
    sound = [outcome for outcome in outcomes if outcome["status"] != DIVERGED] or outcomes
    length = max(len(outcome["history"]["q"]) for outcome in sound)
    means, errors = {}, {}
    # Runs that an older version kept measured less.
    for name in (name for name in sound[0]["history"] if all(name in own["history"] for own in sound)):
        own = [np.array(outcome["history"][name], dtype=float) for outcome in sound]
        stack = np.stack([values[np.minimum(np.arange(length), len(values) - 1)] for values in own])
        means[name] = stack.mean(axis=0)
        errors[name] = stack.std(axis=0, ddof=1) / np.sqrt(len(own)) if len(own) > 1 else np.nan * stack[0]
    return means, errors
