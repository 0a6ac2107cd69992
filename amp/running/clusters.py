"""Runs on a Dask cluster. Dask may be absent, so it is imported late and its classes are known by name."""

import logging
import os
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import ExitStack, contextmanager
from typing import Any

from symbolic.errors import InputError, NoAnswerError
from symbolic.syntax.exact import exact

# A cluster may have no worker for this many seconds, which is time for one to start, but not for a batch queue.
_DEFAULT_WAIT = "30"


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
    with _without_dask_logs(), client:
        yield client.get_executor(pure=False)


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """Dask logs tracebacks when it loses the scheduler. The runs then fail too, with a short error."""
    with ExitStack() as levels:
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            levels.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield


def is_from_dask(thing: object) -> bool:
    return type(thing).__module__.startswith("distributed.")


class _CallOnLoading:
    """Unpickling this makes the call, and gives its result."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.call = function, arguments

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        return self.call


class Cluster:
    """Dask's executor, with a scheduler that needs nothing of this package, and a limit on waiting for workers."""

    def __init__(self, executor: Any) -> None:
        self._executor = executor
        self._longest_wait = float(exact(os.environ.get("REPLICA_WORKER_WAIT", _DEFAULT_WAIT), "REPLICA_WORKER_WAIT"))
        self._empty_since: float | None = None

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        # The scheduler unpickles whatever is submitted, so it is given only bytes for the worker to unpickle.
        return self._executor.submit(pickle.loads, pickle.dumps(_CallOnLoading(function, arguments)))

    def check_for_workers(self) -> None:
        """To be called while waiting. The runs are submitted first, as an adaptive cluster starts workers for them."""
        if self._executor._client.nthreads():
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
            logging.getLogger("replica").warning(
                "The Dask cluster has no workers; waiting up to %g s for one.", self._longest_wait
            )
        elif time.monotonic() - self._empty_since > self._longest_wait:
            raise NoAnswerError(
                f"the Dask cluster has had no workers for {self._longest_wait:g} s; start some with `dask worker`, "
                "or set REPLICA_WORKER_WAIT to the seconds to wait for them"
            )
