"""Completing tables whose factors, offsets and noise are known."""

import csv
import io
from datetime import date, datetime
from functools import cache

import numpy as np
import pytest
from scipy import sparse

import replica

slow = pytest.mark.slow


def drawn(shape=(30, 20), rank=1, share=0.6, noise=0.5, seed=0):
    """The truth, and what is seen of it. λ is 1/noise."""
    rng = np.random.default_rng(seed)
    axes = np.indices(shape, sparse=True)
    factors = np.broadcast_arrays(
        *(rng.normal(size=(size, rank))[axis] for size, axis in zip(shape, axes, strict=True))
    )
    truth = np.prod(factors, axis=0).sum(axis=-1) / np.sqrt(rank)
    truth += 3 + sum(rng.normal(0, 0.5, size)[axis] for size, axis in zip(shape, axes, strict=True))
    return truth, np.where(rng.random(shape) < share, truth + rng.normal(0, noise, shape), np.nan)


def as_rows(grid):
    return [(*map(int, place), float(grid[tuple(place)])) for place in np.argwhere(~np.isnan(grid))]


def completed(table, rank=1, **options):
    return replica.complete(table, rank=rank, **{"backend": "numpy", **options})


@cache
def small():
    return completed(drawn()[1])


def saved(path, rows):
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("user", "item", "rating"), *rows])
    return path


def test_a_small_table_is_recovered():
    (truth, seen), completion = drawn(), small()
    mean, deviation = completion.to_grid()
    assert np.std((mean - truth)[np.isnan(seen)]) < 0.35 and completion.test_rmse < 0.75 * completion.baseline_rmse
    assert completion.noise == pytest.approx(0.5, rel=0.15) and deviation.mean() == pytest.approx(0.55, rel=0.15)
    assert np.array_equal(completion.predict([(3, 4), ("3", 4.0)]), [[mean[3, 4]] * 2, [deviation[3, 4]] * 2])


@slow
@pytest.mark.parametrize(
    ("shape", "rank", "share"), [((500, 400), 32, 0.6), ((300, 200), 4, 0.3), ((25, 25, 25), 2, 0.4)]
)
def test_data_like_the_model_give_its_parameters_its_forecast_and_honest_uncertainties(shape, rank, share):
    truth, seen = drawn(shape, rank, share)
    completion = completed(seen, rank, backend=None)
    mean, deviation = completion.to_grid()
    assert completion.noise == pytest.approx(0.5, rel=0.05) and completion.lam == pytest.approx(2, rel=0.25)
    assert completion.like_the_model and completion.test_rmse == pytest.approx(completion.forecast_rmse, rel=0.07)
    assert np.mean((((mean - truth) ** 2 + 0.25) / deviation**2)[np.isnan(seen)]) == pytest.approx(1, abs=0.1)


@slow
def test_data_unlike_the_model_are_said_to_be_and_are_not_overfitted():
    completion = completed(drawn((300, 200), 3, 0.3, 0.1)[1], 12, backend=None)
    assert not completion.like_the_model and "not like the model" in completion.verdict and completion.test_rmse < 0.2
    blank = completed(drawn((200, 200), 3, 0.3, 100)[1], 8, backend=None)
    assert blank.test_rmse < 1.01 * blank.baseline_rmse


@slow
@pytest.mark.parametrize("kind", ["exact", "offsets alone", "one row", "an outlier", "two values"])
def test_degenerate_tables_give_finite_answers(kind):
    truth, seen = drawn(noise=1e-14)
    grids = {
        "exact": seen,
        "offsets alone": np.add.outer(np.arange(30.5, step=1.1), np.arange(20)),
        "one row": drawn((1, 80))[1],
        "an outlier": np.where(truth == truth.max(), 1e6, seen),
        "two values": np.sign(seen - 3),
    }
    completion = completed(grids[kind])
    assert np.isfinite(completion.to_grid()).all() and completion.to_json() and completion.to_csv()
    assert any("far from the rest" in note for note in completion.notes) == (kind == "an outlier")
    assert completion.test_rmse < 1e-3 or kind not in ("exact", "offsets alone")


