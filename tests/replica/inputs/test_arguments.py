"""Arguments of the types that NumPy makes, and of types that make no sense."""

import contextlib
import inspect

import numpy as np
import pytest

from replica import InputError, Instance, Model, ReplicaError, load_result

MODEL = Model("gaussian", alpha=4, lam=2)
SMALL = {"n": 30, "rank": 2, "steps": 1, "instances": 1, "backend": "numpy"}


def test_numpy_values_mean_what_pythons_do():
    model = Model("gaussian", p=np.array([2, 3]), alpha=np.array([1.6, 2], np.float32), bipartite=np.False_)
    assert model.settings == Model("gaussian", p=[2, 3], alpha="1.6,2").settings
    solutions = MODEL.solve(alpha=np.array(1.6), lam=np.array(2), digits=np.array(8))
    assert solutions.to_json() == MODEL.solve(alpha="1.6", digits=8).to_json()
    settings = MODEL.amp(sign_repair=np.True_, printed_a=np.array(False), **SMALL).to_dict()["settings"]
    assert settings["sign_repair"] is True and settings["printed_a"] is False


@pytest.mark.parametrize("flag", ["no", 2, [True]])
def test_a_flag_is_true_or_false(flag):
    with pytest.raises(InputError, match="True or False"):
        MODEL.amp(sign_repair=flag, **SMALL)


@pytest.mark.parametrize(
    ("call", "usual"),
    [
        (Model, {}),
        (MODEL.evolve, {"steps": 1}),
        (MODEL.amp, SMALL),
        (Instance.from_observations, {"edges": [[0, 1]], "y": [1], "rank": 2}),
        (Instance.load, {}),
        (load_result, {}),
    ],
)
def test_no_type_ends_in_a_raw_error(call, usual):
    names = [
        name
        for name, parameter in inspect.signature(call).parameters.items()
        if parameter.kind != parameter.VAR_KEYWORD
    ]
    refused = set()
    for name in names:
        for value in (np.array(1.5), np.array([[1]]), np.array([]), np.ma.masked, {"a": 1}, object(), 1j):
            with contextlib.suppress(ReplicaError):
                call(**{**usual, name: value})
                continue
            refused.add(name)
    assert refused == set(names)
