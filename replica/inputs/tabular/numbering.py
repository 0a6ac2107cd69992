"""From labels to vectors. The numbers depend on how the labels read, and not on their order in the table."""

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
    # The mean, where an entry was given more than once.
    values: Array
    # How many rows repeat an earlier one.
    repeated: int


def _in_order(labels: Sequence[Any], column: Array) -> Array:
    """The labels that occur. Shorter ones go first, which puts whole numbers in their order."""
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
    distinct, which = distinct_rows(np.stack(list(map(_places, indices.T, orders)), axis=1))
    # Sums in the order of the values do not depend on that of the rows.
    rising = np.argsort(values, kind="stable")
    means = np.bincount(which[rising], values[rising]) / np.bincount(which)
    back = np.stack([order[column] for order, column in zip(orders, distinct.T, strict=True)], axis=1)
    return Observed(back, means, len(values) - len(means))


class Numbering:
    """A vector for each label of these entries, one column after another; and if `spare`, one for any other label."""

    def __init__(self, table: Labelled, indices: Array, spare: bool) -> None:
        self.labels = [
            [labels[index] for index in _in_order(labels, column).tolist()]
            for labels, column in zip(table.labels, indices.T, strict=True)
        ]
        self.sizes = tuple(len(own) + spare for own in self.labels)
        self._starts = np.cumsum([0, *self.sizes])[:-1]
        self._numbers = [{key_of(label): number for number, label in enumerate(own)} for own in self.labels]

    def edges(self, table: Labelled, indices: Array) -> Array:
        columns = []
        for numbers, labels, column in zip(self._numbers, table.labels, indices.T, strict=True):
            used, which = np.unique(column, return_inverse=True)
            found = [numbers.get(key_of(labels[index]), len(numbers)) for index in used.tolist()]
            columns.append(np.array(found, int)[which])
        return (np.stack(columns, axis=1) + self._starts).astype(np.int32)

    def entries(self, table: Labelled, observed: Observed, chosen: Array | slice) -> Entries:
        return Entries(self.edges(table, observed.indices[chosen]), observed.values[chosen])

    def has_new_label(self, edges: Array) -> Array:
        """For each entry, whether it has a spare vector."""
        return np.asarray((edges - self._starts == [len(own) for own in self.labels]).any(axis=1))
