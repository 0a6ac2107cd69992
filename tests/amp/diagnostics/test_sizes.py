"""Series of sizes, their extrapolation, and the advice on which size to raise."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from amp.diagnostics.extrapolation import extrapolated
from replica import InputError, Model, load_result

MODEL = Model("gaussian", alpha=3, lam="1.5")
RANKS = np.array([16, 32, 64, 128])


@pytest.mark.parametrize("curvature", [0, 4, 8, 30])
def test_the_error_bar_covers_the_limit(curvature):
    """On 2000 made-up series, each point the mean of three instances."""
    draws = np.random.default_rng(0).normal(size=(3, 4, 2000)) * (0.03 / np.sqrt(RANKS))[:, None]
    draws += (0.5 - 1 / RANKS - curvature / RANKS**2)[:, None]
    line = extrapolated(1 / RANKS, RANKS, draws.mean(axis=0), draws.std(axis=0, ddof=1) / 3**0.5)
    assert np.mean(np.abs(line.limit - 0.5) < 2 * line.error) > (0.85 if curvature else 0.95)
    assert np.median(line.error) < 2 * np.sqrt(np.mean((line.limit - 0.5) ** 2))


def test_a_series_of_ranks_extrapolates_to_the_theory(tmp_path):
    sweep = MODEL.sweep("rank", [12, 24, 48], n=600, instances=2, init="informative", tolerance=1e-3)
    line = sweep.extrapolation
    assert line.across == pytest.approx([1 / 12, 1 / 24, 1 / 48]) and line.covers and "covers" in repr(sweep)
    assert abs(line.limit["m"] - 2 / 3) < 2 * line.error["m"] < 0.04
    sweep.to_json(tmp_path / "sizes.json")
    assert repr(load_result(tmp_path / "sizes.json")) == repr(sweep)
    assert sweep.plot(tmp_path / "sizes.png").get_xlabel() == "$1/M$"


def test_the_command_varies_n_alone(run_json, tmp_path):
    flags = ["--prior", "gaussian", "--alpha", 3, "--lambda", 1.5, "--rank", 8, "--steps", 5, "--instances", 1]
    sweep = run_json("amp", *flags, "--sweep", "n=100,200", "--plot", tmp_path / "n.png")
    assert [(point["settings"]["n"], point["settings"]["rank"]) for point in sweep["simulations"]] == [
        (100, 8),
        (200, 8),
    ]
    line = sweep["extrapolation"]
    assert (line["variable"], line["across"], line["covers"], line["error"]["m"]) == ("M/N", [0.08, 0.04], None, None)
    assert "add a size or an instance" in line["verdict"] and "had not settled" in line["verdict"]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [([8, 16], {"rank": 8}, "both given and swept"), ([8, 8], {}, "twice"), ([8, 8.5], {}, "whole"), ([0], {}, "rank")],
)
def test_bad_sizes(values, options, message):
    with pytest.raises(InputError, match=message):
        MODEL.sweep("rank", values, n=200, **options)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"n": 1000, "rank": 10}, "aise the rank: the leading correction is 1/M = 0.1"),
        ({"n": 40, "rank": 20, "spreading": "none"}, "aise n: N/M is only 2"),
        ({"n": 180, "rank": 30, "spreading": "none"}, "aise n: with F = 1 the larger correction is that of M/N"),
    ],
)
def test_the_verdict_says_which_size_to_raise(options, advice):
    simulation = MODEL.amp(alpha="1.6", lam=4, init="informative", steps=150, instances=1, **options)
    assert simulation.agrees is False and advice in simulation.verdict


def test_an_unstable_undamped_run_is_told_to_damp():
    options = {"n": 600, "rank": 40, "init": "informative", "steps": 25, "instances": 1}
    model = MODEL.at(p=3, alpha=5, lam=3)
    assert "Try damping" in model.amp(damping=1, **options).verdict
    assert model.amp(**options).final["m"] == pytest.approx(float(model.solve(digits=4).dominant.m), abs=0.03)


@pytest.mark.parametrize(
    "options", [{"damping": 1}, {}, {"damping": 1, "init": "random"}, {"algorithm": "mc"}], ids=str
)
def test_only_a_predicted_path_is_drawn(options):
    simulation = MODEL.amp(n=200, rank=8, steps=4, instances=1, **options)
    axis = simulation.plot(ax=Figure().subplots())
    labels, is_predicted = {text.get_text() for text in axis.get_legend().get_texts()}, options == {"damping": 1}
    assert ("state evolution" in labels, "fixed point" in labels) == (is_predicted, not is_predicted)
    assert [row["m_theory"] for row in simulation.rows()] == (
        simulation.evolution["m"] if is_predicted else [simulation.theory["m"]] * 5
    )


def test_titles_give_the_sizes_and_legends_cover_nothing(tmp_path):
    sweep = MODEL.sweep("lam", [1, 2], n=200, rank=8, steps=4, instances=1)
    for axes in (sweep.plot_steps(tmp_path / "a.png"), sweep.simulations[0].plot(tmp_path / "b.png")):
        assert all(words in axes[0].figure.get_suptitle().replace("\xa0", " ") for words in ("α = 3", "N = 200, M = 8"))
        assert not any(axes[0].get_legend().get_window_extent().overlaps(panel.get_window_extent()) for panel in axes)
