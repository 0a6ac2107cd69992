"""A completed table."""

import csv
import io
import math
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from replica.files.writing import also_written, writable
from replica.results.base import Result
from replica.results.tables import Row, inert, table
from symbolic.errors import InputError

# A prediction is rounded this many digits after the leading digit of its uncertainty, as more would carry no meaning.
_FURTHER_DIGITS = 3


def _shown(value: float, uncertainty: float) -> float:
    return round(value, _FURTHER_DIGITS - math.floor(math.log10(uncertainty)))


@dataclass(frozen=True, repr=False)
class Completion(Result):
    """What `complete` returns. Its rows are the predictions for the held-out entries and those left empty.

    Its JSON holds the fields below. Predictions are saved with `to_csv`, and a loaded result has none.

    Attributes:
        columns: The names of the labels, and then of the value.
        rank: M.
        test_rmse, test_rmse_error: On the held-out entries, with its standard error. None if none were held out.
        forecast_rmse: What the theory expects there, from the pattern and the learned parameters.
        baseline_rmse: That of the offsets alone.
        coverage: The share of held-out entries within two uncertainties of their prediction.
        like_the_model: Whether result and forecast agree.
        verdict: The same in words.
        lam, noise: The learned λ, and the standard deviation of the noise in the table's units.
        largest_rank: The largest from which, at this λ, the theory learns anything; None for a tensor.
        counts: `entries`, of which `training` and `held_out`; rows that are `repeated` or `empty`; the `labels` of
            each column in training; `unseen_labels` outside it, and the held-out entries `with_unseen_label`.
        status: "converged", or "out_of_steps" if the predictions had not levelled off.
        settings: The options that it ran with, and the damping that it needed.
    """

    FORMAT = "completion"
    columns: tuple[str, ...]
    rank: int
    test_rmse: float | None
    test_rmse_error: float | None
    forecast_rmse: float
    baseline_rmse: float | None
    coverage: float | None
    like_the_model: bool | None
    verdict: str
    lam: float
    noise: float
    largest_rank: int | None
    counts: dict[str, Any]
    status: str
    settings: dict[str, Any]
    _predictor: Any = field(default=None, repr=False, compare=False)

    @property
    def _fitted(self) -> Any:
        if self._predictor is None:
            raise InputError("a loaded completion has no predictions; run complete again, or read its CSV")
        return self._predictor

    @property
    def labels(self) -> tuple[list[Any], ...]:
        """The labels of each column, in the order of `to_grid`."""
        return tuple(map(list, self._fitted.table.labels))

    def _wanted(self, entries: Any) -> Any:
        from replica.inputs.tabular.any_table import read_wanted

        return read_wanted(entries, self.columns, self.settings["encoding"])

    def predict(self, entries: Any) -> tuple[np.ndarray, np.ndarray]:
        """Any entries. A label that training never saw has no offset and no factors, and draws a warning.

        Args:
            entries: Their labels, as a list of rows, a DataFrame or a file.

        Returns:
            The predictions, and the standard deviation of a new observation about each.
        """
        mean, deviation, is_new = self._fitted(self._wanted(entries))
        if count := is_new.sum():
            warnings.warn(
                f"{count} of these entries have a label that training never saw", RuntimeWarning, stacklevel=2
            )
        return mean, deviation

    def to_grid(self) -> tuple[np.ndarray, np.ndarray]:
        """The whole table, with observed entries predicted too.

        Returns:
            The predictions and their uncertainties, with an axis for each column of `labels`.
        """
        shape = tuple(map(len, self._fitted.table.labels))
        mean, deviation, _ = self._fitted(self._fitted.everything())
        return mean.reshape(shape), deviation.reshape(shape)

    def rows(self) -> list[Row]:
        predictor = self._fitted
        return [dict(zip(predictor.header, row, strict=True)) for row in predictor.rows(predictor.listed)]

    def to_numpy(self) -> np.ndarray:
        predictor = self._fitted
        kinds = [object] * (len(self.columns) - 1) + [float, float, float, bool]
        return np.array(list(predictor.rows(predictor.listed)), list(zip(predictor.header, kinds, strict=True)))

    def to_csv(self, path: str | Path | None = None, *, entries: Any = None, missing: bool = False) -> str:
        """Predictions as CSV: the labels, `prediction`, `uncertainty`, the value `observed`, and `new_label`.

        Args:
            path: A file to write it to as well.
            entries: As for `predict`. By default, the held-out entries and those left empty.
            missing: Whether to list every entry that has no value, in their place.

        Returns:
            The text.
        """
        predictor, buffer = self._fitted, io.StringIO()
        if missing and entries is not None:
            raise InputError("give either entries or missing")
        path = None if path is None else writable(path)
        wanted = predictor.missing() if missing else predictor.listed if entries is None else self._wanted(entries)
        writer = csv.writer(buffer, lineterminator="\n")
        writer.writerow(map(inert, predictor.header))
        writer.writerows(
            [*(inert(str(label)) for label in labels), _shown(mean, spread), _shown(spread, spread), observed, is_new]
            for *labels, mean, spread, observed, is_new in predictor.rows(wanted)
        )
        return also_written(buffer.getvalue(), path)

    def body(self) -> str:
        counts, errors = self.counts, (self.test_rmse, self.forecast_rmse, self.baseline_rmse)
        shape = " × ".join(f"{name} ({count})" for count, name in zip(counts["labels"], self.columns, strict=False))
        names = (f"G-AMP at rank {self.rank}", "the forecast", "offsets alone")
        rows = [
            {"": name, "held-out RMSE": f"{rmse:#.4g}"}
            for name, rmse in zip(names, errors, strict=True)
            if rmse is not None
        ]
        lines = [
            f"{counts['training']} entries of {shape} to train on, and {counts['held_out']} held out.",
            f"Learned: lambda = {self.lam:g}, noise = {self.noise:g}.",
            "",
            table(rows),
            "",
            self.verdict,
        ]
        if self.coverage is not None:
            lines.append(
                f"{self.coverage:.0%} of the held-out entries lie within two uncertainties of their prediction."
            )
        return "\n".join(lines)
