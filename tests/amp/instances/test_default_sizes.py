"""The sizes that are chosen where the user gives none: at p = 1, one problem of large dimension."""

import numpy as np
import pytest

from amp.running import parallel
from replica import InputError, Model

REGRESSION = Model("gaussian", p=1, alpha=2, lam=2)


class _SizesChosenError(Exception):
    pass


@pytest.mark.parametrize(
    ("model", "options", "sizes"),
    [
        (REGRESSION, {}, (1, 3000)),
        (REGRESSION, {"n": 1}, (1, 3000)),
        (REGRESSION, {"algorithm": "rbp"}, (1, 1000)),
        (REGRESSION, {"algorithm": "mc"}, (1, 1000)),
        (REGRESSION, {"alpha": "8/7"}, (1, 3003)),
        (REGRESSION, {"alpha": 100}, (1, 600)),
        (REGRESSION, {"n": 100}, (100, 300)),
        (REGRESSION, {"n": 5000}, (5000, 64)),
        (REGRESSION, {"rank": 64}, (2000, 64)),
        (REGRESSION, {"rank": 1000}, (1, 1000)),
        (REGRESSION, {"n": 7, "rank": 2000}, (7, 2000)),
        (REGRESSION.at(p=2), {}, (2000, 64)),
        (Model("gaussian", p=[1, 2], alpha=[2, 2], lam=2), {}, (2000, 64)),
    ],
)
def test_the_default_sizes(monkeypatch, model, options, sizes):
    def stop(spec, layout, *_):
        raise _SizesChosenError(layout.sizes[0], layout.rank)

    monkeypatch.setattr(parallel, "sampled", stop)
    with pytest.raises(_SizesChosenError) as chosen:
        model.amp(**options)
    assert chosen.value.args == sizes


@pytest.mark.slow
def test_a_sweep_of_n_keeps_the_default_rank_fixed():
    sweep = REGRESSION.sweep("n", [10, 900], steps=1, instances=1)
    assert [(simulation.settings["n"], simulation.settings["rank"]) for simulation in sweep.simulations] == [
        (10, 100),
        (900, 100),
    ]


@pytest.mark.slow
def test_a_sparse_teacher_of_an_untypical_norm_is_no_disagreement():
    model = Model("gauss-bernoulli(rho=0.1)", p=1, alpha="0.5", lam=10)
    simulation = model.amp(seed=6, instances=1)
    excess = np.mean(model.instance(n=1, rank=3000, seed=6).teacher ** 2) - 1
    assert abs(excess) > 0.05 and simulation.final["m"] - simulation.theory["m"] == pytest.approx(excess, abs=0.01)
    assert simulation.agrees and f"{abs(excess):.2g} off the prior's" in simulation.verdict
    unfinished = model.amp(seed=6, instances=1, steps=3)
    assert not unfinished.agrees


def test_an_alpha_below_the_range_of_doubles_is_refused():
    with pytest.raises(InputError, match="no regular graph"):
        REGRESSION.amp(alpha="1e-400")
