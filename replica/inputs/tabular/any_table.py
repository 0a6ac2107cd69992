"""Whatever a user gives as a table: a file, a DataFrame, rows, a sparse matrix, or an array with NaN or a mask."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from amp.running.memory import available_memory
from numerics.methods.arithmetic import Array
from numerics.progress import doing
from replica.files.delimited import Delimited, estimated_size
from replica.inputs.tabular.from_file import read_entries, read_labels
from replica.inputs.tabular.labelled import (
    Columns,
    Labelled,
    asked_for,
    coded,
    default_names,
    key_of,
    places_of,
)
from replica.inputs.tabular.numerals import numbers, read_decimal
from symbolic.errors import InputError, excerpt

# At the peak of reading and fitting: for each entry of a matrix, and for each byte of a file.
_BYTES_PER_ENTRY, _BYTES_PER_BYTE = 400, 6
# An array of so few columns, all but the last of whole numbers, may be rows of labels and a value.
_MOST_IN_A_ROW = 8
# Columns of labels may lack a few by mistake.
_NEARLY_ALL = 0.9
_KINDS = "a file's name, a DataFrame, a list of rows, a SciPy sparse matrix, or an array with NaN or a mask"


@dataclass(frozen=True)
class Reading:
    """How to read a table, where it does not show that itself."""

    columns: Columns = None
    decimal: str | None = None
    encoding: str | None = None


def check_room(entries: int, file_bytes: int = 0) -> None:
    needed, free = _BYTES_PER_ENTRY * entries + _BYTES_PER_BYTE * file_bytes, available_memory()
    if needed > free:
        raise InputError(
            f"a table of about {entries:.2g} entries needs about {needed / 1e9:.3g} GB of memory, and {free / 1e9:.3g} "
            "GB is free; use a part of it"
        )


def _opened(path: Any, encoding: str | None, least_width: int) -> Delimited:
    size, lines = estimated_size(path)
    check_room(lines, size)
    return Delimited(path, encoding, least_width, int(available_memory() / _BYTES_PER_BYTE))


def _is_frame(given: Any) -> bool:
    return hasattr(given, "columns") and hasattr(given, "iloc")


def _is_absent(cell: Any) -> bool:
    """pandas' own NA has no truth value."""
    with suppress(TypeError, ValueError):
        return cell is None or bool(cell != cell)
    return True


def _values(cells: Any, decimal: str | None, error: Callable[[int, str], InputError]) -> Array:
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf":
        values = cells.astype(float)
    elif all(isinstance(own, Real) or _is_absent(own) for own in cells):
        values = np.array([np.nan if _is_absent(own) else float(own) for own in cells])
    else:
        values = numbers(["" if _is_absent(own) else str(own).strip() for own in cells], decimal, ".", error)
    for index in np.flatnonzero(np.isinf(values)):
        raise error(int(index), "the value is infinite; correct it, or make it NaN")
    return values


def _row_error(index: int, cause: str) -> InputError:
    return InputError(f"in row {index} of the table, counting from 0, {cause}")


def _from_columns(names: Sequence[str], labels: Sequence[Any], values: Array) -> Labelled:
    try:
        found = [
            coded(own.tolist() if isinstance(own, np.ndarray) and own.dtype.kind != "M" else own) for own in labels
        ]
    except TypeError:
        raise InputError("a label must be text, a number or a date") from None
    for distinct, codes in found:
        for code in (code for code, own in enumerate(distinct) if _is_absent(own) or not key_of(own)):
            raise _row_error(int(np.argmax(codes == code)), "a label is missing; fill it in, or remove the row")
    return Labelled(tuple(names), tuple(own for own, _ in found), np.stack([own for _, own in found], axis=1), values)


def _columns_of(given: Any) -> tuple[list[str], list[Any]]:
    """Of a DataFrame, or of rows."""
    if _is_frame(given):
        columns = (given.iloc[:, k] for k in range(given.shape[1]))
        plain = [
            own.to_numpy() if isinstance(own.dtype, np.dtype) and own.dtype.kind != "M" else list(own)
            for own in columns
        ]
        return list(map(str, given.columns)), plain
    if isinstance(given, np.ndarray) and given.dtype.names:
        return list(given.dtype.names), [given[name] for name in given.dtype.names]
    if isinstance(given, np.ndarray) and given.ndim == 2:
        return [""] * given.shape[1], list(given.T)
    with suppress(TypeError, ValueError, LookupError):
        if len(given) and all(isinstance(row, Mapping) for row in given):
            return list(map(str, given[0])), [[row[name] for row in given] for name in given[0]]
        if not any(isinstance(row, str) for row in given):
            return [""] * len(found := list(zip(*given, strict=True))), found
    raise InputError("give a list of rows of the same length, as [(user, item, rating), …]")


def _from_rows(given: Any, asked: list[Any] | None, decimal: str | None) -> Labelled:
    check_room(len(given))
    names, columns = _columns_of(given)
    places = list(range(len(names))) if asked is None else places_of(asked, names, 3)
    if len(places) < 3:
        raise InputError(f"a row needs two or more labels and a value, and has {len(places)} cells")
    names = [names[place] or usual for place, usual in zip(places, default_names(len(places) - 1), strict=True)]
    *labels, values = (columns[place] for place in places)
    return _from_columns(names, labels, _values(values, decimal, _row_error))


