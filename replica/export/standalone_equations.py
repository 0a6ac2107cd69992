"""The saddle-point equations of an exported module: overlaps = M(conjugates), conjugates = R(overlaps).

What follows the imports in each standalone_*.py file is copied into the exported module. So an explanation for its
reader belongs in a class or a function, and the code cannot use the built-in `map`, which a formula of that name hides.
"""

import copy
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy

Functions = Mapping[str, Callable[..., Any]]
State = dict[str, float]

# An overlap that comes from a quadrature has this relative rounding error, about two units in its last place.
OVERLAP_ROUNDING = 4e-16
# A quadrature may put m above ⟨x²⟩, or q above Q, by this relative amount. A larger excess marks the point as invalid.
QUADRATURE_ERROR = 1e-9
# The cache holds this many integrals, which is more than one Newton step needs for all starting points together.
QUADRATURE_CACHE_SIZE = 4096


class NoAnswerError(ArithmeticError):
    """The solutions cannot be determined reliably in double precision. `solutions` holds those that were found."""

    def __init__(self, message: str, solutions: list[State] | None = None) -> None:
        super().__init__(message)
        self.solutions = solutions or []


@functools.cache
def _arguments(function: Callable[..., Any]) -> tuple[str, ...]:
    return tuple(inspect.signature(function).parameters)


def _has_quadrature(function: Callable[..., Any]) -> bool:
    """Whether the formula integrates numerically, which it always does by calling `refined`."""
    return not {"refined", "_refined"}.isdisjoint(function.__code__.co_names)


def evaluated(functions: Functions, values: Mapping[str, Any]) -> State:
    """Evaluate each function, taking its arguments from `values` by name."""
    return {
        name: float(function(*(numpy.float64(values[key]) for key in _arguments(function))))
        for name, function in functions.items()
    }


@functools.lru_cache(QUADRATURE_CACHE_SIZE)
def _cached_call(function: Callable[..., Any], *point: float) -> float:
    """Caching pays because a finite difference in one conjugate leaves the arguments of most formulas unchanged."""
    return function(*point)


def _evaluated_at_points(functions: Functions, parameters: State, columns: Mapping[str, Any]) -> dict[str, Any]:
    """Evaluate each function at many points. A point with a coordinate that is not finite gives NaN.

    Integrals are computed point by point, because in one array all would be refined as far as the hardest.
    """
    is_finite: Any = numpy.isfinite(list(columns.values())).all(0)
    values = {key: numpy.float64(value) for key, value in parameters.items()}
    values |= {key: column[is_finite] for key, column in columns.items()}
    results = {name: numpy.full(len(is_finite), numpy.nan) for name in functions}
    for name, function in functions.items() if is_finite.any() else ():
        arguments = [values[key] for key in _arguments(function)]
        if arguments and _has_quadrature(function):
            results[name][is_finite] = [_cached_call(function, *point) for point in numpy.broadcast(*arguments)]
        else:
            results[name][is_finite] = function(*arguments)
    return results


