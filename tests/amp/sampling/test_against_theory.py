"""Monte Carlo uses none of the derived functions, so here it tests the replica solution."""

import pytest

from amp.diagnostics.comparison import compared
from replica import Model
from replica.calls import simulating

GAUSSIAN = Model("gaussian", alpha=3, lam="1.5")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (Model(alpha=4, lam="0.75"), {"n": 800}),
        (GAUSSIAN, {"n": 1000}),
        (GAUSSIAN, {"n": 2000, "rank": 24, "spreading": "none"}),
        (GAUSSIAN.at(channel="sign", alpha=4, lam=1), {"n": 600, "tolerance": 0.01}),
        (GAUSSIAN.at(p=3, alpha=5, lam=2), {"n": 900, "rank": 48, "spreading": "none"}),
        (GAUSSIAN.at(student_channel="gaussian(2)"), {"n": 1000}),
    ],
    ids=["ising", "gaussian", "F=1", "sign", "p=3", "mismatch"],
)
def test_it_samples_the_replica_solution(model, options):
    simulation = model.amp(algorithm="mc", instances=1, **{"rank": 32, **options})
    assert simulation.status == "converged" and simulation.agrees
    for name in "mqQ":
        assert simulation.final[name] == pytest.approx(simulation.replica[name], abs=0.02)
    assert 0.3 < simulation.final["m"] < 0.9


@pytest.mark.parametrize(("alpha", "agrees"), [("3", True), ("2.7", False), ("3.4", False)])
def test_a_theory_with_a_wrong_alpha_fails(alpha, agrees, monkeypatch):
    def with_other_alpha(system, task, outcomes):
        return compared(simulating.problem_for(task.spec.at({"alpha": alpha})), task, outcomes)

    monkeypatch.setattr(simulating, "compared", with_other_alpha)
    simulation = GAUSSIAN.amp(algorithm="mc", n=600, rank=32, instances=1)
    assert simulation.agrees is agrees and ("does not agree" in simulation.verdict) != agrees
