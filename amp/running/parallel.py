"""Many runs, through a concurrent.futures executor."""

from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, as_completed
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from amp.algorithms.problem import Problem
from amp.instances.drawing import sampled
from amp.instances.sizes import Layout
from amp.running.options import Options
from amp.running.outcomes import Outcome, outcome
from amp.running.runs import generator, run
from amp.running.workers import Workers
from symbolic.errors import InputError, NoAnswerError
from symbolic.models.spec import Spec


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
    return outcome(run(Problem(task.spec, instance), task.options, generator(task.options.seed, task.number, 1)))


def finished(
    tasks: list[Task], pending: list[int], jobs: int, executor: Executor | None
) -> Iterator[tuple[int, Outcome]]:
    """The pending tasks, each with its index, in the order in which they finish."""
    if executor is None and min(jobs, len(pending)) <= 1:
        yield from ((index, perform(tasks[index])) for index in pending)
        return
    with nullcontext(executor) if executor else Workers(min(jobs, len(pending))) as workers:
        futures = {workers.submit(perform, tasks[index]): index for index in pending}
        try:
            yield from ((futures[future], future.result()) for future in as_completed(futures))
        except Exception as error:
            _blame_the_workers(error)
            raise
        finally:
            for future in futures:
                future.cancel()


def _blame_the_workers(error: Exception) -> None:
    """Raise NoAnswerError if the error is the executor's own. Dask's are known by name, as it may be absent."""
    if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
        raise NoAnswerError(
            "a worker died, most likely for lack of memory; use fewer jobs, or give each worker more"
        ) from None
    if isinstance(error, CancelledError) or type(error).__module__.startswith("distributed."):
        raise NoAnswerError(
            f"the workers were lost before all runs had finished ({type(error).__name__}); check the cluster, and "
            "keep finished runs with --output"
        ) from None


@contextmanager
def cluster(address: str | None) -> Iterator[Executor | None]:
    """An executor on the Dask cluster at `address`, whose workers must have this package installed."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs the extra 'cluster': install it, or use --jobs") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at '{address}' ({error}); check the address") from None
    with client:
        yield client.get_executor(pure=False)
