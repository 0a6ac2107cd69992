"""Bad input, files and pictures."""

import csv
import json
import subprocess
import sys

import matplotlib.pyplot as plt
import pytest
from helpers import ROOT

import replica
from replica import InputError, Model, load_result

POINT = ["--alpha", 2, "--lambda", 2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "--prior", "isnig", *POINT], "did you mean 'ising'"),
        (["solve", "--channel", "sign(flp=0.1)", *POINT], "did you mean 'flip'"),
        (["solve", "--alpha", 0, "--lambda", 2], "alpha > 0"),
        (["solve", "--alpha", -1, "--lambda", 2], "alpha > 0"),
        (["solve", "--alpha", "inf", "--lambda", 2], "finite"),
        (["solve", "--alpha", "nan", "--lambda", 2], "not a number"),
        (["solve", "--alpha", "1,6", "--lambda", 2], "decimal comma"),
        (["solve", "--alpha", 2], "lambda has no value"),
        (["solve", "--p", 2.5, *POINT], "whole number"),
        (["solve", "--p", "2,3", *POINT], "needs 2"),
        (["derive", "--p", "2,3", "--channel", "sign,sign,sign"], "3 entries"),
        (["solve", "--p", "p", *POINT], "value of p"),
        (["solve", "--prior", "discrete(-1:-1, 1:2)", *POINT], "negative"),
        (["solve", "--prior", "discrete(0:1, 1:1)", *POINT], "mean 0.5"),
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


def test_every_export_exists():
    assert all(getattr(replica, name).__name__ == name for name in replica.__all__)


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


MODEL_FILE = 'version = 1\nprior = "gauss-bernoulli(ρ=0.5)"\nchannel = "gaussian"\np = 2\nalpha = 1.6\nlambda = 2\n'
CLAIMS_FILE = 'version = 1\nprior = "gaussian"\n[[claims]]\nclaim = "λ_c = √(5/3)"\nalpha = 1.6\n'
SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode(),
    "quoted": lambda text: text.replace("1.6", '"1.6"').replace("= 2", '= "2"').replace("n = 1", 'n = "1"').encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_files_read_the_same_however_they_were_saved(run_json, tmp_path, form):
    (tmp_path / "model.toml").write_bytes(SAVED_AS[form](MODEL_FILE))
    (tmp_path / "claims.toml").write_bytes(SAVED_AS[form](CLAIMS_FILE))
    expected = Model("gauss-bernoulli(0.5)").solve(alpha="8/5", lam=2, digits=25).rows()
    assert run_json("solve", "--model", tmp_path / "model.toml", "--digits", 25)["solutions"] == expected
    assert run_json("check", "--file", tmp_path / "claims.toml")["claims"][0]["verdict"] == "proved"


def test_flags_override_a_model_file_and_never_overwrite_it(run, run_json, tmp_path):
    path = tmp_path / "model.toml"
    path.write_text(MODEL_FILE, encoding="utf-8")
    found = run_json("solve", "--model", path, "--alpha", 3, "--set", "rho=1")
    assert found["solutions"] == Model("gaussian").solve(alpha=3, lam=2).rows()
    assert (
        run("solve", "--model", path, "--csv", path).exit_code == 2 and path.read_text(encoding="utf-8") == MODEL_FILE
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'chanel = "sign"', "did you mean 'channel'"),
        (b"version = 2\np = 2", "upgrade"),
        (b"alpha = 1,6", "decimals with a point"),
        (b'prior = "\xe9"', "save it as UTF-8"),
        (b"", "empty"),
        (b"prior = 3", "is text"),
        (b"alpha = true", "must be a number"),
        (b"alpha = 1979-05-27", "must be a number"),
        (b'[[species]]\nname = "a"\npriro = "ising"', "did you mean 'prior'"),
        (
            b'[[species]]\nname = "a"\nprior = "ising"\n[[interactions]]\nchannel = "sign"\nspecies = ["a", "b"]',
            "unknown species 'b'",
        ),
    ],
)
def test_bad_model_files(tmp_path, content, message):
    (tmp_path / "model.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        Model.from_file(tmp_path / "model.toml")


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.name)
def test_examples(run_json, path):
    if "claims" in path.name:
        assert {claim["verdict"] for claim in run_json("check", "--file", path)["claims"]} == {
            "proved",
            "verified",
        }
    else:
        assert run_json("solve", "--model", path, "--digits", 8)["solutions"][-1]["stable"]


