"""`derive --format python`, run where replica cannot be imported."""

import json
import subprocess
import sys

import pytest

from replica import Model

SCRIPT = """
import json, sys
for name in ("replica", "symbolic", "numerics", "amp", "sympy", "mpmath"):
    sys.modules[name] = None
import exported
print(json.dumps(exported.solve({})))
"""


def solved(folder, arguments=""):
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", SCRIPT.format(arguments)], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-1500:]
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    "settings",
    [
        {"prior": "ising", "alpha": "1.2", "lam": 4},
        {"prior": "gaussian", "channel": "sign", "p": 3, "alpha": 8},
        pytest.param(
            {"prior": "gauss-bernoulli(rho=0.3)", "channel": "probit", "p": "2,3", "alpha": "3,2", "lam": 2},
            marks=pytest.mark.slow,
        ),
        pytest.param(
            {
                "prior": "discrete(-1/2:4/5, 2:1/5)",
                "channel": "binary(1/(1+exp(-numpy*z)), numpy=2)",
                "alpha": 4,
                "lam": 1,
            },
            marks=pytest.mark.slow,
        ),
    ],
    ids=lambda settings: settings["prior"],
)
def test_the_module_reproduces_solve(tmp_path, settings):
    model = Model(**settings)
    model.derive().to_python(tmp_path / "exported.py")
    states, expected = solved(tmp_path), [solution for solution in model.solve() if solution.m > 0]
    assert len(states) == len(expected) > 0
    for state, solution in zip(states, expected, strict=True):
        assert state["m"] == pytest.approx(float(solution.m), rel=1e-9)
        assert state["slope"] == pytest.approx(float(solution.slope), rel=1e-7)
        drop = states[0]["free_entropy"] - state["free_entropy"]
        assert drop == pytest.approx(float(solution.free_energy - expected[0].free_energy), abs=1e-9)


def test_the_command_exports_a_mismatched_model_with_its_parameters_open(tmp_path, run):
    done = run("derive", "--prior", "ising", "--student-channel", "gaussian(variance=1.5)", "--format", "python")
    (tmp_path / "exported.py").write_text(done.stdout, encoding="utf-8")
    (state,) = solved(tmp_path, "alpha=2.5, lam=1.2")
    assert [state["m"], state["q"], state["replicon"]] == pytest.approx(
        [0.352126696065, 0.272411927449, 0.634492949372]
    )
