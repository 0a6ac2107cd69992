"""Local workers share nothing with the process that starts them."""

import os
import signal
import subprocess
import sys
from concurrent.futures import BrokenExecutor
from contextlib import suppress

import pytest
from helpers import ROOT

from amp.running.workers import Workers

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX terminals and signals")

# The thread that redraws the bars holds their lock now and then. Here it does so whenever the process forks.
LOCKED_AT_EACH_FORK = """
import os
from concurrent.futures import ThreadPoolExecutor
from rich.progress import Progress
from replica.cli import main

other_thread, add_task, locks = ThreadPoolExecutor(1), Progress.add_task, []
Progress.add_task = lambda bars, *given, **named: locks.append(bars._lock) or add_task(bars, *given, **named)
os.register_at_fork(
    before=lambda: other_thread.submit(locks[0].acquire).result(),
    after_in_parent=lambda: other_thread.submit(locks[0].release).result(),
)
main()
"""


@pytest.mark.slow
def test_workers_do_not_inherit_the_lock_of_the_progress_bars():
    command = "amp --prior gaussian --alpha 4 --lambda 2 --n 40 --rank 4 --steps 2 --jobs 2 --backend numpy"
    screen, terminal = os.openpty()
    # A dumb terminal is not redrawn, so nobody need read it.
    environment = {**os.environ, "REPLICA_PROGRESS": "1", "TERM": "dumb"}
    arguments = [sys.executable, "-c", LOCKED_AT_EACH_FORK, *command.split()]
    done = subprocess.run(arguments, env=environment, stdout=subprocess.PIPE, stderr=terminal, timeout=60)
    os.close(screen), os.close(terminal)
    assert done.returncode == 0 and b"The simulation" in done.stdout


@pytest.mark.slow
def test_a_script_needs_no_guard_and_its_folder_is_not_imported(tmp_path):
    (tmp_path / "script.py").write_text(
        "import os, sys, replica\n"
        "print('started')\n"
        "model, sizes = replica.Model('gaussian', alpha=4, lam=2), dict(n=40, rank=4, steps=2, backend='numpy')\n"
        "serial = model.amp(**sizes)\n"
        "os.chdir('work')\n"
        "sys.path.insert(0, '')\n"
        "for name in ('replica', 'amp', 'numpy', 'sympy', 'symbolic', 'pickle', 'sitecustomize'):\n"
        "    open(name + '.py', 'w').write('raise SystemExit(9)')\n"
        "print(model.amp(jobs=2, **sizes).final == serial.final)\n"
    )
    (tmp_path / "work").mkdir()
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("started\nTrue\n", "")


def test_a_worker_survives_errors_output_and_ctrl_c_and_its_death_is_noticed():
    with Workers(1) as workers:
        worker = workers.submit(os.getpid).result()
        os.kill(worker, signal.SIGINT)
        assert workers.submit(os.write, 1, b"stray output").result() == 12
        with pytest.raises(ZeroDivisionError):
            workers.submit(divmod, 1, 0).result()
        assert workers.submit(os.getpid).result() == worker != os.getpid()
        with pytest.raises(BrokenExecutor):
            workers.submit(os._exit, 1).result()


def test_leaving_the_pool_ends_a_busy_worker():
    with suppress(KeyboardInterrupt), Workers(1) as workers:
        worker = workers.submit(os.getpid).result()
        workers.submit(signal.pause)
        raise KeyboardInterrupt
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)
