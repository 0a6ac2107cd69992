"""A fitted table on its held-out entries, beside the forecast and beside offsets alone."""

import math
from typing import NamedTuple

import numpy as np

from amp.algorithms.pattern_step import Pattern
from amp.completing.learning import Learned
from amp.diagnostics.agreement import LEAST_RANK
from amp.instances.finite_system import FiniteSystem
from numerics.methods.arithmetic import Array
from symbolic.models.spec import Spec

# A tensor's theory leaves m = 0 only from a start that knows something, though a small one may find its way.
_FAINT, _INFORMED = 0.01, 0.99
# The forecast is met within this share, which corrections in 1/M need, and so many standard errors.
_MARGIN, _ERRORS = 0.02, 2
# Beside the error of offsets alone, this share of it is as good as none.
_EXACT = 0.01


class Score(NamedTuple):
    """The fields of a Completion that come from the theory and the held-out entries."""

    forecast_rmse: float
    largest_rank: int | None
    verdict: str
    test_rmse: float | None = None
    test_rmse_error: float | None = None
    baseline_rmse: float | None = None
    coverage: float | None = None
    like_the_model: bool | None = None


def _rms(errors: Array) -> float:
    return math.sqrt(np.mean(errors**2))


@np.errstate(all="ignore")
def scored(spec: Spec, system: FiniteSystem, learned: Learned) -> Score:
    last, (hidden,), is_matrix = learned.snapshots[-1], system.held_out, len(system.sizes) == 2
    pattern = Pattern(spec.at({"lambda": last.lam}), system)
    of_signal = pattern.forecast(system.rank, _FAINT if is_matrix else _INFORMED).entry_mse
    of_offsets = last.offsets.variances[pattern.scored[0]].sum(axis=1)
    forecast = math.sqrt(np.mean(last.noise**2 * (1 + of_signal) + of_offsets))
    largest = pattern.largest_rank() if is_matrix else None
    if not len(hidden):
        return Score(forecast, largest, "Nothing was held out, so the forecast is not tested.")
    errors = hidden.values - learned.predicted(hidden.edges)
    test, baseline = _rms(errors), _rms(hidden.values - learned.offsets.of(hidden.edges))
    by_chance = float(np.std(errors**2) / (2 * test * math.sqrt(len(errors)))) if test else 0.0
    agrees = abs(test - forecast) <= _MARGIN * forecast + _ERRORS * by_chance or max(test, forecast) < _EXACT * baseline
    verdict = "The result agrees with the forecast."
    if not agrees:
        verdict = (
            f"The data are not like the model: the error is {abs(test / forecast - 1):.0%} "
            f"{'above' if test > forecast else 'below'} the forecast. "
        )
        verdict += f"A rank below {LEAST_RANK} can account for a few per cent. " * (system.rank < LEAST_RANK)
        verdict += "Another rank may suit them better."
    coverage = float(np.mean(np.abs(errors) <= 2 * learned.deviations(hidden.edges)))
    return Score(forecast, largest, verdict, test, by_chance, baseline, coverage, bool(agrees))
