"""Many runs, through a concurrent.futures executor."""

from collections.abc import Collection, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import nullcontext
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from amp.algorithms.problem import Problem
from amp.instances.drawing import sampled
from amp.instances.sizes import Layout, has_independent_vectors
from amp.running.clusters import Cluster, is_from_dask
from amp.running.options import Options, teacher_for
from amp.running.outcomes import Outcome, outcome
from amp.running.runs import generator, run
from amp.running.workers import Workers
from symbolic.errors import InputError, NoAnswerError, excerpt
from symbolic.models.spec import Spec

# Each check that a cluster has workers is a request to its scheduler, so the checks are spaced out.
_SECONDS_BETWEEN_CHECKS = 1


class Task(NamedTuple):
    spec: Spec
    layout: Layout
    spreading: str
    options: Options
    number: int
    # All of the above as plain data, which names the run's file.
    key: dict[str, Any]


@np.errstate(all="ignore")
def perform(task: Task) -> Outcome:
    """Its random numbers come from the seed and its number alone, so it does not matter where it runs."""
    instance = sampled(task.spec, task.layout, task.spreading, generator(task.options.seed, task.number, 0))
    problem = Problem(task.spec, instance)
    run_outcome = outcome(run(problem, task.options, generator(task.options.seed, task.number, 1)))
    if has_independent_vectors(task.spec):
        squares = np.split(teacher_for(instance, task.options) ** 2, np.cumsum(instance.sizes)[:-1])
        run_outcome["teacher_excess"] = (
            np.array([of_species.mean() for of_species in squares]) - problem.second_moments
        ).tolist()
    return run_outcome


def finished(
    tasks: list[Task], pending: list[int], jobs: int, executor: Executor | None
) -> Iterator[tuple[int, Outcome]]:
    """The pending tasks, each with its index, in the order in which they finish."""
    if executor is None and min(jobs, len(pending)) <= 1:
        yield from ((index, perform(tasks[index])) for index in pending)
        return
    with nullcontext(executor) if executor else Workers(min(jobs, len(pending))) as pool:
        workers = Cluster(pool) if is_from_dask(pool) else pool
        futures: dict[Future[Outcome], int] = {}
        try:
            for index in pending:
                futures[workers.submit(perform, tasks[index])] = index
            yield from ((futures[future], future.result()) for future in _as_completed(futures, workers))
        except Exception as error:
            _raise_if_from_workers(error)
            raise
        finally:
            for future in futures:
                future.cancel()


def _as_completed(futures: Collection[Future[Outcome]], workers: Executor | Cluster) -> Iterator[Future[Outcome]]:
    done, left = SimpleQueue[Future[Outcome]](), len(futures)
    for future in futures:
        future.add_done_callback(done.put)
    while left:
        try:
            yield done.get(timeout=_SECONDS_BETWEEN_CHECKS)
            left -= 1
        except Empty:
            if isinstance(workers, Cluster):
                workers.check_for_workers()


def _raise_if_from_workers(error: Exception) -> None:
    """Raise an error for the user, if this one comes from the workers and not from the model."""
    if isinstance(error, ImportError):
        raise InputError(
            f"a worker lacks a package ({excerpt(str(error))}); install replica on every worker as it is here: "
            "the same version and extras, and all from a wheel or all editable"
        ) from None
    if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
        raise NoAnswerError(
            "a worker died, most likely for lack of memory; use fewer jobs, or give each worker more"
        ) from None
    if isinstance(error, CancelledError) or is_from_dask(error):
        raise NoAnswerError(
            f"the workers were lost before all runs had finished ({type(error).__name__}); check the cluster, and "
            "keep finished runs with --output"
        ) from None
