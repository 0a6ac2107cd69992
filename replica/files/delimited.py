"""Reading the rows of a delimited text file, such as CSV, with its encoding and separator detected."""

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

# Separators are tried in this order. Commas and spaces come last, as they also occur in numbers and in labels.
_SEPARATORS = ("\t", ";", "::", "|", ",", " ")
# The csv module accepts only a one-character delimiter, so "::" is replaced by this character.
_UNIT_SEPARATOR = "\x1f"
# The separator and the layout are inferred from this many rows, so that a large file is parsed in full only once.
SAMPLED_ROWS = 1000
# A separator must split this share of the sampled rows into enough cells. The rest may be titles or remarks.
_LEAST_MATCHING_SHARE = 0.6
# The number of lines is estimated from this many bytes, so that memory can be checked before the file is read.
_SAMPLED_BYTES = 2**16
# That estimate assumes lines of at most this many bytes, since long lines at the start say little about the rest.
_LONGEST_LINE = 200
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed",
    b"%%MatrixMarket": "a Matrix Market file, which scipy.io.mmread reads in Python",
    b"PAR1": "a Parquet file",
    b"\x93NUMPY": "a NumPy file",
}
_WINDOWS_ENCODING = "cp1252"


class Row(NamedTuple):
    line: int
    cells: list[str]


def estimated_size(path: str | Path) -> tuple[int, int]:
    """The size of a file in bytes, and its number of lines as estimated from its start. Both are 0 for a pipe."""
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
        # By Excel's convention, a first line such as sep=; states the separator.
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
                return data.decode(_WINDOWS_ENCODING)
        line = data[:start].decode(name, "replace").count("\n") + 1
        raise self.error(line, f"it is not {name.removesuffix('-sig')}; save the file as UTF-8, or give its encoding")

    def _likeliest_separator(self, least_width: int) -> str:
        shares = dict.fromkeys(_SEPARATORS, 0.0)
        for separator in _SEPARATORS:
            with suppress(InputError):
                sample = islice(self._split(separator, strict=False), SAMPLED_ROWS)
                widths = Counter(len(row.cells) for row in sample)
                wide_enough = sum(count for width, count in widths.items() if width >= least_width)
                shares[separator] = wide_enough / max(widths.total(), 1)
            if shares[separator] >= _LEAST_MATCHING_SHARE:
                return separator
        return max(shares, key=shares.__getitem__) if any(shares.values()) else ","

    def _split(self, separator: str, strict: bool) -> Iterator[Row]:
        text = self.text.replace(separator, _UNIT_SEPARATOR) if len(separator) > 1 else self.text
        delimiter = _UNIT_SEPARATOR if len(separator) > 1 else separator
        lines = (match[0] for match in re.finditer("[^\n]*\n|[^\n]+", text))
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
        """The rows that are not blank, with whitespace stripped from each cell."""
        return self._split(self.separator, strict=True)


def _has_utf8(data: bytes) -> bool:
    """Whether well-formed multibyte characters are more than a stray few beside the invalid bytes."""
    text = data.decode("utf-8", "ignore")
    return len(text.encode()) - len(text) > (len(data) - len(text.encode())) / 10
