"""Whether runs agree with the theory, and if not, which size to raise. The theory holds for N ≫ M ≫ 1."""

import numpy as np

from amp.running.estimates import DIVERGED, OUT_OF_STEPS
from amp.running.outcomes import Outcome, final
from amp.running.parallel import Task
from numerics.methods.arithmetic import Array

# Agreement means within these margins, each widened by up to so many standard errors.
OVERLAP_MARGIN, ERROR_MARGIN, _ERRORS = 0.02, 0.05, 3
LEAST_RANK, LEAST_RATIO = 30, 5
# With F = 1, M/N moves the overlap of a Gaussian matrix about so many times as far as 1/M does.
_WEIGHT_OF_LOOPS = 5


def _lacks_vectors(task: Task) -> bool:
    layout = task.layout
    return min(layout.sizes) < LEAST_RATIO * layout.rank and any(k.order > 1 for k in task.spec.interactions)


def size_warnings(task: Task) -> list[str]:
    rank, ratio = task.layout.rank, min(task.layout.sizes) / task.layout.rank
    small_rank = f"M = {rank} is too small for the theory, which needs M ≫ 1; use a rank of {LEAST_RANK} or more"
    few_vectors = f"N/M = {ratio:.3g} is too small for the theory, which needs N ≫ M; use N/M of {LEAST_RATIO} or more"
    return [small_rank] * (rank < LEAST_RANK) + [few_vectors] * _lacks_vectors(task)


def _remedy(task: Task, is_within_scatter: bool) -> str:
    """The corrections are of order 1/M and, for a matrix with F = 1, M/N. With others N need only be well above M."""
    rank, n = task.layout.rank, min(task.layout.sizes)
    has_loops = task.spreading == "none" and any(k.order == 2 for k in task.spec.interactions)
    if is_within_scatter:
        return "raise n, or the number of instances: they scatter by as much as that"
    if _lacks_vectors(task):
        return f"raise n: N/M is only {n / rank:.3g}"
    if has_loops and _WEIGHT_OF_LOOPS * rank / n > 1 / rank:
        return f"raise n: with F = 1 the larger correction is that of M/N = {rank / n:.2g}"
    remedy = f"raise the rank: the leading correction is 1/M = {1 / rank:.2g}"
    is_passed = task.options.algorithm != "mc" and not task.spec.minimizes
    return remedy + ", and the algorithm mc tells how much of it is message passing's own" * is_passed


def _is_explained(difference: Array, margin: Array, excess: Array) -> bool:
    """Whether an overlap is within the margin of the theory, once that is shifted by up to the excess."""
    return bool(((np.minimum(excess, 0) - margin <= difference) & (difference <= np.maximum(excess, 0) + margin)).all())


def verdict(
    task: Task, outcomes: list[Outcome], theory: dict[str, Array], start: dict[str, Array], basis: str
) -> tuple[bool, str]:
    statuses, (means, errors) = [own["status"] for own in outcomes], final(outcomes)
    if DIVERGED in statuses:
        lost = f"{statuses.count(DIVERGED)} of {len(statuses)} runs diverged"
        return False, f"No agreement: {lost}. If more damping does not help, {_remedy(task, False)}."
    # Where the test error is near 0, a share of it is no margin; a share of its starting size is.
    floor = OVERLAP_MARGIN / 2 * np.max([start["test_mse"], theory["test_mse"], np.prod(start["Q"])])
    margins = {
        **dict.fromkeys(
            "mqQ", OVERLAP_MARGIN * (start["Q"] if task.spec.loss is None else np.maximum(start["Q"], theory["Q"]))
        ),
        "test_mse": np.maximum(ERROR_MARGIN * theory["test_mse"], floor),
    }
    gaps = {name: np.abs(mean - theory[name]) for name, mean in means.items()}
    chance = {name: _ERRORS * np.nan_to_num(error) for name, error in errors.items()}
    allowed = {name: margins[name] + np.minimum(chance[name], margins[name]) for name in gaps}
    # At p = 1 there are few components. The teachers' mean square then scatters, and takes the overlaps with it.
    excess = np.mean([own.get("teacher_excess", [0.0] * len(start["Q"])) for own in outcomes], axis=0)
    beyond = [name for name, gap in gaps.items() if not (gap <= allowed[name]).all()]
    off = [
        name
        for name in beyond
        if name == "test_mse" or not _is_explained(means[name] - theory[name], allowed[name], excess)
    ]
    if off:
        remedy = _remedy(task, all((gaps[name] <= chance[name]).all() for name in off))
        is_unfinished = OUT_OF_STEPS in statuses and "fixed point" in basis
        # The line m = q can be unstable without damping, and then no size helps. A small M parts m from q too,
        # but leaves Q alone.
        if "Q" in off and task.options.algorithm != "mc" and task.options.damping == 1 and not task.spec.mismatched:
            remedy = f"try damping, as the run has left the line m = q with Q fixed; then {remedy}"
        listed = ", ".join(f"{name} by {gaps[name].max():.3g}" for name in off)
        remedy = f"If more steps do not help, {remedy}" if is_unfinished else remedy[0].upper() + remedy[1:]
        words = f"The simulation does not agree with {basis}: it is off in {listed}. {remedy}."
        words += " One instance does not show how much instances scatter." * (len(outcomes) == 1)
    else:
        words = f"The simulation agrees with {basis}: m differs by {gaps['m'].max():.2g}."
        if beyond:
            words += f" This allows for the teachers' mean square, which is {np.abs(excess).max():.2g} off the prior's."
    if task.options.algorithm == "mc":
        words += _on_the_chains(task, means, OUT_OF_STEPS not in statuses)
    return not off, words


def _on_the_chains(task: Task, means: dict[str, Array], has_equilibrated: bool) -> str:
    if not has_equilibrated:
        return " The chains have not equilibrated, so their errors are too small."
    if task.spec.mismatched:
        return " The chains pass the tests of equilibrium."
    return f" The chains pass the tests of equilibrium, with m = q to {np.abs(means['m'] - means['q']).max():.2g}."