def _from_grid(given: Any, labels: tuple[Sequence[Any], ...] | None = None, names: Sequence[Any] = ()) -> Labelled:
    """Only the entries that are there, as the rest can be far more."""
    if sparse.issparse(given):
        check_room(given.nnz)
        stored = given.tocoo()
        shape, indices, values = stored.shape, np.stack(stored.coords, axis=1), stored.data
    else:
        shape, data = given.shape, np.ma.getdata(given)
        seen = ~np.ma.getmaskarray(given) & (data == data)
        check_room(int(seen.sum()))
        indices, values = np.argwhere(seen), data[seen]
    if len(shape) < 2 or values.dtype.kind not in "biuf":
        raise InputError("an array must hold real numbers, in two or more dimensions")
    values = _values(values, None, lambda k, cause: InputError(f"at {tuple(indices[k].tolist())} {cause}"))
    usual = default_names(len(shape))
    names = [str(own or other) for own, other in zip((*names, None), usual, strict=True)] if names else usual
    return Labelled(tuple(names), labels or tuple(map(range, shape)), indices.astype(np.int32), values)


def _from_wide_frame(frame: Any) -> Labelled:
    labels = tuple(own.tolist() for own in (frame.index, frame.columns))
    if any(len(set(map(key_of, own))) < len(own) for own in labels):
        raise InputError("the DataFrame has a label twice; give it as rows of labels and a value, with melt")
    return _from_grid(frame.to_numpy(float, na_value=np.nan), labels, (frame.index.name, frame.columns.name))


def _is_wide(frame: Any) -> bool:
    """A pivot names its columns. Otherwise it has gaps, and does not begin with two columns that could be labels."""
    if not all(own.kind in "biuf" for own in frame.dtypes):
        return False
    first = frame.iloc[:, :2].to_numpy(float, na_value=np.nan)
    could_be_labels = first.size and np.mean(first % 1 == 0) > _NEARLY_ALL and frame.shape[1] <= _MOST_IN_A_ROW
    return frame.columns.name is not None or (not could_be_labels and bool(frame.iloc[:, :-1].isna().any(axis=None)))


def _from_array(given: Any, asked: list[Any] | None, decimal: str | None) -> Labelled:
    grid = np.asarray(given) if isinstance(given, np.matrix) else given
    if not isinstance(given, np.ndarray):
        # A list holds rows, unless it is plainly a grid.
        with suppress(TypeError, ValueError):
            own = np.array(given)
            is_grid = (
                own.dtype.kind == "f"
                and own.ndim > 1
                and (own.ndim > 2 or np.isnan(own[:, :-1]).mean() > 1 - _NEARLY_ALL)
            )
            grid = own if is_grid else given
    if asked is not None or not isinstance(grid, np.ndarray) or grid.dtype.kind in "OUV":
        return _from_rows(given, asked, decimal)
    is_narrow = grid.ndim == 2 and 3 <= grid.shape[1] <= _MOST_IN_A_ROW and grid.dtype.kind in "iuf"
    if is_narrow and not np.ma.isMaskedArray(grid) and (grid[:, :-1] % 1 == 0).all():
        raise InputError(
            "this array may be a matrix, or rows of labels and a value; give a matrix as a masked array, and for "
            f"rows give columns={list(range(1, grid.shape[1] + 1))}"
        )
    return _from_grid(grid)


@doing("Reading the table")
@np.errstate(all="ignore")
def read_table(given: Any, reading: Reading) -> Labelled:
    asked, decimal = asked_for(reading.columns), read_decimal(reading.decimal)
    if hasattr(given, "iloc") and (not _is_frame(given) or given.shape[1] == 1):
        given = given.reset_index()
    if isinstance(given, str | os.PathLike):
        table = read_entries(_opened(given, reading.encoding, 3), asked, decimal)
    elif sparse.issparse(given):
        return _from_grid(given)
    elif _is_frame(given) and asked is None and _is_wide(given):
        return _from_wide_frame(given)
    elif _is_frame(given):
        table = _from_rows(given, asked, decimal)
    elif isinstance(given, np.ndarray | list | tuple):
        table = _from_array(given, asked, decimal)
    else:
        raise InputError(f"a table is {_KINDS}, and not {excerpt(type(given).__name__)}")
    if asked is None and not isinstance(table.labels[0], range):
        table.check_columns()
    return table


def read_wanted(given: Any, names: tuple[str, ...], encoding: str | None = None) -> Labelled:
    """Entries to predict, as a file, a DataFrame or rows of labels."""
    order = len(names) - 1
    if isinstance(given, str | os.PathLike):
        return read_labels(_opened(given, encoding, order), names)
    own, columns = _columns_of(given)
    columns = [columns[own.index(name)] for name in names[:-1]] if set(names[:-1]) <= set(own) else columns
    if len(columns) not in (0, order, order + 1):
        raise InputError(f"an entry to predict has {order} labels, as in [({', '.join(names[:-1])}), …]")
    return _from_columns(names, columns[:order] or [()] * order, np.full(len(given), np.nan))
