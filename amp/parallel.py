"""Many runs, through a concurrent.futures executor, keeping each as it finishes."""

import hashlib
import json
import multiprocessing
import signal
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from numerics.files import write_text
from numerics.progress import track
from symbolic.errors import InputError, NoAnswerError

if TYPE_CHECKING:
    from amp.runs import Options
    from amp.sizes import Layout
    from symbolic.models.spec import Spec

RUN_VERSION = 1
Outcome = dict[str, Any]


class Task(NamedTuple):
    spec: "Spec"
    layout: "Layout"
    spreading: str
    options: "Options"
    number: int
    # All of the above as plain data, which names the run's file.
    key: dict[str, Any]


def perform(task: Task) -> Outcome:
    """Its random numbers come from the seed and its number alone, so it does not matter where it runs."""
    from amp.problem import Problem, sampled
    from amp.runs import generator, outcome, run

    instance = sampled(task.spec, task.layout, task.spreading, generator(task.options.seed, task.number, 0))
    return outcome(run(Problem(task.spec, instance), task.options, generator(task.options.seed, task.number, 1)))


def _file(folder: Path, task: Task) -> Path:
    return folder / f"run-{hashlib.sha256(json.dumps(task.key, sort_keys=True).encode()).hexdigest()[:16]}.json"


def _kept(folder: Path, task: Task) -> Outcome | None:
    try:
        saved = json.loads(_file(folder, task).read_text(encoding="utf-8"))
        return saved["outcome"] if saved["version"] == RUN_VERSION and saved["task"] == task.key else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def perform_all(tasks: list[Task], jobs: int, executor: Executor | None, folder: Path | None) -> list[Outcome]:
    if folder is not None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot use '{folder}' as a folder: {error.strerror}") from None
    outcomes: list[Any] = [folder and _kept(folder, task) for task in tasks]
    pending = [index for index, outcome in enumerate(outcomes) if outcome is None]
    for index, outcome in track(_finished(tasks, pending, jobs, executor), "Running instances", len(pending)):
        outcomes[index] = outcome
        if folder is not None:
            saved = {"format": "run", "version": RUN_VERSION, "task": tasks[index].key, "outcome": outcome}
            write_text(_file(folder, tasks[index]), json.dumps(saved))
    return outcomes


def _finished(
    tasks: list[Task], pending: list[int], jobs: int, executor: Executor | None
) -> Iterator[tuple[int, Outcome]]:
    if executor is None and min(jobs, len(pending)) <= 1:
        yield from ((index, perform(tasks[index])) for index in pending)
        return
    with nullcontext(executor) if executor else _processes(min(jobs, len(pending))) as workers:
        futures = {workers.submit(perform, tasks[index]): index for index in pending}
        try:
            yield from ((futures[future], future.result()) for future in as_completed(futures))
        except BrokenExecutor:
            raise NoAnswerError("a worker died, most likely for lack of memory; use fewer jobs") from None
        finally:
            for future in futures:
                future.cancel()


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    """Workers ignore Ctrl-C, which would make each print a traceback; the parent stops them instead."""
    pool = ProcessPoolExecutor(count, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN))
    others = set(multiprocessing.active_children())
    try:
        yield pool
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown()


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
