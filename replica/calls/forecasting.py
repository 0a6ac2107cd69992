"""From a model and an instance or a table to the forecast for its pattern."""

import math
from typing import Any

import numpy as np

from amp.algorithms.pattern_step import Pattern, PatternForecast
from amp.diagnostics.agreement import LEAST_RANK
from amp.instances.finite_system import FiniteSystem
from amp.option_names import Start
from numerics.ansatz.problems import check_orders
from numerics.methods.arithmetic import Array
from replica.inputs.arguments import NumberList, whole_number
from replica.inputs.choices import RunChoices
from replica.inputs.run_options import read_options
from replica.inputs.settings import Settings
from replica.inputs.tabular.any_table import Reading, read_table
from replica.inputs.tabular.numbering import Numbering, observed_in
from replica.results.data.forecasts import Forecast
from symbolic.errors import InputError
from symbolic.models.spec import Spec
from symbolic.syntax.exact import NumberLike, exact_list

# The iteration settles to about 1e-6 of an overlap's whole size, which leaves so many digits of that size.
_DIGITS = 4
# Without a threshold to go by, ranks double up to the mean number of observations of a vector, or this.
_MOST_RANK = 1024


def _from_table(spec: Spec, given: Any, reading: Reading) -> tuple[FiniteSystem, tuple[tuple[str, str], ...]]:
    is_mask = type(given) is np.ndarray and given.dtype == bool
    table = read_table(np.ma.masked_array(given, ~given) if is_mask else given, reading)
    observed, order = observed_in(table), len(table.labels)
    if len(spec.interactions) > 1 or spec.interactions[0].order != order or len(spec.species) not in (1, order):
        raise InputError(f"the table has {order} columns of labels, and so needs a model with p = {order}")
    numbering = Numbering(table, observed.indices, spare=False)
    group = numbering.entries(table, observed, slice(None))
    labels = tuple(
        (name, str(label)) for name, own in zip(table.names, numbering.labels, strict=False) for label in own
    )
    return FiniteSystem(1, numbering.sizes if len(spec.species) > 1 else (len(labels),), (group,), (group[:0],)), labels


def _rounded(values: Array | float, size: float) -> Any:
    return np.round(values, _DIGITS - math.ceil(math.log10(size))).tolist()


def forecast(
    spec: Spec,
    model: Settings,
    given: Any,
    reading: Reading,
    rank: NumberList | None,
    init: Start | None,
    m0: NumberLike | None,
) -> Forecast:
    check_orders(spec)
    spec = spec.resolved()
    ranks = None if rank is None else [whole_number(own, "rank", 1, 10**6) for own in exact_list(rank, "rank")]
    start = read_options(spec, RunChoices(init=init, m0=m0, backend="numpy")).m0
    system, labels = (given, ()) if isinstance(given, FiniteSystem) else _from_table(spec, given, reading)
    pattern = Pattern(spec, system)
    largest, size = pattern.largest_rank(), pattern.start(0)["Q"]
    reach = min(largest or int(pattern.degrees.mean()) + 1, _MOST_RANK)
    ranks = ranks or ([2**k for k in range(reach.bit_length())] if labels else [system.rank])
    found = {own: pattern.forecast(own, start) for own in ranks}
    blind, first = float(pattern.errors(pattern.start(0) | {"q": 0 * size}).mean()), found[ranks[0]]

    def summary(rank: int, own: PatternForecast) -> dict[str, Any]:
        error, known = own.entry_mse.mean(), own.vectors["mmse"] <= size / 2
        return {
            "rank": rank,
            "test_mse": _rounded(error, blind),
            "explained": _rounded(1 - error / blind, 1) + 0,
            "m": _rounded(own.vectors["m"].mean(), size.max()),
            "half_known": _rounded(known.mean(), 1),
        }

    notes = [
        f"at rank {rank} it had not settled, and the last digits may be off"
        for rank, own in found.items()
        if not own.converged
    ]
    notes += [f"the theory needs M ≫ 1, and is rough below a rank of {LEAST_RANK}"] * (min(ranks) < LEAST_RANK)
    drawn_with = {
        key: own for key, own in system.model.items() if key in ("prior", "channel") and own != model.get(key)
    }
    notes += [
        f"the instance was drawn with the {key} {own}, and this is for another" for key, own in drawn_with.items()
    ]
    notes += ["at lambda = inf the test error is in units of lambda²"] * spec.noiseless
    return Forecast(
        model={key: value for key, value in model.items() if key not in ("alpha", "degrees")},
        digits=_DIGITS,
        notes=tuple(notes),
        rank=ranks[0],
        test_mse=_rounded(first.entry_mse.mean(), blind),
        entry_mse=tuple(_rounded(first.entry_mse, blind)) if any(map(len, system.held_out)) else (),
        m=tuple(_rounded(first.vectors["m"], size.max())),
        mse=tuple(_rounded(first.vectors["mmse"], size.max())),
        vector_test_mse=tuple(None if math.isnan(own) else own for own in _rounded(first.vector_mse, blind)),
        observations=tuple(pattern.degrees.tolist()),
        labels=labels,
        blind_mse=_rounded(blind, blind),
        largest_rank=largest,
        by_rank=tuple(summary(*own) for own in found.items()),
    )
