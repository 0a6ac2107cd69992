"""The command among pipes, signals, profilers and broken libraries, each in a process of its own."""

import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from replica import Model

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX streams and signals")
REPLICA = [sys.executable, "-m", "replica"]
GAUSSIAN = ["--prior", "gaussian", "--alpha", "4", "--lambda", "2"]
SMALL_RUN = ["amp", *GAUSSIAN, "--n", "40", "--rank", "4", "--steps", "2", "--instances", "1", "--json"]


def test_a_file_behind_standard_output_is_appended_to(tmp_path):
    log = tmp_path / "log"
    log.write_text("earlier\n")
    with log.open("a") as stream:
        subprocess.run([*REPLICA, "solve", *GAUSSIAN, "--csv", "/dev/stdout"], stdout=stream, check=True)
        Model("gaussian").evolve(alpha=4, lam=2).to_csv(f"/dev/fd/{stream.fileno()}")
    text = log.read_text(encoding="utf-8")
    assert text.startswith("earlier\nm,mmse,") and text.index("prior gaussian") < text.index("step,m,q")


def test_overwriting_keeps_the_mode_and_the_links(tmp_path):
    private, linked, link = (tmp_path / name for name in ("private.csv", "linked.csv", "link.csv"))
    private.touch(0o600), linked.touch(), link.hardlink_to(linked)
    result = Model("gaussian").evolve(alpha=4, lam=2)
    assert result.to_csv(private) == result.to_csv(linked) == link.read_text() == private.read_text()
    assert private.stat().st_mode & 0o777 == 0o600 and len(list(tmp_path.iterdir())) == 3


def test_a_closed_pipe_leaves_the_exit_code_alone():
    reader, writer = os.pipe()
    os.close(reader)
    claim = ["check", "--prior", "gaussian", "lambda_c = 2/sqrt(alpha-1)", "--csv", "/dev/stdout"]
    assert subprocess.run([*REPLICA, *claim], stdout=writer, stderr=writer).returncode == 1
    os.close(writer)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL] if os.name == "posix" else [])
def test_workers_end_with_their_parent(number):
    endless = ["amp", *GAUSSIAN, "--n", "400", "--rank", "32", "--steps", "1000000", "--tolerance", "0", "--jobs", "2"]
    with psutil.Popen([*REPLICA, *endless, "--backend", "numpy"], stderr=subprocess.DEVNULL) as parent:
        while len(workers := parent.children(recursive=True)) < 2 and parent.poll() is None:
            time.sleep(0.1)
        parent.send_signal(number)
    _, alive = psutil.wait_procs(workers, timeout=10)
    running = [worker for worker in alive if worker.status() != psutil.STATUS_ZOMBIE]
    for worker in running:
        worker.kill()
    assert len(workers) >= 2 and not running


def test_a_numba_that_cannot_be_imported_is_done_without(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('Numba needs an older NumPy')")
    done = subprocess.run([*REPLICA, *SMALL_RUN], cwd=tmp_path, capture_output=True, check=True)
    result = json.loads(done.stdout)
    assert result["settings"]["backend"] == "numpy" and "needs an older NumPy" in result["notes"][-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    [
        "caching.CacheImpl._locator_classes = []",
        "caching.IndexDataCacheFile._open_for_write = lambda *_: open('/', 'wb')",
    ],
)
def test_numba_runs_without_its_cache(tmp_path, fault):
    code = f"from numba.core import caching\n{fault}\nimport replica.cli\nreplica.cli.main()"
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", code, *SMALL_RUN], env=environment, capture_output=True, check=True)
    assert json.loads(done.stdout)["settings"]["backend"] == "numba"
