"""The solvers against plain scripts, as ratios measured in one run. Exits with 1 if a target is missed.

Each of our calls is timed after a first call on other numbers has derived and compiled the model's equations.
Quadrature rules are thrown away before each timing, and no answer is ever kept between calls.
"""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from mpmath import mpf, workdps

from numerics.integration import hermite, legendre
from replica import Model
from replica.results.tables import table

BASELINE = Path(__file__).with_name("baseline_mpmath.py")


def timed(work: Callable[[], object], repeats: int = 15) -> float:
    """The median over repeats."""
    times = []
    for _ in range(repeats):
        legendre.ball_rule.cache_clear(), hermite.ball_rule.cache_clear()
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return sorted(times)[repeats // 2]


def command(*arguments: str) -> tuple[str, float]:
    started = time.perf_counter()
    printed = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True).stdout
    return printed, time.perf_counter() - started


def in_turns(first: Callable[[], float], second: Callable[[], float], repeats: int = 9) -> tuple[float, float]:
    """The median seconds of each. They alternate, as the machine's speed drifts."""
    pairs = [(first(), second()) for _ in range(repeats)]
    return statistics.median(own for own, _ in pairs), statistics.median(own for _, own in pairs)


def sketch(ours: mpf) -> float:
    value, seconds = command(str(BASELINE.with_name("convolution_sketch.py")), "50")[0].split()
    with workdps(60):
        assert abs(ours - mpf(value)) < mpf("1e-48"), "the answer differs from the sketch's"
    return float(seconds)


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
            timed(partial(calls["alpha_p"], digits=1000), 3),
            "alpha_p",
            alpha_p,
            10,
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
    deep = partial(nested.solve, alpha=4, lam=4, digits=50)
    ising_command = ("-m", "replica", "solve", "--prior", "ising", "--alpha", "1.2", "--lambda", "4")
    # (ours, the yardstick): their seconds, and how many times the yardstick's ours may take.
    floors = {
        ("solve, exp(-x^4), 50 digits", "convolution_sketch.py"): (
            *in_turns(partial(timed, deep, 1), partial(sketch, deep().dominant.m)),
            15,
        ),
        ("solve, Ising, as a command", "import sympy, numpy, flint"): (
            *in_turns(lambda: command(*ising_command)[1], lambda: command("-c", "import sympy, numpy, flint")[1]),
            2,
        ),
    }
    rows = [
        {"ours": a, "seconds": f"{own:.3g}", "yardstick": b, "its seconds": f"{other:.3g}"}
        | {"times as long": f"{own / other:.3g}", "at most": most}
        for (a, b), (own, other, most) in floors.items()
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
    is_behind = any(other / own < target for _, own, _, other, target in races)
    return int(is_behind or any(own > most * other for own, other, most in floors.values()))


if __name__ == "__main__":
    sys.exit(main())
