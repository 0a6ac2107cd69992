"""A file of rows, each with labels and a value: where its header is, which columns count, and what they hold."""

from array import array
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from replica.files.delimited import SAMPLED_ROWS, Delimited, Row
from replica.inputs.tabular.labelled import (
    NAME_THE_COLUMNS,
    OR_A_GRID,
    Labelled,
    default_names,
    key_of,
    listing,
    merged,
    places_of,
)
from replica.inputs.tabular.numerals import is_empty, is_number, numbers
from symbolic.errors import InputError, excerpt

# Titles and the header are sought in this many rows at the top. A file with no entry among them is refused.
_MOST_HEADER_ROWS = 30


def _cells(row: Row, places: list[int]) -> list[str]:
    return [row.cells[place] if place < len(row.cells) else "" for place in places]


def _filled(row: Row) -> list[int]:
    return [place for place, cell in enumerate(row.cells) if cell]


class Layout:
    """The header and the columns to use, as inferred from the first rows of a file.

    `least` is the smallest number of columns. It is 3 for entries, which have two or more labels and then a value.
    """

    def __init__(self, file: Delimited, asked: list[Any] | None, least: int) -> None:
        self.file, self.sample = file, list(islice(file.rows(), SAMPLED_ROWS))
        if not self.sample:
            raise InputError(f"'{file.path}' is empty; give rows of labels and a value")
        widths = Counter(len(row.cells) for row in self.sample)
        self.width = max(widths, key=lambda width: (width >= least, widths[width], width))
        self.named_in = self._row_with(asked or [])
        names = self.sample[self.named_in or 0].cells
        if asked is not None:
            self.places = places_of(asked, _cells(Row(0, names), list(range(max(self.width, len(names))))), least)
        else:
            self.places = sorted({k for row in self.sample if len(row.cells) == self.width for k in _filled(row)})
        if len(self.places) < least:
            cause = f"a row needs {least} or more cells, between commas, tabs or semicolons, and has {len(self.places)}"
            raise file.error(next(row for row in self.sample if len(row.cells) == self.width).line, cause)

    def _row_with(self, asked: list[Any]) -> int | None:
        """The row that holds the most of the names asked for."""
        wanted = {key_of(name).casefold() for name in asked if not key_of(name).isdecimal()}
        counts = [
            len(wanted & {key_of(cell).casefold() for cell in row.cells}) for row in self.sample[:_MOST_HEADER_ROWS]
        ]
        full = (k for k, row in enumerate(self.sample) if len(_filled(row)) >= min(self.width, len(asked)))
        return None if not wanted else counts.index(max(counts)) if any(counts) else next(full, 0)

    def rows_above_data(self) -> int:
        """The number of rows that titles and the header take up.

        A title can look like an entry, so the data begin after the last row that is not one. The search stops at
        the second entry, or at the first entry below a header.
        """
        if self.named_in is not None:
            return self.named_in + 1
        above = entries = 0
        for count, row in enumerate(self.sample[:_MOST_HEADER_ROWS], 1):
            *labels, value = _cells(row, self.places)
            if all(labels) and is_number(value):
                entries += 1
            elif (value and not is_empty(value) and all(labels[1:])) or not (all(labels) or entries):
                above = count
            if entries > 1 or (entries and self._is_header(above)):
                break
        if not entries:
            row = self.sample[min(len(self.sample), _MOST_HEADER_ROWS) - 1]
            cause = f"no row so far has all its labels and then a number, and this ends in '{excerpt(value)}'"
            raise self.file.error(row.line, f"{cause}; {OR_A_GRID}")
        return above

    def _is_header(self, above: int) -> bool:
        return above > 0 and all(_cells(self.sample[above - 1], self.places)[1:])

    def header(self, above: int) -> list[str] | None:
        has_one = self.named_in is not None or self._is_header(above)
        return _cells(self.sample[above - 1], self.places) if has_one else None


