"""A model at given parameters as a function to solve: coordinates, families of solutions, and residuals."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from flint import arb
from sympy import Expr, Integral, Rational, Symbol

from numerics.compile.compiled import compiled
from numerics.compile.constants import Constants
from numerics.methods.arithmetic import DOUBLES, Arithmetic, Array, floats
from numerics.methods.linear import square
from numerics.scalar.validation import validate, with_domain
from numerics.solutions.evaluator import evaluator
from symbolic.algebra.symbols import lam, lam2
from symbolic.errors import InputError, NoAnswerError
from symbolic.models.parameters import Parameter, Range
from symbolic.models.spec import Spec, is_alpha
from symbolic.theory.equations import equations, unknown_count
from symbolic.theory.recovery import Recovery, exact_fraction, is_sharp, recovery, signal_variance

State = dict[str, Array]


@dataclass(frozen=True)
class Family:
    """The solutions in which just the `active` unknowns differ from 0; or the state m = 1, at r = ∞."""

    active: tuple[bool, ...]
    perfect: bool = False

    @property
    def size(self) -> int:
        return sum(self.active)

    @property
    def indices(self) -> Array:
        return np.flatnonzero(self.active)


def to_coordinate(value: Any, signed: bool) -> Any:
    """Positive quantities are solved for in their logarithm, and those of either sign in their asinh."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return np.array([entry.asinh() if signed else entry.log() for entry in value])
    with np.errstate(all="ignore"):
        return np.arcsinh(value) if signed else np.log(value)


def from_coordinate(coordinate: Any, signed: bool) -> Any:
    with np.errstate(all="ignore"):
        return np.sinh(coordinate) if signed else np.exp(coordinate)


def _stretch(value: Array, signed: bool) -> Array:
    """d value/d coordinate."""
    return np.sqrt(1 + value * value) if signed else value


