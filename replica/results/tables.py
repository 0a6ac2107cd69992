"""Rows of plain values, as aligned text and as columns."""

import io
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

Row: TypeAlias = dict[str, Any]
# More numbered columns than this would not fit a screen.
_MOST_NUMBERED_COLUMNS = 6


def flattened(row: Mapping[str, object]) -> Row:
    """The row with each list split into numbered columns: for two species, m becomes m_1 and m_2."""
    flat: Row = {}
    for name, value in row.items():
        flat.update({f"{name}_{k}": v for k, v in enumerate(value, 1)} if isinstance(value, list) else {name: value})
    return flat


def table(rows: list[Row]) -> str:
    """Rows as aligned text. No cell is cut short, and nothing is read as markup. Of a long list, the ends are shown."""
    omitted = {
        f"{name}_{k}"
        for row in rows
        for name, value in row.items()
        if isinstance(value, list) and len(value) > _MOST_NUMBERED_COLUMNS
        for k in range(2, len(value))
    }
    rows = [flattened(row) for row in rows]
    names = [
        name
        for name in dict.fromkeys(key for row in rows for key in row)
        if name not in omitted and any(row.get(name) is not None for row in rows)
    ]
    grid = Table(*(Column(Text(name)) for name in names), box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows:
        cells = (row.get(name) for name in names)
        grid.add_row(
            *(Text("" if c is None else ("yes" if c else "no") if isinstance(c, bool) else str(c)) for c in cells)
        )
    buffer = io.StringIO()
    Console(file=buffer, width=100_000, color_system=None, force_jupyter=False, legacy_windows=False).print(grid)
    lines = [line.rstrip() for line in buffer.getvalue().splitlines()]
    if omitted:
        lines += ["", "The overlaps between the first and the last are in the JSON and the CSV."]
    return "\n".join(lines)


def inert(cell: object) -> object:
    """Escape a cell that starts like a formula, which a spreadsheet would otherwise run."""
    if isinstance(cell, str) and cell[:1] in tuple("=+-@\t\r"):
        try:
            float(cell)
        except ValueError:
            return "'" + cell
    return cell


def as_column(cells: list[Any]) -> np.ndarray:
    if all(isinstance(cell, int) for cell in cells):
        return np.array(cells)
    try:
        return np.array([np.nan if cell is None else float(cell) for cell in cells])
    except ValueError:
        return np.array(["" if cell is None else str(cell) for cell in cells])
