"""What a user may choose about message passing, with the defaults. It imports nothing that runs it."""

from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from amp.option_names import Algorithm, Backend, Spreading, Start
from replica.inputs.arguments import WholeNumber
from symbolic.syntax.exact import NumberLike, unwrapped


@dataclass(frozen=True)
class RunChoices:
    """None stands for a default that depends on the model, the instance or the other choices."""

    algorithm: Algorithm = "gamp"
    init: Start | None = None
    m0: NumberLike | None = None
    damping: NumberLike | None = None
    steps: WholeNumber | None = None
    tolerance: NumberLike | None = None
    seed: WholeNumber = 0
    backend: Backend | None = None
    printed_a: bool = False
    sign_repair: bool | None = None


@dataclass(frozen=True)
class BatchChoices:
    """Which instances to draw, and where to run them."""

    n: WholeNumber | None = None
    rank: WholeNumber | None = None
    instances: WholeNumber = 3
    spreading: Spreading = "random"
    jobs: WholeNumber = 1
    executor: Executor | None = None
    output: str | Path | None = None
    reuse_old: bool = False


def with_defaults(choices: RunChoices | BatchChoices) -> dict[str, Any]:
    """The choices that have a value. None asks for the default, as leaving an argument out does."""
    given = {name: unwrapped(value) for name, value in vars(choices).items() if value is not None}
    return {**{name: value for name, value in vars(type(choices)()).items() if value is not None}, **given}
