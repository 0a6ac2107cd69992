"""The solvers against plain scripts, as ratios measured in one run. Exits with 1 if a target is missed.

Each of our calls is timed after a first call on other numbers has derived and compiled the model's equations.
Cached quadrature rules are cleared before each timing, and no answer is ever kept between calls.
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
    """The median time of the work, in seconds."""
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
    first_times, second_times = zip(*pairs, strict=True)
    return statistics.median(first_times), statistics.median(second_times)


def sketch(ours: mpf) -> float:
    value, seconds = command(str(BASELINE.with_name("convolution_sketch.py")), "50")[0].split()
    with workdps(60):
        assert abs(ours - mpf(value)) < mpf("1e-48"), "the answer differs from the sketch's"
    return float(seconds)


def baseline(task: str, ours: list) -> tuple[float, float]:
    """The baseline's time without its imports, and its time as a whole command. Its answer must be among ours."""
    printed, whole = command(str(BASELINE), task, "50")
    value, seconds = printed.split()
    with workdps(60):
        assert any(abs(answer - mpf(value)) < mpf("1e-48") for answer in ours), f"{task}: the answers differ"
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
        task: baseline(task, [getattr(record, "value", record.m) for record in call(digits=50)])
        for task, call in calls.items()
    }
    sign_command = [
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
    speedups = [
        (
            "solve, sign channel, 50 digits",
            timed(partial(calls["sign_root"], digits=50)),
            "sign_root",
            theirs["sign_root"][0],
            50,
        ),
        (
            "the same as a command, from cold",
            command(*sign_command)[1],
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
            "seconds": f"{our_seconds:.3g}",
            "baseline, 50 digits": task,
            "its seconds": f"{their_seconds:.3g}",
            "ratio": f"{their_seconds / our_seconds:.3g}",
            "target": target,
        }
        for name, our_seconds, task, their_seconds, target in speedups
    ]
    print(table(rows), end="\n\n")
    nested_solve = partial(nested.solve, alpha=4, lam=4, digits=50)
    ising_command = ("-m", "replica", "solve", "--prior", "ising", "--alpha", "1.2", "--lambda", "4")
    # Each pair of our call and its yardstick maps to their two times, and the largest ratio of them that is allowed.
    slowdowns = {
        ("solve, exp(-x^4), 50 digits", "convolution_sketch.py"): (
            *in_turns(partial(timed, nested_solve, 1), partial(sketch, nested_solve().dominant.m)),
            15,
        ),
        ("solve, Ising, as a command", "import sympy, numpy, flint"): (
            *in_turns(lambda: command(*ising_command)[1], lambda: command("-c", "import sympy, numpy, flint")[1]),
            2,
        ),
    }
    rows = [
        {"ours": name, "seconds": f"{our_seconds:.3g}", "yardstick": yardstick, "its seconds": f"{their_seconds:.3g}"}
        | {"times as long": f"{our_seconds / their_seconds:.3g}", "at most": most}
        for (name, yardstick), (our_seconds, their_seconds, most) in slowdowns.items()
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
    is_behind = any(their_seconds / our_seconds < target for _, our_seconds, _, their_seconds, target in speedups)
    is_too_slow = any(our_seconds > most * their_seconds for our_seconds, their_seconds, most in slowdowns.values())
    return int(is_behind or is_too_slow)


if __name__ == "__main__":
    sys.exit(main())
