"""α → ∞ at fixed snr = αλ²: the spiked matrix and tensor models."""

import numpy as np
import pytest
import sympy
from helpers import close

from replica import InputError, Model, load_result

SPIKED = Model("gaussian", alpha="inf")


@pytest.mark.parametrize(
    ("prior", "p", "spinodal", "first_order"),
    [
        ("gaussian", 3, "4", "4.3673302218570"),
        ("gaussian", 4, "6.75", "7.9036204310416"),
        ("ising", 3, "3.2287512886134", "3.5352118922772"),
        ("gauss-bernoulli(rho=0.1)", 2, "0.6243308856376", "0.6525054402600"),
    ],
)
def test_the_reference_transitions(prior, p, spinodal, first_order):
    transitions = SPIKED.at(prior=prior, p=p).transitions("snr")
    assert [transition.kind for transition in transitions[:2]] == ["spinodal", "first_order"]
    assert (
        abs(float(transitions[0].value) - float(spinodal))
        < 6e-14
        > abs(float(transitions[1].value) - float(first_order))
    )


@pytest.mark.slow
def test_the_cusp_of_the_planted_submatrix():
    model = Model("discrete(0:1-rho, 1:rho, rho=0.1)", alpha="inf")
    (cusp,) = model.phase_diagram("rho", "snr", x_range="0.02:0.06", y_range="0:1500", digits=13).points
    assert cusp.kind == "cusp" and close(cusp.x, "0.041391565188", 11)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "snr"),
    [
        ({"prior": "ising", "channel": "logistic"}, [6]),
        ({"channel": "laplace", "p": [2, 3]}, [1, 2]),
        ({"channel": "ratings(-1, 0.5, noise=1)", "bipartite": True}, [2, 5]),
        ({"prior": "ising", "student_channel": "gaussian(variance=1.3)"}, [3]),
        ({"prior": "ising", "channel": "probit", "student_channel": "gaussian(variance=1.2)"}, [5]),
    ],
    ids=str,
)
def test_a_large_alpha_tends_to_it(settings, snr):
    model, large = Model(**{"prior": "gaussian", **settings}), 10**10
    limit = model.solve(alpha="inf", snr=snr, digits=6).dominant.to_dict()
    near = model.solve(
        alpha=[large * ratio for ratio in snr], lam=sympy.Rational(1, 10**5), digits=6
    ).dominant.to_dict()
    assert float(limit["replicon"]) > 0 and limit["m"] != "0"
    for name in ("m", "q", "free_energy", "replicon", "entropy"):
        assert np.array(limit[name], float) == pytest.approx(np.array(near[name], float), rel=1e-4, nan_ok=True), name


def test_closed_forms_and_claims():
    assert SPIKED.at(p=3).thresholds()["snr_d"].expression == 4
    assert SPIKED.at(channel="probit").check("snr_c = pi/2").verdict == "proved"
    assert SPIKED.check("m = 1 - 1/snr", assume="snr > 1").verdict == "proved"
    assert str(SPIKED.at(p=3).derive()["r"]) == "m**2*snr"


def test_it_is_saved_and_built_again(tmp_path):
    solutions = Model("ising", p=[2, 3]).solve(snr="0.5,4", digits=5)
    solutions.to_json(tmp_path / "a.json")
    assert Model(**load_result(tmp_path / "a.json").model).solve(digits=5).to_json() == solutions.to_json()
    (tmp_path / "a.toml").write_text("alpha = inf\nsnr = [0.5, 9]\np = [2, 3]")
    assert Model.from_file(tmp_path / "a.toml", snr="0.5,4").solve(digits=5).to_json() == solutions.to_json()


def test_a_users_own_snr_stays_theirs():
    model = Model("gaussian", "additive(exp(-snr w^2/2), snr=1)", alpha=4, lam=1)
    solutions = model.solve(snr=4)
    assert solutions.model["parameters"] == {"snr": "4"} and close(solutions.dominant.m, "0.881966011250105", 14)
    with pytest.raises(InputError, match="another name"):
        Model("gaussian", "additive(exp(-snr w^2/2), snr=1)", alpha="inf")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SPIKED.solve(alpha=3, snr=2), "give --alpha inf"),
        (lambda: SPIKED.at(p=[2, 3]).solve(alpha="2,inf", snr="1,1"), "every alpha is inf"),
        (lambda: SPIKED.solve(lam=2), "give --snr"),
        (lambda: SPIKED.solve(), "snr has no value; give --snr"),
        (lambda: SPIKED.solve(snr=-1), "out of range"),
        (lambda: SPIKED.amp(snr=2), "finite alpha"),
        (lambda: SPIKED.at(loss="(y-z)^2 + step(|y-z| - 1)", temperature=1), "finite Fisher information"),
        *(
            (lambda channel=channel: SPIKED.at(channel=channel), "finite alpha")
            for channel in ("sign", "abs", "door", "additive(uniform)")
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_kink_of_the_loss_reaches_the_replicon():
    solution = SPIKED.at(loss="|y-z|", penalty="ridge(1)").solve(snr=6, digits=9).dominant
    assert close(solution.replicon, "1.3147131", 8) and not solution.trusted


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "snr"),
    [
        ({"loss": "max(y-z, 0) + 2 max(z-y, 0)", "p": 1}, [3]),
        ({"loss": "max(|y-z| - 1/2, 0)", "channel": "laplace", "p": 1}, [3]),
        ({"loss": "|y-z| + (y-z)^2"}, [4]),
        ({"loss": "huber(1)", "p": 1}, [6]),
    ],
    ids=str,
)
def test_a_large_alpha_tends_to_it_for_a_loss_in_pieces(settings, snr):
    model = Model("gaussian", penalty="ridge(1)", **settings)
    limit = model.solve(alpha="inf", snr=snr, digits=6).dominant
    near = model.solve(alpha=[10**8 * ratio for ratio in snr], lam="1e-4", digits=6).dominant
    for name in ("m", "q", "slope", "replicon"):
        assert np.array(getattr(limit, name), float) == pytest.approx(np.array(getattr(near, name), float), 1e-3, 1e-3)
