import numpy as np
import pytest

from replica import InputError, Instance, Model

MODEL = Model("gaussian", alpha=4, lam=2)


def test_saving_and_loading(tmp_path):
    instance = MODEL.at(p=[2, 3], alpha=[2, 3]).instance(n=60, rank=9)
    instance.save(tmp_path / "saved.npz")
    loaded = Instance.load(tmp_path / "saved.npz")
    assert (loaded.teacher == instance.teacher).all() and loaded.model == instance.model
    for group, other in zip(loaded.observed + loaded.held_out, instance.observed + instance.held_out, strict=True):
        assert all((getattr(group, name) == getattr(other, name)).all() for name in ("edges", "values", "signs"))


def test_damaged_newer_and_pickled_files_are_refused(tmp_path):
    path = tmp_path / "bad.npz"
    MODEL.instance(n=60, rank=5).save(path)
    whole = path.read_bytes()
    with np.load(path) as data:
        arrays = dict(data)
    for change, message in (
        ({"version": 99}, "upgrade"),
        ({"teacher": np.array([{}], dtype=object)}, "not a complete"),
        ({"sizes": [10]}, "shape"),
    ):
        np.savez(path, **{**arrays, **change})
        with pytest.raises(InputError, match=message):
            Instance.load(path)
    for content in (whole[:1000], b"", b"hello"):
        path.write_bytes(content)
        with pytest.raises(InputError, match="not a complete"):
            Instance.load(path)


def test_own_data_with_uneven_degrees_and_no_teacher(tmp_path, run_json):
    rng = np.random.default_rng(0)
    truth, pairs = rng.standard_normal((300, 8)), np.argwhere(np.triu(np.ones((300, 300)), 1))
    signal = 2 / 8**0.5 * truth[pairs].prod(axis=1).sum(axis=1)
    seen = rng.random(len(pairs)) < 0.1 + 0.4 * pairs[:, 0] / 300
    y = signal[seen] + rng.standard_normal(seen.sum())
    instance = Instance.from_observations(pairs[seen], y, rank=8, n=301, held_out=(pairs[~seen], signal[~seen]))
    estimate = Model("gaussian", lam=2).infer(instance, steps=60)
    error = np.mean((estimate.predict(pairs[~seen]) - signal[~seen]) ** 2)
    assert error < 0.4 and error == pytest.approx(estimate.history["test_mse"][-1]) and "m" not in estimate.history
    # A vector that was never observed keeps its prior.
    assert estimate.variance[300] == pytest.approx(1, abs=1e-6)
    instance.save(tmp_path / "own.npz")
    printed = run_json(
        "amp",
        "--prior",
        "gaussian",
        "--lambda",
        2,
        "--instance",
        tmp_path / "own.npz",
        "--steps",
        60,
        "--estimate",
        tmp_path / "x.npz",
    )
    with np.load(tmp_path / "x.npz") as saved:
        assert printed["final"]["test_mse"] == pytest.approx(error) and (saved["mean"] == estimate.mean).all()


@pytest.mark.parametrize(
    ("edges", "y", "message"),
    [
        ([[0, 0]], [1], "same vector twice"),
        ([[0, 1]], [1, 2], "one each"),
        ([[0, 1]], [np.nan], "NaN"),
        ([[0, -1]], [1], "numbered from 0"),
        ([[0, 1.5]], [1], "whole numbers"),
        ([[0, 1], [2]], [1, 1], "rectangular"),
    ],
)
def test_bad_data_is_refused(edges, y, message):
    with pytest.raises(InputError, match=message):
        Instance.from_observations(edges, y, rank=2)


def test_data_must_fit_the_model():
    instance = Instance.from_observations([[0, 1], [1, 2]], [0, 1], rank=2)
    for model, options, message in (
        (Model(channel="sign"), {}, "cannot give y = 0"),
        (Model(p=3, lam=1), {}, "make them agree"),
        (Model(lam=1), {"init": "informative"}, "has none"),
    ):
        with pytest.raises(InputError, match=message):
            model.infer(instance, **options)


def rectangular(scale=1.0, **more):
    """Rows 0 to 39 and columns 40 to 99, as the bipartite model at λ = 2 would observe them."""
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((40, 4)) @ rng.standard_normal((4, 60)) + rng.standard_normal((40, 60))
    edges = np.argwhere(rng.random(matrix.shape) < 0.6)
    return Instance.from_observations(edges + np.array([0, 40]), scale * matrix[*edges.T], rank=4, n=[40, 60], **more)


RECTANGULAR = Model("gaussian", bipartite=True, lam=2)
QUICK = {"steps": 3, "backend": "numpy"}


@pytest.mark.parametrize("edge", [[3, 7], [43, 47]])
def test_an_entry_must_join_a_row_and_a_column(edge):
    estimate = RECTANGULAR.infer(rectangular(), **QUICK)
    assert estimate.predict([[3, 47]]) == estimate.predict([[47, 3]]) and not estimate.notes
    with pytest.raises(InputError, match="species 2 is 40 to 99"):
        estimate.predict([[3, 47], edge])
    with pytest.raises(InputError, match="a held-out entry joins"):
        rectangular(held_out=([edge], [1]))


def test_masked_observations_are_left_out():
    edges, factors = np.array([[0, 1], [1, 2], [0, 2]]), [[1, 1], [1, -1], [-1, 1]]
    y = np.ma.masked_invalid([1, np.nan, 3])
    expected = Instance.from_observations(edges[::2], [1, 3], rank=2, spreading=factors[::2]).observed[0]
    for given in ((edges, y), (np.ma.masked_where([[0, 0], [0, 1], [0, 0]], edges), [1, 2, 3])):
        instance = Instance.from_observations(*given, rank=2, spreading=factors, held_out=(*given, factors))
        for group in (*instance.observed, *instance.held_out):
            assert all(np.array_equal(value, getattr(expected, name)) for name, value in vars(group).items())
    with pytest.raises(InputError, match="teacher has masked values"):
        Instance.from_observations(edges, y, rank=1, teacher=y[:, None])


@pytest.mark.parametrize(
    "given", [{"y": None}, {"y": [None]}, {"y": [1], "held_out": ([[0, 1]], None)}, {"y": [1], "held_out": ([[0, 1]],)}]
)
def test_missing_values_are_not_zeros(given):
    with pytest.raises(InputError, match=r"None|real numbers|held_out is"):
        Instance.from_observations([[0, 1]], rank=2, **given)


@pytest.mark.parametrize("scale", [0.1, 0.4, 3])
def test_data_on_another_scale_draws_a_warning(scale, run, tmp_path):
    with pytest.warns(RuntimeWarning, match="not like the model") as caught:
        estimate = RECTANGULAR.infer(rectangular(scale), **QUICK)
    assert estimate.notes == (str(caught[0].message),) and caught[0].filename == __file__
    rectangular(scale).save(tmp_path / "own.npz")
    model = ["--prior", "gaussian", "--bipartite", "--lambda", 2, "--steps", 3, "--backend", "numpy"]
    assert "not like the model" in run("amp", *model, "--instance", tmp_path / "own.npz").stderr


def test_predictions_of_a_diverged_run_draw_a_warning():
    model = Model("gaussian", "gaussian(100)", student_channel="gaussian(0.01)", alpha=5, lam=2)
    estimate = model.infer(model.instance(n=150, rank=16), damping=1, backend="numpy")
    with pytest.warns(RuntimeWarning, match="not to be trusted: message passing diverged"):
        estimate.predict([[0, 1]], spreading=np.ones((1, 16)))
