"""The solver in an exported module. It knows no model, and chooses between a scan and a search from many starts."""

from collections.abc import Mapping

import numpy

from replica.export.standalone_equations import Equations, Functions, NoAnswerError, State, evaluated
from replica.export.standalone_scan import Scan
from replica.export.standalone_starts import from_starts


def _check_range(name: str, value: float, low: float, high: float, has_low: bool, has_high: bool) -> None:
    if not numpy.isfinite(value):
        raise ValueError(f"{name} = {value} is not finite; for a limit, export the model with that value given")
    if not (low < value < high or (has_low and value == low) or (has_high and value == high)):
        upper = f" {'<=' if has_high else '<'} {high:g}" if numpy.isfinite(high) else ""
        raise ValueError(f"{name} = {value} is out of range: it needs {low:g} {'<=' if has_low else '<'} {name}{upper}")


def fixed_points(
    overlaps: Functions,
    conjugates: Functions,
    parameters: State,
    *,
    outputs: Functions | None = None,
    constants: Functions | None = None,
    domains: Mapping[str, tuple[float, float, bool, bool]] | None = None,
    is_noisy: bool = False,
) -> list[State]:
    """The overlaps, conjugates and `outputs` at each solution with m ≠ 0, by rising m.

    `constants` gives the `second_moment` of each prior, and the `slope_at_zero` if there is one. `domains` gives
    the two ends of each parameter's range, and whether each is allowed. `is_noisy` says that the conjugates stay
    finite at perfect recovery.
    """
    for name, domain in (domains or {}).items():
        _check_range(name, parameters[name], *domain)

    def completed(states: list[State]) -> list[State]:
        rising = sorted(states, key=lambda state: [state[name] for name in moments])
        return [{**state, **evaluated(outputs or {}, {**parameters, **state})} for state in rising]

    with numpy.errstate(all="ignore"):
        known = evaluated(constants or {}, parameters)
        moments = {name: known.get("second_moment" + name[1:], 1.0) for name in overlaps if name[0] == "m"}
        equations = Equations(overlaps, conjugates, parameters, moments)
        try:
            if len(conjugates) == 1:
                found = completed(Scan(equations, known.get("slope_at_zero", numpy.nan), is_noisy).solutions())
            else:
                found = completed(from_starts(equations, is_noisy))
        except NoAnswerError as error:
            raise NoAnswerError(f"{error}; use `replica solve` for this point", completed(error.solutions)) from None
    for state in found:
        if lost := [name for name, value in state.items() if numpy.isnan(value)]:
            raise NoAnswerError(f"the {lost[0]} of a solution cannot be evaluated; use `replica solve` for it", found)
    return found
