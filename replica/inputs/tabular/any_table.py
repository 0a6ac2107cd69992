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

# Reading and fitting a matrix need about this much memory for each entry, at their peak.
_BYTES_PER_ENTRY = 400
# A file needs this much more memory for each of its bytes, since its text is held while it is parsed.
_BYTES_PER_FILE_BYTE = 6
# An array of up to this many columns, with whole numbers in all but the last, may be rows of labels and a value.
_MOST_CELLS_IN_A_ROW = 8
# Columns can hold labels if this share of their cells is valid, since a few labels may be missing by mistake.
_NEARLY_ALL = 0.9
_KINDS = "a file's name, a DataFrame, a list of rows, a SciPy sparse matrix, or an array with NaN or a mask"


@dataclass(frozen=True)
class Reading:
    """Options for reading a table, for what cannot be detected from the table itself."""

    columns: Columns = None
    decimal: str | None = None
    encoding: str | None = None


def check_room(entries: int, file_bytes: int = 0) -> None:
    needed, free = _BYTES_PER_ENTRY * entries + _BYTES_PER_FILE_BYTE * file_bytes, available_memory()
    if needed > free:
        raise InputError(
            f"a table of about {entries:.2g} entries needs about {needed / 1e9:.3g} GB of memory, and {free / 1e9:.3g} "
            "GB is free; use a part of it"
        )


def _opened(path: Any, encoding: str | None, least_width: int) -> Delimited:
    size, lines = estimated_size(path)
    check_room(lines, size)
    return Delimited(path, encoding, least_width, int(available_memory() / _BYTES_PER_FILE_BYTE))


def _is_frame(given: Any) -> bool:
    return hasattr(given, "columns") and hasattr(given, "iloc")


def _is_absent(cell: Any) -> bool:
    """Whether a cell is None, NaN or pandas' NA, which raises an error when its truth value is taken."""
    with suppress(TypeError, ValueError):
        return cell is None or bool(cell != cell)
    return True


def _values(cells: Any, decimal: str | None, error: Callable[[int, str], InputError]) -> Array:
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf":
        values = cells.astype(float)
    elif all(isinstance(cell, Real) or _is_absent(cell) for cell in cells):
        values = np.array([np.nan if _is_absent(cell) else float(cell) for cell in cells])
    else:
        values = numbers(["" if _is_absent(cell) else str(cell).strip() for cell in cells], decimal, ".", error)
    for index in np.flatnonzero(np.isinf(values)):
        raise error(int(index), "the value is infinite; correct it, or make it NaN")
    return values


def _row_error(index: int, cause: str) -> InputError:
    return InputError(f"in row {index} of the table, counting from 0, {cause}")


def _from_columns(names: Sequence[str], labels: Sequence[Any], values: Array) -> Labelled:
    try:
        encoded = [
            coded(column.tolist() if isinstance(column, np.ndarray) and column.dtype.kind != "M" else column)
            for column in labels
        ]
    except TypeError:
        raise InputError("a label must be text, a number or a date") from None
    for distinct, codes in encoded:
        for code in (code for code, label in enumerate(distinct) if _is_absent(label) or not key_of(label)):
            raise _row_error(int(np.argmax(codes == code)), "a label is missing; fill it in, or remove the row")
    indices = np.stack([codes for _, codes in encoded], axis=1)
    return Labelled(tuple(names), tuple(distinct for distinct, _ in encoded), indices, values)


