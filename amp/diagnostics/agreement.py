"""Whether runs agree with the theory, and if not, which size to raise. The theory holds for N ≫ M ≫ 1."""

import numpy as np

from amp.running.estimates import DIVERGED, OUT_OF_STEPS
from amp.running.outcomes import Outcome, final
from amp.running.parallel import Task
from numerics.methods.arithmetic import Array

# An overlap agrees with the theory within this fraction of Q, which leaves room for finite-size corrections.
OVERLAP_MARGIN = 0.02
# The test error agrees within this fraction of its theoretical value.
ERROR_MARGIN = 0.05
# To allow for the scatter of instances, a margin is widened by this many standard errors, but at most doubled.
_STANDARD_ERRORS = 3
# Below this rank the corrections in 1/M can exceed the margins, and the user is warned.
LEAST_RANK = 30
# Below this N/M the graph is too dense for the theory, and the user is warned.
LEAST_RATIO = 5
# With F = 1, the correction in M/N to the overlap of a Gaussian matrix has about this many times the coefficient of
# the correction in 1/M.
_WEIGHT_OF_LOOPS = 5


def _lacks_vectors(task: Task) -> bool:
    layout = task.layout
    return min(layout.sizes) < LEAST_RATIO * layout.rank and any(k.order > 1 for k in task.spec.interactions)


def size_warnings(task: Task) -> list[str]:
    rank, ratio = task.layout.rank, min(task.layout.sizes) / task.layout.rank
    small_rank = f"M = {rank} is too small for the theory, which needs M ≫ 1; use a rank of {LEAST_RANK} or more"
    few_vectors = f"N/M = {ratio:.3g} is too small for the theory, which needs N ≫ M; use N/M of {LEAST_RATIO} or more"
    return ([small_rank] if rank < LEAST_RANK else []) + ([few_vectors] if _lacks_vectors(task) else [])


def _remedy(task: Task, is_within_scatter: bool) -> str:
    """Which size to raise. Corrections are of order 1/M and, for a matrix with F = 1, also M/N.

    In other models N need only be well above M.
    """
    rank, n = task.layout.rank, min(task.layout.sizes)
    has_loops = task.spreading == "none" and any(k.order == 2 for k in task.spec.interactions)
    if is_within_scatter:
        return "raise n, or the number of instances: they scatter by as much as that"
    if _lacks_vectors(task):
        return f"raise n: N/M is only {n / rank:.3g}"
    if has_loops and _WEIGHT_OF_LOOPS * rank / n > 1 / rank:
        return f"raise n: with F = 1 the larger correction is that of M/N = {rank / n:.2g}"
    remedy = f"raise the rank: the leading correction is 1/M = {1 / rank:.2g}"
    if task.options.algorithm != "mc" and not task.spec.minimizes:
        remedy += ", and the algorithm mc tells how much of it is message passing's own"
    return remedy


def _is_explained(difference: Array, margin: Array, excess: Array) -> bool:
    """Whether an overlap is within the margin of the theory, once that is shifted by up to the excess."""
    return bool(((np.minimum(excess, 0) - margin <= difference) & (difference <= np.maximum(excess, 0) + margin)).all())


def verdict(
    task: Task, outcomes: list[Outcome], theory: dict[str, Array], start: dict[str, Array], basis: str
) -> tuple[bool, str]:
    statuses, (means, errors) = [run["status"] for run in outcomes], final(outcomes)
    if DIVERGED in statuses:
        lost = f"{statuses.count(DIVERGED)} of {len(statuses)} runs diverged"
        return False, f"No agreement: {lost}. If more damping does not help, {_remedy(task, False)}."
    # A relative margin vanishes with the test error, so the margin is at least a fraction of the starting error.
    floor = OVERLAP_MARGIN / 2 * np.max([start["test_mse"], theory["test_mse"], np.prod(start["Q"])])
    margins = {
        **dict.fromkeys(
            "mqQ", OVERLAP_MARGIN * (start["Q"] if task.spec.loss is None else np.maximum(start["Q"], theory["Q"]))
        ),
        "test_mse": np.maximum(ERROR_MARGIN * theory["test_mse"], floor),
    }
    gaps = {name: np.abs(mean - theory[name]) for name, mean in means.items()}
    chance = {name: _STANDARD_ERRORS * np.nan_to_num(error) for name, error in errors.items()}
    allowed = {name: margins[name] + np.minimum(chance[name], margins[name]) for name in gaps}
    # At p = 1 there are few components. The teachers' mean square then scatters, and takes the overlaps with it.
    excess = np.mean([run.get("teacher_excess", [0.0] * len(start["Q"])) for run in outcomes], axis=0)
    beyond = [name for name, gap in gaps.items() if not (gap <= allowed[name]).all()]
    disagreeing = [
        name
        for name in beyond
        if name == "test_mse" or not _is_explained(means[name] - theory[name], allowed[name], excess)
    ]
    if disagreeing:
        remedy = _remedy(task, all((gaps[name] <= chance[name]).all() for name in disagreeing))
        is_unfinished = OUT_OF_STEPS in statuses and "fixed point" in basis
        # The Nishimori line m = q can be unstable without damping, and then no size helps. A small M also separates m
        # from q, but leaves Q alone.
        if (
            "Q" in disagreeing
            and task.options.algorithm != "mc"
            and task.options.damping == 1
            and not task.spec.mismatched
        ):
            remedy = f"try damping, as the run has left the line m = q with Q fixed; then {remedy}"
        listed = ", ".join(f"{name} by {gaps[name].max():.3g}" for name in disagreeing)
        remedy = f"If more steps do not help, {remedy}" if is_unfinished else remedy[0].upper() + remedy[1:]
        text = f"The simulation does not agree with {basis}: it is off in {listed}. {remedy}."
        if len(outcomes) == 1:
            text += " One instance does not show how much instances scatter."
    else:
        text = f"The simulation agrees with {basis}: m differs by {gaps['m'].max():.2g}."
        if beyond:
            text += f" This allows for the teachers' mean square, which is {np.abs(excess).max():.2g} off the prior's."
    if task.options.algorithm == "mc":
        text += _equilibration_remark(task, means, OUT_OF_STEPS not in statuses)
    return not disagreeing, text


def _equilibration_remark(task: Task, means: dict[str, Array], has_equilibrated: bool) -> str:
    if not has_equilibrated:
        return " The chains have not equilibrated, so their errors are too small."
    if task.spec.mismatched:
        return " The chains pass the tests of equilibrium."
    return f" The chains pass the tests of equilibrium, with m = q to {np.abs(means['m'] - means['q']).max():.2g}."