@slow
def test_units_change_nothing():
    completion = completed(1e-6 * drawn()[1] + 5)
    assert completion.test_rmse == pytest.approx(1e-6 * small().test_rmse, rel=1e-3) and completion.lam == small().lam


def test_held_out_values_never_reach_the_fit():
    seen = drawn()[1]
    for row in small().rows():
        seen[row["row"], row["column"]] += 100
    completion = completed(seen)
    assert np.array_equal(completion.to_grid(), small().to_grid()) and completion.test_rmse > 99
    assert (completion.lam, completion.forecast_rmse) == (
        small().lam,
        small().forecast_rmse,
    ) and not completion.like_the_model


def _frame(seen, wide):
    long = pytest.importorskip("pandas").DataFrame(as_rows(seen), columns=["user", "item", "rating"])
    return long.pivot(index="user", columns="item", values="rating") if wide else long


CONTAINERS = {
    "masked": lambda seen: np.ma.masked_array(np.nan_to_num(seen), np.isnan(seen)),
    "rows of numbers": as_rows,
    "nested lists": lambda seen: seen.tolist(),
    "matrix": lambda seen: seen.view(np.matrix),
    "records": lambda seen: [dict(zip("abc", row, strict=True)) for row in as_rows(seen)],
    "indexed frame": lambda seen: _frame(seen, False).set_index(["user", "item"]),
    "unnamed wide frame": lambda seen: _frame(seen, True).rename_axis(columns=None),
    "sparse": lambda seen: sparse.csr_array(np.nan_to_num(seen)),
    "shuffled text": lambda seen: [(str(a), str(b), value) for a, b, value in as_rows(seen)[::-1]],
    "long frame": lambda seen: _frame(seen, False),
    "wide frame": lambda seen: _frame(seen, True),
    "series": lambda seen: _frame(seen, False).set_index(["user", "item"])["rating"],
    "nullable frame": lambda seen: _frame(seen, False).convert_dtypes().astype({"user": "category"}),
}


@slow
@pytest.mark.parametrize("name", CONTAINERS)
def test_every_container_gives_the_same_result(name):
    completion = completed(CONTAINERS[name](drawn()[1]))
    assert (completion.test_rmse, completion.lam, completion.counts) == (small().test_rmse, small().lam, small().counts)
    assert np.array_equal(completion.predict([(3, 4)]), small().predict([(3, 4)]))


@pytest.mark.parametrize("column", ["user", "rating"])
def test_one_gap_does_not_turn_rows_into_a_grid(column):
    frame = _frame(drawn()[1], False).assign(time=7)
    frame.loc[5, column] = np.nan
    with pytest.raises(replica.InputError, match="a label is missing"):
        completed(frame)


@slow
def test_a_date_is_one_label_in_any_form_and_a_new_label_warns():
    completion = completed(
        [(a, np.datetime64("2020-01-01", "ns") + np.timedelta64(b, "D"), value) for a, b, value in as_rows(drawn()[1])]
    )
    means, _ = completion.predict([(3, day) for day in (date(2020, 1, 5), datetime(2020, 1, 5), "2020-01-05")])
    assert list(means) == [small().predict([(3, 4)])[0][0]] * 3
    with pytest.warns(RuntimeWarning, match="1 of these"):
        completion.predict([(3, "2021-01-05")])


@slow
def test_a_lopsided_tensor_is_found_and_a_sparse_one_is_said_not_to_be():
    assert completed(drawn((30, 20, 4), 2, 0.5, 0.3)[1], 2).test_rmse < 0.35
    assert "no factors were found" in completed(drawn((40, 40, 40), 16, 0.01)[1], 16).notes[-1]


