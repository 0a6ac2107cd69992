"""What every result can do: be shown as a table, and go to JSON, CSV and NumPy."""

import csv
import io
import json
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar, overload

import numpy as np

from numerics.solutions.records import Record
from replica.files.writing import also_written
from replica.inputs.captions import typeset_caption
from replica.inputs.settings import Settings, summary
from replica.results.tables import Row, as_column, flattened, inert, table

# This version of the JSON format is written into every result, so that an older release can refuse a newer file.
RESULT_VERSION = 1


@dataclass(frozen=True, repr=False)
class Result(Record):
    """What every result of a call has, and can do.

    Attributes:
        model: The settings that it was computed for, as in a model file.
        digits: How many digits of its numbers are right.
        notes: Anything that was not clear-cut, or could not be completed.
    """

    FORMAT: ClassVar[str]
    model: Settings
    digits: int
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data.

        Returns:
            What its JSON holds, in which high-precision numbers are decimal strings.
        """
        return {"format": self.FORMAT, "version": RESULT_VERSION, "digits": self.digits, **super().to_dict()}

    def rows(self) -> list[Row]:
        """The result as one table.

        Returns:
            A dictionary for each solution, transition, point or step.
        """
        raise NotImplementedError

    def to_json(self, path: str | Path | None = None) -> str:
        """The result as JSON, which `load_result` opens.

        Args:
            path: A file to write it to as well.

        Returns:
            The text.
        """
        text = json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n"
        return also_written(text, path)

    def to_csv(self, path: str | Path | None = None) -> str:
        """The rows as CSV, each ending with the precision and the model.

        Args:
            path: A file to write it to as well.

        Returns:
            The text.
        """
        context = {"digits": self.digits, "model": summary(self.model)}
        rows = [{**flattened(row), **{k: v for k, v in context.items() if k not in row}} for row in self.rows()]
        buffer = io.StringIO()
        writer = csv.DictWriter(
            buffer, list(dict.fromkeys(key for row in rows or [context] for key in row)), lineterminator="\n"
        )
        writer.writeheader()
        writer.writerows({name: inert(cell) for name, cell in row.items()} for row in rows)
        return also_written(buffer.getvalue(), path)

    def to_numpy(self) -> np.ndarray:
        """The rows for NumPy.

        Returns:
            A structured array with a field for each column; numbers are rounded to doubles.
        """
        rows = [flattened(row) for row in self.rows()]
        columns = {
            name: as_column([row.get(name) for row in rows])
            for name in dict.fromkeys(key for row in rows for key in row)
        }
        array = np.zeros(len(rows), [(name, column.dtype) for name, column in columns.items()])
        for name, column in columns.items():
            array[name] = column
        return array

    def body(self) -> str:
        """The result for reading.

        Returns:
            What the command prints, less the model and the notes.
        """
        return table(self.rows())

    def _repr_markdown_(self) -> str:
        text = "\n".join([self.body(), *(f"Note: {note}." for note in self.notes)])
        # Markdown shows an indented block verbatim, so a user's text cannot be read as markup.
        return f"{typeset_caption(self.model) if self.model else ''}\n\n{textwrap.indent(text, '    ')}"

    def __repr__(self) -> str:
        return "\n".join([summary(self.model), "", self.body(), *(f"Note: {note}." for note in self.notes)]).strip()


Item = TypeVar("Item", bound=Record)


class Listing(Generic[Item]):
    """A mixin that makes a result a sequence of the items in the field that FORMAT names."""

    FORMAT: ClassVar[str]

    @overload
    def __getitem__(self, index: int) -> Item: ...

    @overload
    def __getitem__(self, index: slice) -> tuple[Item, ...]: ...

    def __getitem__(self, index: int | slice) -> Item | tuple[Item, ...]:
        return getattr(self, self.FORMAT)[index]

    def __iter__(self) -> Iterator[Item]:
        return iter(getattr(self, self.FORMAT))

    def __len__(self) -> int:
        return len(getattr(self, self.FORMAT))

    def rows(self) -> list[Row]:
        return [entry.to_dict() for entry in self]
