"""When a run stops, and when it lowers its damping."""

import numpy as np
import pytest

from replica import Model
from replica.inputs import run_options

GAUSSIAN = Model("gaussian")


@pytest.mark.slow
@pytest.mark.parametrize("model", [GAUSSIAN.at(alpha=3, lam=2), GAUSSIAN.at(channel="sign", alpha=4)], ids=repr)
def test_a_turning_matrix_stops_at_its_level(model):
    instance = model.instance(n=500, rank=24, spreading="none")
    stopped = model.infer(instance, init="random")
    endless = model.infer(instance, init="random", tolerance=0, steps=400)
    assert endless.history["change"][1:].min() > 1e-4
    assert stopped.status == "converged" and len(stopped.history["q"]) < 200
    assert stopped.history["test_mse"][-1] < 1.003 * endless.history["test_mse"][-1]


def test_a_run_that_still_finds_its_axes_goes_on():
    model = Model("uniform", alpha=3, lam=2)
    run = model.infer(model.instance(n=400, rank=16, spreading="none"), init="random", steps=200)
    assert run.status == "out_of_steps" and run.history["m"][-1] > run.history["m"][100] + 0.02


def test_the_damping_is_lowered_unless_it_was_set():
    model = Model("laplace", alpha=10, lam=3)
    instance = model.instance(n=300, rank=8)
    fixed, free = (model.infer(instance, init="random", damping=damping) for damping in (0.5, None))
    assert fixed.status == "diverged" and set(fixed.history["damping"]) == {0.5}
    assert free.status == "converged" and free.history["m"][-1] > 0.9 and "lowered to 0.25" in free.notes[0]


@pytest.mark.slow
def test_growing_swings_are_caught_before_they_lose_the_teacher(monkeypatch):
    monkeypatch.setitem(run_options._MESSAGE_PASSING_DEFAULTS, "damping", 1)
    model = GAUSSIAN.at(p=3, alpha=5, lam=2)
    instance = model.instance(n=1200, rank=30, spreading="none")
    fixed, free = (model.infer(instance, init="informative", damping=damping, steps=60) for damping in (1, None))
    assert fixed.history["m"][-1] < 0.3 and free.history["m"][-1] > 0.75 and free.history["damping"][-1] == 0.5


def test_the_command_tells_a_damping_that_was_set_from_its_default(run):
    command = ["amp", "--prior", "laplace", "--alpha", 10, "--lambda", 3, "--n", 300, "--rank", 8, "--init", "random"]
    fixed, free = (run(*command, "--instances", 1, *more) for more in (["--damping", "0.5"], []))
    assert (fixed.exit_code, free.exit_code) == (3, 0) and "damping was lowered" in free.stderr


@pytest.mark.slow
def test_an_ising_matrix_is_found_from_a_random_start():
    model = Model(alpha=2.5, lam=2)
    run = model.infer(model.instance(n=1500, rank=32, spreading="none"), init="random")
    assert run.history["damping"][-1] == 0.25 and run.history["m"][-1] > 0.99 and run.status == "converged"


@pytest.mark.parametrize("algorithm", ["gamp", "rbp"])
def test_the_convergence_parameter_is_the_undamped_change_of_the_means(algorithm):
    model = GAUSSIAN.at(alpha=4, lam=2)
    instance = model.instance(n=200, rank=32)
    before, after = (model.infer(instance, algorithm=algorithm, m0=0.3, steps=k, damping=0.4) for k in (3, 4))
    # The messages of r-BP differ from its means by terms of order 1/√M.
    expected = pytest.approx(np.abs(after.mean - before.mean).mean() / 0.4, rel=1e-9 if algorithm == "gamp" else 0.05)
    assert after.history["D"][-1] == expected