class EquationSystem:
    """A point is a list of arrays: the coordinates of a family's active unknowns, then those of the `axes`."""

    def __init__(self, spec: Spec, varying: Iterable[str] = ()) -> None:
        names = [spec.parameter(name).name for name in varying]
        self.spec = spec.resolved(names)
        self.axes = tuple(self.spec.parameter(name) for name in names)
        self.values: dict[Symbol, Expr] = self.spec.values(names)
        self.count = unknown_count(self.spec)
        self.signed = [self.spec.mismatched and index % 3 == 2 for index in range(self.count)]
        self.full = Family((True,) * self.count)
        self.origin = Family((False,) * self.count)
        self._constants: dict[Any, Constants] = {}

    def pinned(self, values: Mapping[int, float | Expr]) -> "EquationSystem":
        """The same equations with these axes held at values."""
        other = object.__new__(EquationSystem)
        other.__dict__.update(self.__dict__, _constants={})
        other.axes = tuple(axis for index, axis in enumerate(self.axes) if index not in values)
        held = {self.axes[i].symbol: v if isinstance(v, Expr) else Rational(float(v)) for i, v in values.items()}
        other.values = {**self.values, **held}
        return other

    @cached_property
    def recovery(self) -> Recovery | None:
        return recovery(self.spec)

    @property
    def perfect(self) -> Family | None:
        return Family(self.origin.active, perfect=True) if self.recovery else None

    def families(self) -> list[Family]:
        """The families that may hold solutions, smallest first."""
        own = [(False, False, True), (False, True, True), (True,) * 3] if self.spec.mismatched else [(False,), (True,)]
        found = [Family(sum(choice, ())) for choice in product(own, repeat=len(self.spec.species))]
        return sorted(found, key=lambda family: family.size)

    @property
    def input_digits(self) -> int:
        """How close the exact inputs can lie to a transition without being on it, roughly, in digits."""
        numbers = [number for value in self.values.values() for number in value.atoms(Rational)]
        return int(sum(math.log10(max(abs(number.p), number.q)) for number in numbers))

    def constants(self, arithmetic: Arithmetic, shaping: Mapping[Symbol, Any] | None = None) -> Constants:
        shaping = shaping or {}
        key = (
            arithmetic,
            *((v.mid().man_exp(), v.rad().man_exp()) if isinstance(v, arb) else v for v in shaping.values()),
        )
        if key not in self._constants:
            if len(self._constants) > 200:
                self._constants.clear()
            values = {
                **{symbol: arithmetic.number(value) for symbol, value in self.values.items()},
                **shaping,
            }
            if lam in values:
                values[lam2] = values[lam] * values[lam]
            self._constants[key] = Constants(arithmetic, values)
        return self._constants[key]

    def axis_values(self, point: Sequence[Array]) -> list[Array]:
        coordinates = point[len(point) - len(self.axes) :]
        return [from_coordinate(c, is_signed(axis)) for c, axis in zip(coordinates, self.axes, strict=True)]

    def unknowns(self, arithmetic: Arithmetic, family: Family, point: Sequence[Array]) -> list[Array]:
        values = [arithmetic.array(0.0)] * self.count
        for index, coordinate in zip(family.indices, point, strict=False):
            values[index] = from_coordinate(coordinate, self.signed[index])
        return values

    def state(self, arithmetic: Arithmetic, family: Family, point: Sequence[Array], *names: str) -> State:
        """The named outputs of symbolic.theory.equations, each as an array [entry, point]."""
        unknowns = self.unknowns(arithmetic, family, point)
        return self.evaluate(arithmetic, family, unknowns, self.axis_values(point), names)

    def evaluate(
        self,
        arithmetic: Arithmetic,
        family: Family,
        unknowns: list[Array],
        axes: list[Array],
        names: tuple[str, ...],
    ) -> State:
        size = max(len(values) for values in (*unknowns, *axes))
        # α and λ only enter formulas; any other parameter shapes the integrals, so each value is a batch of its own.
        integrated = family.perfect and self.recovery is not None and self.recovery.integrates
        shapes = [not (is_alpha(axis) or (axis.symbol == lam and not integrated)) for axis in self.axes]
        if not any(shapes):
            return self._batch(arithmetic, family, unknowns, axes, shapes, names, size)
        columns = [np.broadcast_to(values, size) for values in (*unknowns, *axes)]
        keys = np.stack([floats(values) for values, shape in zip(columns[self.count :], shapes, strict=True) if shape])
        groups = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
        state: State = {}
        for group in range(groups.max() + 1):
            chosen = groups == group
            own = [values[chosen] for values in columns]
            found = self._batch(arithmetic, family, own[: self.count], own[self.count :], shapes, names, len(own[0]))
            for name, values in found.items():
                state.setdefault(name, np.empty((len(values), size), values.dtype))[:, chosen] = values
        return state

    def _batch(
        self,
        arithmetic: Arithmetic,
        family: Family,
        unknowns: list[Array],
        axes: list[Array],
        shapes: list[bool],
        names: tuple[str, ...],
        size: int,
    ) -> State:
        shaping = {axis.symbol: values[0] for axis, values, shape in zip(self.axes, axes, shapes, strict=True) if shape}
        batch = {
            axis.symbol: values for axis, values in zip(self.axes, axes, strict=True) if axis.symbol not in shaping
        }
        if lam in batch:
            batch[lam2] = batch[lam] * batch[lam]
        constants = self.constants(arithmetic, shaping)
        if family.perfect:
            assert self.recovery is not None
            found = {
                name: compiled(tuple(batch), self.recovery.output(name))(arithmetic, constants, *batch.values())
                for name in names
            }
            return {name: np.stack([np.broadcast_to(entry, size) for entry in found[name]]) for name in names}
        own = evaluator(equations(self.spec, tuple(not active for active in family.active)), names)
        return own(arithmetic, constants, batch, unknowns, strict=self.spec.is_scalar and self.is_singular)

    @cached_property
    def is_singular(self) -> bool:
        """Whether the conjugate r grows without limit as m → 1."""
        try:
            return any(
                exact_fraction(k.channel, signal_variance(self.spec, k)) != 0 or is_sharp(k.channel)
                for k in self.spec.interactions
            )
        except NoAnswerError:
            return True

    def residual(self, family: Family, point: Sequence[Array], state: State) -> list[Array]:
        return [
            to_coordinate(state["image"][index], self.signed[index]) - own
            for index, own in zip(family.indices, point, strict=False)
        ]

    def residual_jacobian(self, arithmetic: Arithmetic, family: Family, point: Sequence[Array], state: State) -> Array:
        unknowns, matrix = self.unknowns(arithmetic, family, point), square(state["jacobian"])
        with np.errstate(all="ignore"):
            return np.array(
                [
                    [
                        matrix[i, j]
                        * _stretch(unknowns[j], self.signed[j])
                        / _stretch(state["image"][i], self.signed[i])
                        - int(i == j)
                        for j in family.indices
                    ]
                    for i in family.indices
                ]
            )

    def log_derivatives(self, arithmetic: Arithmetic, point: Sequence[Array], top: int) -> list[Array]:
        """For one unknown: the residual ln(R/r) and its first `top` derivatives in ln r."""
        names = ("image", "jacobian", "second_derivative", "third_derivative")[: top + 1]
        state, strength = self.state(arithmetic, self.full, point, *names), np.exp(point[0])
        with np.errstate(all="ignore"):
            image = state["image"][0]
            a, b, c = ([state[name][0] * strength**k / image for k, name in enumerate(names) if k] + [0] * 3)[:3]
            found = [
                np.log(image) - point[0],
                a - 1,
                a + b - a * a,
                a + 3 * b + c - 3 * a * (a + b) + 2 * a * a * a,
            ]
        return found[: top + 1]

    def scales(self) -> tuple[float, float]:
        """ln r at which the priors' widest and narrowest features are resolved."""
        constants = self.constants(DOUBLES, {axis.symbol: float(axis.typical) for axis in self.axes})
        measures = [species.prior.measure for species in self.spec.species]
        marks = [constants.landmarks(part) for m in measures for part in (*m.pieces, *(place for place, _ in m.atoms))]
        centres, widths = (np.concatenate([mark[k][0] for mark in marks]) for k in (0, 1))
        small = np.concatenate([widths[widths > 0], np.diff(np.unique(centres))])
        widest = float(np.max(centres**2 + widths**2))
        return -math.log(widest), -2 * math.log(small.min()) if len(small) else -math.log(widest)

    @cached_property
    def has_open_integrals(self) -> bool:
        problems = (*equations(self.spec).priors, *equations(self.spec).channels)
        sectors = [sector for problem in problems for sector in problem.sectors]
        terms = [
            term for sector in sectors for side in (sector.teacher, sector.student) if side for term in side.components
        ]
        return any(s.output is not None for s in sectors) or any(
            t.variable is not None or t.log_mass.has(Integral) for t in terms
        )


def is_signed(parameter: Parameter) -> bool:
    return bool(parameter.low < 0)


def check_orders(spec: Spec) -> None:
    if not all(interaction.order.is_Integer for interaction in spec.interactions):
        raise InputError("numbers need a value of p; give one, as p = 2")


def system_for(spec: Spec, varying: tuple[str, ...] = (), ranges: tuple[Range | None, ...] = ()) -> EquationSystem:
    check_orders(spec)
    if len({spec.parameter(name).name for name in varying}) < len(varying):
        raise InputError("the two axes are the same parameter; choose two different ones")
    for name, asked in zip(varying, ranges, strict=True):
        parameter = spec.parameter(name)
        inside = [end for end in asked or () if parameter.low < end < parameter.high]
        # A prior that is centred at one value of its parameter may not be at another.
        for value in inside if asked and len(inside) == 2 else []:
            validate(spec.at({name: value}).resolved())
        spec = spec if asked and len(inside) == 2 else with_domain(spec, name)
    return EquationSystem(spec, varying)
