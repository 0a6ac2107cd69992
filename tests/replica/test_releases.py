"""Programs written against a release keep working, and the files that it saved keep opening.

The records in tests/released were written by each release, through tests/record_release.py. Never edit one.
"""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import sympy
from helpers import close
from record_release import command_surface, python_surface

import replica

RELEASES = sorted((Path(__file__).parent.parent / "released").iterdir())
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")
# The fields whose values are promised too. Others hold prose, or depend on the random numbers and the clock.
EXACT = ("format", "model", "verdict", "kind", "stable", "dominant", "exists", "complete")
PRECISE = ("solutions", "transitions", "m")


def recorded(part):
    """(release, name, entry) for each entry of that part of each record."""
    return [
        pytest.param(release, name, entry, id=f"{release.name}-{name}")
        for release in RELEASES
        for name, entry in json.loads((release / f"{part}.json").read_text()).items()
    ]


def broken_calls(old, new):
    """The ways in which a call that fitted the old arguments would not fit the new ones."""
    known = {name: (kind, default) for name, kind, default in new}
    faults = []
    for place, (name, kind, default) in enumerate(old):
        if kind in VARIADIC:
            faults += [] if any(own == kind for own, _ in known.values()) else [f"*{name} is gone"]
        elif name not in known:
            faults.append(f"{name} is gone")
        elif kind in POSITIONAL and new[place][:2] not in ([name, kind], [name, POSITIONAL[1]]):
            faults.append(f"{name} has moved")
        elif default not in (None, known[name][1]):
            faults.append(f"{name} has another default")
    added = known.keys() - {name for name, _, _ in old}
    return faults + [
        f"{name} is required" for name in added if known[name][1] is None and known[name][0] not in VARIADIC
    ]


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        ([["a", POSITIONAL[1], None]], "b is gone"),
        ([["a", "KEYWORD_ONLY", None], ["b", "KEYWORD_ONLY", "1"]], "a has moved"),
        ([["a", POSITIONAL[1], None], ["b", "KEYWORD_ONLY", "2"]], "b has another default"),
        ([["a", POSITIONAL[1], None], ["b", "KEYWORD_ONLY", "1"], ["c", "KEYWORD_ONLY", None]], "c is required"),
    ],
)
def test_a_break_would_be_noticed(new, fault):
    assert broken_calls([["a", POSITIONAL[1], None], ["b", "KEYWORD_ONLY", "1"]], new) == [fault]


@pytest.mark.parametrize(("release", "name", "members"), recorded("python"))
def test_names_and_arguments(release, name, members):
    current = python_surface()[name]
    assert members.keys() <= current.keys()
    faults = {member: broken_calls(old, current[member]) for member, old in members.items() if old is not None}
    assert not any(faults.values()), faults


def test_errors_can_be_caught_as_before():
    assert issubclass(replica.InputError, replica.ReplicaError) and issubclass(replica.InputError, ValueError)
    assert issubclass(replica.NoAnswerError, replica.ReplicaError) and issubclass(
        replica.NoAnswerError, ArithmeticError
    )


def test_the_options_of_message_passing_by_name_and_as_none(tmp_path):
    """At 80f31c1 these were in no signature, and None stood for the default."""
    algorithm = {"algorithm": "rbp", "init": "informative", "m0": 0.5, "damping": 0.7, "steps": 2, "tolerance": 0}
    algorithm |= {"seed": 1, "backend": "numpy", "printed_a": True, "sign_repair": False}
    batch = {"n": 40, "rank": 4, "instances": 1, "spreading": "none"}
    places = {"jobs": 1, "executor": None, "output": tmp_path}
    model, kept = replica.Model("gaussian", alpha=4), algorithm | {"least_damping": 0.7, "most_steps": 2}
    assert model.amp(lam=2, **algorithm, **batch, **places).settings == kept | batch
    assert model.sweep("lam", [2], **algorithm, **batch, **places).simulations[0].settings == kept | batch
    instance = model.instance(n=40, rank=4, lam=2)
    assert vars(model.infer(instance, lam=2, **algorithm).options) == kept
    unset, few = dict.fromkeys(algorithm | batch | places), {"lam": 2, "steps": 2, "backend": "numpy"}
    assert model.infer(instance, **unset | few).options == model.infer(instance, **few).options
    few |= {"n": 40, "rank": 4}
    assert model.amp(**unset | few).final == model.amp(**few).final


@pytest.mark.parametrize(("release", "command", "flags"), recorded("flags"))
def test_flags(release, command, flags):
    current = command_surface()[command]
    for spelling, old in flags.items():
        assert set(old["choices"]) <= set(current[spelling]["choices"])
        assert {**old, "choices": None} == {**current[spelling], "choices": None}, spelling


