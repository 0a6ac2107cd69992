"""Entries under a user's own labels, and which columns of a table hold them."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeAlias

import numpy as np

from numerics.methods.arithmetic import Array
from symbolic.errors import InputError, excerpt, unknown

# Columns are chosen by name or by number from 1, in a list or in text with commas.
Columns: TypeAlias = str | Sequence[Hashable] | None
# If the other columns alone distinguish this share of the entries, a column may be extra data such as a timestamp.
_DISTINGUISHED_SHARE = 0.95
NAME_THE_COLUMNS = "name the labels and then the value, as --columns user,item,rating (in Python, columns=)"
OR_A_GRID = f"{NAME_THE_COLUMNS}, or if it is a grid, reshape it to a row for each entry"
# An entry may have this many labels. A table with more columns is more likely a grid than a tensor of that order.
MOST_LABELS = 8
_NUMERAL = re.compile(r"-?[0-9]+([.,][0-9]+)?")
_FRACTION = re.compile(r"[.,][0-9]*[1-9]")


def key_of(label: Any) -> str:
    """The text by which labels are compared: 7, 7.0 and "7" are one label, and "007" is another."""
    if isinstance(label, np.datetime64):
        label = label.astype("datetime64[us]").item()
    if isinstance(label, datetime):
        return str(label).removesuffix(" 00:00:00")
    whole = int(label) if isinstance(label, float | np.floating) and label.is_integer() else label
    return unicodedata.normalize("NFC", str(whole).strip())


def distinct_rows(indices: Array) -> tuple[Array, Array]:
    """The distinct rows in lexicographic order, and the index of each given row among them."""
    order = np.lexsort(indices.T[::-1])
    is_first = np.append(True, np.diff(indices[order], axis=0).any(axis=1))[: len(order)]
    places = np.empty(len(order), int)
    places[order] = np.cumsum(is_first) - 1
    return indices[order[is_first]], places


@dataclass(frozen=True, eq=False)
class Labelled:
    """A table of entries, each with one label from every column of labels, and a value."""

    # The names of the columns of labels come first, and that of the value last.
    names: tuple[str, ...]
    # Each column has a sequence of its distinct labels.
    labels: tuple[Sequence[Any], ...]
    # indices[entry, column] is a position in that column's labels.
    indices: Array
    # An entry without a value has NaN.
    values: Array
    notes: tuple[str, ...] = ()

    def check_columns(self) -> None:
        """Refuse a table whose columns are ambiguous, if the user has not named them.

        The value may not be in the last column, and a matrix of ratings with timestamps is not a tensor.
        """
        order = len(self.labels)
        if order > MOST_LABELS:
            raise InputError(f"the table has {order + 1} columns; {OR_A_GRID}")
        for name, labels in zip(self.names, self.labels if (self.values % 1 == 0).all() else (), strict=False):
            if all(_NUMERAL.fullmatch(key_of(label)) for label in labels) and any(
                _FRACTION.search(key_of(label)) for label in labels
            ):
                raise InputError(
                    f"'{excerpt(name)}' looks more like the value than the last column does; {NAME_THE_COLUMNS}"
                )
        count = len(distinct_rows(self.indices)[0]) if order > 2 else 0
        for column in reversed(range(order)) if order > 2 else ():
            if len(distinct_rows(np.delete(self.indices, column, axis=1))[0]) >= _DISTINGUISHED_SHARE * count:
                raise InputError(
                    f"the columns {listing(self.names)} may be a tensor, or a matrix with more beside it: the entries "
                    f"are told apart without '{excerpt(self.names[column])}'; {NAME_THE_COLUMNS}"
                )


def coded(cells: Iterable[Any]) -> tuple[list[Any], Array]:
    """The distinct labels of a column, each as it was first given, and the index of every cell among them."""
    seen: dict[Any, int] = {}
    codes = np.fromiter((seen.setdefault(cell, len(seen)) for cell in cells), np.int32)
    return merged(list(seen), codes)


def merged(labels: list[Any], codes: Array) -> tuple[list[Any], Array]:
    """Merge the labels that have the same `key_of`, and renumber the codes to match."""
    first: dict[str, tuple[int, Any]] = {}
    places = np.array([first.setdefault(key_of(label), (len(first), label))[0] for label in labels], np.int32)
    return [label for _, label in first.values()], places[codes]


def listing(names: Sequence[str], most: int = 8) -> str:
    shown = [excerpt(name) for name in names[:most]]
    return ", ".join([*shown, "…"] if len(names) > most else shown)


def default_names(order: int) -> tuple[str, ...]:
    return ("row", "column", "value") if order == 2 else (*(f"label_{k + 1}" for k in range(order)), "value")


def asked_for(columns: Columns) -> list[Any] | None:
    if columns is None:
        return None
    if not isinstance(columns, Iterable):
        raise InputError(f"columns is a list: {NAME_THE_COLUMNS}")
    return [name.strip() for name in columns.split(",")] if isinstance(columns, str) else list(columns)


def places_of(asked: list[Any], names: Sequence[str], least: int) -> list[int]:
    """The positions of the requested columns, matched by exact name, else by name in any case, else by number."""
    places = []
    for wanted in map(key_of, asked):
        matches = [k for k, name in enumerate(names) if key_of(name) == wanted]
        matches = matches or [k for k, name in enumerate(names) if key_of(name).casefold() == wanted.casefold()]
        matches = matches or [k for k in range(len(names)) if str(k + 1) == wanted]
        if not matches:
            raise unknown("column", excerpt(wanted), [excerpt(name) or str(k) for k, name in enumerate(names, 1)])
        if len(matches) > 1:
            raise InputError(f"two columns are named '{excerpt(wanted)}'; give the number of one, counting from 1")
        places += matches
    if len(set(places)) < max(len(places), least):
        raise InputError(f"{least} or more different columns are needed: {NAME_THE_COLUMNS}")
    return places
