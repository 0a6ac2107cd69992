"""From a user's table to its completion."""

from typing import Any

import numpy as np

from amp.completing.learning import learn
from amp.completing.scoring import scored
from amp.instances.finite_system import FiniteSystem
from amp.option_names import Backend
from amp.running.estimates import CONVERGED, OUT_OF_STEPS
from amp.running.memory import bytes_needed, check_memory
from amp.running.options import kernels_of
from amp.running.runs import generator
from numerics.methods.arithmetic import Array
from replica.calls.noting import logged
from replica.inputs import settings
from replica.inputs.arguments import WholeNumber, whole_number
from replica.inputs.choices import RunChoices
from replica.inputs.run_options import backend_notes, read_options
from replica.inputs.tabular.any_table import Reading, read_table
from replica.inputs.tabular.labelled import MOST_LABELS, Columns, Labelled, listing
from replica.inputs.tabular.numbering import Numbering, Observed, observed_in
from replica.results.data.completions import Completion
from replica.results.data.predicting import Predictor
from symbolic.errors import InputError, NoAnswerError
from symbolic.models.spec import Spec
from symbolic.sharing import exclusive
from symbolic.syntax.exact import NumberLike, exact, written

# Fewer training entries than this leave too few for validation.
_FEWEST_ENTRIES = 20
# A value this many standard deviations from the mean of the others can spoil a fit that assumes Gaussian noise.
_OUTLIER_DEVIATIONS = 15
# Squares of the values, and of their differences, must stay within the range of double precision.
_LARGEST = 1e100
# For the memory estimate: the snapshots keep about this many arrays [vector, component] beside those of G-AMP.
_KEPT_ARRAYS = 30
# Measured and learned numbers are rounded to this many digits, since further ones are only statistical noise.
_DIGITS = 4
_NO_FACTORS = "no factors were found, so only the offsets predict, and lambda means nothing; try another rank or seed"


@exclusive()
def _spec(order: int) -> Spec:
    """Each column is a species."""
    names = [str(column) for column in range(order)]
    species = [{"name": name, "prior": "gaussian"} for name in names]
    given = {"species": species, "interactions": [{"species": names, "channel": "gaussian"}], "lambda": 1}
    return settings.with_values(settings.build(given), given).resolved()


def _check_values(values: Array, order: int) -> None:
    if order > MOST_LABELS:
        raise InputError(f"an entry has {order} labels, and at most {MOST_LABELS} are supported; use fewer columns")
    if len(values) < _FEWEST_ENTRIES:
        raise InputError(f"{len(values)} entries are left to train on, and {_FEWEST_ENTRIES} are needed; give more")
    if np.ptp(values) == 0:
        raise InputError(f"every value to train on is {values[0]:g}, so there is nothing to learn; check the columns")
    if np.abs(values).max() > _LARGEST or np.ptp(values) < 1 / _LARGEST:
        raise InputError(f"values must be below {_LARGEST:g}, and differ by more than {1 / _LARGEST:g}; rescale them")


def _outlier(table: Labelled, observed: Observed) -> list[str]:
    """A note on the farthest value, if it is far from the rest."""
    index = int(np.argmax(np.abs(observed.values - observed.values.mean())))
    value, rest = observed.values[index], np.delete(observed.values, index)
    labels = listing(
        [str(column_labels[k]) for column_labels, k in zip(table.labels, observed.indices[index], strict=True)]
    )
    is_far = abs(value - rest.mean()) > _OUTLIER_DEVIATIONS * rest.std()
    return [f"the value {value:g} at ({labels}) lies far from the rest, and can spoil the fit"] if is_far else []


def _listed(table: Labelled, observed: Observed, is_held_out: Array) -> Labelled:
    """The held-out entries, and then those whose value was left empty."""
    empty = table.indices[np.isnan(table.values)]
    values = np.append(observed.values[is_held_out], np.full(len(empty), np.nan))
    return Labelled(table.names, table.labels, np.vstack([observed.indices[is_held_out], empty]), values)


