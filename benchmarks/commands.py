"""Whole commands against the baseline's alpha_p, in processor time. Exits with 1 if one takes half as long or more.

Each runs in a new process, so nothing is kept from one to the next. Words on the command line choose among them.
"""

import resource
import shlex
import statistics
import subprocess
import sys
from pathlib import Path

from replica.results.tables import table
from symbolic.models.catalog import CHANNELS, PRIORS

BASELINE = Path(__file__).with_name("baseline_mpmath.py")
# Every command must take less than this fraction of the time of the baseline's alpha_p.
TARGET = 0.5
CUSTOM_MODELS = [
    'phase-diagram --prior "mixture(0:1/2, density(1, -2, 2):1/2)"',
    'solve --prior ising --channel "additive(1/(1+w^2))" --alpha 3 --lambda 2',
    'transitions --prior ising --channel "additive(1/(1+w^2))" --alpha 3',
    'solve --prior "density(exp(-x^4))" --alpha 4 --lambda 4 --digits 50',
    'thresholds --prior "density(sech(x)^2)"',
    'thresholds --prior gaussian --channel "ratings(-1,0,1,noise=0.5)"',
    'solve --prior gaussian --p 1 --alpha 10 --lambda "sqrt(5)" --channel logistic --digits 4'
    ' --student-prior "gaussian(variance=2)"',
    'derive --prior "discrete(-a:1, a:1, -b:1, b:1, a=3, b=2)" --json',
    "branches --prior gaussian --channel sign --p 3 --vary alpha --digits 50",
    "branches --prior gaussian --channel sign --p 3 --vary alpha --digits 200",
]
PHASE = '--prior gaussian --p 1 --channel "likelihood(exp(-(y-abs(z))^2/2))"'
COUNTS = '--prior gaussian --channel "poisson(ln(1+exp(z)))"'
LASSO = '--prior "gauss-bernoulli(rho=0.1)" --p 1 --loss square --penalty "lasso(10)"'
LOGISTIC = '--prior gaussian --p 1 --channel logistic --loss logistic --lambda "sqrt(5)"'
# Each model maps to its further flags: one set for `solve`, and one or more, with --vary, for `transitions`.
_NEIGHBOURS = {
    '--prior "gauss-bernoulli(rho=0.1)" --alpha inf': ["--snr 0.8", "--vary snr"],
    '--prior "discrete(0:1, 1:1)" --alpha 3': ["--lambda 2", "--vary lambda"],
    PHASE: ["--alpha 3 --lambda 2", "--lambda 2 --vary alpha", "--alpha 3 --vary lambda"],
    COUNTS: ["--alpha 6 --lambda 2", "--lambda 2 --vary alpha", "--alpha 6 --vary lambda"],
    LASSO: ["--alpha 0.5 --lambda 5", "--lambda inf --vary alpha"],
    LOGISTIC: ["--alpha 10", "--vary alpha"],
    '--prior gaussian --alpha 4 --lambda 2 --loss square --penalty "ridge(1)"': ["", "--vary g"],
}
NEIGHBOURS = [
    f"{'transitions' if '--vary' in flags else 'solve'} {model} {flags}"
    for model, uses in _NEIGHBOURS.items()
    for flags in uses
]
# These priors have a parameter without a default, so they are given a value.
VALUES = {"sparse-ising": "(rho=0.3)", "gauss-bernoulli": "(rho=0.2)"}
MODELS = [f'--prior "{name}{VALUES.get(name, "")}"' for name in PRIORS]
MODELS += [f"--prior ising --channel {name}" for name in CHANNELS if name != "gaussian"]


def on_the_catalogue(model: str) -> list[str]:
    """The commands to time for a model of the catalogue. Where λ only sets a unit, α is varied."""
    axis = "--vary alpha" if model.split()[-1] in ("sign", "abs", "relu") else "--alpha 3"
    commands = ["solve --alpha 3 --lambda 2 --digits 50", f"transitions {axis}", "phase-diagram", "thresholds"]
    return [f"{command} {model}" for command in commands]


def processor_seconds(*arguments: str) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main(words: list[str]) -> int:
    catalogue = [command for model in MODELS for command in on_the_catalogue(model)]
    groups = {"own models": CUSTOM_MODELS, "neighbours": NEIGHBOURS, "catalogue": catalogue}
    # The machine's speed drifts, so the baseline is timed before, between and after.
    yardsticks, seconds = [processor_seconds(str(BASELINE), "alpha_p", "50")], {}
    for name, commands in groups.items():
        chosen = [command for command in commands if all(word in f"{name} {command}" for word in words)]
        seconds[name] = {command: processor_seconds("-m", "replica", *shlex.split(command)) for command in chosen}
        yardsticks += [processor_seconds(str(BASELINE), "alpha_p", "50")] if chosen else []
    unit = statistics.median(yardsticks)
    print(f"alpha_p takes {unit:.3g} s")
    for name, timings in ((name, timings) for name, timings in seconds.items() if timings):
        rows = [
            {name: key, "seconds": f"{value:.2g}", "share": f"{value / unit:.2f}"} for key, value in timings.items()
        ]
        median, worst = statistics.median(timings.values()) / unit, max(timings.values()) / unit
        print(f"\n{table(rows)}\nmedian {median:.2f}, worst {worst:.2f}, target {TARGET}")
    return int(any(value >= TARGET * unit for timings in seconds.values() for value in timings.values()))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
