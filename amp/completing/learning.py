"""λ and the noise of a table, from its training entries alone.

λ climbs slowly toward the value at which the evidence is stationary, which is right for data that are like the model.
On others, or at too high a rank, that overfits, so the climb stops where it does harm on entries that were set aside.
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

_SET_ASIDE = 0.1
_DAMPINGS = (1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32)
# The evidence says nothing until there is a signal. It is heard from the first λ at which a faint one grows so fast.
_TRIED_LAMBDAS, _GROWTH = ("1/4", "1/2", "1", "2", "3"), 2
# Real data can hold a signal below that, so a matrix starts so many times lower.
_LOWER = 4
# The overlap of a random start with itself. In a tensor a faint one dies out and any can, so several are tried.
_FAINT, _IN_A_TENSOR = 0.01, (0.3, 0.6, 0.8, 0.9, 0.8, 0.9)
# Two starts have found the same if their errors are this close.
_SAME_FIT = 0.01
# Predictions are averaged over snapshots so many undamped steps apart: a few in a window, and more at the end.
_SPACING, _IN_A_WINDOW, _SNAPSHOTS, _MOST_WINDOWS = 3, 3, 8, 60
# In a window λ rises by at most this factor. The climb ends after so many in a row that are level, or clearly worse.
_RUNG, _PATIENCE = 1.25, 3
# Level: λ changes by less than the first share, and the error by less than the second.
_LEVEL_LAMBDA, _LEVEL_ERROR = 0.03, 0.005
# Clearly worse: by so many standard errors, and by this share. A smaller gain is lost again to overfitting.
_CLEARLY, _WORTHWHILE = 1.5, 0.005
# The logarithm of a factor in the calibration is at most the first. Two factors gain the second by chance once in 20.
_WIDEST, _LIKELIER = 12, 3
# On fewer entries, factors that chance chose would do more harm than right ones do good.
_FEWEST_TO_CALIBRATE = 100


class Learned(NamedTuple):
    snapshots: list[Snapshot]
    # What the parts of the last one's variances are to be multiplied by.
    calibration: Array
    # Fitted without any factors.
    offsets: Offsets
    damping: float
    settled: bool

    @property
    def has_factors(self) -> bool:
        return bool(np.mean(self.snapshots[-1].mean ** 2) > _FAINT**2)

    def predicted(self, edges: Array) -> Array:
        return averaged_prediction(self.snapshots, edges)

    def deviations(self, edges: Array) -> Array:
        """Of a new observation about its prediction."""
        return np.sqrt(self.calibration @ self.snapshots[-1].variances(edges))


def _waking_lambda(spec: Spec, system: FiniteSystem) -> float:
    for lam in _TRIED_LAMBDAS:
        at = spec.at({"lambda": lam})
        if (Pattern(at, system).critical_rank() or 0) > _GROWTH * system.rank:
            break
    return float(at.parameter("lambda").typical)


class _Window(NamedTuple):
    last: Snapshot
    # The squared errors on the entries set aside.
    squares: Array

    def is_clearly_worse_than(self, other: "_Window") -> bool:
        losses = self.squares - other.squares
        by_chance = _CLEARLY * losses.std() / math.sqrt(len(losses))
        return bool(losses.mean() > max(by_chance, _WORTHWHILE * other.squares.mean()))

    def is_level_with(self, other: "_Window") -> bool:
        lambdas, errors = zip(
            *((own.last.lam, own.squares.mean() + own.last.noise**2) for own in (self, other)), strict=True
        )
        return math.isclose(*lambdas, rel_tol=_LEVEL_LAMBDA) and math.isclose(*errors, rel_tol=_LEVEL_ERROR)


def _window(fit: TableFit, aside: Entries, ceiling: float | None) -> _Window:
    snapshots = [fit.advanced(_SPACING, ceiling) for _ in range(_IN_A_WINDOW)]
    return _Window(snapshots[-1], (aside.values - averaged_prediction(snapshots, aside.edges)) ** 2)


def _climb(fit: TableFit, aside: Entries, awake: float, rng: np.random.Generator) -> _Window:
    """Where the evidence is stationary, unless that is clearly worse than the best. Below `awake` it has no say."""
    best = last = _window(fit, aside, None)
    misses = levels = 0
    for _ in track(range(_MOST_WINDOWS), "Learning lambda"):
        higher = _RUNG * fit.state.lam
        if higher <= awake:
            fit.move_to(higher, _FAINT, rng)
        else:
            awake = 0
        own = _window(fit, aside, None if awake else higher)
        best = own if own.squares.mean() < (1 - _WORTHWHILE) * best.squares.mean() else best
        misses, levels = (misses + 1) * own.is_clearly_worse_than(best), (levels + 1) * own.is_level_with(last)
        last = own
        if max(misses, levels) >= _PATIENCE:
            break
    return last if levels and not misses and not last.last.is_at_the_limit else best


def _settles(fit: TableFit, judged: Entries) -> bool:
    windows = (_window(fit, judged, None) for _ in track(range(_MOST_WINDOWS), "Passing messages"))
    return any(later.is_level_with(earlier) for earlier, later in pairwise(windows))


def _calibration(variances: Array, squares: Array) -> Array:
    """Factors for the parts of the variance. They are 1 unless others are clearly likelier on these squared errors."""

    def factors(logs: Array) -> Array:
        return np.append(np.exp(logs), 1)

    def cost(logs: Array) -> float:
        total = factors(logs) @ variances
        return float(np.sum(squares / total + np.log(total)) / 2)

    if len(squares) < _FEWEST_TO_CALIBRATE:
        return factors(np.zeros(2))
    best = minimize(
        cost,
        np.zeros(2),
        method="Nelder-Mead",
        bounds=[(-_WIDEST, _WIDEST)] * 2,
        options={"initial_simplex": np.tri(3, 2, -1)},
    )
    return factors(best.x * (cost(np.zeros(2)) - best.fun > _LIKELIER))


class _Try(NamedTuple):
    """From one start: what the climb chose, and what all training entries made of it."""

    chosen: _Window
    snapshots: list[Snapshot]
    settled: bool
    damping: float


def _best(tries: Iterable[_Try], without_factors: float) -> _Try | None:
    """No more are made once two have found the same."""
    best, least = None, math.inf
    for own in tries:
        error = own.chosen.squares.mean()
        if math.isclose(error, least, rel_tol=_SAME_FIT) and error < without_factors / 2:
            break
        best, least = (own, error) if error < least else (best, least)
    return best


@np.errstate(all="ignore")
def learn(spec: Spec, system: FiniteSystem, kernels: Kernels, rng: np.random.Generator) -> Learned:
    """`spec` has a species for each column, and priors and noise of unit variance. Held-out entries are not read."""
    (training,), sizes = system.observed, system.sizes
    order = rng.permutation(len(training))
    aside, rest = (training[np.sort(own)] for own in np.split(order, [math.ceil(_SET_ASIDE * len(order))]))
    offsets, awake = fitted_offsets(rest, sizes), _waking_lambda(spec, system)
    lam, overlaps = (awake / _LOWER, (_FAINT,)) if len(sizes) == 2 else (awake, _IN_A_TENSOR)

    def tried(q: float) -> _Try | None:
        mean = math.sqrt(q) * rng.standard_normal((system.n, system.rank))
        start = Snapshot(offsets, lam, mean, np.full_like(mean, 1 - q))
        for damping in _DAMPINGS:
            with suppress(Diverged):
                chosen = _climb(TableFit(spec, sizes, rest, start, kernels, damping), aside, awake, rng)
                fit = TableFit(spec, sizes, training, chosen.last, kernels, damping)
                settled = _settles(fit, aside)
                return _Try(chosen, [fit.advanced(_SPACING) for _ in range(_SNAPSHOTS)], settled, damping)
        return None

    best = _best(filter(None, map(tried, overlaps)), offsets.rest)
    if best is None:
        raise NoAnswerError("message passing diverged at every damping; try another rank")
    chosen, snapshots, settled, damping = best
    before, after = (own.variances(aside.edges) for own in (chosen.last, snapshots[-1]))
    # On data unlike the model the variances can swell with time, though more entries leave less doubt.
    calibration = _calibration(before, chosen.squares) * np.minimum(before.mean(axis=1) / after.mean(axis=1), 1)
    return Learned(snapshots, calibration, fitted_offsets(training, sizes), damping, settled)
