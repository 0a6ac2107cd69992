"""What an editor and a type checker see of the package."""

import dataclasses
import inspect
import re
import subprocess
import sys

import jedi
import pytest

import replica
from replica import Model

EXPORTED = {name: getattr(replica, name) for name in replica.__all__}
# SymPy's methods, and those that serve the derivation, are not for users.
CONSTRUCTORS = {
    replica.Prior: ("discrete", "density", "mixture"),
    replica.Channel: ("additive", "binary", "discrete", "deterministic"),
    replica.GaussianAverage: ("as_integral",),
    replica.H: (),
}


def routines():
    for name, thing in EXPORTED.items():
        if not inspect.isclass(thing) or thing is Model:
            yield pytest.param(thing, id=name)
        for own in CONSTRUCTORS.get(thing, vars(thing)) if inspect.isclass(thing) else ():
            if not own.startswith("_") and inspect.isroutine(getattr(thing, own)):
                yield pytest.param(getattr(thing, own), id=f"{name}.{own}")


def listed(thing, section):
    body = re.search(rf"^{section}:\n((?:    .*\n?)*)", inspect.getdoc(thing), re.MULTILINE)
    heads = re.findall(r"^    (\S[^:]*):", body[1], re.MULTILINE) if body else []
    return {name.lstrip("*") for head in heads for name in head.split(", ")}


def test_every_export_exists():
    assert len(EXPORTED) > 30 and all(thing.__name__ == name for name, thing in EXPORTED.items())


@pytest.mark.parametrize("routine", list(routines()))
def test_docstrings_give_the_arguments_and_the_result(routine):
    signature = inspect.signature(routine)
    assert listed(routine, "Args") == set(signature.parameters) - {"self"}
    assert ("Returns:" in inspect.getdoc(routine)) == (signature.return_annotation is not None)


@pytest.mark.parametrize(
    "name", [n for n, k in EXPORTED.items() if dataclasses.is_dataclass(k) and k not in CONSTRUCTORS]
)
def test_docstrings_give_the_fields(name):
    documented = {own for base in EXPORTED[name].__mro__ if base.__doc__ for own in listed(base, "Attributes")}
    assert documented == {field.name for field in dataclasses.fields(EXPORTED[name]) if field.name[0] != "_"}


@pytest.mark.slow
def test_the_defaults_that_are_shown_are_those_that_are_used():
    amp, *others = (inspect.signature(method).parameters for method in (Model.amp, Model.sweep, Model.infer))
    assert all(own[name] == amp[name] for own in others for name in own.keys() & amp.keys() - {"values"})
    model, sizes = Model("gaussian", alpha=4, lam=2), {"n": 40, "rank": 4, "backend": "numpy"}
    unset = {name: None for name, own in amp.items() if own.default is not own.empty}
    assert model.amp(**sizes).settings == model.amp(**unset | sizes).settings


@pytest.mark.parametrize(
    ("code", "heavy"),
    [
        ("import replica; dir(replica); replica.InputError", {"sympy", "numpy"}),
        ("import replica; replica.Model().solve(alpha=2, lam=2)", {"matplotlib", "numba", "nbformat", "distributed"}),
    ],
)
def test_imports_are_lazy(code, heavy):
    done = subprocess.run(
        [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], capture_output=True, text=True
    )
    assert "replica" in done.stdout.split() and not heavy & set(done.stdout.split())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("replica.", "Model"),
        ("replica.Model().", "solve"),
        ("replica.Model().solve().dominant.", "mmse"),
        ("replica.Model().amp(da", "damping="),
        ("replica.Model().sweep('lam', [1], jo", "jobs="),
        ("replica.Model().infer(instance, to", "tolerance="),
        ("replica.Model().amp().", "agrees"),
    ],
)
def test_an_editor_completes(tmp_path, monkeypatch, typed, offered):
    monkeypatch.setattr(jedi.settings, "cache_directory", str(tmp_path))
    script = jedi.Script(f"import replica\n{typed}", environment=jedi.InterpreterEnvironment())
    assert offered in [completion.name for completion in script.complete()]


SCRIPT = """\
from typing import assert_type

import replica

model = replica.Model("gaussian", p=[2, 3], alpha=[2, 4], lam=1.5)
best = assert_type(model.solve().dominant, replica.Solution | None)
assert best is not None
print(float(best.m) + 1, best.stable)
best.stabel  # rejected
assert_type([transition for transition in model.transitions("lam", range=(1, 2))], list[replica.Transition])
assert_type(model.thresholds()["lambda_c"], replica.Threshold)
assert_type(model.infer(model.instance(n=100, rank=8), damping=0.3), replica.Run)
model.amp(algorithm="gmap")  # rejected
model.amp().final["mse"]  # rejected
replica.Modle  # rejected
"""


@pytest.mark.slow
def test_mypy_follows_a_users_script(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    options = ["--strict", "--config-file=", "--follow-imports=silent", "--cache-dir", tmp_path / "cache"]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *options, tmp_path / "script.py"], capture_output=True, text=True
    )
    rejected = {number for number, line in enumerate(SCRIPT.splitlines(), 1) if line.endswith("# rejected")}
    assert {int(number) for number in re.findall(r":(\d+): error", done.stdout)} == rejected, done.stdout
    assert '"Solution" has no attribute "stabel"' in done.stdout
