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

# Names, or numbers from 1; as a list, or as text with commas.
Columns: TypeAlias = str | Sequence[Hashable] | None
# A column of labels is suspect if the others alone tell apart this share of the entries.
_TOLD_APART = 0.95
NAME_THE_COLUMNS = "name the labels and then the value, as --columns user,item,rating (in Python, columns=)"
OR_A_GRID = f"{NAME_THE_COLUMNS}, or if it is a grid, reshape it to a row for each entry"
MOST_LABELS = 8
_NUMERAL, _FRACTION = re.compile(r"-?[0-9]+([.,][0-9]+)?"), re.compile(r"[.,][0-9]*[1-9]")


def key_of(label: Any) -> str:
    """Labels are the same if they read the same: 7, 7.0 and "7" are, and "007" is another."""
    if isinstance(label, np.datetime64):
        label = label.astype("datetime64[us]").item()
    if isinstance(label, datetime):
        return str(label).removesuffix(" 00:00:00")
    whole = int(label) if isinstance(label, float | np.floating) and label.is_integer() else label
    return unicodedata.normalize("NFC", str(whole).strip())


def distinct_rows(indices: Array) -> tuple[Array, Array]:
    """Those rows in rising order, and which of them each row is."""
    order = np.lexsort(indices.T[::-1])
    is_first = np.append(True, np.diff(indices[order], axis=0).any(axis=1))[: len(order)]
    places = np.empty(len(order), int)
    places[order] = np.cumsum(is_first) - 1
    return indices[order[is_first]], places


@dataclass(frozen=True, eq=False)
class Labelled:
    # Of the columns of labels, and then of the value.
    names: tuple[str, ...]
    # For each column its distinct labels; [entry, column] indices into those; and values, with NaN for none.
    labels: tuple[Sequence[Any], ...]
    indices: Array
    values: Array
    notes: tuple[str, ...] = ()

    def check_columns(self) -> None:
        """Where the user has not named them. The value may stand first, and a rating beside its time is no tensor."""
        order = len(self.labels)
        if order > MOST_LABELS:
            raise InputError(f"the table has {order + 1} columns; {OR_A_GRID}")
        for name, labels in zip(self.names, self.labels if (self.values % 1 == 0).all() else (), strict=False):
            if all(_NUMERAL.fullmatch(key_of(own)) for own in labels) and any(
                _FRACTION.search(key_of(own)) for own in labels
            ):
                raise InputError(
                    f"'{excerpt(name)}' looks more like the value than the last column does; {NAME_THE_COLUMNS}"
                )
        count = len(distinct_rows(self.indices)[0]) if order > 2 else 0
        for column in reversed(range(order)) if order > 2 else ():
            if len(distinct_rows(np.delete(self.indices, column, axis=1))[0]) >= _TOLD_APART * count:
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
    """The same, where some labels may read alike."""
    first: dict[str, tuple[int, Any]] = {}
    places = np.array([first.setdefault(key_of(own), (len(first), own))[0] for own in labels], np.int32)
    return [label for _, label in first.values()], places[codes]


def listing(names: Sequence[str], most: int = 8) -> str:
    return ", ".join([*(excerpt(name) for name in names[:most]), *["…"] * (len(names) > most)])


def default_names(order: int) -> tuple[str, ...]:
    return ("row", "column", "value") if order == 2 else (*(f"label_{k + 1}" for k in range(order)), "value")


def asked_for(columns: Columns) -> list[Any] | None:
    if columns is None:
        return None
    if not isinstance(columns, Iterable):
        raise InputError(f"columns is a list: {NAME_THE_COLUMNS}")
    return [own.strip() for own in columns.split(",")] if isinstance(columns, str) else list(columns)


def places_of(asked: list[Any], names: Sequence[str], least: int) -> list[int]:
    """A name that the table has goes before a number, and one in the same case before one in another."""
    places = []
    for wanted in map(key_of, asked):
        found = [k for k, name in enumerate(names) if key_of(name) == wanted]
        found = found or [k for k, name in enumerate(names) if key_of(name).casefold() == wanted.casefold()]
        found = found or [k for k in range(len(names)) if str(k + 1) == wanted]
        if not found:
            raise unknown("column", excerpt(wanted), [excerpt(name) or str(k) for k, name in enumerate(names, 1)])
        if len(found) > 1:
            raise InputError(f"two columns are named '{excerpt(wanted)}'; give the number of one, counting from 1")
        places += found
    if len(set(places)) < max(len(places), least):
        raise InputError(f"{least} or more different columns are needed: {NAME_THE_COLUMNS}")
    return places
