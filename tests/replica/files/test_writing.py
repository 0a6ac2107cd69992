"""A write that fails or is interrupted loses neither the earlier file nor the result."""

import errno
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from replica import Evolution, InputError, Model
from replica.calls import simulating
from replica.files import writing

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX links, signals and permissions")
MODEL = ["--prior", "gaussian", "--alpha", "4", "--lambda", "2"]
SMALL = {"n": 40, "rank": 4, "steps": 2, "backend": "numpy"}
AMP = ["amp", *MODEL, *(f"--{name}={value}" for name, value in SMALL.items())]
OLD = "the earlier result\n" * 50
FULL = OSError(errno.ENOSPC, "No space left on device")


@pytest.fixture
def links(tmp_path):
    (tmp_path / "first").write_text(OLD)
    (tmp_path / "second").hardlink_to(tmp_path / "first")
    return tmp_path / "first", tmp_path / "second"


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), SystemExit(143), FULL], ids=repr)
@pytest.mark.parametrize("new", ["short", "long" * 5000], ids=len)
def test_a_failed_write_leaves_a_linked_file_whole(links, monkeypatch, fault, new):
    copy = shutil.copyfileobj

    def fail_halfway(source, sink):
        if sink.name != str(links[0]):
            return copy(source, sink)
        sink.write(source.read(len(new) // 2))
        raise fault

    with monkeypatch.context() as patch, pytest.raises(InputError if fault is FULL else type(fault)):
        patch.setattr(shutil, "copyfileobj", fail_halfway)
        writing.write_text(links[0], new)
    assert [link.read_text() for link in links] == [OLD, OLD]
    writing.write_text(links[0], new)
    assert links[1].read_text() == new and links[0].samefile(links[1])


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_waits_until_a_linked_file_is_whole(links, name):
    script = f"""
import os, shutil, signal, sys
from replica.files.writing import write_text

def copy(source, sink):
    sink.write(source.read(2)), sink.flush()
    if sink.name == sys.argv[1]:
        os.kill(os.getpid(), signal.{name})
    sink.write(source.read())

signal.signal(signal.SIGINT, signal.default_int_handler)
shutil.copyfileobj = copy
write_text(sys.argv[1], "new result")
"""
    done = subprocess.run([sys.executable, "-c", script, links[0]], capture_output=True)
    assert done.returncode == -getattr(signal, name) and links[1].read_text() == "new result"


def fail_in(folder, monkeypatch, method):
    """Make that method of Path find the disk full, for whatever is in the folder."""
    original = getattr(Path, method)

    def failing(path, *given, **named):
        if path.is_relative_to(folder):
            raise FULL
        return original(path, *given, **named)

    monkeypatch.setattr(Path, method, failing)


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr(simulating, "finished", lambda *_: pytest.fail("the work was started"))


@pytest.mark.parametrize(
    "arguments",
    [
        [*AMP, "--csv", "out.csv"],
        [*AMP, "--plot", "out.png"],
        [*AMP, "--output", "runs"],
        ["amp", *MODEL, "--instance", "unread.npz", "--estimate", "out.npz"],
        ["derive", "--notebook", "out.ipynb"],
    ],
    ids=lambda arguments: arguments[-2],
)
def test_a_full_disk_is_noticed_before_the_work(run, tmp_path, monkeypatch, no_work, arguments):
    fail_in(tmp_path, monkeypatch, "write_bytes")
    result = run(*arguments[:-1], tmp_path / arguments[-1])
    assert result.exit_code == 2 and "No space left" in result.stderr and not result.stdout


def test_names_that_cannot_be_written_are_noticed_before_the_work(run, tmp_path, no_work):
    (tmp_path / "dangling").symlink_to(tmp_path / "missing" / "file")
    (tmp_path / "loop").symlink_to(tmp_path / "loop")
    for name in ("dangling", "loop", "x" * 300):
        result = run(*AMP, "--csv", tmp_path / name)
        assert result.exit_code == 2 and "cannot write" in result.stderr
    assert len(list(tmp_path.iterdir())) == 2


def test_a_read_only_folder_takes_no_new_file_but_its_files_can_be_rewritten():
    script = """
import os, sys
from replica.files.writing import WriteError, writable, write_text

os.chdir(sys.argv[1])
if os.getuid() == 0:
    os.setuid(65534)
write_text("old", "rewritten")
try:
    writable("new")
except WriteError as error:
    print(error)
"""
    # Another user cannot enter the folders of pytest.
    with tempfile.TemporaryDirectory() as folder:
        old = Path(folder, "old")
        old.touch(), old.chmod(0o666), old.parent.chmod(0o555)
        printed = subprocess.check_output([sys.executable, "-c", script, folder], text=True)
        assert "cannot write 'new': Permission denied" in printed and old.read_text() == "rewritten"


@pytest.mark.parametrize("flag", ["--csv", "--estimate"])
def test_a_result_outlives_a_file_that_fails_after_the_work(run, tmp_path, monkeypatch, flag):
    Model("gaussian", alpha=4, lam=2).instance(n=40, rank=4).save(tmp_path / "instance.npz")
    arguments = ["amp", *MODEL, "--instance", tmp_path / "instance.npz", "--steps", 2, "--backend", "numpy", "--json"]
    expected, other = run(*arguments, flag, tmp_path / "expected.npz"), {"--csv": "--estimate"}.get(flag, "--csv")
    (full := tmp_path / "full").mkdir()
    fail_in(full, monkeypatch, "replace")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    result = run(*arguments, flag, full / "lost.npz", other, tmp_path / "other.npz")
    assert result.exit_code == 2 and json.loads(result.stdout)["final"] == json.loads(expected.stdout)["final"]
    rescued = Path(re.search("No space left on device; it was saved as '(.*)' instead", result.stderr)[1])
    assert rescued.stat().st_size == (tmp_path / "expected.npz").stat().st_size
    assert (tmp_path / "other.npz").exists() and not list(full.iterdir())


def test_runs_that_cannot_be_kept_are_still_in_the_result(tmp_path, monkeypatch):
    model = Model("gaussian", alpha=4, lam=2)
    expected = model.amp(output=tmp_path, **SMALL)
    fail_in(tmp_path, monkeypatch, "replace")
    simulation = model.amp(output=tmp_path / "full", **SMALL)
    assert simulation.final == expected.final and re.match(
        "3 of the runs .* not be kept.*No space", simulation.notes[-1]
    )
    # Runs that are all there need no writing.
    fail_in(tmp_path, monkeypatch, "write_bytes")
    assert model.amp(output=tmp_path, **SMALL).notes == expected.notes


def test_a_hard_link_to_an_input_or_another_output_is_refused(run, tmp_path):
    model, link = tmp_path / "model.toml", tmp_path / "link.png"
    model.write_text(text := "prior = 'gaussian'\nalpha = 4\nlambda = 2\n")
    link.hardlink_to(model)
    for arguments in (["--model", model, "--csv", link], [*MODEL, "--csv", model, "--plot", link]):
        result = run("evolve", *arguments)
        assert result.exit_code == 2 and "already an input or output" in result.stderr and model.read_text() == text


def test_a_result_outlives_a_figure_that_cannot_be_drawn(run, tmp_path, monkeypatch):
    def out_of_memory(*_):
        raise MemoryError

    monkeypatch.setattr(Evolution, "plot", out_of_memory)
    result = run("evolve", *MODEL, "--steps", 2, "--json", "--plot", tmp_path / "m.png", "--csv", tmp_path / "m.csv")
    assert result.exit_code == 3 and "the memory ran out" in result.stderr
    assert len(json.loads(result.stdout)["m"]) == 3 and [file.name for file in tmp_path.iterdir()] == ["m.csv"]