def _notes(counts: dict[str, Any], rank: int, largest: int | None) -> list[str]:
    sentences = {
        "repeated": "rows that repeat an entry, which has the mean of its values: {}",
        "empty": "rows with no value, which are predicted: {}",
        "unseen_labels": f"labels never seen in training: {{}}, in {counts['with_unseen_label']} held-out entries",
    }
    notes = [text.format(counts[name]) for name, text in sentences.items() if counts[name]]
    if largest is not None and rank > largest:
        notes.append(
            f"at this lambda the theory learns nothing above rank {largest}, so lambda and the noise mean little"
        )
    return notes


def _rounded(value: Any) -> Any:
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value


@logged()
def complete(
    table: Any,
    *,
    rank: WholeNumber,
    columns: Columns = None,
    holdout: NumberLike = "0.1",
    seed: WholeNumber = 0,
    backend: Backend | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Completion:
    """y = offsets + a product of rank M + noise, fitted by G-AMP with λ and the noise learned.

    Args:
        table: Rows of two or more labels and a value, as a file, a DataFrame or a list. Or a grid: an array with NaN
            or a mask, a pivoted DataFrame, or a SciPy sparse matrix, whose stored entries are the observed ones.
        rank: M.
        columns: The labels and then the value, by name or by number from 1. By default all, in their order.
        holdout: The share of entries that is kept from the fit, to test it. With 0, all are fitted.
        seed: Fixes which those are, and the start.
        backend: By default "numba" if it is installed, and else "numpy".
        decimal: "point" or "comma", where the values do not show it.
        encoding: Of a file that is neither UTF-8, UTF-16 nor Windows-1252.

    Returns:
        The held-out error beside the forecast and beside offsets alone, and the means to predict any entry.
    """
    components, share = whole_number(rank, "rank", 1, 10**4), exact(holdout, "holdout")
    if not 0 <= share < 1:
        raise InputError(f"holdout = {written(share)} is out of range: it is a share, with 0 ≤ holdout < 1")
    choices = RunChoices(seed=seed, backend=backend)
    options = read_options(_spec(2), choices)
    given = read_table(table, Reading(columns, decimal, encoding))
    observed, order = observed_in(given), len(given.labels)
    count = len(observed.values)
    is_held_out = generator(options.seed, 0, 0).permutation(count) < round(float(share) * count)
    _check_values(observed.values[~is_held_out], order)
    numbering = Numbering(given, observed.indices[~is_held_out], spare=True)
    n = sum(numbering.sizes)
    check_memory(bytes_needed(components, n, [(count, order)], "gamp") + 8 * _KEPT_ARRAYS * n * components)
    training, hidden = (numbering.entries(given, observed, mask) for mask in (~is_held_out, is_held_out))
    spec, system = _spec(order), FiniteSystem(components, numbering.sizes, (training,), (hidden,))
    outlier = _outlier(given, observed)
    try:
        learned = learn(spec, system, kernels_of(options.backend), generator(options.seed, 0, 1))
    except NoAnswerError as error:
        raise NoAnswerError("; ".join([str(error), *outlier])) from None
    score, last = scored(spec, system, learned), learned.snapshots[-1]
    labels = [len(column_labels) for column_labels in numbering.labels]
    counts = {
        "entries": count,
        "training": len(training),
        "held_out": len(hidden),
        "repeated": observed.repeated,
        "empty": int(np.isnan(given.values).sum()),
        "labels": labels,
        "unseen_labels": sum(len(np.unique(column)) for column in given.indices.T) - sum(labels),
        "with_unseen_label": int(numbering.has_new_label(hidden.edges).sum()),
    }
    notes = [*given.notes, *outlier, *_notes(counts, components, score.largest_rank), *backend_notes(choices)]
    if not learned.has_factors:
        notes.append(_NO_FACTORS)
    if not learned.settled:
        notes.append("the predictions had not become level; another rank may settle")
    used = {"holdout": float(share), "seed": options.seed, "backend": options.backend, "encoding": encoding}
    return Completion(
        model={"prior": "gaussian", "channel": "gaussian", "p": str(order)},
        digits=_DIGITS,
        notes=tuple(notes),
        columns=given.names,
        rank=components,
        **{name: _rounded(value) for name, value in score._asdict().items()},
        lam=_rounded(last.lam),
        noise=_rounded(last.noise),
        counts=counts,
        status=CONVERGED if learned.settled else OUT_OF_STEPS,
        settings={**used, "damping": learned.damping},
        _predictor=Predictor(learned, numbering, given, _listed(given, observed, is_held_out)),
    )