def _columns_of(given: Any) -> tuple[list[str], list[Any]]:
    """The names and the columns of a DataFrame, an array or a list of rows. A column may have an empty name."""
    if _is_frame(given):
        columns = (given.iloc[:, k] for k in range(given.shape[1]))
        plain = [
            column.to_numpy() if isinstance(column.dtype, np.dtype) and column.dtype.kind != "M" else list(column)
            for column in columns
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
            return [""] * len(transposed := list(zip(*given, strict=True))), transposed
    raise InputError("give a list of rows of the same length, as [(user, item, rating), …]")


def _from_rows(given: Any, asked: list[Any] | None, decimal: str | None) -> Labelled:
    check_room(len(given))
    names, columns = _columns_of(given)
    places = list(range(len(names))) if asked is None else places_of(asked, names, 3)
    if len(places) < 3:
        raise InputError(f"a row needs two or more labels and a value, and has {len(places)} cells")
    names = [names[place] or default for place, default in zip(places, default_names(len(places) - 1), strict=True)]
    *labels, values = (columns[place] for place in places)
    return _from_columns(names, labels, _values(values, decimal, _row_error))


def _from_grid(given: Any, labels: tuple[Sequence[Any], ...] | None = None, names: Sequence[Any] = ()) -> Labelled:
    """The observed entries of a sparse or dense array. The missing ones, which can be far more, are not stored."""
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
    defaults = default_names(len(shape))
    if names:
        names = [str(name or default) for name, default in zip((*names, None), defaults, strict=True)]
    return Labelled(tuple(names or defaults), labels or tuple(map(range, shape)), indices.astype(np.int32), values)


def _from_wide_frame(frame: Any) -> Labelled:
    labels = tuple(axis.tolist() for axis in (frame.index, frame.columns))
    if any(len(set(map(key_of, axis_labels))) < len(axis_labels) for axis_labels in labels):
        raise InputError("the DataFrame has a label twice; give it as rows of labels and a value, with melt")
    return _from_grid(frame.to_numpy(float, na_value=np.nan), labels, (frame.index.name, frame.columns.name))


def _is_wide(frame: Any) -> bool:
    """Whether a DataFrame is a matrix (wide format), and not rows of labels and a value (long format).

    A pivot table has a name for its column axis. Any other matrix must have gaps, and must not begin with two
    columns that could be labels.
    """
    if not all(dtype.kind in "biuf" for dtype in frame.dtypes):
        return False
    first = frame.iloc[:, :2].to_numpy(float, na_value=np.nan)
    could_be_labels = first.size and np.mean(first % 1 == 0) > _NEARLY_ALL and frame.shape[1] <= _MOST_CELLS_IN_A_ROW
    return frame.columns.name is not None or (not could_be_labels and bool(frame.iloc[:, :-1].isna().any(axis=None)))


def _from_array(given: Any, asked: list[Any] | None, decimal: str | None) -> Labelled:
    grid = np.asarray(given) if isinstance(given, np.matrix) else given
    if not isinstance(given, np.ndarray):
        # A list holds rows, unless it is plainly a grid.
        with suppress(TypeError, ValueError):
            array = np.array(given)
            is_grid = (
                array.dtype.kind == "f"
                and array.ndim > 1
                and (array.ndim > 2 or np.isnan(array[:, :-1]).mean() > 1 - _NEARLY_ALL)
            )
            grid = array if is_grid else given
    if asked is not None or not isinstance(grid, np.ndarray) or grid.dtype.kind in "OUV":
        return _from_rows(given, asked, decimal)
    is_narrow = grid.ndim == 2 and 3 <= grid.shape[1] <= _MOST_CELLS_IN_A_ROW and grid.dtype.kind in "iuf"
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
    """Read the entries to predict from a file, a DataFrame or rows of labels."""
    order = len(names) - 1
    if isinstance(given, str | os.PathLike):
        return read_labels(_opened(given, encoding, order), names)
    header, columns = _columns_of(given)
    columns = [columns[header.index(name)] for name in names[:-1]] if set(names[:-1]) <= set(header) else columns
    if len(columns) not in (0, order, order + 1):
        raise InputError(f"an entry to predict has {order} labels, as in [({', '.join(names[:-1])}), …]")
    return _from_columns(names, columns[:order] or [()] * order, np.full(len(given), np.nan))
