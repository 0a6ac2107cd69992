"""One run of Monte Carlo: two chains, until the later half of their sweeps is in equilibrium."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from amp.algorithms.problem import Problem
from amp.running.estimates import CONVERGED, OUT_OF_STEPS, Estimate, concluded
from amp.running.monitor import Monitor, by_name
from amp.running.options import Options, kernels_of, sweeps_of, teacher_for
from amp.sampling.chain import Chain
from amp.sampling.equilibration import SPREAD, TimeAverage, time_average, why_not_equilibrated
from amp.sampling.posterior import Posterior
from amp.sampling.proposals import Proposals
from numerics.methods.arithmetic import Array
from numerics.progress import track

# In a run of fewer sweeps, the second half is too short for the tests of equilibrium.
_LEAST_SWEEPS = 60


def _chains(problem: Problem, options: Options, rng: np.random.Generator) -> list[Chain]:
    """Each component starts as the teacher's with the chance m0, and else as a draw from the student's prior."""
    posterior, instance = Posterior(problem), problem.instance
    sweeps, proposals = (
        sweeps_of(options.backend)(posterior),
        [Proposals(prior, problem.constants) for prior in problem.priors],
    )
    chains = []
    for chain_rng in rng.spawn(2):
        start = np.empty((instance.n, instance.rank))
        for proposal, block in zip(proposals, problem.blocks, strict=True):
            start[block] = proposal.draw(start[block].size, chain_rng).reshape(-1, instance.rank)
            if options.init != "random":
                known = proposal.allowed(teacher_for(instance, options)[block], chain_rng)
                start[block] = np.where(chain_rng.random(known.shape) < options.m0, known, start[block])
        chains.append(Chain(posterior, sweeps, proposals, start, chain_rng))
    return chains


class _Window:
    """Sweeps that are averaged together. Samples are aligned first, or a symmetry would average them to 0."""

    def __init__(self, chains: list[Chain], monitor: Monitor) -> None:
        self.chains, self.monitor, self.rows = chains, monitor, list[dict[str, Any]]()
        self.starts = [chain.state.copy() for chain in chains]
        # For each chain, the sums of its samples and of their squares.
        self.moments = np.zeros((len(chains), 2, *chains[0].state.shape))

    def add(self, index: int) -> None:
        sums, squares = self.moments[index]
        sample = self.monitor.align(sums if self.rows else self.starts[0], self.chains[index].state)
        sums += sample
        squares += sample * sample

    def averages(self) -> dict[str, TimeAverage]:
        measured = by_name(self.rows)
        return {
            name: time_average(series) for name, series in {**measured, SPREAD: measured["Q"] - measured["q"]}.items()
        }

    def autocorrelation(self) -> Array:
        """The overlap of a chain with its own state at the start of this window."""
        pairs = zip(self.starts, self.chains, strict=True)
        return np.mean([self.monitor.aligned_overlaps(start, chain.state) for start, chain in pairs], axis=0)

    def mean_and_variance(self) -> tuple[Array, Array]:
        mean, second = self.moments.mean(axis=0) / len(self.rows)
        return mean, np.maximum(second - mean**2, 0)


def _measured(chains: list[Chain], monitor: Monitor) -> dict[str, Any]:
    teacher, (first, second) = monitor.problem.instance.teacher, (chain.state for chain in chains)
    row: dict[str, Any] = {}
    if teacher is not None:
        row["m"] = (monitor.aligned_overlaps(teacher, first) + monitor.aligned_overlaps(teacher, second)) / 2
    row.update(
        q=monitor.aligned_overlaps(first, second),
        Q=(monitor.overlaps(first, first) + monitor.overlaps(second, second)) / 2,
    )
    if monitor.targets is not None:
        # The chains are independent, so this is the error of the posterior mean, with no bias.
        row["test_mse"] = np.mean(
            (monitor.predictions(first) - monitor.targets) * (monitor.predictions(second) - monitor.targets)
        )
    return row


def _why_not_converged(window: _Window, earlier: _Window | None, tolerance: float) -> str | None:
    problem = window.monitor.problem
    if count := max(chain.contradictions for chain in window.chains):
        return f"a chain contradicts {count} observations"
    if earlier is None or min(chain.age for chain in window.chains) < len(window.rows):
        return "it has had too few sweeps to tell"
    before = {name: average.mean for name, average in earlier.averages().items() if name != "test_mse"}
    allowed = tolerance * np.array(problem.second_moments)
    return why_not_equilibrated(
        window.averages(), before, window.autocorrelation(), allowed, not problem.spec.mismatched
    )


def _checkpoints(most: int) -> list[int]:
    """The sweeps after which equilibrium is tested. Each is twice the one before."""
    ends = [most, most // 2]
    while ends[-1] >= _LEAST_SWEEPS:
        ends.append(ends[-1] // 2)
    return [end for end in reversed(ends) if end]


@np.errstate(all="ignore")
def run_chains(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    chains, monitor = _chains(problem, options, rng), Monitor(problem, kernels_of(options.backend))
    rows, seconds, checkpoints = [_measured(chains, monitor)], [], _checkpoints(options.steps)
    window, earlier = _Window(chains, monitor), None

    def advance(index: int) -> None:
        started = time.perf_counter()
        chains[index].sweep()
        seconds.append(time.perf_counter() - started)
        window.add(index)

    for sweep in track(range(1, options.steps + 1), "Sampling"):
        chains[0].sweeps.run_in_parallel(advance, len(chains))
        rows.append(_measured(chains, monitor))
        window.rows.append(rows[-1])
        if sweep in checkpoints:
            reason = _why_not_converged(window, earlier if sweep >= _LEAST_SWEEPS else None, options.tolerance)
            if reason is None or sweep == options.steps:
                break
            window, earlier = _Window(chains, monitor), window
    advice = None
    if reason:
        advice = f"the chains had not equilibrated after {sweep} sweeps: {reason}; allow more steps"
        if options.init != "informative" and problem.instance.teacher is not None:
            advice += ", or start from the teacher with init informative"
    estimate = concluded(
        problem,
        options,
        OUT_OF_STEPS if reason else CONVERGED,
        advice,
        window.mean_and_variance(),
        by_name(rows),
        seconds,
    )
    averages = {name: average for name, average in window.averages().items() if name != SPREAD}
    return replace(
        estimate,
        averages={name: average.mean for name, average in averages.items()},
        errors={name: average.error for name, average in averages.items()},
        correlation_time=float(max(averages[name].correlation_time.max() for name in averages if name in "mq")),
    )
