"""λ and the noise of a table by empirical Bayes with early stopping, from its training entries alone.

λ is raised slowly toward the value at which the evidence is stationary, ⟨g²⟩ = ⟨-∂g⟩, which is right for data that are
like the model. On other data, or at too high a rank, that overfits, so λ stops where the validation error rises.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from amp.algorithms.kernels import Kernels
from amp.algorithms.pattern_step import Pattern
from amp.completing.offsets import Offsets, fitted_offsets
from amp.completing.table_fits import Diverged, Snapshot, TableFit, averaged_prediction
from amp.instances.entries import Entries
from amp.instances.finite_system import FiniteSystem
from numerics.methods.arithmetic import Array
from numerics.progress import track
from symbolic.errors import NoAnswerError
from symbolic.models.spec import Spec

# This fraction of the training entries is set aside to choose λ, and is used again in the final fit.
_VALIDATION_SHARE = 0.1
# A fit that diverges is repeated with the next of these dampings.
_DAMPINGS = (1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32)
# The evidence says nothing about λ until the fit has a signal, so it is used only from the first of these values at
# which a signal is detectable.
_TRIED_LAMBDAS = ("1/4", "1/2", "1", "2", "3")
# A signal counts as detectable when a small overlap grows by this factor in a step, well past the Kesten-Stigum bound.
_THRESHOLD_MARGIN = 2
# Real data can have a signal below the detectable λ, so a matrix starts at that λ divided by this.
_MATRIX_START_DIVISOR = 4
# In a matrix a small overlap grows by itself, so the random start has this self-overlap q.
_SMALL_OVERLAP = 0.01
# In a tensor a small overlap dies out and any start can fail, so starts with these self-overlaps are tried in turn.
_TENSOR_OVERLAPS = (0.3, 0.6, 0.8, 0.9, 0.8, 0.9)
# Two starts have reached the same fit if their validation errors differ by less than this fraction.
_SAME_FIT = 0.01
# Predictions are averaged over snapshots, which are this many undamped steps apart so that they differ.
_SNAPSHOT_SPACING = 3
# A window has only this many snapshots, because many windows are needed to choose λ.
_WINDOW_SNAPSHOTS = 3
# The final predictions are made once, so they can average this many.
_FINAL_SNAPSHOTS = 8
# A fit that never becomes steady is stopped after this many windows.
_MOST_WINDOWS = 60
# In a window λ rises by at most this factor, so that the validation error is seen at each stage.
_LAMBDA_GROWTH = 1.25
# One window can mislead, so λ stops rising only after this many in a row that are steady, or clearly worse.
_PATIENCE = 3
# A window is steady only if λ has changed by less than this fraction since the one before.
_LAMBDA_TOLERANCE = 0.03
# A window is steady only if the validation error has also changed by less than this fraction.
_ERROR_TOLERANCE = 0.005
# A rise in the validation error of fewer standard errors than this may be chance.
_STANDARD_ERRORS = 1.5
# A gain in the validation error below this fraction is ignored, because it is lost again to overfitting.
_LEAST_GAIN = 0.005
# The logarithm of a calibration factor is bounded by this, since the likelihood can be highest at a factor of 0.
_LARGEST_LOG_FACTOR = 12
# This is the likelihood-ratio test at 5%: two free factors raise the log-likelihood by this much once in 20 by chance.
_LEAST_LIKELIHOOD_GAIN = 3
# On fewer entries, factors that were fitted to chance would do more harm than right ones do good.
_FEWEST_TO_CALIBRATE = 100


class Learned(NamedTuple):
    snapshots: list[Snapshot]
    # The parts of the last snapshot's predictive variance are multiplied by these factors.
    calibration: Array
    # These are fitted without any factors, as a baseline.
    offsets: Offsets
    damping: float
    settled: bool

    @property
    def has_factors(self) -> bool:
        return bool(np.mean(self.snapshots[-1].mean ** 2) > _SMALL_OVERLAP**2)

    def predicted(self, edges: Array) -> Array:
        return averaged_prediction(self.snapshots, edges)

    def deviations(self, edges: Array) -> Array:
        """The standard deviation of a new observation about its prediction."""
        return np.sqrt(self.calibration @ self.snapshots[-1].variances(edges))


def _detectable_lambda(spec: Spec, system: FiniteSystem) -> float:
    for lam in _TRIED_LAMBDAS:
        at = spec.at({"lambda": lam})
        if (Pattern(at, system).critical_rank() or 0) > _THRESHOLD_MARGIN * system.rank:
            break
    return float(at.parameter("lambda").typical)


class _Window(NamedTuple):
    last: Snapshot
    # These are the squared errors on the validation entries.
    squared_errors: Array

    def is_clearly_worse_than(self, other: "_Window") -> bool:
        losses = self.squared_errors - other.squared_errors
        by_chance = _STANDARD_ERRORS * losses.std() / math.sqrt(len(losses))
        return bool(losses.mean() > max(by_chance, _LEAST_GAIN * other.squared_errors.mean()))

    def is_close_to(self, other: "_Window") -> bool:
        lambdas, errors = zip(
            *((window.last.lam, window.squared_errors.mean() + window.last.noise**2) for window in (self, other)),
            strict=True,
        )
        return math.isclose(*lambdas, rel_tol=_LAMBDA_TOLERANCE) and math.isclose(*errors, rel_tol=_ERROR_TOLERANCE)


def _window(fit: TableFit, validation: Entries, ceiling: float | None) -> _Window:
    snapshots = [fit.advanced(_SNAPSHOT_SPACING, ceiling) for _ in range(_WINDOW_SNAPSHOTS)]
    return _Window(snapshots[-1], (validation.values - averaged_prediction(snapshots, validation.edges)) ** 2)


def _raise_lambda(fit: TableFit, validation: Entries, detectable: float, rng: np.random.Generator) -> _Window:
    """The window at which the evidence is stationary, unless that is clearly worse than the best one.

    Below the λ `detectable` the evidence is not used, and λ rises by a fixed factor.
    """
    best = last = _window(fit, validation, None)
    worse_count = steady_count = 0
    for _ in track(range(_MOST_WINDOWS), "Learning lambda"):
        higher = _LAMBDA_GROWTH * fit.state.lam
        if higher <= detectable:
            fit.move_to(higher, _SMALL_OVERLAP, rng)
        else:
            detectable = 0
        window = _window(fit, validation, None if detectable else higher)
        best = window if window.squared_errors.mean() < (1 - _LEAST_GAIN) * best.squared_errors.mean() else best
        worse_count = worse_count + 1 if window.is_clearly_worse_than(best) else 0
        steady_count = steady_count + 1 if window.is_close_to(last) else 0
        last = window
        if max(worse_count, steady_count) >= _PATIENCE:
            break
    return last if steady_count and not worse_count and not last.last.has_largest_lambda else best


def _converges(fit: TableFit, judged: Entries) -> bool:
    windows = (_window(fit, judged, None) for _ in track(range(_MOST_WINDOWS), "Passing messages"))
    return any(later.is_close_to(earlier) for earlier, later in pairwise(windows))


def _calibration(variances: Array, squared_errors: Array) -> Array:
    """Factors for the parts of the variance. They are 1 unless others are clearly likelier on these squared errors."""

    def factors(logs: Array) -> Array:
        return np.append(np.exp(logs), 1)

    def cost(logs: Array) -> float:
        total = factors(logs) @ variances
        return float(np.sum(squared_errors / total + np.log(total)) / 2)

    if len(squared_errors) < _FEWEST_TO_CALIBRATE:
        return factors(np.zeros(2))
    best = minimize(
        cost,
        np.zeros(2),
        method="Nelder-Mead",
        bounds=[(-_LARGEST_LOG_FACTOR, _LARGEST_LOG_FACTOR)] * 2,
        options={"initial_simplex": np.tri(3, 2, -1)},
    )
    is_significant = cost(np.zeros(2)) - best.fun > _LEAST_LIKELIHOOD_GAIN
    return factors(best.x if is_significant else np.zeros(2))


class _Restart(NamedTuple):
    """The result of one random start: the window that validation chose, and its refit on all training entries."""

    chosen: _Window
    snapshots: list[Snapshot]
    settled: bool
    damping: float


def _best(restarts: Iterable[_Restart], baseline_error: float) -> _Restart | None:
    """The restart with the least validation error. No more are made once two have reached the same good fit."""
    best, least = None, math.inf
    for restart in restarts:
        error = restart.chosen.squared_errors.mean()
        if math.isclose(error, least, rel_tol=_SAME_FIT) and error < baseline_error / 2:
            break
        best, least = (restart, error) if error < least else (best, least)
    return best


@np.errstate(all="ignore")
def learn(spec: Spec, system: FiniteSystem, kernels: Kernels, rng: np.random.Generator) -> Learned:
    """`spec` has a species for each column, and priors and noise of unit variance. Held-out entries are not read."""
    (training,), sizes = system.observed, system.sizes
    order = rng.permutation(len(training))
    validation, rest = (
        training[np.sort(part)] for part in np.split(order, [math.ceil(_VALIDATION_SHARE * len(order))])
    )
    offsets, detectable = fitted_offsets(rest, sizes), _detectable_lambda(spec, system)
    lam, overlaps = (
        (detectable / _MATRIX_START_DIVISOR, (_SMALL_OVERLAP,)) if len(sizes) == 2 else (detectable, _TENSOR_OVERLAPS)
    )

    def restart_from(q: float) -> _Restart | None:
        mean = math.sqrt(q) * rng.standard_normal((system.n, system.rank))
        start = Snapshot(offsets, lam, mean, np.full_like(mean, 1 - q))
        for damping in _DAMPINGS:
            with suppress(Diverged):
                chosen = _raise_lambda(
                    TableFit(spec, sizes, rest, start, kernels, damping), validation, detectable, rng
                )
                fit = TableFit(spec, sizes, training, chosen.last, kernels, damping)
                settled = _converges(fit, validation)
                return _Restart(
                    chosen, [fit.advanced(_SNAPSHOT_SPACING) for _ in range(_FINAL_SNAPSHOTS)], settled, damping
                )
        return None

    best = _best(filter(None, map(restart_from, overlaps)), offsets.residual_variance)
    if best is None:
        raise NoAnswerError("message passing diverged at every damping; try another rank")
    chosen, snapshots, settled, damping = best
    before, after = (snapshot.variances(validation.edges) for snapshot in (chosen.last, snapshots[-1]))
    # On data unlike the model the variances can grow during the refit, although more entries should shrink them.
    calibration = _calibration(before, chosen.squared_errors) * np.minimum(before.mean(axis=1) / after.mean(axis=1), 1)
    return Learned(snapshots, calibration, fitted_offsets(training, sizes), damping, settled)
