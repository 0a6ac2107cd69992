"""The solvers against a plain mpmath script, as ratios measured in one run. Exits with 1 if a target is missed.

Each of our calls is timed after a first call on other numbers has derived and compiled the model's equations.
Quadrature rules are thrown away before each timing, and no answer is ever kept between calls.
"""

import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from mpmath import mpf, workdps

from numerics.integration.legendre import ball_rule
from replica import Model
from replica.results.tables import table

BASELINE = Path(__file__).with_name("baseline_mpmath.py")


def timed(work: Callable[[], object], repeats: int = 15) -> float:
    """The median over repeats."""
    times = []
    for _ in range(repeats):
        ball_rule.cache_clear()
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return sorted(times)[repeats // 2]


def command(*arguments: str) -> tuple[str, float]:
    started = time.perf_counter()
    printed = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True).stdout
    return printed, time.perf_counter() - started


def baseline(task: str, ours: list) -> tuple[float, float]:
    """Its time after import and its time as a command. Its answer must be among ours."""
    printed, whole = command(str(BASELINE), task, "50")
    value, seconds = printed.split()
    with workdps(60):
        assert any(abs(own - mpf(value)) < mpf("1e-48") for own in ours), f"{task}: the answers differ"
    return float(seconds), whole


def main() -> int:
    sign, ising, nested = Model("gaussian", "sign"), Model("ising"), Model("density(exp(-x^4))")
    sign.solve(alpha=3), ising.transitions("alpha", lam="inf"), ising.transitions(alpha="1.5")
    ising.phase_diagram(x_range="1:2.2", y_range="1:4"), nested.solve(alpha=4, lam=4)
    calls = {
        "sign_root": partial(sign.solve, alpha=4),
        "alpha_p": partial(ising.transitions, "alpha", lam="inf"),
        "ising_fold": partial(ising.transitions, "lam", alpha="1.6"),
    }
    theirs = {
        task: baseline(task, [getattr(found, "value", found.m) for found in call(digits=50)])
        for task, call in calls.items()
    }
    cold = [
        "-m",
        "replica",
        "solve",
        "--prior",
        "gaussian",
        "--channel",
        "sign",
        "--alpha",
        "4",
        "--digits",
        "50",
    ]
    alpha_p = theirs["alpha_p"][0]
    races = [
        (
            "solve, sign channel, 50 digits",
            timed(partial(calls["sign_root"], digits=50)),
            "sign_root",
            theirs["sign_root"][0],
            50,
        ),
        (
            "the same as a command, from cold",
            command(*cold)[1],
            "sign_root, as a command",
            theirs["sign_root"][1],
            1,
        ),
        ("transitions, α_P, 50 digits", timed(partial(calls["alpha_p"], digits=50)), "alpha_p", alpha_p, 100),
        (
            "transitions, Ising at α = 1.6, 50 digits",
            timed(partial(calls["ising_fold"], digits=50)),
            "ising_fold",
            theirs["ising_fold"][0],
            50,
        ),
        (
            "transitions, α_P, 1000 digits",
            timed(partial(calls["alpha_p"], digits=1000), 1),
            "alpha_p",
            alpha_p,
            1,
        ),
        ("phase diagram, Ising p = 2", timed(ising.phase_diagram, 1), "alpha_p", alpha_p, 1),
        (
            "solve, nested integral, 15 digits",
            timed(partial(nested.solve, alpha=3, lam=5), 1),
            "alpha_p",
            alpha_p,
            1,
        ),
    ]
    rows = [
        {
            "ours": name,
            "seconds": f"{own:.3g}",
            "baseline, 50 digits": task,
            "its seconds": f"{other:.3g}",
            "ratio": f"{other / own:.3g}",
            "target": target,
        }
        for name, own, task, other, target in races
    ]
    print(table(rows), end="\n\n")
    growth = [
        {
            "call": task,
            **{
                f"{digits} digits": f"{timed(partial(call, digits=digits), 1 if digits > 100 else 3):.3g}"
                for digits in (15, 50, 100, 1000)
            },
        }
        for task, call in calls.items()
    ]
    print(table(growth), end="\n\n")
    curve = partial(ising.branches, alpha="1.6", range="0:4")
    print(table([{"branch points": n, "seconds": f"{timed(partial(curve, points=n), 1):.3g}"} for n in (100, 1000)]))
    return int(any(other / own < target for _, own, _, other, target in races))


if __name__ == "__main__":
    sys.exit(main())
