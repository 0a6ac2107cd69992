"""The equations that an exported module solves. Its solver cannot use the built-in `map`, which a formula hides."""

import copy
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy

Functions = Mapping[str, Callable[..., Any]]
State = dict[str, float]

# The relative rounding error of an overlap that comes from a quadrature.
OVERLAP_ROUNDING = 4e-16
# The share by which a quadrature may put m above ⟨x²⟩, or q above Q.
QUADRATURE_ERROR = 1e-9
# So many values of quadratures are kept, which is more than one step of Newton's method needs from all starts.
REMEMBERED = 4096


class NoAnswerError(ArithmeticError):
    """Double precision does not settle what the solutions are. `solutions` holds those that were found all the same."""

    def __init__(self, message: str, solutions: list[State] | None = None) -> None:
        super().__init__(message)
        self.solutions = solutions or []


@functools.cache
def _arguments(function: Callable[..., Any]) -> tuple[str, ...]:
    return tuple(inspect.signature(function).parameters)


def _has_quadrature(function: Callable[..., Any]) -> bool:
    return not {"refined", "_refined"}.isdisjoint(function.__code__.co_names)


def evaluated(functions: Functions, values: Mapping[str, Any]) -> State:
    """Each function at those of the values that it takes."""
    return {
        name: float(function(*(numpy.float64(values[key]) for key in _arguments(function))))
        for name, function in functions.items()
    }


@functools.lru_cache(REMEMBERED)
def _remembered(function: Callable[..., Any], *point: float) -> float:
    """A finite difference in one conjugate leaves the arguments of most formulas as they were."""
    return function(*point)


def _at_each_point(functions: Functions, parameters: State, columns: Mapping[str, Any]) -> dict[str, Any]:
    """The same at many points. A quadrature takes them one by one, or all would be refined as far as the hardest."""
    usable: Any = numpy.isfinite(list(columns.values())).all(0)
    values = {key: numpy.float64(value) for key, value in parameters.items()}
    values |= {key: column[usable] for key, column in columns.items()}
    found = {name: numpy.full(len(usable), numpy.nan) for name in functions}
    for name, function in functions.items() if usable.any() else ():
        arguments = [values[key] for key in _arguments(function)]
        if arguments and _has_quadrature(function):
            found[name][usable] = [_remembered(function, *point) for point in numpy.broadcast(*arguments)]
        else:
            found[name][usable] = function(*arguments)
    return found


class Equations:
    """The overlaps as functions of the conjugates, and the conjugates as functions of the overlaps."""

    def __init__(self, overlaps: Functions, conjugates: Functions, parameters: State, second_moments: State) -> None:
        self.overlaps, self.conjugates, self.parameters = overlaps, conjugates, parameters
        # ⟨x²⟩ of each species' prior, under the name of its m.
        self.second_moments = second_moments
        self.is_bayes_optimal = len(conjugates) == len(second_moments)
        # For each conjugate: whether it is an h, r or A, and the ⟨x²⟩ of its species.
        self.kinds = numpy.array([name[0] for name in conjugates])
        self.scales = numpy.array([second_moments["m" + name[1:]] for name in conjugates])
        # At T = 0 the h, √r and A are proportional to the loss and the penalty, and are measured in this unit.
        self.is_at_zero_temperature, self.unit = any(name[0] == "v" for name in overlaps), 1.0
        # The conjugate of each species' m.
        self.is_signal = self.kinds == ("r" if self.is_bayes_optimal else "h")
        self.needs_quadrature = any(_has_quadrature(function) for function in {**overlaps, **conjugates}.values())

    def unit_of_loss(self) -> float:
        """The size of √r for a student who has learned nothing, or 1 if that is larger."""
        shares = {"m": 0.0, "q": 1.0, "v": 1.0}
        state = {name: shares[name[0]] * self.second_moments["m" + name[1:]] for name in self.overlaps}
        size = numpy.sqrt((self.image(state) * self.scales)[self.kinds == "r"].min())
        return size if 0 < size < 1 else 1.0

    def in_units_of(self, unit: float) -> "Equations":
        scaled = copy.copy(self)
        scaled.unit, scaled.scales = unit, self.scales / numpy.where(self.kinds == "r", unit**2, unit)
        return scaled

    def overlaps_at(self, conjugates: Any) -> dict[str, Any]:
        """For each row of conjugates. They are NaN where the student's posterior cannot be normalized."""
        found = _at_each_point(self.overlaps, self.parameters, dict(zip(self.conjugates, conjugates.T, strict=True)))
        for name, moment in self.second_moments.items():
            if self.is_bayes_optimal:
                # Rounding must not make the error ⟨x²⟩ - m zero or negative.
                capped = numpy.minimum(found[name], moment * (1 - OVERLAP_ROUNDING))
                found[name] = numpy.where(found[name] < moment * (1 + QUADRATURE_ERROR), capped, numpy.nan)
            else:
                # A closed form goes on beyond that point, with a negative variance.
                species = name[1:]
                if self.is_at_zero_temperature:
                    variance = found[f"v{species}"]
                else:
                    variance = found[f"Q{species}"] * (1 + QUADRATURE_ERROR) - found[f"q{species}"]
                found[name] = numpy.where(variance >= 0, found[name], numpy.nan)
        return found

    def conjugates_at(self, overlaps: Mapping[str, Any]) -> Any:
        """A row of conjugates for each entry of the overlaps."""
        return numpy.stack(list(_at_each_point(self.conjugates, self.parameters, overlaps).values()), axis=1)

    def images(self, conjugates: Any) -> Any:
        """Each row of conjugates after one pass through the equations."""
        return self.conjugates_at(self.overlaps_at(conjugates))

    def state(self, conjugates: Any) -> State:
        found = {name: float(values[0]) for name, values in self.overlaps_at(conjugates[None]).items()}
        return {**found, **dict(zip(self.conjugates, conjugates.tolist(), strict=True))}

    def image(self, state: State) -> Any:
        """The conjugates that these overlaps give."""
        return self.conjugates_at({name: numpy.array([value]) for name, value in state.items()})[0]

    def fractions(self, state: State) -> Any:
        """m/⟨x²⟩ of each species."""
        return numpy.array([state[name] / moment for name, moment in self.second_moments.items()])

    def rounding(self, state: State, among: Any = True) -> float:
        """The relative change of the image when m changes in its last digit. It is large next to perfect recovery."""
        moved = {name: state[name] * (1 - OVERLAP_ROUNDING) for name in self.second_moments}
        before, after = self.image(state), self.image({**state, **moved})
        return numpy.where(among & (after != before), abs(after / before - 1), 0).max()
