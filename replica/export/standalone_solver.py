"""The solver in an exported module. It scans one equation, and solves several by Newton's method from many starts."""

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
    """The overlaps, conjugates and `outputs` at each solution with m ≠ 0, in order of increasing m.

    `constants` gives the `second_moment` of each prior, and the `slope_at_zero` if there is one. `domains` gives
    the two ends of each parameter's range, and whether each is allowed. `is_noisy` says that the conjugates stay
    finite at perfect recovery.
    """
    for name, domain in (domains or {}).items():
        _check_range(name, parameters[name], *domain)

    def with_outputs(states: list[State]) -> list[State]:
        ordered = sorted(states, key=lambda state: [state[name] for name in moments])
        return [{**state, **evaluated(outputs or {}, {**parameters, **state})} for state in ordered]

    with numpy.errstate(all="ignore"):
        constant_values = evaluated(constants or {}, parameters)
        moments = {name: constant_values.get("second_moment" + name[1:], 1.0) for name in overlaps if name[0] == "m"}
        equations = Equations(overlaps, conjugates, parameters, moments)
        try:
            if len(conjugates) == 1:
                scan = Scan(equations, constant_values.get("slope_at_zero", numpy.nan), is_noisy)
                solutions = with_outputs(scan.solutions())
            else:
                solutions = with_outputs(from_starts(equations, is_noisy))
        except NoAnswerError as error:
            raise NoAnswerError(f"{error}; use `replica solve` for this point", with_outputs(error.solutions)) from None
    for state in solutions:
        if undefined := [name for name, value in state.items() if numpy.isnan(value)]:
            message = f"the {undefined[0]} of a solution cannot be evaluated; use `replica solve` for it"
            raise NoAnswerError(message, solutions)
    return solutions
