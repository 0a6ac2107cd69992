"""From a model to its solutions and their landscape, as result objects."""

import numpy as np
from sympy import oo

from numerics.ansatz.problems import problem_for
from numerics.problem.solver_options import SolverOptions
from numerics.solutions import landscape as landscapes
from numerics.solutions import refinement
from numerics.solutions.caveats import is_exhaustive
from numerics.solutions.searching import method_of
from replica.inputs.settings import Settings
from replica.results.solved import Landscape, Solutions
from symbolic.errors import InputError, NoAnswerError
from symbolic.models.spec import Spec


@np.errstate(all="ignore")
def solve(spec: Spec, model: Settings, digits: int, options: SolverOptions) -> Solutions:
    problem = problem_for(spec, options=options)
    solutions, notes, fault = refinement.solve(problem, digits)
    if fault:
        notes.append(f"{fault}, so solutions are missing, and another may be dominant")
    if not all(solution.trusted for solution in solutions):
        notes.append(problem.untrusted_note)
    if spec.low_rank:
        notes.append("in the low-rank limit the test error is in units of lambda²")
    return Solutions(
        model, digits, tuple(notes), tuple(solutions), method_of(problem), is_exhaustive(problem), not fault
    )


@np.errstate(all="ignore")
def landscape(spec: Spec, model: Settings, digits: int, points: int, options: SolverOptions) -> Landscape:
    if not spec.is_scalar:
        raise InputError(
            "f(m) is a curve only for one species of even degree, with a Bayes-optimal student; use solve instead"
        )
    solutions = solve(spec, model, digits, options)
    if not solutions.complete:
        raise NoAnswerError("some stationary points of f(m) were not found; solve lists the others, and says why")
    problem = problem_for(spec, options=options)
    largest = max(float(solution.r) for solution in solutions)
    last = min(max(3 * largest, 4 * np.exp(problem.scales().widest)), 1e4 if largest < oo else 40)
    return Landscape(
        model,
        digits,
        solutions.notes,
        tuple(landscapes.landscape(problem, digits, points, last)),
        solutions.solutions,
    )
