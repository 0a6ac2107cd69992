"""What every result can do: be shown as a table, and go to JSON, CSV and NumPy."""

import csv
import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from numerics.files import write_text
from numerics.solutions.records import Record
from replica.settings import summary

RESULT_VERSION = 1


def flattened(row: dict[str, Any]) -> dict[str, Any]:
    """Lists become numbered columns: m is m_1 and m_2 for two species."""
    flat = {}
    for name, value in row.items():
        flat.update({f"{name}_{k}": v for k, v in enumerate(value, 1)} if isinstance(value, list) else {name: value})
    return flat


def table(rows: list[dict[str, Any]]) -> str:
    """Rows as aligned text. Nothing is cut short, and nothing is read as markup."""
    rows = [flattened(row) for row in rows]
    names = [
        name
        for name in dict.fromkeys(key for row in rows for key in row)
        if any(row.get(name) is not None for row in rows)
    ]
    grid = Table(*(Column(Text(name)) for name in names), box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows:
        cells = (row.get(name) for name in names)
        grid.add_row(
            *(Text("" if c is None else ("yes" if c else "no") if isinstance(c, bool) else str(c)) for c in cells)
        )
    buffer = io.StringIO()
    Console(file=buffer, width=100_000, color_system=None, force_jupyter=False, legacy_windows=False).print(grid)
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a cell that starts like a formula."""
    if isinstance(cell, str) and cell[:1] in tuple("=+-@\t\r"):
        try:
            float(cell)
        except ValueError:
            return "'" + cell
    return cell


@dataclass(frozen=True, repr=False)
class Result(Record):
    FORMAT: ClassVar[str]
    # The settings it was computed for, as in a model file.
    model: dict[str, Any]
    digits: int
    # Anything that was not clear-cut, or could not be completed.
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return {"format": self.FORMAT, "version": RESULT_VERSION, "digits": self.digits, **super().to_dict()}

    def rows(self) -> list[dict[str, Any]]:
        """The result as one table."""
        raise NotImplementedError

    def to_json(self, path: str | Path | None = None) -> str:
        text = json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n"
        if path is not None:
            write_text(path, text)
        return text

    def to_csv(self, path: str | Path | None = None) -> str:
        """Each row ends with the model and the precision."""
        context = {"digits": self.digits, "model": summary(self.model)}
        rows = [{**flattened(row), **{k: v for k, v in context.items() if k not in row}} for row in self.rows()]
        buffer = io.StringIO()
        writer = csv.DictWriter(
            buffer, list(dict.fromkeys(key for row in rows or [context] for key in row)), lineterminator="\n"
        )
        writer.writeheader()
        writer.writerows({name: _as_text(cell) for name, cell in row.items()} for row in rows)
        if path is not None:
            write_text(path, buffer.getvalue())
        return buffer.getvalue()

    def to_numpy(self) -> np.ndarray:
        """A structured array with a field for each column; numbers are rounded to doubles."""
        rows = [flattened(row) for row in self.rows()]
        columns = {
            name: _column([row.get(name) for row in rows]) for name in dict.fromkeys(key for row in rows for key in row)
        }
        array = np.zeros(len(rows), [(name, column.dtype) for name, column in columns.items()])
        for name, column in columns.items():
            array[name] = column
        return array

    def body(self) -> str:
        return table(self.rows())

    def __repr__(self) -> str:
        return "\n".join([summary(self.model), "", self.body(), *(f"Note: {note}." for note in self.notes)]).strip()


def _column(cells: list[Any]) -> np.ndarray:
    if all(isinstance(cell, int) for cell in cells):
        return np.array(cells)
    try:
        return np.array([np.nan if cell is None else float(cell) for cell in cells])
    except ValueError:
        return np.array(["" if cell is None else str(cell) for cell in cells])