def test_the_command_counts_what_is_odd_and_writes_labels_as_text(run_json, tmp_path):
    rows = [("=cmd()" if a == 0 else f"Zoë{a}", f"{b:03}", value) for a, b, value in as_rows(drawn()[1])]
    table = saved(tmp_path / "table.csv", [*rows, rows[0], ("=cmd()", "@new", ""), ("Zoë1", "001", "NA")])
    completion = run_json("complete", table, "--rank", 1, "--backend", "numpy", "--csv", tmp_path / "out.csv")
    assert [completion["counts"][name] for name in ("entries", "repeated", "empty", "unseen_labels")] == [
        len(rows),
        1,
        2,
        1,
    ]
    assert (
        len(completion["notes"]) == 3
        and completion["test_rmse"] < completion["baseline_rmse"] > completion["forecast_rmse"]
    )
    *held_out, new, known = csv.DictReader(io.StringIO((tmp_path / "out.csv").read_text(encoding="utf-8")))
    assert [new[name] for name in ("user", "item", "observed", "new_label")] == ["'=cmd()", "'@new", "", "True"]
    assert known["item"] == "001" and float(new["uncertainty"]) > float(known["uncertainty"])
    errors = [float(row["prediction"]) - float(row["observed"]) for row in held_out]
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(completion["test_rmse"], rel=1e-3)


def test_other_entries_can_be_written(tmp_path):
    (tmp_path / "wanted.csv").write_text("note;column;row\nx;4;3\n")
    assert small().to_csv(entries=tmp_path / "wanted.csv") == small().to_csv(entries=[(3, 4)])
    listed = {
        (int(row["row"]), int(row["column"])) for row in csv.DictReader(io.StringIO(small().to_csv(missing=True)))
    }
    assert listed == set(map(tuple, np.argwhere(np.isnan(drawn()[1])).tolist()))
    assert list(small().to_numpy()["prediction"]) == [row["prediction"] for row in small().rows()]


def test_a_saved_completion_opens(tmp_path):
    small().to_json(tmp_path / "saved.json")
    opened = replica.load_result(tmp_path / "saved.json")
    assert opened == small() and repr(opened) == repr(small())
    with pytest.raises(replica.InputError, match="no predictions"):
        opened.predict([(3, 4)])


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (drawn()[1], {"rank": 0}, "rank"),
        (drawn()[1], {"holdout": 1}, "holdout"),
        (drawn()[1], {"holdout": 0.99}, "left to train on"),
        (np.ones((9, 9)), {}, "nothing to learn"),
        (np.full((9, 9), np.nan), {}, "no values"),
        (np.diag([np.inf] * 9), {}, r"at \(0, 0\) the value is infinite"),
        (1e200 * drawn()[1], {}, "rescale"),
        (np.arange(50.0), {}, "two or more dimensions"),
        (np.array(as_rows(drawn()[1])), {}, r"columns=\[1, 2, 3\]"),
        ([("a", "b", 1), ("a", None, 2)], {}, "row 1 .* a label is missing"),
        ([("a", "b", 1), ("a", "c", "x")], {}, "row 1 .* 'x'"),
        ([("a", "b", 1), ("a", 2)], {}, "same length"),
        ({"a": 1}, {}, "a table is"),
        ("no such file.csv", {}, "cannot read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_tables_and_options_are_refused(table, options, message):
    with pytest.raises(replica.InputError, match=message):
        completed(table, **options)


@pytest.mark.parametrize(("flags", "message"), [(["--csv", "table.csv"], "already an input"), (["--missing"], "--csv")])
def test_the_command_refuses_before_it_fits(run, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    before = saved(tmp_path / "table.csv", as_rows(drawn()[1])).read_bytes()
    result = run("complete", "table.csv", "--rank", 1, *flags)
    assert result.exit_code == 2 and message in result.stderr and (tmp_path / "table.csv").read_bytes() == before
