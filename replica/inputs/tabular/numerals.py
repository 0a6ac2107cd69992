"""Numbers as tables hold them, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from numerics.methods.arithmetic import Array
from symbolic.errors import InputError, excerpt

_EMPTY = frozenset(("", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n", "-", "--", "–", "—", "?", "."))
_MARKS = {".": "point", ",": "comma"}
_SIGNS = str.maketrans("−–\u00a0\u202f\u2009’", "--   '")
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other} '][0-9]{{3}})+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
        r"(?:[eE][+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = {mark: str.maketrans(mark, ".", f"{other} '") for mark, other in (".,", ",.")}


def is_empty(cell: str) -> bool:
    return cell.casefold() in _EMPTY


def _read(cell: str, mark: str) -> float:
    """The number in a cell, or NaN if it is not a finite number with this decimal mark."""
    cell = cell if cell.isascii() else cell.translate(_SIGNS)
    value = float(cell.translate(_PLAIN[mark])) if _FORMS[mark].fullmatch(cell) else math.nan
    return value if math.isfinite(value) else math.nan


def is_number(cell: str) -> bool:
    return any(not math.isnan(_read(cell, mark)) for mark in _MARKS)


def read_decimal(given: object) -> str | None:
    for mark, word in _MARKS.items():
        if isinstance(given, str) and given in (mark, word):
            return mark
    if given is not None:
        raise InputError("decimal is 'point' or 'comma'")
    return None


def numbers(cells: Sequence[str], decimal: str | None, usual: str, error: Callable[[int, str], InputError]) -> Array:
    """The numbers in a column, with NaN for an empty cell.

    An ambiguous cell such as 1,234 is read with the decimal mark that the other cells show. If they show none, it is
    read as a decimal when its mark is the `usual` one, and is refused otherwise.
    """
    has_comma = decimal is not None or any("," in cell for cell in cells)
    marks = decimal or ("." if usual == "." and not has_comma else ".,")
    readings = {mark: np.array([_read(cell, mark) for cell in cells]) for mark in marks}
    filled = np.array([not is_empty(cell) for cell in cells], bool)
    faults = {mark: np.flatnonzero(filled & np.isnan(values)) for mark, values in readings.items()}
    possible = [mark for mark in marks if not len(faults[mark])]
    if not possible:
        index = int(max(positions[0] for positions in faults.values()))
        cause = "is not a finite number; correct it, or leave it empty"
        cause = "has another decimal mark than the rest; use one throughout" if is_number(cells[index]) else cause
        raise error(index, f"the value '{excerpt(cells[index])}' {cause}")
    differing = np.flatnonzero(filled & (readings[possible[0]] != readings[possible[-1]]))
    if len(differing) and not all(usual in cells[index] for index in differing.tolist()):
        cause = "may be a decimal or a number of thousands; give --decimal point or comma (in Python, decimal=)"
        raise error(int(differing[0]), f"the value '{cells[differing[0]]}' {cause}")
    return readings[usual if usual in possible else possible[0]]
