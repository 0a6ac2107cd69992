"""Runs beside state evolution and the replica solution."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sympy import Rational

from amp.algorithms.ensemble_step import final_state, rough_trajectory
from amp.algorithms.state_evolution import Overlaps
from amp.diagnostics.agreement import size_warnings, verdict
from amp.running.estimates import CONVERGED
from amp.running.options import follows_state_evolution
from amp.running.outcomes import MEASURED, Outcome, averaged, by_step, plain, worst
from amp.running.parallel import Task
from numerics.ansatz.replica_problem import ReplicaProblem
from numerics.methods.arithmetic import DOUBLES, Array
from numerics.problem.coordinates import as_batch
from numerics.solutions.refinement import rough_stable_states
from symbolic.errors import NoAnswerError
from symbolic.sharing import exclusive

# For a noiseless channel the teacher is a fixed point of state evolution even if it is unstable. So where the chains
# start at the teacher, state evolution starts at this overlap.
_NEAREST_START = 0.99


@dataclass(frozen=True)
class Comparison:
    """The fields of a Simulation that come from the theory."""

    verdict: str
    agrees: bool | None = None
    theory: dict[str, Any] = field(default_factory=dict)
    replica: dict[str, Any] = field(default_factory=dict)
    evolution: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


@exclusive()
def compared(problem: ReplicaProblem, task: Task, outcomes: list[Outcome]) -> Comparison:
    """The runs are not lost if the theory fails."""
    try:
        return _compared(problem, task, outcomes)
    except NoAnswerError as error:
        return Comparison(f"There is no theory to compare with: {error}.")


def _compared(problem: ReplicaProblem, task: Task, outcomes: list[Outcome]) -> Comparison:
    options, statuses = task.options, [run["status"] for run in outcomes]
    is_monte_carlo = options.algorithm == "mc"
    steps = 0 if is_monte_carlo else len(averaged(outcomes)[0]["q"]) - 1
    m0 = min(options.m0, _NEAREST_START) if is_monte_carlo else options.m0
    start = [Rational(m0) * species.prior.second_moment for species in problem.spec.kinds]
    weights = np.array(task.layout.counts) / sum(task.layout.counts)

    def measured(state: Overlaps) -> dict[str, Array]:
        return {**{name: state[name] for name in "mqQ"}, "test_mse": weights @ state["test_mse"]}

    path = [measured(state) for state in rough_trajectory(problem, start, steps, options.printed_a)]
    notes = size_warnings(task)
    if problem.spec.noiseless:
        notes.append("at lambda = inf the test error is in units of lambda²")
    is_by_step = (
        follows_state_evolution(options.algorithm, options.init, options.damping) and worst(statuses) != CONVERGED
    )
    if is_by_step:
        theory, basis = path[-1], f"state evolution at step {steps}"
    else:
        end, converged = final_state(problem, start, options.printed_a)
        theory, basis = measured(end), "the fixed point of state evolution"
        if not converged:
            notes.append("state evolution had not settled either: the point is close to a transition")
    dominant = _dominant(problem, notes)
    replica = {} if dominant is None else measured(dominant)
    agrees, text = verdict(task, outcomes, theory, path[0], basis)
    if replica and not (is_by_step or options.printed_a) and np.abs(replica["m"] - theory["m"]).max() > 1e-3:
        text += " From this start state evolution does not reach the dominant replica solution."
    evolution = {name: by_step(np.array([state[name] for state in path])) for name in MEASURED if not is_monte_carlo}
    return Comparison(text, agrees, plain(theory), plain(replica), evolution, tuple(notes))


def _dominant(problem: ReplicaProblem, notes: list[str]) -> Overlaps | None:
    try:
        states = rough_stable_states(problem, only_if_all=True)
    except NoAnswerError as error:
        notes.append(f"there is no replica solution to compare with: {error}")
        return None
    best = min(states, key=lambda state: state.free_energy, default=None)
    if best is None:
        return None
    if not best.trusted:
        notes.append("replica symmetry fails here, so neither the theory nor message passing can be trusted")
    state = problem.state(DOUBLES, best.family, as_batch(best.point), *MEASURED)
    return {name: values[:, 0] for name, values in state.items()}
