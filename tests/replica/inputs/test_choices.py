"""The options of amp are declared in two records, which the methods and the command must follow."""

import inspect
from dataclasses import fields
from typing import get_type_hints

import pytest
import typer.main

from replica import InputError, Model
from replica.calls import simulating
from replica.cli import app
from replica.inputs.arguments import NumberLike, WholeNumber
from replica.inputs.choices import OPTIONS, BatchChoices, RunChoices

# A value for each flag that is not its default, as the flag and as the keyword.
FLAGS = {
    "n": ("--n 40", "40"),
    "rank": ("--rank 4", "4"),
    "instances": ("--instances 2", "2"),
    "spreading": ("--spreading none", "none"),
    "jobs": ("--jobs 3", "3"),
    "output": ("--output runs", "runs"),
    "reuse_old": ("--reuse-old", "True"),
    "algorithm": ("--algorithm rbp", "rbp"),
    "init": ("--init random", "random"),
    "m0": ("--m0 0.2", "0.2"),
    "damping": ("--damping 0.7", "0.7"),
    "steps": ("--steps 9", "9"),
    "tolerance": ("--tolerance 0.1", "0.1"),
    "seed": ("--seed 5", "5"),
    "backend": ("--backend numpy", "numpy"),
    "printed_a": ("--printed-a", "True"),
    "sign_repair": ("--no-sign-repair", "False"),
}


@pytest.mark.parametrize(
    ("method", "records"),
    [(Model.amp, (BatchChoices, RunChoices)), (Model.sweep, (BatchChoices, RunChoices)), (Model.infer, (RunChoices,))],
    ids=["amp", "sweep", "infer"],
)
def test_a_method_has_the_names_types_and_defaults_of_the_records(method, records):
    aliases = {"NumberLike": NumberLike, "WholeNumber": WholeNumber}
    declared = {
        option.name: (get_type_hints(record, localns=aliases)[option.name], option.default)
        for record in records
        for option in fields(record)
    }
    keywords = {
        name: (parameter.annotation, parameter.default)
        for name, parameter in inspect.signature(method).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and name not in ("alpha", "lam")
    }
    assert keywords == declared


def test_help_in_python_and_on_the_command_line_gives_the_same_descriptions():
    docstring = " ".join(inspect.getdoc(Model.amp).split())
    flags = {flag.name: flag.help for flag in typer.main.get_command(app).commands["amp"].params}
    for name, option in OPTIONS.items():
        description = option.metadata["description"]
        assert f"{name}: {description}" in docstring and (name == "executor" or flags[name] == description)


@pytest.mark.parametrize("sweep", [[], ["--sweep", "lambda=1,2"]], ids=["amp", "sweep"])
def test_every_flag_reaches_its_field_and_one_left_out_keeps_its_default(run, monkeypatch, sweep):
    received = []

    def simulate(points, chosen, batch):
        received.append(vars(chosen) | vars(batch))
        raise InputError("nothing is run")

    monkeypatch.setattr(simulating, "simulate", simulate)
    command = ["amp", "--alpha", 4, *(sweep or ["--lambda", 2])]
    run(*command)
    run(*command, *(word for flag, _ in FLAGS.values() for word in flag.split()))
    left_out, given = received
    assert left_out == {name: option.default for name, option in OPTIONS.items()}
    assert given.pop("executor") is None
    assert {name: str(value) for name, value in given.items()} == {name: value for name, (_, value) in FLAGS.items()}
