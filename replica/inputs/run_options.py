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
_MONTE_CARLO = {"damping": 1, "steps": 8000, "tolerance": "0.005", "sign_repair": False}
# What diverges at this damping diverges at any. A run that has lowered it may take so many steps.
_LEAST_DAMPING, _MOST_STEPS = 1 / 32, 2000
_DOMAINS = {
    "m0": ("0 ≤ m0 < 1", lambda value: 0 <= value < 1),
    "damping": ("0 < damping ≤ 1", lambda value: 0 < value <= 1),
    "tolerance": ("0 ≤ tolerance < 1", lambda value: 0 <= value < 1),
}
_SAMPLED_DOMAINS = {"m0": ("0 ≤ m0 ≤ 1", lambda value: 0 <= value <= 1)}


def _defaults(spec: Spec, given: dict[str, Any], has_teacher: bool) -> dict[str, Any]:
    if given["algorithm"] != "mc":
        # With a penalty, the way up from a faint start leads through glassy states, in which messages diverge.
        is_glassy = spec.penalty is not None and any(own.order != 1 for own in spec.interactions)
        init = given.get("init", "random" if not has_teacher else "informative" if is_glassy else "uninformative")
        return {**_DEFAULTS, "init": init, "m0": "0.99" if init == "informative" else "0.01"}
    for name in (name for name in ("damping", "printed_a", "sign_repair") if given.get(name) not in (None, False)):
        raise InputError(f"{name} belongs to message passing; leave it out with the algorithm mc")
    init = given.get("init", "informative" if has_teacher else "random")
    return {**_MONTE_CARLO, "init": init, "m0": 1 if init == "informative" else "0.01"}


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
    is_sampled = given["algorithm"] == "mc"
    if spec.resolved().minimizes and (is_sampled or given.get("printed_a")):
        raise InputError(
            f"{'Monte Carlo' if is_sampled else 'printed_a'} needs a temperature above 0; give one, or leave it out"
        )
    for name, (domain, holds) in (_DOMAINS | (_SAMPLED_DOMAINS if is_sampled else {})).items():
        value = exact(given[name], name)
        if not holds(value):
            raise InputError(f"{name} = {written(value)} is out of range: it needs {domain}")
        given[name] = float(value)
    given.update({name: whole_number(given[name], name, low) for name, low in (("steps", 1), ("seed", 0))})
    may_slow_down = not is_sampled and "damping" not in stated
    return Options(
        **given,
        least_damping=_LEAST_DAMPING if may_slow_down else given["damping"],
        most_steps=_MOST_STEPS if may_slow_down and "steps" not in stated else given["steps"],
    )


def backend_notes(chosen: RunChoices) -> list[str]:
    is_broken = chosen.backend is None and numba_fault() not in (None, NOT_INSTALLED)
    return [f"{numba_fault()}, so the slower numpy backend was used"] if is_broken else []
