"""Bad input, help, and interruptions."""

import subprocess
import sys

import pytest

from replica import Model
from replica.cli import app

POINT = ["--alpha", 2, "--lambda", 2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "--prior", "isnig", *POINT], "did you mean 'ising'"),
        (["solve", "--channel", "sign(flp=0.1)", *POINT], "did you mean 'flip'"),
        (["solve", "--alpha", 0, "--lambda", 2], "alpha > 0"),
        (["solve", "--alpha", -1, "--lambda", 2], "alpha > 0"),
        (["solve", "--alpha", "inf", "--lambda", 2], "give --snr"),
        (["solve", "--alpha", "nan", "--lambda", 2], "not a number"),
        (["solve", "--alpha", "1,6", "--lambda", 2], "decimal comma"),
        (["solve", "--alpha", 2], "lambda has no value"),
        (["solve", "--p", 2.5, *POINT], "whole number"),
        (["solve", "--p", "2,3", *POINT], "needs 2"),
        (["derive", "--p", "2,3", "--channel", "sign,sign,sign"], "3 entries"),
        (["solve", "--p", "p", *POINT], "value of p"),
        (["solve", "--prior", "discrete(-1:-1, 1:2)", *POINT], "negative"),
        (["amp", "--prior", "discrete(0:1, 1:1)", "--spreading", "none", *POINT], "has a mean"),
        (["solve", "--prior", "sparse-ising(rho=2)", *POINT], "0 < rho ≤ 1"),
        (["solve", "--prior", "sparse-ising", *POINT], "rho has no value"),
        (["solve", "--digits", 2001, *POINT], "from 1 to 2000"),
        (["solve", "--model", "missing.toml"], "No such file"),
        (["transitions", "--vary", "lamda", *POINT], "did you mean 'lambda'"),
        (["transitions", "--range", "3:1", *POINT], "must rise"),
        (["branches", "--plot", "figure.jpg", *POINT], "must end in"),
        (["branches", "--csv", "missing/data.csv", *POINT], "does not exist"),
        (["phase-diagram", "--x", "lam"], "same parameter"),
        (["evolve", "--m0", 2, *POINT], "0 ≤ m0 ≤ 1"),
        (["amp", "--alpha", 1.6, "--lambda", 2, "--rank", 64], "use rank 65"),
        (["amp", "--p", 3, "--alpha", 5, "--lambda", 2, "--n", 2000, "--rank", 100], "n = 1998 or 2001"),
        (["amp", "--damping", 0, *POINT], "0 < damping"),
        (["check"], "either a claim"),
    ],
)
def test_bad_input_exits_2_with_one_line(run, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    result = run(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr and len(result.stderr.splitlines()) == 1
    assert not list(tmp_path.iterdir())


def test_help_loads_nothing_heavy():
    code = "import sys, replica.cli\ntry: replica.cli.main()\nfinally: print({'sympy', 'numpy'} & set(sys.modules))"
    printed = subprocess.run([sys.executable, "-c", code, "--help"], capture_output=True, text=True).stdout
    assert "phase-diagram" in printed and printed.endswith("set()\n")


def test_every_entry_of_the_catalogue_can_be_used(run_json):
    listing = run_json("catalog")
    for kind, key in (
        ("priors", "prior"),
        ("own_priors", "prior"),
        ("channels", "channel"),
        ("own_channels", "channel"),
    ):
        assert all(Model(**{key: name}).settings[key] == name for name in listing[kind]) and len(listing[kind]) > 2


def test_an_interruption_leaves_the_old_file(run, tmp_path, monkeypatch):
    def interrupt(figure, path, **_):
        path.write_bytes(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", interrupt)
    (tmp_path / "m.png").write_bytes(b"old")
    result = run("evolve", *POINT, "--steps", 1, "--plot", tmp_path / "m.png")
    assert result.exit_code == 130 and [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("columns", [50, 80])
def test_help_shows_each_commands_line_whole(run, monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    listed = " ".join(run("--help").stdout.split())
    assert len(app.registered_commands) > 10
    assert all(" ".join(command.callback.__doc__.split()) in listed for command in app.registered_commands)
