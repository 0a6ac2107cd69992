"""Dask clusters on this machine that lack workers, or this package."""

import os
import subprocess
import sys
import sysconfig

import pytest

from amp.running import parallel
from replica import InputError, Model

pytestmark = pytest.mark.filterwarnings("ignore")
SMALL = {"alpha": 4, "lam": 2, "n": 40, "rank": 4, "steps": 2, "backend": "numpy"}

# With -S no editable install is found, and so Dask is there but this package is not.
BARE_CLUSTER = f"""
import sys
from importlib.util import find_spec
sys.path.append({sysconfig.get_path("purelib")!r})
from distributed import LocalCluster

assert find_spec("amp") is None
local = dict(host="127.0.0.1", protocol="tcp", dashboard_address="127.0.0.1:0", scheduler_kwargs=dict(dashboard=False))
with LocalCluster(n_workers=int(sys.argv[1]), processes=False, **local) as cluster:
    print(cluster.scheduler_address, flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def scheduler(request):
    """Its process, which also holds the given number of workers."""
    command = [sys.executable, "-I", "-S", "-c", BARE_CLUSTER, str(request.param)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        yield process
        process.kill()


@pytest.fixture
def address(scheduler):
    return scheduler.stdout.readline().strip()


@pytest.mark.slow
@pytest.mark.parametrize("scheduler", [0], indirect=True)
def test_a_cluster_needs_a_worker_with_the_package_but_its_scheduler_does_not(address, run, caplog, monkeypatch):
    from distributed import Client

    with monkeypatch.context() as patch:
        patch.setenv("REPLICA_WORKER_WAIT", "0")
        patch.setattr(parallel, "_SECONDS_BETWEEN_CHECKS", 0.01)
        result = run("amp", *(f"--{name}={value}" for name, value in SMALL.items()), "--scheduler", address)
    assert result.exit_code == 3 and "has had no workers" in result.stderr and "waiting up to 0 s" in caplog.text

    local = ["--host", "127.0.0.1", "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    command = [sys.executable, "-m", "distributed.cli.dask_worker", address, *local]
    with Client(address, set_as_default=False) as client, subprocess.Popen(command) as worker:
        try:
            assert Model().amp(executor=client.get_executor(), **SMALL).final == Model().amp(**SMALL).final
        finally:
            worker.kill()


@pytest.mark.slow
@pytest.mark.parametrize("scheduler", [1], indirect=True)
def test_a_worker_without_the_package_is_named_as_the_cause(address):
    from distributed import Client

    with Client(address, set_as_default=False) as client, pytest.raises(InputError, match="No module named 'amp'"):
        Model().amp(executor=client.get_executor(), **SMALL)


@pytest.mark.slow
@pytest.mark.parametrize("scheduler", [0], indirect=True)
def test_a_scheduler_that_dies_gives_no_traceback(scheduler, address):
    flags = [f"--{name}={value}" for name, value in SMALL.items()]
    command = [sys.executable, "-m", "replica", "amp", *flags, "--scheduler", address]
    environment = {**os.environ, "REPLICA_PROGRESS": "0"}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as client:
        assert "no workers" in client.stderr.readline()
        scheduler.kill()
        message = client.stderr.read()
    assert client.returncode == 3 and "check the cluster" in message and message.count("\n") == 1
