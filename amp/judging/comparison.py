"""Runs beside state evolution and the replica solution."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sympy import Rational

from amp.algorithms.state_evolution import Overlaps, fixed_point, rough_trajectory
from amp.instances.sizes import Layout
from amp.running.estimates import CONVERGED, DIVERGED
from amp.running.options import Options
from amp.running.outcomes import MEASURED, Outcome, Series, averaged, by_step, worst
from numerics.equations.coordinates import as_batch
from numerics.equations.equation_system import EquationSystem
from numerics.methods.arithmetic import DOUBLES, Array
from numerics.solutions.refinement import rough_stable_states
from symbolic.errors import NoAnswerError
from symbolic.sharing import exclusive

# Theory holds for N ≫ M ≫ 1. Agreement means within these margins, each widened by up to 3 standard errors.
OVERLAP_MARGIN, ERROR_MARGIN = 0.02, 0.05
LEAST_RANK, LEAST_RATIO = 30, 5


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
def compared(system: EquationSystem, layout: Layout, options: Options, outcomes: list[Outcome]) -> Comparison:
    """The runs are not lost if the theory fails."""
    try:
        return _compared(system, layout, options, outcomes)
    except NoAnswerError as error:
        return Comparison(f"There is no theory to compare with: {error}.")


def _compared(system: EquationSystem, layout: Layout, options: Options, outcomes: list[Outcome]) -> Comparison:
    means, errors = averaged(outcomes)
    steps, statuses = len(means["q"]) - 1, [outcome["status"] for outcome in outcomes]
    start = [Rational(options.m0) * species.prior.second_moment for species in system.spec.species]
    weights = np.array(layout.counts) / sum(layout.counts)

    def measured(state: Overlaps) -> dict[str, Array]:
        return {**{name: state[name] for name in "mqQ"}, "test_mse": weights @ state["test_mse"]}

    path = [measured(state) for state in rough_trajectory(system, start, steps, options.printed_a)]
    notes = _size_warnings(system, layout)
    if options.damping == 1 and options.init != "random" and worst(statuses) != CONVERGED:
        theory, basis = path[-1], f"state evolution at step {steps}"
    else:
        end, settled = fixed_point(system, start, options.printed_a)
        theory, basis = measured(end), "the fixed point of state evolution"
        notes += ["state evolution had not settled either: the point is close to a transition"] * (not settled)
    dominant = _dominant(system, notes)
    replica = {} if dominant is None else measured(dominant)
    agrees, verdict = _verdict(means, errors, theory, path[0], basis, statuses)
    if (
        replica
        and basis.startswith("the fixed")
        and not options.printed_a
        and np.abs(replica["m"] - theory["m"]).max() > 1e-3
    ):
        verdict += " From this start state evolution does not reach the dominant replica solution."
    predicted, solved = (
        {name: by_step(np.array([values]))[0] for name, values in own.items()} for own in (theory, replica)
    )
    evolution = {name: by_step(np.array([state[name] for state in path])) for name in MEASURED}
    return Comparison(verdict, agrees, predicted, solved, evolution, tuple(notes))


def _dominant(system: EquationSystem, notes: list[str]) -> Overlaps | None:
    try:
        best = min(rough_stable_states(system), key=lambda state: state.free_energy, default=None)
    except NoAnswerError as error:
        notes.append(f"there is no replica solution to compare with: {error}")
        return None
    if best is None:
        return None
    if not best.trusted:
        notes.append("replica symmetry fails here, so neither the theory nor message passing can be trusted")
    state = system.state(DOUBLES, best.family, as_batch(best.point), *MEASURED)
    return {name: values[:, 0] for name, values in state.items()}


def _size_warnings(system: EquationSystem, layout: Layout) -> list[str]:
    notes = []
    if layout.rank < LEAST_RANK:
        notes.append(
            f"M = {layout.rank} is too small for the theory, which needs M ≫ 1; use a rank of {LEAST_RANK} or more"
        )
    if min(layout.sizes) < LEAST_RATIO * layout.rank and any(k.order > 1 for k in system.spec.interactions):
        notes.append(
            f"N/M = {min(layout.sizes) / layout.rank:.3g} is too small for the theory, which needs N ≫ M; "
            f"use N/M of {LEAST_RATIO} or more"
        )
    return notes + ["at lambda = inf the test error is in units of lambda²"] * system.spec.noiseless


def _verdict(
    means: Series,
    errors: Series,
    theory: dict[str, Array],
    start: dict[str, Array],
    basis: str,
    statuses: list[str],
) -> tuple[bool, str]:
    if DIVERGED in statuses:
        return False, f"No agreement: {statuses.count(DIVERGED)} of {len(statuses)} runs diverged."
    # Where the test error is near 0, a share of it is no margin; a share of its starting size is.
    floor = OVERLAP_MARGIN / 2 * np.max([start["test_mse"], theory["test_mse"], np.prod(start["Q"])])
    margins = {
        **dict.fromkeys("mqQ", OVERLAP_MARGIN * start["Q"]),
        "test_mse": np.maximum(ERROR_MARGIN * theory["test_mse"], floor),
    }
    off = []
    for name in (name for name in MEASURED if name in means):
        gap = np.abs(means[name][-1] - theory[name])
        if not (gap <= margins[name] + np.minimum(3 * np.nan_to_num(errors[name][-1]), margins[name])).all():
            off.append(f"{name} by {gap.max():.3g}")
    if off:
        return False, f"The simulation does not agree with {basis}: it is off in {', '.join(off)}."
    return (
        True,
        f"The simulation agrees with {basis}: m differs by {np.abs(means['m'][-1] - theory['m']).max():.2g}.",
    )
