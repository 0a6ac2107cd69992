"""The forecast for a pattern, against the solver on regular graphs, and against G-AMP on an uneven one."""

import numpy as np
import pytest

from replica import InputError, Instance, Model, load_result

slow = pytest.mark.slow


def heavy_tailed(rank, lam, seed=0, shape=(500, 800), count=40_000):
    rng = np.random.default_rng(seed)
    weights = np.outer(*(rng.lognormal(0, 1, size) for size in shape)).ravel()
    rows, columns = np.unravel_index(rng.choice(len(weights), count, replace=False, p=weights / weights.sum()), shape)
    edges, teacher = rng.permutation(np.stack([rows, columns + shape[0]], axis=1)), rng.normal(size=(sum(shape), rank))
    signal, cut = lam / np.sqrt(rank) * teacher[edges].prod(axis=1).sum(axis=1), count // 10
    y = signal + rng.normal(size=count)
    return Instance.from_observations(
        edges[cut:], y[cut:], rank=rank, n=sum(shape), held_out=(edges[:cut], signal[:cut]), teacher=teacher
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"prior": "ising", "alpha": 2.5, "lam": 1},
        pytest.param({"prior": "gaussian", "channel": "sign", "alpha": 4}, marks=slow),
        pytest.param({"prior": "laplace", "channel": "logistic", "alpha": 5, "lam": 2}, marks=slow),
        pytest.param({"prior": "gaussian", "p": "2,3", "alpha": "2,3", "lam": 2}, marks=slow),
        pytest.param({"prior": ["ising", "gaussian"], "bipartite": True, "alpha": "4,2", "lam": 1.5}, marks=slow),
        pytest.param({"prior": "discrete(0:1, 1:1)", "p": 1, "alpha": 2, "lam": 1}, marks=slow),
        pytest.param(
            {"prior": "gaussian", "student_channel": "gaussian(variance=2)", "alpha": 3, "lam": 2}, marks=slow
        ),
        pytest.param({"prior": "gaussian", "loss": "square", "penalty": "ridge(1)", "alpha": 4, "lam": 2}, marks=slow),
    ],
    ids=str,
)
def test_on_a_regular_graph_it_is_the_replica_solution(settings):
    model = Model(**settings)
    instance, solution = model.instance(n=60, rank=4), model.solve(digits=8).dominant
    forecast = model.forecast(instance)
    for by_vector, name in ((forecast.m, "m"), (forecast.mse, "mmse")):
        assert np.allclose(by_vector, np.repeat(np.array(getattr(solution, name), float), instance.sizes), atol=2e-4)
    errors = np.repeat(np.array(solution.test_mse, float), list(map(len, instance.held_out)))
    assert np.allclose(forecast.entry_mse, errors, atol=1e-3)


def test_the_largest_rank_is_where_the_forecast_falls_to_nothing():
    model = Model("gaussian", alpha=5, lam=2)
    # A degree of 40 and G(0) = 4/5.
    forecast = model.forecast(model.instance(n=200, rank=8), rank=[30, 34])
    assert forecast.largest_rank == 31 and [row["explained"] > 0 for row in forecast.by_rank] == [True, False]
    assert forecast.by_rank[1]["test_mse"] == forecast.blind_mse == 4
    tensor = model.at(p=3)
    assert tensor.forecast(tensor.instance(n=30, rank=3)).largest_rank == 0


@slow
def test_it_predicts_gamp_vector_by_vector_where_the_regular_theory_fails():
    model, instance = Model("gaussian", lam=2), heavy_tailed(32, 2)
    forecast, run = model.forecast(instance), model.infer(instance, init="random")
    assert forecast.test_mse == pytest.approx(run.history["test_mse"][-1], rel=0.05)
    assert model.solve(alpha=round(np.mean(forecast.observations) / 32, 2)).dominant.test_mse > 1.2 * forecast.test_mse
    left, _, right = np.linalg.svd(run.mean.T @ instance.teacher)
    errors = (run.mean @ left @ right - instance.teacher) ** 2
    for part in np.array_split(np.argsort(forecast.observations), 5):
        assert np.take(forecast.mse, part).mean() == pytest.approx(errors[part].mean(), abs=0.03)


def test_a_vector_without_observations_keeps_its_prior(tmp_path):
    edges = [(row, 6 + column) for row in range(5) for column in range(5)]
    instance = Instance.from_observations(edges, np.zeros(25), rank=1, held_out=([(5, 6)], [0]))
    forecast = Model("ising").forecast(instance, lam=3)
    assert (forecast.m[5], forecast.vector_test_mse[5], forecast.test_mse) == (0, None, 9) and forecast.m[0] > 0.9
    forecast.to_json(tmp_path / "saved.json")
    assert load_result(tmp_path / "saved.json") == forecast


def test_a_table_is_forecast_under_its_labels(run, run_json, tmp_path):
    rows = [f"u{row},=i{column},1" for row in range(12) for column in range(row + 1)]
    (tmp_path / "table.csv").write_text("\n".join(["user,item,rating", *rows]))
    flags = ["forecast", tmp_path / "table.csv", "--prior", "gaussian", "--lambda", "2"]
    forecast = run_json(*flags, "--csv", tmp_path / "rows.csv")
    assert [row["rank"] for row in forecast["by_rank"]] == [1, 2, 4] and forecast["labels"][11] == ["user", "u11"]
    assert forecast["observations"][:12] == list(range(1, 13)) and forecast["m"][:12] == sorted(forecast["m"][:12])
    assert "\nitem,'=i0,1,12," in (tmp_path / "rows.csv").read_text()
    assert Model("gaussian", lam=2).forecast(np.tri(12, dtype=bool)).by_rank == tuple(forecast["by_rank"])
    assert "p = 2" in run(*flags, "--p", "3").stderr


@pytest.mark.parametrize(("options", "message"), [({"rank": 0, "lam": 1}, "rank"), ({}, "lambda has no value")])
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Model().forecast(Model().instance(n=10, rank=2, alpha=1, lam=1), **options)
