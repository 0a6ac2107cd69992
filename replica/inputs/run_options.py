"""The options of message passing as a user gives them, checked and with their defaults filled in."""

from typing import Any, get_args

from amp.algorithms.overlaps import needs_sign_repair
from amp.option_names import Algorithm, Backend, Start
from amp.running.options import NOT_INSTALLED, Options, numba_fault
from replica.inputs.arguments import read_flag, whole_number
from replica.inputs.choices import OPTIONS, BatchChoices, RunChoices
from symbolic.errors import InputError, unknown
from symbolic.models.spec import Spec
from symbolic.syntax.exact import exact, unwrapped, written

_CHOICES = {"algorithm": Algorithm, "init": Start, "backend": Backend}
_MESSAGE_PASSING_DEFAULTS = {name: OPTIONS[name].metadata["usual"] for name in ("damping", "steps", "tolerance")}
_MONTE_CARLO_DEFAULTS = {"damping": 1, "steps": 8000, "tolerance": "0.005", "sign_repair": False}
# A run that diverges even with this damping is not helped by more.
_LEAST_DAMPING = 1 / 32
# More damping slows a run down, so one that has lowered its damping may take this many steps.
_MOST_STEPS = 2000
_DOMAINS = {
    "m0": ("0 ≤ m0 < 1", lambda value: 0 <= value < 1),
    "damping": ("0 < damping ≤ 1", lambda value: 0 < value <= 1),
    "tolerance": ("0 ≤ tolerance < 1", lambda value: 0 <= value < 1),
}
_MONTE_CARLO_DOMAINS = {"m0": ("0 ≤ m0 ≤ 1", lambda value: 0 <= value <= 1)}


def with_defaults(choices: RunChoices | BatchChoices) -> dict[str, Any]:
    """The choices that have a value. None asks for the default, as leaving an argument out does."""
    given = {name: unwrapped(value) for name, value in vars(choices).items() if value is not None}
    return {**{name: value for name, value in vars(type(choices)()).items() if value is not None}, **given}


def _defaults(spec: Spec, given: dict[str, Any], has_teacher: bool) -> dict[str, Any]:
    if given["algorithm"] != "mc":
        # With a penalty, a run from a small overlap passes through glassy states, in which the messages diverge.
        is_glassy = spec.penalty is not None and any(interaction.order != 1 for interaction in spec.interactions)
        init = given.get("init", "random" if not has_teacher else "informative" if is_glassy else "uninformative")
        return {**_MESSAGE_PASSING_DEFAULTS, "init": init, "m0": "0.99" if init == "informative" else "0.01"}
    for name in ("damping", "printed_a", "sign_repair"):
        if given.get(name) not in (None, False):
            raise InputError(f"{name} belongs to message passing; leave it out with the algorithm mc")
    init = given.get("init", "informative" if has_teacher else "random")
    return {**_MONTE_CARLO_DEFAULTS, "init": init, "m0": 1 if init == "informative" else "0.01"}


def read_options(spec: Spec, chosen: RunChoices, has_teacher: bool = True) -> Options:
    stated = with_defaults(chosen)
    for name, kind in _CHOICES.items():
        if name in stated and not (isinstance(stated[name], str) and stated[name] in get_args(kind)):
            raise unknown(name, str(stated[name]), get_args(kind))
    stated.update({name: read_flag(stated[name], name) for name in ("printed_a", "sign_repair") if name in stated})
    given = _defaults(spec, stated, has_teacher) | stated
    if "backend" not in given:
        given["backend"] = "numpy" if numba_fault() else "numba"
    if given["backend"] == "numba" and numba_fault():
        raise InputError(f"{numba_fault()}; install the extra 'fast', or use the numpy backend")
    given.setdefault("sign_repair", needs_sign_repair(spec, given["init"]))
    is_monte_carlo = given["algorithm"] == "mc"
    if spec.resolved().minimizes and (is_monte_carlo or given.get("printed_a")):
        raise InputError(
            f"{'Monte Carlo' if is_monte_carlo else 'printed_a'} needs a temperature above 0; give one, or leave it out"
        )
    for name, (domain, holds) in (_DOMAINS | (_MONTE_CARLO_DOMAINS if is_monte_carlo else {})).items():
        value = exact(given[name], name)
        if not holds(value):
            raise InputError(f"{name} = {written(value)} is out of range: it needs {domain}")
        given[name] = float(value)
    given.update({name: whole_number(given[name], name, low) for name, low in (("steps", 1), ("seed", 0))})
    may_slow_down = not is_monte_carlo and "damping" not in stated
    return Options(
        **given,
        least_damping=_LEAST_DAMPING if may_slow_down else given["damping"],
        most_steps=_MOST_STEPS if may_slow_down and "steps" not in stated else given["steps"],
    )


def backend_notes(chosen: RunChoices) -> list[str]:
    is_broken = chosen.backend is None and numba_fault() not in (None, NOT_INSTALLED)
    return [f"{numba_fault()}, so the slower numpy backend was used"] if is_broken else []
