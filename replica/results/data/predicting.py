"""Predictions of a fitted table, under the user's labels."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from amp.completing.learning import Learned
from amp.instances.entries import chunks
from amp.running.memory import available_memory
from numerics.methods.arithmetic import Array
from replica.inputs.tabular.labelled import Labelled
from replica.inputs.tabular.numbering import Numbering
from symbolic.errors import InputError

OUTPUTS = ("prediction", "uncertainty", "observed", "new_label")
# Listing the whole table needs about this much memory for each entry, for its row of text and the copies of that.
_BYTES_PER_ENTRY = 300


@dataclass(frozen=True, eq=False)
class Predictor:
    learned: Learned
    numbering: Numbering
    table: Labelled
    # These entries are listed unless others are asked for.
    listed: Labelled

    def __call__(self, wanted: Labelled, part: slice = slice(None)) -> tuple[Array, Array, Array]:
        """The predictions, their uncertainties, and whether each has a label that training never saw."""
        edges = self.numbering.edges(wanted, wanted.indices[part])
        return self.learned.predicted(edges), self.learned.deviations(edges), self.numbering.has_new_label(edges)

    def everything(self) -> Labelled:
        shape = tuple(map(len, self.table.labels))
        if _BYTES_PER_ENTRY * math.prod(shape) > available_memory():
            raise InputError(f"all {math.prod(shape):.3g} entries do not fit in memory; list those to predict")
        indices = np.indices(shape, np.int32).reshape(len(shape), -1).T
        return Labelled(self.table.names, self.table.labels, indices, np.full(len(indices), np.nan))

    def missing(self) -> Labelled:
        whole, table = self.everything(), self.table
        is_missing = np.ones(tuple(map(len, table.labels)), bool)
        is_missing[tuple(table.indices[~np.isnan(table.values)].T)] = False
        return Labelled(whole.names, whole.labels, whole.indices[is_missing.ravel()], whole.values[is_missing.ravel()])

    @property
    def header(self) -> list[str]:
        names = list(self.table.names[:-1])
        taken = [*names, *OUTPUTS]
        return [*(name if taken.count(name) == 1 else f"{name}_{k}" for k, name in enumerate(names, 1)), *OUTPUTS]

    def rows(self, wanted: Labelled) -> Iterator[tuple[Any, ...]]:
        for part in chunks(len(wanted.indices), 1):
            means, deviations, is_new = (array.tolist() for array in self(wanted, part))
            columns = zip(wanted.labels, wanted.indices[part].T.tolist(), strict=True)
            labels = ([distinct[index] for index in column] for distinct, column in columns)
            observed = [None if math.isnan(value) else value for value in wanted.values[part].tolist()]
            yield from zip(*labels, means, deviations, observed, is_new, strict=True)