MODEL = Model("gaussian", p=3, alpha=5, lam=2)
RESULTS = {
    "solutions": lambda: MODEL.solve(digits=30),
    "species": lambda: Model("gaussian", bipartite=True).solve(alpha=[3, 2], lam=2),
    "transitions": MODEL.transitions,
    "branches": lambda: MODEL.branches(points=10),
    "landscape": lambda: MODEL.landscape(points=10),
    "evolution": lambda: MODEL.evolve(m0=0.5, steps=3),
    "thresholds": lambda: Model(channel="sign").thresholds(),
    "simulation": lambda: MODEL.amp(n=60, rank=6, steps=3, m0=0.5, backend="numpy"),
    "sweep": lambda: MODEL.sweep("lam", [1, 2], n=60, rank=6, steps=3, m0=0.5, backend="numpy"),
}


@pytest.mark.parametrize("name", RESULTS)
def test_results_export_reopen_and_draw(tmp_path, name):
    result = RESULTS[name]()
    result.to_json(tmp_path / "result.json")
    reopened = load_result(tmp_path / "result.json")
    assert reopened.to_dict() == result.to_dict() == json.loads(result.to_json())
    rows = list(csv.DictReader(result.to_csv().splitlines()))
    assert (
        len(rows) == len(result.to_numpy()) > 0
        and rows[0]["model"].startswith("prior")
        and rows[0]["digits"] == str(result.digits)
    )
    assert Model(**result.model).settings == result.model and "prior" in repr(result)
    if hasattr(result, "plot"):
        figure, ax = plt.subplots()
        assert reopened.plot(ax=ax) is ax and ax.lines
        plt.close(figure)


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_pictures(tmp_path, suffix, start):
    ax = MODEL.branches(points=10, digits=4).plot(tmp_path / f"m.{suffix}", quantity="mmse")
    styles = {line.get_label(): (line.get_linestyle(), line.get_linewidth() > 1) for line in ax.lines}
    assert [styles[state] for state in ("dominant", "metastable", "unstable")] == [
        ("-", True),
        ("--", True),
        ("-", False),
    ]
    assert ax.get_yscale() == "log" and (tmp_path / f"m.{suffix}").read_bytes().startswith(start)


HOSTILE = '=cmd|"); import os #$\\frac{$ <b>'


def test_user_text_stays_text(tmp_path):
    model = Model(
        species=[{"name": HOSTILE, "prior": "gaussian"}],
        interactions=[{"channel": "gaussian", "alpha": 3}],
        lam=2,
    )
    assert next(csv.DictReader(model.solve().to_csv().splitlines()))["model"].startswith("'=cmd")
    assert "$\\frac{$" in model.evolve(steps=1).plot(tmp_path / "m.png").get_title()


@pytest.mark.filterwarnings("ignore")
def test_a_notebook_for_any_model(run, tmp_path):
    path = tmp_path / "model.toml"
    path.write_text(
        f"lambda = 2\n[[species]]\nname = '{HOSTILE}'\nprior = 'sparse-ising(0.5)'\n[[interactions]]\nchannel = "
        "'gaussian'\nalpha = 3"
    )
    assert run("derive", "--model", path, "--notebook", tmp_path / "out.ipynb").exit_code == 0
    cells = json.loads((tmp_path / "out.ipynb").read_text(encoding="utf-8"))["cells"]
    outputs = [output["data"] for cell in cells for output in cell.get("outputs", [])]
    assert HOSTILE in "".join(outputs[0]["text/plain"]) and any("image/png" in output for output in outputs)
    markdown = [cell["source"] for cell in cells if cell["cell_type"] == "markdown"] + [
        output.get("text/markdown", []) for output in outputs
    ]
    assert "cmd" not in str(markdown) and "cosh" in str(markdown)
