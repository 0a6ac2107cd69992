"""What the notebooks of simulations share: the choice of sizes, and a figure of several series of runs.

`regenerate.py` sets the two variables of the environment.
"""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt

from replica import Model, Sweep
from replica.plots import style

# "notebook"; "paper" for the sizes of arXiv:2510.17886; or "trial" for a few steps that show that the code runs.
SIZES = os.environ.get("REPLICA_SIZES", "notebook")
# Where finished runs are kept, if anywhere.
FOLDER = os.environ.get("REPLICA_RUNS")
_PANEL_WIDTH, _LETTERS_IN_A_TITLE = 4.6, 56


def series(
    model: Model, vary: str, values: Sequence[Any], paper: Mapping[str, Any] | None = None, **options: Any
) -> Sweep:
    """`Model.sweep`. What `paper` holds replaces the options, or the `values`, at the paper's sizes."""
    chosen = {"values": values, "jobs": 2, "output": FOLDER, **options}
    if SIZES == "paper":
        # Such a run keeps all cores busy by itself, and two might not fit in memory.
        chosen |= {**(paper or {}), "jobs": 1}
    elif SIZES == "trial":
        chosen |= {"values": values[:2], "steps": 2, "instances": 1, "jobs": 1}
    return model.sweep(vary, **chosen)


def titled(axis: Any, *sweeps: Sweep, lead: str = "") -> None:
    """With what the series have in common."""
    runs = [own.settings for sweep in sweeps for own in sweep.simulations]
    axis.set_title(lead + style.title(sweeps[0].model, _LETTERS_IN_A_TITLE, runs), fontsize=9)


def report(*sweeps: Sweep) -> None:
    """Every verdict, in full where it is not agreement."""
    for number, sweep in enumerate(sweeps, 1):
        name, lead = (
            {"lambda": "λ", "alpha": "α", "rank": "M", "n": "N"}[sweep.vary],
            f"({number}) " * (len(sweeps) > 1),
        )
        runs = dict(zip(sweep.values, sweep.simulations, strict=True))
        if agreeing := [value for value, own in runs.items() if own.agrees]:
            gap = max(abs(runs[value].final["m"] - runs[value].theory["m"]) for value in agreeing)
            print(f"{lead}{name} = {', '.join(agreeing)}: agrees, with m within {gap:.2g}.")
        for value, own in runs.items():
            if not own.agrees:
                print(f"{lead}{name} = {value}: {own.verdict}")


def by_step(*sweeps: Sweep) -> None:
    """A column for each, with the overlaps above and the convergence below; or one row for a single one."""
    if len(sweeps) == 1:
        sweeps[0].plot_steps()
    else:
        with style.drawn(None, None, (_PANEL_WIDTH * len(sweeps), 6.6)) as figure:
            grid = figure.subplots(2, len(sweeps), height_ratios=(2, 1))
            for number, (column, sweep) in enumerate(zip(grid.T, sweeps, strict=True), 1):
                sweep.plot_steps(ax=column)
                titled(column[0], sweep, lead=f"({number}) ")
                column[0].sharey(grid[0, 0])
    report(*sweeps)
    plt.show()
