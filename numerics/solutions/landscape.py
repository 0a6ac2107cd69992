"""The free energy as a function of m, with r eliminated through m = M(r)."""

import numpy as np
from flint import arb

from numerics.methods.arithmetic import DOUBLES, balls, to_mpf
from numerics.methods.newton import precision_limit, to_digits
from numerics.progress import track
from numerics.solutions.equation_system import EquationSystem
from numerics.solutions.records import BranchPoint
from numerics.solutions.refinement import describe
from numerics.solutions.scan import sample_grid

_NAMES = ("m", "mmse", "free_energy")


def landscape(system: EquationSystem, digits: int, count: int, last: float) -> list[BranchPoint]:
    """Points, with r as their `value`, evenly spaced in m and then crowding toward the overlap at r = `last`."""
    t = sample_grid(system, 0.2)
    t = np.append(t[t < np.log(last)], np.log(last))
    overlap = system.state(DOUBLES, system.full, [t], "m")["m"][0]
    spacing = overlap / overlap[-1] + 0.15 * np.maximum(t - t[0] - 9, 0) / max(t[-1] - t[0] - 9, 1)
    points = []
    for place in track(list(np.interp(np.linspace(spacing[0], spacing[-1], count), spacing, t)), "Evaluating"):

        def attempt(working: int, place: float = place) -> tuple[list[arb], list[arb]]:
            with balls(working) as arithmetic:
                numbers = describe(system, arithmetic, system.full, [arb(place)], _NAMES)
                values = [arb(place).exp(), *(numbers[name][0] for name in _NAMES)]
            return values, values

        values = to_digits(attempt, digits, precision_limit(digits, 0), "a point of the landscape")
        r, m, mmse, energy = (to_mpf(value, digits) for value in values)
        points.append(BranchPoint(r, m, mmse, energy, digits))
    return points