def fields(value, path=()):
    """Every path to a value, with its JSON type. The items of a list share a path."""
    if isinstance(value, dict):
        return {field for key, entry in value.items() for field in fields(entry, (*path, key))}
    if isinstance(value, list):
        return {field for entry in value for field in fields(entry, (*path, "[]"))}
    return {(path, "number" if type(value) in (int, float) else type(value).__name__)}


def assert_same_values(old, new, digits):
    if isinstance(old, list):
        for own, other in zip(old, new, strict=True):
            assert_same_values(own, other, digits)
    elif isinstance(old, dict):
        assert {key: new[key] for key in EXACT if key in old} == {key: old[key] for key in EXACT if key in old}
        for key in old.keys() & {*PRECISE, "claims", "value", "mmse", "free_energy"}:
            assert_same_values(old[key], new[key], digits)
    elif old is not None:
        assert close(new, old, digits)


@pytest.mark.parametrize(("release", "name", "call"), recorded("commands"))
def test_json_fields_and_exit_codes(run, tmp_path, monkeypatch, release, name, call):
    monkeypatch.chdir(shutil.copytree(release, tmp_path / "record"))
    result = run(*shlex.split(call["command"]), "--json")
    old, new = json.loads((release / "outputs" / f"{name}.json").read_text()), json.loads(result.stdout)
    assert result.exit_code == call["exit_code"]
    assert not fields(old) - fields(new)
    if old.get("format") == "simulation":
        del old["verdict"]
    assert_same_values(old, new, old.get("digits"))


def saved(*patterns):
    paths = [path for release in RELEASES for pattern in patterns for path in sorted(release.glob(pattern))]
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda path: "/".join(path.parts[-3:]))


def holds(new, old):
    if isinstance(old, dict):
        return all(key == "version" or holds(new[key], entry) for key, entry in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@saved("saved/*.json", "outputs/[!cd]*.json", "outputs/check*.json")
def test_results_open_whole(path):
    result = replica.load_result(path)
    assert holds(result.to_dict(), json.loads(path.read_text())) and repr(result) and result.to_csv()


@saved("outputs/complete.json")
def test_completions_open_whole(path):
    """Their predictions were never part of the JSON, so there is no CSV to write."""
    result = replica.load_result(path)
    assert holds(result.to_dict(), json.loads(path.read_text())) and repr(result)


@saved("outputs/derive*.json")
def test_derived_expressions_keep_their_meaning(path):
    old = json.loads(path.read_text())
    new = replica.Model(**old["model"]).derive().to_dict()["expressions"]
    for name, text in old["expressions"].items():
        before, now = (sympy.sympify(own).replace(sympy.DiracDelta, sympy.exp) for own in (text, new[name]))
        assert before.free_symbols == now.free_symbols, name
        point = {
            s: sympy.Rational(3 + k, 37) + int(s.name[0] in "QA") for k, s in enumerate(sympy.ordered(now.free_symbols))
        }
        assert abs((before - now).subs(point).evalf(20)) < 1e-15, name


@saved("saved/*.npz", "drawn.npz")
def test_instances_open_whole(path, tmp_path):
    instance = replica.Instance.load(path)
    assert replica.Model(**instance.model).infer(instance, steps=1, backend="numpy").history["m"].shape == (2, 1)
    instance.save(tmp_path / "again.npz")
    with np.load(path) as old, np.load(tmp_path / "again.npz") as new:
        assert all(np.array_equal(old[name], new[name]) for name in old if name != "version")


@saved("fit.npz")
def test_estimates_keep_their_arrays(path, tmp_path):
    instance = replica.Instance.load(path.with_name("drawn.npz"))
    replica.Model("gaussian", lam=2).infer(instance, steps=3, backend="numpy").save(tmp_path / "fit.npz")
    with np.load(path) as old, np.load(tmp_path / "fit.npz") as new:
        assert all((old[name].shape, old[name].dtype.kind) == (new[name].shape, new[name].dtype.kind) for name in old)


@saved("runs")
def test_kept_runs_are_read(path, tmp_path, monkeypatch):
    monkeypatch.setattr("replica.files.kept_runs.package_version", lambda: "a later release")
    folder = shutil.copytree(path, tmp_path / "runs")
    kept = [json.loads(file.read_text())["outcome"]["seconds_per_iteration"] for file in folder.iterdir()]
    sizes = {"n": 40, "rank": 4, "steps": 3, "instances": 2, "backend": "numpy"}
    found = replica.Model("gaussian").amp(alpha=4, lam=2, output=folder, reuse_old=True, **sizes)
    assert found.seconds_per_iteration == pytest.approx(np.mean(kept), rel=1e-12)
    again = replica.Model("gaussian").amp(alpha=4, lam=2, output=folder, **sizes)
    assert again.seconds_per_iteration != found.seconds_per_iteration and "were repeated" in again.notes[-1]
    assert all((folder / file.name).read_bytes() == file.read_bytes() for file in path.iterdir())
