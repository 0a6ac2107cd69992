"""The options of message passing as a user gives them, checked and with their defaults filled in."""

from typing import Any, get_args

from amp.algorithms.overlaps import needs_sign_repair
from amp.option_names import Algorithm, Backend, Start
from amp.running.options import NOT_INSTALLED, Options, numba_fault
from replica.inputs.arguments import read_flag, whole_number
from replica.inputs.choices import RunChoices, with_defaults
from symbolic.errors import InputError, unknown
from symbolic.models.spec import Spec
from symbolic.syntax.exact import exact, written

_CHOICES = {"algorithm": Algorithm, "init": Start, "backend": Backend}
_DEFAULTS: dict[str, Any] = {"damping": "0.5", "steps": 500, "tolerance": "1e-4"}
# What diverges at this damping diverges at any. A run that has lowered it may take so many steps.
_LEAST_DAMPING, _MOST_STEPS = 1 / 32, 2000
_DOMAINS = {
    "m0": ("0 ≤ m0 < 1", lambda value: 0 <= value < 1),
    "damping": ("0 < damping ≤ 1", lambda value: 0 < value <= 1),
    "tolerance": ("0 ≤ tolerance < 1", lambda value: 0 <= value < 1),
}


def read_options(spec: Spec, chosen: RunChoices, has_teacher: bool = True) -> Options:
    given: dict[str, Any] = {"init": "uninformative" if has_teacher else "random"} | with_defaults(chosen)
    may_slow_down, may_go_on = "damping" not in given, "damping" not in given and "steps" not in given
    given = _DEFAULTS | given
    if "backend" not in given:
        given["backend"] = "numpy" if numba_fault() else "numba"
    for name, kind in _CHOICES.items():
        if given[name] not in get_args(kind):
            raise unknown(name, str(given[name]), get_args(kind))
    if given["backend"] == "numba" and numba_fault():
        raise InputError(f"{numba_fault()}; install the extra 'fast', or use the numpy backend")
    given.setdefault("m0", "0.99" if given["init"] == "informative" else "0.01")
    given.setdefault("sign_repair", needs_sign_repair(spec, given["init"]))
    for name, (domain, holds) in _DOMAINS.items():
        value = exact(given[name], name)
        if not holds(value):
            raise InputError(f"{name} = {written(value)} is out of range: it needs {domain}")
        given[name] = float(value)
    given.update({name: whole_number(given[name], name, low) for name, low in (("steps", 1), ("seed", 0))})
    given.update({name: read_flag(given[name], name) for name in ("printed_a", "sign_repair")})
    least_damping = _LEAST_DAMPING if may_slow_down else given["damping"]
    return Options(**given, least_damping=least_damping, most_steps=_MOST_STEPS if may_go_on else given["steps"])


def backend_notes(chosen: RunChoices) -> list[str]:
    is_broken = chosen.backend is None and numba_fault() not in (None, NOT_INSTALLED)
    return [f"{numba_fault()}, so the slower numpy backend was used"] if is_broken else []
