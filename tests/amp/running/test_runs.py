"""How runs end, and many of them at once."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from amp.running import parallel
from amp.running.memory import check_memory, free_in_cgroups
from replica import InputError, Model
from symbolic.errors import NoAnswerError

GAUSSIAN = Model("gaussian")


def test_divergence_is_reported_with_advice(run):
    # This student believes in far less noise than there is.
    sizes = ["--n", 150, "--rank", 16, "--instances", 1, "--damping", 1, "--json"]
    model = ["--prior", "gaussian", "--alpha", 5, "--lambda", 2, "--channel", "gaussian(100)"]
    result = run("amp", *model, "--student-channel", "gaussian(0.01)", *sizes)
    assert result.exit_code == 3 and '"status": "diverged"' in result.stdout and "NaN" not in result.stdout
    assert "try damping 0.5" in result.stderr


def test_disagreement_is_stated():
    simulation = GAUSSIAN.amp(alpha=4, lam=2, n=120, rank=28, steps=2, instances=2)
    assert simulation.status == "out_of_steps" and simulation.agrees is False and "does not agree" in simulation.verdict
    assert (
        "N/M = 4.29" in simulation.notes[-1] and "M = 28" in simulation.notes[-2] and simulation.standard_error["m"] > 0
    )


SMALL = {"alpha": 4, "n": 120, "rank": 8, "steps": 5, "instances": 2, "backend": "numpy"}


def finals(sweep):
    return [simulation.final for simulation in sweep.simulations]


def test_results_do_not_depend_on_the_workers():
    serial = finals(GAUSSIAN.sweep("lam", [1, 2], **SMALL))
    assert serial == finals(GAUSSIAN.sweep("lam", [1, 2], jobs=2, **SMALL))
    with ThreadPoolExecutor(3) as pool:
        assert serial == finals(GAUSSIAN.sweep("lam", [1, 2], executor=pool, **SMALL))
    assert serial[1] == GAUSSIAN.amp(lam=2, **SMALL).final != GAUSSIAN.amp(lam=2, seed=1, **SMALL).final


@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_gives_the_same(run_json):
    from distributed import LocalCluster

    arguments = [
        "amp",
        "--prior",
        "gaussian",
        "--lambda",
        2,
        *itertools.chain(*((f"--{k}", v) for k, v in SMALL.items())),
    ]
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        assert run_json(*arguments, "--scheduler", cluster.scheduler_address)["final"] == run_json(*arguments)["final"]


def test_finished_runs_survive_an_interruption(tmp_path, monkeypatch):
    expected, perform, done = finals(GAUSSIAN.sweep("lam", [1, 2], **SMALL)), parallel.perform, []

    def counted(task):
        done.append(task.number)
        if len(done) == 3:
            raise KeyboardInterrupt
        return perform(task)

    monkeypatch.setattr(parallel, "perform", counted)
    with pytest.raises(KeyboardInterrupt):
        GAUSSIAN.sweep("lam", [1, 2], output=tmp_path, **SMALL)
    assert finals(GAUSSIAN.sweep("lam", [1, 2], output=tmp_path, **SMALL)) == expected
    assert len(done) == 5 and len(list(tmp_path.iterdir())) == 4


def test_a_run_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match="GB of memory"):
        GAUSSIAN.amp(alpha=4, lam=2, n=10**8, rank=1000)


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="needs limits on a process")
@pytest.mark.parametrize(("name", "measure"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_what_ulimit_leaves_counts_for_each_job(name, measure):
    process, limit = psutil.Process(), getattr(psutil, name)
    before = process.rlimit(limit)
    process.rlimit(limit, (getattr(process.memory_info(), measure) + 200_000_000, before[1]))
    try:
        check_memory(150e6, jobs=2)
        with pytest.raises(InputError, match=r"leaves 0\.(2|19).* GB.*ulimit"):
            check_memory(210e6)
    finally:
        process.rlimit(limit, before)


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (
            "0::/slurm/job/step",
            {"slurm/job/step/memory.max": "max", "slurm/job/memory.max": "5000", "memory.max": "9000"},
        ),
        ("7:cpu:/a\n5:memory:/slurm/job", {"memory/slurm/job/memory.limit_in_bytes": "5000"}),
        ("5:cpu,memory:/docker/seen/from/outside", {"memory/memory.limit_in_bytes": "5000"}),
        (
            "0::/job",
            {
                "job/memory.max": "7000",
                "memory.max": "9000",
                "memory.current": "4700",
                "memory.stat": "anon 4000\nactive_file 200\ninactive_file 500",
            },
        ),
        (
            "5:memory:/",
            {
                "memory/memory.limit_in_bytes": "9000",
                "memory/memory.usage_in_bytes": "4500",
                "memory/memory.stat": "inactive_file 100\ntotal_inactive_file 500",
            },
        ),
    ],
)
def test_what_is_left_in_any_enclosing_cgroup_counts(tmp_path, groups, files):
    for name, text in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert min(free_in_cgroups(tmp_path)) == 5000 and not list(free_in_cgroups(tmp_path / "elsewhere"))


@pytest.mark.filterwarnings("ignore")
def test_a_killed_dask_worker_is_not_blamed_on_the_model(monkeypatch):
    from distributed import KilledWorker

    def killed(_):
        raise KilledWorker("perform", None, 3)

    monkeypatch.setattr(parallel, "perform", killed)
    with ThreadPoolExecutor(1) as pool, pytest.raises(NoAnswerError, match="a worker died"):
        GAUSSIAN.amp(lam=2, executor=pool, **SMALL)


def test_runs_of_another_version_are_repeated_and_left_in_place(tmp_path, monkeypatch):
    first = GAUSSIAN.amp(lam=2, output=tmp_path, **SMALL)
    monkeypatch.setattr("replica.files.kept_runs.package_version", lambda: "later")
    reused, repeated = (GAUSSIAN.amp(lam=2, output=tmp_path, reuse_old=choice, **SMALL) for choice in (True, False))
    assert first.seconds_per_iteration == reused.seconds_per_iteration != repeated.seconds_per_iteration
    assert "used as they are" in reused.notes[-1] and "2 of the runs" in repeated.notes[-1]
    assert len(list(tmp_path.iterdir())) == 4 and GAUSSIAN.amp(lam=2, output=tmp_path, **SMALL).notes == first.notes
