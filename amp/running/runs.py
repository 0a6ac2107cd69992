"""One run of message passing, from its start to its end as converged, out of steps or diverged."""

import time
from itertools import count
from typing import Any

import numpy as np

from amp.algorithms.ensemble_step import PENALIZED_START
from amp.algorithms.gamp import Gamp
from amp.algorithms.overlaps import wrong_signs
from amp.algorithms.problem import Problem
from amp.algorithms.rbp import Rbp
from amp.running.chain_runs import run_chains
from amp.running.estimates import CONVERGED, DIVERGED, OUT_OF_STEPS, Estimate, concluded
from amp.running.monitor import Monitor, by_name
from amp.running.options import Options, kernels_of, teacher_for
from amp.running.pacing import Pace
from numerics.compile.compiled import value_of
from numerics.methods.arithmetic import DOUBLES, Array
from numerics.progress import track

# A flipped component needs about this many steps to recover before its sign is judged again.
_REPAIR_EVERY = 20
# A run has diverged when Q exceeds the prior's second moment by this factor.
_DIVERGED_FACTOR = 100
# Rounding can make a variance slightly negative. Beyond this fraction of the limit on Q, the run has diverged.
_NEGATIVE_SHARE = 1e-5
_STILL_MOVING = "the overlaps have reached their level, but the predictions keep moving; a larger rank calms them"


def _start(problem: Problem, options: Options, rng: np.random.Generator) -> tuple[Array, Array]:
    """With overlap a, m = a x* + √(a - a²) z and the variance is 1 - a, so that m = q.

    A random start uses only the mean of the prior, and nothing of the teacher.
    """
    instance, a = problem.instance, options.m0
    second = np.repeat(problem.second_moments, instance.sizes)[:, None]
    noise = np.sqrt(second) * rng.standard_normal((instance.n, instance.rank))
    if problem.spec.penalty is not None:
        known = 0 if options.init == "random" else a * teacher_for(instance, options)
        return known + np.sqrt(1 - a * a) * noise, float(PENALIZED_START) * problem.temperature * second + 0 * noise
    if options.init == "random":
        means = [value_of(species.prior.moment(1), DOUBLES, problem.constants) for species in problem.spec.species]
        mean = np.repeat(means, instance.sizes)[:, None]
        spread = 1 - mean**2 / second
        return mean + np.sqrt(a * spread) * noise, (1 - a) * spread * second + 0 * noise
    return a * teacher_for(instance, options) + np.sqrt(a - a * a) * noise, (1 - a) * second + 0 * noise


class _Attempt:
    """The iteration from the start until it converges, diverges or runs out of steps."""

    def __init__(self, algorithm: Gamp | Rbp, monitor: Monitor, pace: Pace, start: tuple[Array, Array]) -> None:
        self.algorithm, self.monitor, self.pace = algorithm, monitor, pace
        self.rows, self.seconds, self.notes = list[dict[str, Any]](), list[float](), list[str]()
        algorithm.start(*start)
        self._record(np.nan)
        self.status = self._iterate()

    def _record(self, distance: float) -> None:
        monitor, teacher = self.monitor, self.monitor.problem.instance.teacher
        self.mean, self.variance = self.algorithm.mean, self.algorithm.variance
        q, predictions = monitor.overlaps(self.mean, self.mean), monitor.predictions(self.mean)
        row: dict[str, Any] = {} if teacher is None else {"m": monitor.aligned_overlaps(teacher, self.mean)}
        row.update(q=q, Q=q + [self.variance[block].mean() for block in monitor.problem.measured])
        if monitor.targets is not None:
            row["test_mse"] = np.mean((predictions - monitor.targets) ** 2)
        self.rows.append(
            {**row, "change": self.pace.follow(predictions, q), "D": distance, "damping": self.pace.damping}
        )

    def _is_bounded(self) -> bool:
        mean, variance = self.algorithm.mean, self.algorithm.variance
        problem = self.monitor.problem
        # A loss does not know the teacher's scale.
        ceiling = _DIVERGED_FACTOR ** (1 if problem.spec.loss is None else 2) * max(problem.second_moments)
        return bool(np.mean(mean**2 + variance) < ceiling and variance.min() > -_NEGATIVE_SHARE * ceiling)

    def _has_converged(self) -> bool:
        change, tolerance = self.rows[-1]["change"], self.pace.options.tolerance
        if change < tolerance or self.pace.only_fluctuates:
            return True
        # At finite M a Gaussian matrix never stops rotating, and that keeps its predictions moving a little.
        if self.monitor.align.rotates and self.pace.has_reached_plateau:
            if change > tolerance**0.5:
                self.notes.append(_STILL_MOVING)
            return True
        return False

    def _iterate(self) -> str:
        algorithm, pace = self.algorithm, self.pace
        for step in track(count(1), "Passing messages", pace.options.most_steps):
            started = time.perf_counter()
            distance = algorithm.step(pace.damping)
            self.seconds.append(time.perf_counter() - started)
            if not self._is_bounded():
                return DIVERGED
            self._record(distance)
            if pace.starts_to_diverge:
                return DIVERGED
            converged, is_last = self._has_converged(), step >= pace.step_limit
            if pace.options.sign_repair and not is_last and (converged or step % _REPAIR_EVERY == 0):
                wrong = wrong_signs(algorithm.problem, algorithm.fields, algorithm.precision)
                algorithm.flip(wrong)
                converged &= not len(wrong)
            if converged or is_last:
                break
            pace.adapt()
        return CONVERGED if converged else OUT_OF_STEPS

    @property
    def advice(self) -> str | None:
        steps, half = len(self.seconds), self.pace.damping / 2
        if self.status == DIVERGED:
            # A run that was free to lower its damping has tried that.
            more_damping = f"damping {half:g}, " if self.pace.damping == self.pace.options.damping else ""
            return (
                f"message passing diverged at step {steps}; try {more_damping}a larger rank, "
                "or check that lambda and the noise match the scale of the data"
            )
        if self.status == OUT_OF_STEPS:
            return f"it had not settled after {steps} steps; allow more steps, or try damping {half:g}"
        return None


def run(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    return (run_chains if options.algorithm == "mc" else _pass_messages)(problem, options, rng)


@np.errstate(all="ignore")
def _pass_messages(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    """A run that diverges, or starts to, begins again with half the damping, unless the user set the damping."""
    start, kernels = _start(problem, options, rng), kernels_of(options.backend)
    extra_term = problem.spec.mismatched and not options.printed_a
    algorithm = Rbp(problem, extra_term) if options.algorithm == "rbp" else Gamp(problem, extra_term, kernels)
    monitor, damping = Monitor(problem, kernels), options.damping
    while True:
        pace = Pace(options, damping, max(problem.signal_variances))
        attempt = _Attempt(algorithm, monitor, pace, (start[0].copy(), start[1]))
        if attempt.status != DIVERGED or not pace.can_lower:
            break
        damping = pace.damping / 2
    notes = attempt.notes[-1:]
    if pace.damping < options.damping:
        notes.append(f"the damping was lowered to {pace.damping:g}, against oscillation or divergence")
    return concluded(
        problem,
        options,
        attempt.status,
        attempt.advice,
        (attempt.mean, attempt.variance),
        by_name(attempt.rows),
        attempt.seconds,
        notes,
    )


def generator(seed: int, number: int, purpose: int) -> np.random.Generator:
    """An independent stream for each instance: purpose 0 draws it, 1 the start, and 2 data to compare with."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number, purpose)))
