"""Numbering the labels as vectors. The numbers depend on the text of the labels, and not on the order of the rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from amp.instances.entries import Entries
from numerics.methods.arithmetic import Array
from replica.inputs.tabular.labelled import Labelled, distinct_rows, key_of
from symbolic.errors import InputError


class Observed(NamedTuple):
    """The distinct entries that have a value, in an order that is the same for any arrangement of the table."""

    indices: Array
    # An entry that was given more than once has the mean of its values.
    values: Array
    # This counts the rows that repeat an earlier entry.
    repeated: int


def _in_order(labels: Sequence[Any], column: Array) -> Array:
    """The indices of the labels that occur, sorted by length and then by text, which orders whole numbers by value."""
    keys = {index: key_of(labels[index]) for index in np.unique(column).tolist()}
    return np.array(sorted(keys, key=lambda index: (len(keys[index]), keys[index])), np.int32)


def _places(wanted: Array, among: Array) -> Array:
    order = np.argsort(among)
    return order[np.searchsorted(among, wanted, sorter=order)]


def observed_in(table: Labelled) -> Observed:
    seen = ~np.isnan(table.values)
    if not seen.any():
        raise InputError("the table has no values; give rows of labels and a number")
    indices, values = table.indices[seen], table.values[seen]
    orders = [_in_order(labels, column) for labels, column in zip(table.labels, indices.T, strict=True)]
    distinct, entry_of_row = distinct_rows(np.stack(list(map(_places, indices.T, orders)), axis=1))
    # Summing in order of value makes the rounding independent of the order of the rows.
    by_value = np.argsort(values, kind="stable")
    means = np.bincount(entry_of_row[by_value], values[by_value]) / np.bincount(entry_of_row)
    label_indices = np.stack([order[column] for order, column in zip(orders, distinct.T, strict=True)], axis=1)
    return Observed(label_indices, means, len(values) - len(means))


class Numbering:
    """Assigns a vector to each label of these entries, one column after another.

    With `spare`, each column gets one more vector, which stands for any label that these entries do not have.
    """

    def __init__(self, table: Labelled, indices: Array, spare: bool) -> None:
        self.labels = [
            [labels[index] for index in _in_order(labels, column).tolist()]
            for labels, column in zip(table.labels, indices.T, strict=True)
        ]
        self.sizes = tuple(len(labels) + 1 if spare else len(labels) for labels in self.labels)
        self._starts = np.cumsum([0, *self.sizes])[:-1]
        self._numbers = [{key_of(label): number for number, label in enumerate(labels)} for labels in self.labels]

    def edges(self, table: Labelled, indices: Array) -> Array:
        columns = []
        for numbers, labels, column in zip(self._numbers, table.labels, indices.T, strict=True):
            used, inverse = np.unique(column, return_inverse=True)
            vectors = [numbers.get(key_of(labels[index]), len(numbers)) for index in used.tolist()]
            columns.append(np.array(vectors, int)[inverse])
        return (np.stack(columns, axis=1) + self._starts).astype(np.int32)

    def entries(self, table: Labelled, observed: Observed, chosen: Array | slice) -> Entries:
        return Entries(self.edges(table, observed.indices[chosen]), observed.values[chosen])

    def has_new_label(self, edges: Array) -> Array:
        """For each entry, whether it has a spare vector."""
        return np.asarray((edges - self._starts == [len(labels) for labels in self.labels]).any(axis=1))
