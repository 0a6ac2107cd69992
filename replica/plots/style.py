"""What all figures share: colours, labels, and saving."""

import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from numerics.problem.transition_kind import TransitionKind
from replica.files.writing import replacing, writable
from replica.inputs.captions import caption
from replica.inputs.settings import Settings
from symbolic.printing.names import latex_name, letters
from symbolic.printing.text import as_text

SUFFIXES = (".png", ".pdf", ".svg")
# This is the palette of Okabe and Ito, which readers with any common colour blindness can tell apart.
COLOURS = {
    "blue": "#0072B2",
    "vermilion": "#D55E00",
    "green": "#009E73",
    "purple": "#CC79A7",
    "orange": "#E69F00",
    "sky": "#56B4E9",
}
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = PALETTE = tuple(COLOURS.values())
GREY = "#555555"
# This marks the entries of a legend that explain a style, and name no curve.
KEY = "key"
BESIDE: Any = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
# A legend of more entries would hide curves, and goes beside the axes.
_MOST_INSIDE = 6
# The ticks and the label under an axis are this many points high, and a legend below must clear them.
_LABEL_POINTS = 32
# A longer title would crowd out the axes.
_TITLE_LINES = 3
ALGORITHMS = {"gamp": "G-AMP", "rbp": "r-BP", "mc": "Monte Carlo"}
_RUN_WORDS: dict[str, Callable[[Any], str]] = {
    "algorithm": ALGORITHMS.__getitem__,
    "n": "N = {}".format,
    "rank": "M = {}".format,
    "spreading": {"random": "random F", "none": "F = 1"}.__getitem__,
    "init": "{} start".format,
}
_STYLE: Any = {
    "font.family": "serif",
    "mathtext.fontset": "dejavuserif",
    "font.size": 11,
    "legend.fontsize": 9,
    "svg.hashsalt": "replica",
    "pdf.fonttype": 42,
}
# Without dates and versions in them, equal figures are equal files.
_METADATA: dict[str, Any] = {
    ".png": {"Software": None},
    ".pdf": {"CreationDate": None},
    ".svg": {"Date": None},
}


def colour_of(kind: TransitionKind) -> str:
    return COLOURS.get(kind.colour, kind.colour)


def shown_kinds(count: int) -> list[int]:
    """The species or classes to draw. Of more than there are colours, the first, the middle and the last."""
    return list(range(count)) if count <= len(PALETTE) else [0, count // 2, count - 1]


def symbol(name: str) -> str:
    """A parameter that is named by words has them before its letter."""
    letter = letters([name], any_word=False).get(name)
    return f"${latex_name(name)}$" if letter is None else f"{name.replace('_', ' ')} ${latex_name(letter)}$"


def title(model: Settings, width: int = 70, runs: Sequence[Mapping[str, Any]] = ()) -> str:
    """The model, and below it what its runs have in common."""
    text = caption(model, as_text).replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")
    lines = textwrap.wrap(text, width, max_lines=_TITLE_LINES, placeholder=" …", break_on_hyphens=False)
    shared = {name: value for name, value in runs[0].items() if all(run[name] == value for run in runs)} if runs else {}
    parts = [words(shared[name]) for name, words in _RUN_WORDS.items() if name in shared]
    return "\n".join([*lines, ", ".join(parts)] if parts else lines)


@contextmanager
def drawn(path: str | Path | None, figure: Figure | None, size: tuple[float, float]) -> Iterator[Figure]:
    """The figure to draw on in our style, made if not given, and saved to `path` afterwards if there is one."""
    target = None if path is None else writable(path, SUFFIXES)
    if figure is None:
        # A figure that only goes to a file needs no window, and must not pile up in pyplot. It is made before
        # the style is applied, as Jupyter turns on its display with the first one and that must outlast the style.
        figure = (Figure if target else plt.figure)(figsize=size, layout="constrained")
    with plt.rc_context(_STYLE):
        yield figure
        if target:
            suffix = target.suffix.lower()
            with replacing(target) as scratch:
                figure.savefig(scratch, format=suffix[1:], dpi=170, metadata=_METADATA[suffix])


@contextmanager
def panels(
    path: str | Path | None,
    ax: Any,
    model: Settings,
    count: int = 1,
    size: tuple[float, float] = (6, 4.2),
    runs: Sequence[Mapping[str, Any]] = (),
) -> Iterator[Any]:
    """The axes to draw on. If they are not given, they are made under the model's title."""
    with drawn(path, None if ax is None else np.ravel(ax)[0].get_figure(root=True), size) as figure:
        if ax is None:
            ax = figure.subplots(1, count)
            set_title = ax.set_title if count == 1 else figure.suptitle
            set_title(title(model, int(11 * size[0]), runs), fontsize=10, parse_math=False)
        yield ax


def legend(ax: Axes, **options: Any) -> None:
    """A legend with each label once, and the key to line styles last."""
    keys = [line for line in ax.lines if line.get_gid() == KEY]
    entries = sorted(zip(*ax.get_legend_handles_labels(), strict=True), key=lambda entry: entry[0] in keys)
    once = {label: handle for handle, label in entries}
    if once:
        ax.legend(
            once.values(),
            once.keys(),
            **{"frameon": False, **(BESIDE if keys and len(once) > _MOST_INSIDE else {}), **options},
        )


def legend_below(ax: Axes, columns: int) -> None:
    """Clear of the data, and of the label of the axis at any height of figure."""
    under_the_label = offset_copy(ax.transAxes, ax.get_figure(root=True), y=-_LABEL_POINTS, units="points")
    legend(
        ax,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=under_the_label,
        ncols=columns,
        columnspacing=1.2,
        handletextpad=0.5,
    )
