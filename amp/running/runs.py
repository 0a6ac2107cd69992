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
# A run has diverged when Q is this many times the prior's, or a variance is negative by more than rounding.
_DIVERGED_FACTOR, _NEGATIVE_SHARE = 100, 1e-5
_STILL_MOVING = "the overlaps have reached their level, but the predictions keep moving; a larger rank calms them"


def _start(problem: Problem, options: Options, rng: np.random.Generator) -> tuple[Array, Array]:
    """With overlap a: m = a x* + √(a - a²) z and variance 1 - a, so that m = q. A random one knows only the mean."""
    instance, a = problem.instance, options.m0
    second = np.repeat(problem.second_moments, instance.sizes)[:, None]
    noise = np.sqrt(second) * rng.standard_normal((instance.n, instance.rank))
    if problem.spec.penalty is not None:
        known = 0 if options.init == "random" else a * teacher_for(instance, options)
        return known + np.sqrt(1 - a * a) * noise, float(PENALIZED_START) * problem.temperature * second + 0 * noise
    if options.init == "random":
        means = [value_of(own.prior.moment(1), DOUBLES, problem.constants) for own in problem.spec.species]
        mean = np.repeat(means, instance.sizes)[:, None]
        spread = 1 - mean**2 / second
        return mean + np.sqrt(a * spread) * noise, (1 - a) * spread * second + 0 * noise
    return a * teacher_for(instance, options) + np.sqrt(a - a * a) * noise, (1 - a) * second + 0 * noise


class _Attempt:
    """From the start until it settles, diverges or runs out of steps."""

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

    def _is_sound(self) -> bool:
        mean, variance = self.algorithm.mean, self.algorithm.variance
        problem = self.monitor.problem
        # A loss does not know the teacher's scale.
        ceiling = _DIVERGED_FACTOR ** (1 if problem.spec.loss is None else 2) * max(problem.second_moments)
        return bool(np.mean(mean**2 + variance) < ceiling and variance.min() > -_NEGATIVE_SHARE * ceiling)

    def _has_settled(self) -> bool:
        change, tolerance = self.rows[-1]["change"], self.pace.options.tolerance
        if change < tolerance or self.pace.goes_nowhere:
            return True
        # At finite M a Gaussian matrix never stops turning, and that keeps its predictions moving a little.
        if self.monitor.align.rotates and self.pace.is_level:
            self.notes += [_STILL_MOVING] * bool(change > tolerance**0.5)
            return True
        return False

    def _iterate(self) -> str:
        algorithm, pace = self.algorithm, self.pace
        for step in track(count(1), "Passing messages", pace.options.most_steps):
            started = time.perf_counter()
            distance = algorithm.step(pace.damping)
            self.seconds.append(time.perf_counter() - started)
            if not self._is_sound():
                return DIVERGED
            self._record(distance)
            if pace.starts_to_diverge:
                return DIVERGED
            settled, is_last = self._has_settled(), step >= pace.step_limit
            if pace.options.sign_repair and not is_last and (settled or step % _REPAIR_EVERY == 0):
                wrong = wrong_signs(algorithm.problem, algorithm.fields, algorithm.precision)
                algorithm.flip(wrong)
                settled &= not len(wrong)
            if settled or is_last:
                break
            pace.adapt()
        return CONVERGED if settled else OUT_OF_STEPS

    @property
    def advice(self) -> str | None:
        steps, half = len(self.seconds), self.pace.damping / 2
        if self.status == DIVERGED:
            # A run that was free to lower its damping has tried that.
            more_damping = f"damping {half:g}, " * (self.pace.damping == self.pace.options.damping)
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
    """One that diverges, or starts to, begins again with half the damping, unless the user set that."""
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
    lowered = [f"the damping was lowered to {pace.damping:g}, against oscillation or divergence"]
    notes = attempt.notes[-1:] + lowered * (pace.damping < options.damping)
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