class _Columns:
    """The chosen cells of every row, each stored as an index into the distinct texts of its column."""

    def __init__(self, layout: Layout, above: int, order: int, is_chosen: bool) -> None:
        self.layout, self.file, self.order, self.is_chosen = layout, layout.file, order, is_chosen
        self.texts: list[dict[str, int]] = [{} for _ in layout.places]
        codes, self.lines = array("i"), array("i")
        for line, cells in self._entries(above):
            self.lines.append(line)
            codes.extend([texts.setdefault(cell, len(texts)) for texts, cell in zip(self.texts, cells, strict=True)])
        self.codes = np.frombuffer(codes, np.int32).reshape(-1, len(layout.places))

    def _entries(self, above: int) -> Iterator[Row]:
        layout, header, remark = self.layout, self.layout.header(above), None
        width, places = layout.width, layout.places
        unused = [] if self.is_chosen else [place for place in range(width) if place not in places]
        for row in islice(self.file.rows(), above, None):
            cells = _cells(row, places)
            if any(row.cells[width:]) or (unused and any(_cells(row, unused))):
                cause = "has more cells than the others; put a cell that holds the separator in quotes"
                raise self.file.error(row.line, f"the row {cause}")
            if not all(cells[: self.order]) and len(_filled(row)) == 1:
                remark = remark or row
            elif remark or not all(cells[: self.order]):
                raise self.file.error((remark or row).line, "a label is missing; fill it in, or remove the row")
            elif len(row.cells) <= max(places) and len(row.cells) < width - 1:
                raise self.file.error(row.line, "the row has fewer cells than the others; complete it, or remove it")
            elif cells != header:
                yield Row(row.line, cells)
        if remark:
            self.file.notes.append(f"from line {remark.line} on there are no entries, and that was left out")

    def error(self, column: int, code: int, cause: str) -> InputError:
        return self.file.error(self.lines[int(np.argmax(self.codes[:, column] == code))], cause)

    def labels(self) -> tuple[tuple[list[Any], ...], np.ndarray]:
        for column, texts in enumerate(self.texts[: self.order]):
            for code in (code for text, code in texts.items() if "\n" in text and self.file.separator in text):
                raise self.error(column, code, "a quote opens here and takes in the next rows; close it, or remove it")
        labels, codes = zip(*(merged(list(self.texts[k]), self.codes[:, k]) for k in range(self.order)), strict=True)
        return labels, np.stack(codes, axis=1)


def read_entries(file: Delimited, asked: list[Any] | None, decimal: str | None) -> Labelled:
    layout = Layout(file, asked, 3)
    above, order = layout.rows_above_data(), len(layout.places) - 1
    columns = _Columns(layout, above, order, asked is not None)
    for row in layout.sample[:above] if layout.named_in is None else ():
        *labels, value = _cells(row, layout.places)
        if all(labels) and not is_number(value) and any(map(dict.__contains__, columns.texts, labels)):
            cause = "is not a number, and the labels beside it are those of entries; correct it, or name the columns"
            raise file.error(row.line, f"the value '{excerpt(value)}' {cause}")
        if all(labels) and is_number(value):
            file.notes.append(f"line {row.line} looks like an entry, but stands above the header and was left out")
    header = layout.header(above) or [""] * (order + 1)
    names = tuple(name or default for name, default in zip(header, default_names(order), strict=True))
    may_have_extra_columns = order > 2 and asked is None
    hint = f" (the columns are {listing(names)}; to use fewer, {NAME_THE_COLUMNS})" if may_have_extra_columns else ""
    values = numbers(
        list(columns.texts[-1]),
        decimal,
        "," if file.separator == ";" else ".",
        lambda code, cause: columns.error(order, code, cause + hint),
    )
    return Labelled(names, *columns.labels(), values[columns.codes[:, -1]], tuple(file.notes))


def read_labels(file: Delimited, names: tuple[str, ...]) -> Labelled:
    """Read the entries to predict, from the columns that have the table's names, or else from the first columns."""
    order = len(names) - 1
    wanted = {key_of(name).casefold() for name in names[:-1]}
    rows = islice(file.rows(), _MOST_HEADER_ROWS)
    has_header = any(wanted <= {key_of(cell).casefold() for cell in row.cells} for row in rows)
    layout = Layout(file, list(names[:-1]) if has_header else None, order)
    if len(layout.places) > order + 1:
        cause = f"there are {len(layout.places)} columns; give them a header with {listing(names[:-1])}"
        raise file.error(layout.sample[0].line, cause)
    layout.places = layout.places[:order]
    columns = _Columns(layout, 0 if layout.named_in is None else layout.named_in + 1, order, True)
    return Labelled(names, *columns.labels(), np.full(len(columns.lines), np.nan), tuple(file.notes))
