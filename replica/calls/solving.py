"""From a model to its solutions and their landscape, as result objects."""

import numpy as np
from sympy import oo

from numerics.equations.equation_system import system_for
from numerics.solutions import landscape as landscapes
from numerics.solutions import refinement
from numerics.solutions.caveats import UNTRUSTED
from numerics.solutions.searching import CONVEX_METHOD, MULTISTART_METHOD, SCAN_METHOD
from replica.inputs.settings import Settings
from replica.results.solved import Landscape, Solutions
from symbolic.errors import InputError, NoAnswerError
from symbolic.models.spec import Spec


@np.errstate(all="ignore")
def solve(spec: Spec, model: Settings, digits: int) -> Solutions:
    system = system_for(spec)
    found, notes, fault = refinement.solve(system, digits)
    notes += [f"{fault}, so solutions are missing, and another may be dominant"] * bool(fault)
    notes += [UNTRUSTED] * any(not solution.trusted for solution in found)
    notes += ["in the low-rank limit the test error is in units of lambda²"] * spec.low_rank
    method = SCAN_METHOD if spec.is_scalar else MULTISTART_METHOD
    method = CONVEX_METHOD if system.spec.is_convex else method
    return Solutions(
        model, digits, tuple(notes), tuple(found), method, spec.is_scalar or system.spec.is_convex, not fault
    )


@np.errstate(all="ignore")
def landscape(spec: Spec, model: Settings, digits: int, points: int) -> Landscape:
    if not spec.is_scalar:
        raise InputError(
            "f(m) is a curve only for one species of even degree, with a Bayes-optimal student; use solve instead"
        )
    solutions = solve(spec, model, digits)
    if not solutions.complete:
        raise NoAnswerError("some stationary points of f(m) were not found; solve lists the others, and says why")
    system = system_for(spec)
    largest = max(float(solution.r) for solution in solutions)
    last = min(max(3 * largest, 4 * np.exp(system.scales().widest)), 1e4 if largest < oo else 40)
    return Landscape(
        model,
        digits,
        solutions.notes,
        tuple(landscapes.landscape(system, digits, points, last)),
        solutions.solutions,
    )
