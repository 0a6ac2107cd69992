import json
from pathlib import Path

import mpmath
import sympy
from mpmath import mpf

ROOT = Path(__file__).resolve().parent.parent
CASES = json.loads((ROOT / "tests" / "reference_values.json").read_text())["cases"]

PRIORS = ["ising", "gaussian", "sparse-ising(rho=0.3)", "gauss-bernoulli(rho=0.2)", "uniform", "laplace"]
CHANNELS = [
    "gaussian",
    "sign",
    "sign(flip=0.05)",
    "probit",
    "logistic",
    "laplace",
    "abs",
    "relu",
    "door(width=1)",
]


def close(value, expected, digits):
    """Within one unit of the last of `digits` significant digits."""
    value, expected = mpf(value), mpf(expected)
    if expected == 0 or not mpmath.isfinite(expected):
        return value == expected
    return abs(value - expected) <= mpf(10) ** (mpmath.floor(mpmath.log10(abs(expected))) - digits + 1)


def flags(case):
    return [
        part
        for key in ("prior", "channel", "p", "alpha", "lambda", "vary")
        if key in case
        for part in (f"--{key}", case[key])
    ]


def case_id(case):
    return "-".join(flags(case)[1::2])


def at(expression, **values):
    """Substitute by name, whatever a symbol's assumptions; lam stands for lambda."""
    values = {"lambda" if name == "lam" else name: sympy.S(value) for name, value in values.items()}
    return expression.subs({symbol: values[symbol.name] for symbol in expression.free_symbols if symbol.name in values})


def number(expression, digits=32, **values):
    return mpf(at(expression, **values).evalf(digits)._to_mpmath(4 * digits))


def gaussian_mean(function, reach=14):
    """∫Dz by mpmath alone."""
    return mpmath.quad(
        lambda z: mpmath.npdf(z) * function(z), [-reach, -5, -2, 0, 2, 5, reach], method="gauss-legendre"
    )
