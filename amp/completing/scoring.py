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

# For a matrix, state evolution starts from this small overlap, as the fit starts with no knowledge of the factors.
_UNINFORMED_OVERLAP = 0.01
# For a tensor it leaves m = 0 only from an informed start, though the fit of a small tensor may succeed without one.
_INFORMED_OVERLAP = 0.99
# The test error may differ from the forecast by this fraction, which allows for the corrections in 1/M.
_MARGIN = 0.02
# It may differ by this many of its standard errors as well.
_STANDARD_ERRORS = 2
# An error below this fraction of the error of the offsets alone counts as zero, where a relative margin is useless.
_NEGLIGIBLE_ERROR = 0.01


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
    signal_mse = pattern.forecast(system.rank, _UNINFORMED_OVERLAP if is_matrix else _INFORMED_OVERLAP).entry_mse
    offset_variances = last.offsets.variances[pattern.scored[0]].sum(axis=1)
    forecast = math.sqrt(np.mean(last.noise**2 * (1 + signal_mse) + offset_variances))
    largest = pattern.largest_rank() if is_matrix else None
    if not len(hidden):
        return Score(forecast, largest, "Nothing was held out, so the forecast is not tested.")
    errors = hidden.values - learned.predicted(hidden.edges)
    test, baseline = _rms(errors), _rms(hidden.values - learned.offsets.of(hidden.edges))
    standard_error = float(np.std(errors**2) / (2 * test * math.sqrt(len(errors)))) if test else 0.0
    agrees = (
        abs(test - forecast) <= _MARGIN * forecast + _STANDARD_ERRORS * standard_error
        or max(test, forecast) < _NEGLIGIBLE_ERROR * baseline
    )
    verdict = "The result agrees with the forecast."
    if not agrees:
        verdict = (
            f"The data are not like the model: the error is {abs(test / forecast - 1):.0%} "
            f"{'above' if test > forecast else 'below'} the forecast. "
        )
        if system.rank < LEAST_RANK:
            verdict += f"A rank below {LEAST_RANK} can account for a few per cent. "
        verdict += "Another rank may suit them better."
    coverage = float(np.mean(np.abs(errors) <= 2 * learned.deviations(hidden.edges)))
    return Score(forecast, largest, verdict, test, standard_error, baseline, coverage, bool(agrees))
