"""The options of `Model.amp`, `Model.sweep`, `Model.infer` and `replica amp`, with their defaults and descriptions.

The command's flags and the docstring of `Model.amp` are generated from these two records. `replica --help` imports this
module, so it must not import SymPy or NumPy.
"""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from amp.option_names import Algorithm, Backend, Spreading, Start

if TYPE_CHECKING:
    from replica.inputs.arguments import WholeNumber
    from symbolic.syntax.exact import NumberLike


def _help(description: str, *, metavar: str | None = None, usual: str | None = None) -> dict[str, str | None]:
    """What a user is told about an option.

    Args:
        description: The text for `help()`, the API page and `--help`.
        metavar: What `--help` calls the value. A switch, or a choice among names, has none.
        usual: Where the default is None, the value with which message passing starts. It fills "{usual}" in the text.
    """
    return {"description": description.format(usual=usual), "metavar": metavar, "usual": usual}


@dataclass(frozen=True)
class BatchChoices:
    """Which instances to draw, and where to run them."""

    n: "WholeNumber | None" = field(
        default=None,
        metadata=_help(
            "N, the vectors of the first species. By default the nearest to 2000 that admits a regular graph.",
            metavar="N",
        ),
    )
    rank: "WholeNumber | None" = field(
        default=None,
        metadata=_help(
            "M, the components of a vector. By default the nearest to 64 that admits a regular graph. "
            "At p = 1 the default is one problem of large dimension: N = 1, and M near 3000.",
            metavar="M",
        ),
    )
    instances: "WholeNumber" = field(default=3, metadata=_help("How many instances to average over.", metavar="K"))
    spreading: Spreading = field(default="random", metadata=_help('F = ±1 at random, or "none" for F = 1.'))
    jobs: "WholeNumber" = field(default=1, metadata=_help("How many local processes.", metavar="J"))
    executor: Executor | None = field(
        default=None, metadata=_help("Any executor of concurrent.futures, to use in place of local processes.")
    )
    output: str | Path | None = field(
        default=None,
        metadata=_help("A folder that keeps finished runs, which are then not repeated.", metavar="FOLDER"),
    )
    reuse_old: bool = field(
        default=False, metadata=_help("Also take from that folder the runs that another version of replica kept.")
    )


@dataclass(frozen=True)
class RunChoices:
    """How to run on one instance. None stands for a default that depends on the model, the instance or the rest."""

    algorithm: Algorithm = field(
        default="gamp",
        metadata=_help(
            'G-AMP, "rbp" for relaxed belief propagation, or "mc" for Monte Carlo sampling with two chains.'
        ),
    )
    init: Start | None = field(
        default=None,
        metadata=_help(
            '"uninformative" (the default), "informative", or "random", which knows nothing of the teacher. '
            'For Monte Carlo, and for a penalty at p > 1, the default is "informative". '
            'Without a teacher it is "random".',
        ),
    )
    m0: "NumberLike | None" = field(
        default=None,
        metadata=_help(
            "The starting overlap, as a fraction. By default 0.99 if informative, and else 0.01.", metavar="M"
        ),
    )
    damping: "NumberLike | None" = field(
        default=None,
        metadata=_help(
            "The share of each update that is taken; 1 is undamped. "
            "By default {usual}, which a run halves if it oscillates or diverges.",
            metavar="EPS",
            usual="0.5",
        ),
    )
    steps: "WholeNumber | None" = field(
        default=None,
        metadata=_help(
            "The most steps to take. By default {usual}, or 2000 once a run has lowered its damping. "
            "For Monte Carlo they are sweeps, by default 8000.",
            metavar="N",
            usual="500",
        ),
    )
    tolerance: "NumberLike | None" = field(
        default=None,
        metadata=_help(
            "A run stops when its predictions change by less than this, by default {usual}. "
            "Monte Carlo stops when the drift and the error of its overlaps are below it, by default 0.005.",
            metavar="D",
            usual="1e-4",
        ),
    )
    seed: "WholeNumber" = field(default=0, metadata=_help("Fixes the instances and the starts.", metavar="S"))
    backend: Backend | None = field(
        default=None, metadata=_help('By default "numba" if it is installed, and else "numpy".')
    )
    printed_a: bool = field(
        default=False, metadata=_help("Leave out the second term of the precision A, as the paper's algorithms do.")
    )
    sign_repair: bool | None = field(
        default=None,
        metadata=_help("Whether to flip components that lock in the wrong sign. By default, where they can."),
    )


OPTIONS = {option.name: option for record in (BatchChoices, RunChoices) for option in fields(record)}

Choices = TypeVar("Choices", BatchChoices, RunChoices)
Method = TypeVar("Method", bound=Callable[..., Any])


def chosen_from(record: type[Choices], arguments: Mapping[str, Any]) -> Choices:
    """The record, with each field taken from the argument of the same name."""
    return record(**{option.name: arguments[option.name] for option in fields(record)})


def describing_options(method: Method) -> Method:
    """Put each option's description in place of the line "{options}" in a method's docstring."""
    lines = [f"{name}: {option.metadata['description']}" for name, option in OPTIONS.items()]
    text = "\n".join(textwrap.fill(line, 100, initial_indent=" " * 4, subsequent_indent=" " * 8) for line in lines)
    # `python -OO` removes docstrings.
    if method.__doc__:
        method.__doc__ = inspect.cleandoc(method.__doc__).replace("    {options}", text)
    return method
