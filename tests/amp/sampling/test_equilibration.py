import numpy as np
import pytest
from scipy.signal import lfilter

from amp.sampling.equilibration import SPREAD, time_average, why_not_equilibrated
from replica import InputError, Instance, Model, load_result

GAUSSIAN = Model("gaussian")


@pytest.mark.parametrize("correlation", [0, 0.5, 0.95])
def test_errors_allow_for_autocorrelation(correlation):
    series = lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=(2500, 400)), axis=0)[500:]
    average = time_average(series)
    assert average.correlation_time.mean() == pytest.approx((1 + correlation) / (1 - correlation), rel=0.15)
    assert average.error.mean() == pytest.approx(average.mean.std(), rel=0.12)


@pytest.mark.parametrize(
    ("m", "earlier", "memory", "is_bayes_optimal", "expected"),
    [
        (0.5, 0.5, 0.5, True, None),
        (0.5, 0.52, 0.5, True, "drifts"),
        (0.5, 0.5, 0.6, True, "own past"),
        (0.6, 0.5, 0.5, True, "m and q differ"),
        (0.6, 0.5, 0.5, False, None),
    ],
)
def test_each_test_of_equilibrium(m, earlier, memory, is_bayes_optimal, expected):
    noise = np.random.default_rng(0).normal(0, 0.003, (200, 1))
    levels = {"m": time_average(m + noise), "q": time_average(0.5 + noise), SPREAD: time_average(0.5 + noise)}
    reason = why_not_equilibrated(levels, {"q": earlier}, np.array([memory]), np.array([0.005]), is_bayes_optimal)
    assert reason is None if expected is None else expected in reason


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (GAUSSIAN.at(alpha=1.5, lam=4), {}),
        # So slow that the overlaps hardly move at all.
        (GAUSSIAN.at(alpha=1.5, lam=1000), {}),
        (Model(alpha=1.5, lam=6), {"init": "random"}),
        (GAUSSIAN.at(channel="sign", alpha=3), {"init": "random"}),
    ],
    ids=["drifting", "creeping", "glassy", "contradicted"],
)
def test_it_says_when_it_has_not_equilibrated(model, options):
    simulation = model.amp(algorithm="mc", n=200, rank=16, instances=1, steps=120, **options)
    assert (
        simulation.status == "out_of_steps"
        and "not equilibrated" in simulation.verdict
        and "not equilibrated" in simulation.notes[0]
    )


@pytest.mark.slow
def test_a_start_that_breaks_hard_constraints_finds_the_posterior():
    model = GAUSSIAN.at(channel="sign", alpha=5)
    instance = model.instance(n=200, rank=4)
    known, blind = (
        model.infer(instance, algorithm="mc", init=init, tolerance=0.02) for init in ("informative", "random")
    )
    assert blind.status == "converged" and blind.averages["m"] == pytest.approx(known.averages["m"], abs=0.04)


def test_own_data_has_no_teacher():
    model = GAUSSIAN.at(alpha=5, lam=1.5)
    drawn = model.instance(n=200, rank=8, spreading="none")
    (seen,), (hidden,) = drawn.observed, drawn.held_out
    without_teacher = Instance.from_observations(
        seen.edges, seen.values, rank=8, held_out=(hidden.edges, hidden.values)
    )
    sampled, passed = (model.infer(without_teacher, algorithm=name) for name in ("mc", "gamp"))
    assert sampled.status == "converged" and "m" not in sampled.history
    error = np.mean((sampled.predict(hidden.edges) - hidden.values) ** 2)
    assert error == pytest.approx(sampled.averages["test_mse"], rel=0.05) == passed.history["test_mse"][-1]


def test_the_command_gives_the_json_of_message_passing(run_json, tmp_path):
    command = ["amp", "--prior", "gaussian", "--alpha", 4, "--lambda", 1, "--n", 200, "--rank", 8, "--instances", 1]
    passed, sampled = run_json(*command), run_json(*command, "--algorithm", "mc", "--plot", tmp_path / "mc.png")
    assert sampled.keys() == passed.keys() and sampled["final"].keys() == passed["final"].keys()
    assert sampled["history"]["m"][0] == sampled["history"]["Q"][0] and sampled["settings"]["steps"] == 8000
    assert sampled["standard_error"]["m"] > 0 and sampled["correlation_time"] >= 1 and "m = q to" in sampled["verdict"]


def test_results_are_kept_and_opened(tmp_path):
    options = {"algorithm": "mc", "alpha": 4, "lam": 1, "n": 100, "rank": 4, "instances": 2, "output": tmp_path}
    simulation = GAUSSIAN.amp(**options)
    assert simulation.to_dict() == GAUSSIAN.amp(**options).to_dict()
    simulation.to_json(tmp_path / "mc.json")
    assert repr(load_result(tmp_path / "mc.json")) == repr(simulation)


@pytest.mark.parametrize("option", [{"damping": 0.5}, {"printed_a": True}, {"sign_repair": True}], ids=str)
def test_options_of_message_passing_are_refused(option):
    with pytest.raises(InputError, match="belongs to message passing"):
        GAUSSIAN.amp(algorithm="mc", alpha=2, lam=1, **option)
