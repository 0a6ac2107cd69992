"""Local worker processes, each a new interpreter.

The pools of multiprocessing will not do. A forked worker inherits the locks that other threads hold, such as that of
the progress bars, and waits for them for ever. A spawned one runs the user's script again, and starts by importing
from the current folder.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any


def python_environment(*more: str | Path) -> dict[str, str]:
    """For a new interpreter that imports this very package, its libraries and `more`, but not the current folder."""
    home = os.path.realpath(Path(__file__).parents[__name__.count(".")])
    # `more` goes last, because a Jupyter kernel drops the first folder if it runs in it.
    unwanted = {os.path.realpath(folder) for folder in (".", *more)} - {home}
    folders = [folder for folder in map(os.path.realpath, sys.path) if folder not in unwanted]
    if home not in folders:
        folders.insert(0, home)
    folders += map(os.path.realpath, more)
    return {**os.environ, "PYTHONPATH": os.pathsep.join(folders), "PYTHONSAFEPATH": "1"}


class Workers(Executor):
    """Threads hand each call to an idle worker, and wait for its answer. Shutting down abandons unfinished calls."""

    def __init__(self, count: int) -> None:
        self._threads = ThreadPoolExecutor(count)
        self._processes, self._idle = list[Any](), SimpleQueue[Any]()
        try:
            for _ in range(count):
                self._threads.submit(self._start_worker).result()
        except BaseException:
            self.shutdown()
            raise

    def _start_worker(self) -> None:
        # The worker inherits this thread's mask, so Ctrl-C cannot make it print a traceback even while it starts.
        if hasattr(signal, "pthread_sigmask"):
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        command = [sys.executable, "-m", __name__]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=python_environment())
        self._processes.append(process)
        self._idle.put(process)

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        return self._threads.submit(self._call, partial(function, *arguments, **keywords))

    def _call(self, call: Callable[[], Any]) -> Any:
        request, process = pickle.dumps(call), self._idle.get()
        try:
            pickle.dump(request, process.stdin)
            process.stdin.flush()
            result, error = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise BrokenExecutor("a worker died") from None
        finally:
            self._idle.put(process)
        if error is not None:
            raise error
        return result

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        for process in self._processes:
            process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._processes:
            # This closes its pipes, in which a request may be left, and waits for its end.
            with suppress(OSError), process:
                process.kill()


def _serve() -> None:
    """Answer the calls that arrive on standard input. That closes when the parent ends, however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, answers = SimpleQueue[bytes](), os.fdopen(os.dup(1), "wb")
    # What a library prints must not get among the answers.
    os.dup2(2 if sys.stderr else os.open(os.devnull, os.O_WRONLY), 1)

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen).start()
    while True:
        try:
            answer = pickle.dumps((pickle.loads(requests.get())(), None))
        except Exception as error:
            error.add_note(f"In a worker:\n{traceback.format_exc()}")
            answer = pickle.dumps((None, error))
        answers.write(answer)
        answers.flush()


if __name__ == "__main__":
    try:
        _serve()
    finally:
        # The thread that listens would keep it alive, and the parent waiting.
        os._exit(1)