class Equations:
    """The replica-symmetric saddle-point equations, overlaps = M(conjugates) and conjugates = R(overlaps).

    For a Bayes-optimal student the Nishimori identities leave one overlap m and one conjugate r for each species.
    Any other student has the overlaps m, q and Q (v in place of Q at T = 0), and the conjugates h, r and A.
    The "image" of the conjugates is R(M(conjugates)), their value after one iteration. A solution is a fixed point.
    """

    def __init__(self, overlaps: Functions, conjugates: Functions, parameters: State, second_moments: State) -> None:
        self.overlaps, self.conjugates, self.parameters = overlaps, conjugates, parameters
        # The second moment ⟨x²⟩ of each species' prior is stored under the name of its overlap m.
        self.second_moments = second_moments
        self.is_bayes_optimal = len(conjugates) == len(second_moments)
        # Each conjugate has a kind (h, r or A), and a scale, the ⟨x²⟩ of its species, that makes it dimensionless.
        self.kinds = numpy.array([name[0] for name in conjugates])
        self.scales = numpy.array([second_moments["m" + name[1:]] for name in conjugates])
        self.is_at_zero_temperature = any(name[0] == "v" for name in overlaps)
        # At T = 0, h, √r and A scale with a common factor of the loss and the penalty, so they are given a unit.
        self.unit = 1.0
        # This mask selects the conjugate of each species' m.
        self.is_signal = self.kinds == ("r" if self.is_bayes_optimal else "h")
        self.needs_quadrature = any(_has_quadrature(function) for function in {**overlaps, **conjugates}.values())

    def unit_of_loss(self) -> float:
        """The natural unit at T = 0: the smallest √(r⟨x²⟩) that m = 0 and q = v = ⟨x²⟩ give, but at most 1."""
        fractions = {"m": 0.0, "q": 1.0, "v": 1.0}
        state = {name: fractions[name[0]] * self.second_moments["m" + name[1:]] for name in self.overlaps}
        unit = numpy.sqrt((self.image(state) * self.scales)[self.kinds == "r"].min())
        return unit if 0 < unit < 1 else 1.0

    def in_units_of(self, unit: float) -> "Equations":
        """The same equations, with h, √r and A measured in this unit."""
        scaled = copy.copy(self)
        scaled.unit, scaled.scales = unit, self.scales / numpy.where(self.kinds == "r", unit**2, unit)
        return scaled

    def overlaps_at(self, conjugates: Any) -> dict[str, Any]:
        """The overlaps for each row of conjugates. m is NaN where the student's posterior cannot be normalized."""
        columns = dict(zip(self.conjugates, conjugates.T, strict=True))
        overlaps = _evaluated_at_points(self.overlaps, self.parameters, columns)
        for name, moment in self.second_moments.items():
            if self.is_bayes_optimal:
                # Rounding must not make the error ⟨x²⟩ - m zero or negative.
                capped = numpy.minimum(overlaps[name], moment * (1 - OVERLAP_ROUNDING))
                overlaps[name] = numpy.where(overlaps[name] < moment * (1 + QUADRATURE_ERROR), capped, numpy.nan)
            else:
                # A closed form stays finite where the posterior cannot be normalized, but its variance is negative.
                species = name[1:]
                if self.is_at_zero_temperature:
                    variance = overlaps[f"v{species}"]
                else:
                    variance = overlaps[f"Q{species}"] * (1 + QUADRATURE_ERROR) - overlaps[f"q{species}"]
                overlaps[name] = numpy.where(variance >= 0, overlaps[name], numpy.nan)
        return overlaps

    def conjugates_at(self, overlaps: Mapping[str, Any]) -> Any:
        """The conjugates for arrays of overlaps, with one row for each point."""
        return numpy.stack(list(_evaluated_at_points(self.conjugates, self.parameters, overlaps).values()), axis=1)

    def images(self, conjugates: Any) -> Any:
        """Each row of conjugates after one iteration of the equations."""
        return self.conjugates_at(self.overlaps_at(conjugates))

    def state(self, conjugates: Any) -> State:
        """The overlaps and the conjugates at one point, by name."""
        overlaps = {name: float(values[0]) for name, values in self.overlaps_at(conjugates[None]).items()}
        return {**overlaps, **dict(zip(self.conjugates, conjugates.tolist(), strict=True))}

    def image(self, state: State) -> Any:
        """The conjugates that these overlaps give."""
        return self.conjugates_at({name: numpy.array([value]) for name, value in state.items()})[0]

    def fractions(self, state: State) -> Any:
        """The normalized overlap m/⟨x²⟩ of each species."""
        return numpy.array([state[name] / moment for name, moment in self.second_moments.items()])

    def rounding(self, state: State, among: Any = True) -> float:
        """The largest relative change of the image when m changes in its last digit. It is large near perfect recovery.

        `among` is a mask of the conjugates to consider.
        """
        perturbed = {name: state[name] * (1 - OVERLAP_ROUNDING) for name in self.second_moments}
        before, after = self.image(state), self.image({**state, **perturbed})
        return numpy.where(among & (after != before), abs(after / before - 1), 0).max()
