"""Opening a result that was saved as JSON."""

import json
import types
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TypeAlias, get_args, get_origin, get_type_hints

import mpmath

from replica.files.reading import read_text
from replica.results.base import RESULT_VERSION
from replica.results.checked import Thresholds, Verdicts
from replica.results.data.completions import Completion
from replica.results.data.forecasts import Forecast
from replica.results.expanded import Expansion
from replica.results.simulated import Evolution, Simulation
from replica.results.solved import Branches, Landscape, PhaseDiagram, Solutions, Transitions
from replica.results.sweeps import Sweep
from symbolic.errors import InputError

Saved: TypeAlias = (
    Solutions
    | Transitions
    | Branches
    | Landscape
    | PhaseDiagram
    | Thresholds
    | Verdicts
    | Evolution
    | Simulation
    | Sweep
    | Expansion
    | Forecast
    | Completion
)


def load_result(path: str | Path) -> Saved:
    """Open a saved result. Expressions stay text: none is ever evaluated.

    Args:
        path: The file that `to_json`, or a command's --json, wrote.

    Returns:
        A result of the class that saved it.
    """
    classes = {kind.FORMAT: kind for kind in get_args(Saved)}
    try:
        data = json.loads(read_text(path, 10**9))
        kind, version = classes[data["format"]], int(data["version"])
        if version > RESULT_VERSION:
            raise InputError(
                f"'{path}' has version {version}, and this replica reads up to {RESULT_VERSION}; upgrade it"
            )
        return _restored(kind, data, data["digits"])
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
        raise InputError(f"'{path}' is not a complete result of replica; save one with --json or to_json") from None


def _restored(kind: Any, value: Any, digits: int) -> Any:
    """Convert a value from JSON back to the type `kind`, with high-precision numbers at these digits."""
    if value is None:
        return None
    if isinstance(kind, types.UnionType):
        options = [option for option in get_args(kind) if (get_origin(option) is tuple) == isinstance(value, list)]
        return _restored(options[0], value, digits)
    if isinstance(kind, type) and is_dataclass(kind):
        hints = get_type_hints(kind)
        saved = {"digits": digits, **value}
        digits_by_field = {"lines": saved.get("line_digits")}
        return kind(
            **{
                f.name: _restored(hints[f.name], saved[f.name], digits_by_field.get(f.name) or digits)
                for f in fields(kind)
                if f.name in saved
            }
        )
    if get_origin(kind) is tuple:
        return tuple(_restored(get_args(kind)[0], entry, digits) for entry in value)
    if kind is mpmath.mpf:
        return mpmath.mpf(value, dps=digits + 6)
    return value
