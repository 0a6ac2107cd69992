"""The rows of a table of text, however it was encoded and whatever separates its cells."""

import codecs
import csv
import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from replica.files.paths import as_path
from replica.files.reading import marked_encoding, read_bytes
from symbolic.errors import InputError, excerpt

# In the order in which they are believed. Commas are also decimal marks, and spaces part of labels.
_SEPARATORS = ("\t", ";", "::", "|", ",", " ")
# The csv module takes one character, so this one stands for "::".
_UNIT_SEPARATOR = "\x1f"
# The layout is read from so many rows, and a separator must suit this share of them.
SAMPLED_ROWS, _SUITED = 1000, 0.6
_SAMPLED_BYTES = 2**16
# A longer line, in a first part of the file, says little about the number of the rest.
_LONGEST_LINE = 200
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed",
    b"%%MatrixMarket": "a Matrix Market file, which scipy.io.mmread reads in Python",
    b"PAR1": "a Parquet file",
    b"\x93NUMPY": "a NumPy file",
}
_WINDOWS = "cp1252"


class Row(NamedTuple):
    line: int
    cells: list[str]


def estimated_size(path: str | Path) -> tuple[int, int]:
    """Its bytes and about how many lines, from its first part alone. A pipe has neither."""
    with suppress(OSError):
        if os.path.isfile(as_path(path)):
            with open(as_path(path), "rb") as file:
                head, size = file.read(_SAMPLED_BYTES), os.fstat(file.fileno()).st_size
            lines = max(head.count(b"\n"), head.count(b"\r"), len(head) // _LONGEST_LINE)
            return size, size * lines // max(len(head), 1)
    return 0, 0


class Delimited:
    def __init__(self, path: str | Path, encoding: str | None, least_width: int, most_bytes: int) -> None:
        self.path, self.notes = path, list[str]()
        self.text = re.sub("\r\n?", "\n", self._decoded(read_bytes(path, most_bytes), encoding)).lstrip("\ufeff")
        if "\0" in self.text:
            raise self.error(self.text.count("\n", 0, self.text.index("\0")) + 1, "it is not text; save it as CSV")
        # NumPy writes its header as a comment.
        self.text = self.text.removeprefix("# ")
        # Excel reads the separator from such a first line.
        stated = re.match(r'"?sep=(.)"?[,;\t]*\n', self.text)
        self.text = self.text[stated.end() - 1 :] if stated else self.text
        self.separator = stated[1] if stated else self._likeliest_separator(least_width)

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"cannot read '{self.path}', line {line}: {cause}")

    def _decoded(self, data: bytes, encoding: str | None) -> str:
        for kind in (kind for mark, kind in _NOT_TEXT.items() if data.startswith(mark)):
            raise InputError(f"cannot read '{self.path}': it is {kind}; save the table as CSV")
        name = encoding or marked_encoding(data)
        try:
            return data.decode(name)
        except (LookupError, TypeError):
            raise InputError(f"'{excerpt(str(name))}' is not an encoding; name one such as utf-8 or cp1251") from None
        except UnicodeError as error:
            start = getattr(error, "start", 0)
        # A code page does not give well-formed UTF-8 by chance, so a file that has some mixes two encodings.
        if encoding is None and name == "utf-8-sig" and not data.startswith(codecs.BOM_UTF8) and not _has_utf8(data):
            with suppress(UnicodeError):
                self.notes.append("the file was read as Windows-1252; if labels look wrong, give its encoding")
                return data.decode(_WINDOWS)
        line = data[:start].decode(name, "replace").count("\n") + 1
        raise self.error(line, f"it is not {name.removesuffix('-sig')}; save the file as UTF-8, or give its encoding")

    def _likeliest_separator(self, least_width: int) -> str:
        shares = dict.fromkeys(_SEPARATORS, 0.0)
        for separator in _SEPARATORS:
            with suppress(InputError):
                sample = islice(self._split(separator, strict=False), SAMPLED_ROWS)
                widths = Counter(len(row.cells) for row in sample)
                wide = sum(count for width, count in widths.items() if width >= least_width)
                shares[separator] = wide / max(widths.total(), 1)
            if shares[separator] >= _SUITED:
                return separator
        return max(shares, key=shares.__getitem__) if any(shares.values()) else ","

    def _split(self, separator: str, strict: bool) -> Iterator[Row]:
        text = self.text.replace(separator, _UNIT_SEPARATOR) if len(separator) > 1 else self.text
        delimiter = _UNIT_SEPARATOR if len(separator) > 1 else separator
        lines = (found[0] for found in re.finditer("[^\n]*\n|[^\n]+", text))
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
        line = 1
        try:
            for cells in reader:
                if any(cells := [cell.strip() for cell in cells]):
                    yield Row(line, cells)
                line = reader.line_num + 1
        except csv.Error:
            raise self.error(
                line, 'a quote does not enclose a whole cell; write a " inside a quoted cell as ""'
            ) from None

    def rows(self) -> Iterator[Row]:
        """Those that are not blank, with no space around a cell."""
        return self._split(self.separator, strict=True)


def _has_utf8(data: bytes) -> bool:
    text = data.decode("utf-8", "ignore")
    return len(text.encode()) - len(text) > (len(data) - len(text.encode())) / 10
