"""Results as JSON, CSV, pictures and notebooks."""

import csv
import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

from replica import Model, load_result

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


def test_a_mismatched_error_is_plotted_by_the_name_in_its_table():
    branches = Model("gaussian", p=1, lam=1, loss="square", penalty="ridge(1)").branches(
        "alpha", range=(1, 2), points=5, digits=4
    )
    ax = branches.plot(quantity="mse")
    assert ax.get_ylabel() == "mse" and ax.lines[0].get_ydata()[0] == pytest.approx(float(branches[0].points[0].mmse))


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
    assert "$" not in model.evolve(steps=1).plot(tmp_path / "m.png").get_title()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_notebook_for_any_model_whatever_kernels_and_modules_are_around(run, tmp_path, monkeypatch):
    kernel = tmp_path / "kernels" / "python3" / "kernel.json"
    kernel.parent.mkdir(parents=True)
    kernel.write_text(json.dumps({"argv": ["false"], "display_name": "Another Python", "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    for name in ("replica", "symbolic", "numpy", "sympy", "ipykernel_launcher"):
        (tmp_path / f"{name}.py").write_text("raise ImportError('a file of the user was run')")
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


def test_overlaid_branches_keep_their_key():
    axis = Figure().subplots()
    for alpha, color in (("1.6", "black"), ("2.5", "red")):
        Model(alpha=alpha).branches(range="0:3", digits=6).plot(ax=axis, color=color, label=f"α = {alpha}")
    labels = [text.get_text() for text in axis.get_legend().get_texts()]
    assert labels[:2] == ["α = 1.6", "α = 2.5"] and {"metastable", "unstable", "spinodal", "first order"} < set(labels)


def test_a_phase_diagram_tells_its_spinodals_apart_and_draws_no_seam(tmp_path):
    axis = Model().phase_diagram().plot(tmp_path / "diagram.png")
    heights = {
        line.get_label(): np.interp(1.6, *line.get_xydata()[line.get_xdata().argsort()].T)
        for line in axis.lines
        if "spinodal" in line.get_label()
    }
    assert heights == pytest.approx({"spinodal of high $m$": 2.0402, "spinodal of low $m$": 2.3448}, abs=0.01)
    assert all(line.get_color() != "white" for line in axis.lines) and axis.get_title().startswith("Ising prior")


def test_jupyter_shows_a_caption_and_no_repr():
    model = Model("gauss-bernoulli(rho=0.2)", alpha=2, lam=1)
    for shown in (model, model.solve(digits=5)):
        assert shown._repr_markdown_().startswith(r"Gauss-Bernoulli prior ($\rho$ = $0.2$)")
