"""A model at given parameters as a function to solve: its outputs, residuals and their derivatives at any point."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from copy import copy
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from sympy import Add, Expr, Integral, Rational, Symbol

from numerics.compile.compiled import compiled, value_of
from numerics.compile.constants import Constants
from numerics.definitions.validation import validate, with_domain
from numerics.equations.classes import ClassEquations
from numerics.equations.coordinates import Coordinates, Family, from_coordinate, is_signed, stretch, to_coordinate
from numerics.equations.evaluator import evaluator
from numerics.equations.families import Families
from numerics.integration.panels import Features
from numerics.methods.arithmetic import DOUBLES, Arithmetic, Array, Real, as_key, floats
from numerics.methods.linear import block, square
from symbolic.algebra.symbols import lam, lam2, x, y, z
from symbolic.ansatz.equations import Equations
from symbolic.ansatz.selection import equations
from symbolic.errors import InputError, NoAnswerError
from symbolic.models.parameters import Parameter, Range
from symbolic.models.spec import TEMPERATURE, Spec, is_alpha
from symbolic.theory.recovery import Recovery, is_recovery_examined, recovery, with_known_species
from symbolic.theory.sharpness import exact_fraction, is_sharp, signal_variance

# Named outputs of symbolic.ansatz.equations, each as an array [entry, point].
State = dict[str, Array]
# The outputs that are R(r), the image of one pass through the equations, and its derivatives in r.
DERIVATIVES = ("image", "jacobian", "second_derivative", "third_derivative")
# A curve along a parameter of the prior meets new constants at every step, so only so many sets are kept.
_KEPT_CONSTANTS = 200
# A search covers many decades, so the size of a loss is rounded to a power of this, and that of most losses is 1.
_COST_STEP = 100.0


class Scales(NamedTuple):
    """The coordinate of r at which the priors' widest features are resolved, and that for their narrowest."""

    widest: float
    narrowest: float


class EquationSystem:
    """The equations of a model, with some of its parameters, the `axes`, left to vary."""

    def __init__(self, spec: Spec, varying: Iterable[str] = ()) -> None:
        names = [spec.parameter(name).name for name in varying]
        self.spec = spec.resolved(names)
        self.axes = tuple(self.spec.parameter(name) for name in names)
        self.values: dict[Symbol, Expr] = self.spec.values(names)
        # Where each species' conjugates of m and of q stand among the unknowns: h and r, or r for both.
        own = ("h", "r", "A") if self.spec.mismatched else ("r",)
        self.count = len(own) * len(self.spec.kinds)
        self.signal_indices = range(0, self.count, len(own))
        self.noise_indices = range(own.index("r"), self.count, len(own))
        self.signed = [name == "A" and not self.spec.is_convex for name in own * len(self.spec.kinds)]
        self.classes = ClassEquations(self.spec) if self.spec.classes else None
        self.full = Family((True,) * self.count)
        self.origin = Family((False,) * self.count)
        self._constants: dict[Hashable, Constants] = {}
        self._scales: Scales | None = None
        self._equations: dict[Family, Equations] = {}
        # Whether a state exists must not depend on a value that an axis happens to have been given.
        self._generic = self.spec.at(dict.fromkeys(names))
        self.families = Families(self._generic)
        self._recoveries: dict[Family, Recovery | None] = {}
        self._tables: dict[Hashable, Any] = {}
        self._varies_a_unit = "lambda" in names and self.spec.ignores_lambda

    def pinned(self, values: Mapping[int, float | Expr]) -> "EquationSystem":
        """The same equations with these axes held at values."""
        other = copy(self)
        other.axes = tuple(axis for index, axis in enumerate(self.axes) if index not in values)
        held = {self.axes[i].symbol: v if isinstance(v, Expr) else Rational(float(v)) for i, v in values.items()}
        other.values, other._constants, other._scales = {**self.values, **held}, {}, None
        return other

    @property
    def overlap_names(self) -> tuple[str, ...]:
        """The outputs that a channel's averages depend on."""
        return ("m", "q", "variances" if self.spec.minimizes else "Q") if self.spec.mismatched else ("m",)

    def recovery(self, family: Family) -> Recovery | None:
        """What the exactly recovered species or classes of a family contribute; None if it has none, or cannot be."""
        if family not in self._recoveries:
            found = recovery(self._generic, self.families.recovered(family)) if family.exact else None
            self._recoveries[family] = found
        return self._recoveries[family]

    @property
    def perfect(self) -> Family | None:
        """The state m = 1, if it is a solution."""
        family = Family(self.origin.active, frozenset(range(self.count)))
        return family if self.recovery(family) else None

    @property
    def examines_recovery(self) -> bool:
        return is_recovery_examined(self._generic)

    def unrecovered(self, family: Family) -> list[bool]:
        """For each interaction, whether it has observations on a vector that is not recovered exactly."""
        known = self.families.recovered(family)
        if self.classes:
            return [not all(known)]
        return [not all(known[index] for index, _ in k.members) for k in self.spec.interactions]

    @property
    def input_digits(self) -> int:
        """How close the exact inputs can lie to a transition without being on it, roughly, in digits."""
        numbers = [number for value in self.values.values() for number in value.atoms(Rational)]
        return int(sum(math.log10(max(abs(number.p), number.q)) for number in numbers))

    def constants(self, arithmetic: Arithmetic, shaping: Mapping[Symbol, Real] | None = None) -> Constants:
        """The fixed parameters, with the values of any axes that shape the integrals."""
        shaping, arithmetic = shaping or {}, arithmetic if arithmetic.precise else DOUBLES
        key = (arithmetic, *as_key(shaping.values()))
        if key not in self._constants:
            if len(self._constants) > _KEPT_CONSTANTS:
                self._constants.clear()
            values = {symbol: arithmetic.number(value) for symbol, value in self.values.items()}
            self._constants[key] = Constants(arithmetic, _with_square({**values, **shaping}), self._tables)
        return self._constants[key]

    def axis_values(self, point: Coordinates) -> list[Array]:
        coordinates = point[len(point) - len(self.axes) :]
        return [from_coordinate(c, is_signed(axis)) for c, axis in zip(coordinates, self.axes, strict=True)]

    def shapes_a_prior(self, axis: Parameter) -> bool:
        is_temperature = self.spec.penalty is not None and axis.name == TEMPERATURE.name
        return is_temperature or any(own.name == axis.name for prior in self.spec.priors for own in prior.parameters)

    def _second_moments(self, shaping: Mapping[Symbol, Real]) -> Array:
        """[species, (teacher, student, temperature)]. A penalty has no moments, and its fields grow as T falls."""
        constants = self.constants(DOUBLES, shaping)
        if "second moments" not in constants.recent:
            has_penalty = self.spec.penalty is not None
            pairs = [(own.prior, own.prior if has_penalty else own.student or own.prior) for own in self.spec.kinds]
            temperature = constants.get(TEMPERATURE.symbol, 1.0) / self._unit_of_cost if has_penalty else 1.0
            moments = [[value_of(prior.second_moment, DOUBLES, constants) for prior in pair] for pair in pairs]
            constants.recent["second moments"] = np.array([[*own, temperature] for own in moments])
        return constants.recent["second moments"]

    @cached_property
    def _unit_of_cost(self) -> float:
        """The order of magnitude of the loss, or of the penalty if the fit is exact. The fields grow with it."""
        spec, typical = self.spec, {axis.symbol: axis.typical for axis in self.axes}
        assert spec.loss is not None and spec.penalty is not None
        cost = (spec.penalty.subs(x, z) if spec.noiseless else spec.loss.subs(y, 1)).subs({**self.values, **typical})
        values = [float(cost.subs(z, place)) for place in (-1, 0, 1)]
        size = max(values) - min(values)
        return _COST_STEP ** round(math.log(size, _COST_STEP)) if 0 < size < math.inf else 1.0

    def units(self, family: Family, point: Coordinates) -> Array:
        """[unknown, point]: what several unknowns are multiplied by, to be positive and to have no dimension."""
        if self.spec.is_scalar:
            return np.ones((1, 1))
        values = zip(self.axes, self.axis_values([floats(own) for own in point]), strict=True)
        shaping = {axis.symbol: own for axis, own in values if self.shapes_a_prior(axis)}
        rows = zip(*np.broadcast_arrays(*shaping.values()), strict=True) if shaping else [()]
        teacher, student, heat = np.array(
            [self._second_moments(dict(zip(shaping, row, strict=True))) for row in rows]
        ).T
        each = (
            [np.sqrt(teacher * student) * heat, student * heat**2, student * heat]
            if self.spec.mismatched
            else [student]
        )
        return np.stack(each, axis=1).reshape(self.count, -1) * family.signs[:, None]

    def leading(self, family: Family) -> Array:
        """For each of its coordinates, whether it is the first of a species to vanish: h, and r where there is none."""
        follows = [
            noise
            for signal, noise in zip(self.signal_indices, self.noise_indices, strict=True)
            if noise != signal and family.active[signal]
        ]
        return np.array([not self.signed[index] and index not in follows for index in family.indices], dtype=bool)

    def load(self, point: Coordinates) -> Array:
        """Observations per component."""
        values = zip(self.axes, self.axis_values(point), strict=True)
        alphas = {axis.symbol: own for axis, own in values if is_alpha(axis)}
        formula = compiled(tuple(alphas), (Add(*(own.density for own in self.spec.interactions)),))
        return formula(DOUBLES, self.constants(DOUBLES), *alphas.values())[0]

    def unknowns(self, arithmetic: Arithmetic, family: Family, point: Coordinates) -> list[Array]:
        values, units = [arithmetic.array(0.0)] * self.count, self.units(family, point)
        for index, coordinate in zip(family.indices, point, strict=False):
            values[index] = from_coordinate(coordinate, self.signed[index]) / units[index]
        return values

    def state(self, arithmetic: Arithmetic, family: Family, point: Coordinates, *names: str) -> State:
        unknowns = self.unknowns(arithmetic, family, point)
        return self.evaluate(arithmetic, family, unknowns, self.axis_values(point), names)

    def from_overlaps(
        self, arithmetic: Arithmetic, family: Family, overlaps: State, axes: list[Array], names: tuple[str, ...]
    ) -> State:
        """Outputs of the channels alone, given m and the `variances`, and q and Q under mismatch."""
        order = (*self.overlap_names, "variances")
        given = [np.atleast_1d(overlaps[name][index]) for index in range(len(self.spec.kinds)) for name in order]
        return self.evaluate(arithmetic, family, given, axes, names, are_overlaps=True)

    def evaluate(
        self,
        arithmetic: Arithmetic,
        family: Family,
        unknowns: list[Array],
        axes: list[Array],
        names: tuple[str, ...],
        are_overlaps: bool = False,
    ) -> State:
        """The same from values in place of coordinates; without `unknowns`, the part of the recovered vectors alone.

        Points whose integrals have one shape go in one batch.
        """
        size = max((len(values) for values in (*unknowns, *axes)), default=1)
        varied = {axis.symbol: values for axis, values in zip(self.axes, axes, strict=True)}
        shaping = [axis.symbol for axis in self.axes if self._shapes_integrals(axis, family)]
        batch = partial(self._batch, arithmetic, family, names, are_overlaps)
        if self._varies_a_unit and not shaping and not family.exact and "test_mse" not in names:
            # One table of averages then serves every λ.
            varied.pop(lam, None)
            unit = {lam: arithmetic.array(1.0)[0]}
            return batch([np.broadcast_to(values, size) for values in unknowns], varied, unit)
        if not shaping:
            return batch(unknowns, varied, {})
        unknowns = [np.broadcast_to(values, size) for values in unknowns]
        varied = {symbol: np.broadcast_to(values, size) for symbol, values in varied.items()}
        groups = np.unique([floats(varied[symbol]) for symbol in shaping], axis=1, return_inverse=True)[1].ravel()
        state: State = {}
        for group in range(groups.max() + 1):
            chosen = groups == group
            own = {symbol: values[chosen] for symbol, values in varied.items()}
            shape = {symbol: own.pop(symbol)[0] for symbol in shaping}
            for name, values in batch([values[chosen] for values in unknowns], own, shape).items():
                state.setdefault(name, np.empty((len(values), size), values.dtype))[:, chosen] = values
        return state

    def of_recovered(self, arithmetic: Arithmetic, family: Family, point: Coordinates, name: str) -> Array:
        """An output of the family's Recovery, such as its "slope" or "surplus"."""
        return self.evaluate(arithmetic, family, [], self.axis_values(point), (name,))[name][0]

    def _shapes_integrals(self, axis: Parameter, family: Family) -> bool:
        """α and λ only enter formulas, except that at m = 1 an integral can hold λ."""
        if axis.symbol == lam:
            return (exact := self.recovery(family)) is not None and exact.integrates
        return not is_alpha(axis)

    def _batch(
        self,
        arithmetic: Arithmetic,
        family: Family,
        names: tuple[str, ...],
        are_overlaps: bool,
        unknowns: list[Array],
        varied: dict[Symbol, Array],
        shaping: Mapping[Symbol, Real],
    ) -> State:
        constants, varied = self.constants(arithmetic, shaping), _with_square(varied)
        if not family.exact:
            return self._solved_for(arithmetic, constants, family, names, are_overlaps, unknowns, varied)
        exact = self.recovery(family)
        assert exact is not None
        size = max((len(values) for values in (*unknowns, *varied.values())), default=1)

        def of_recovered(name: str) -> Array:
            entries = compiled(tuple(varied), exact.output(name))(arithmetic, constants, *varied.values())
            return np.stack([np.broadcast_to(entry, size) for entry in entries])

        if family.perfect or not unknowns:
            return {name: of_recovered(name) for name in names}
        if not are_overlaps:
            # A known species stands in the equations as a constant, on which the field has no effect.
            unknowns = [arithmetic.array(1.0) if k in family.exact else values for k, values in enumerate(unknowns)]
        state = self._solved_for(arithmetic, constants, family, names, are_overlaps, unknowns, varied)
        for name in state.keys() & {"free_energy", "mutual_information"}:
            state[name] = state[name] + of_recovered(name)
        for name in state.keys() & {"jacobian", "replicon"}:
            known = sorted(family.exact) if name == "jacobian" else np.flatnonzero(exact.recovered)
            matrix = square(state[name]).copy()
            matrix[known] = arithmetic.array(0.0)
            matrix[known, known] = of_recovered("slope")
            state[name] = matrix.reshape(-1, size)
        return state

    def _solved_for(
        self,
        arithmetic: Arithmetic,
        constants: Constants,
        family: Family,
        names: tuple[str, ...],
        are_overlaps: bool,
        unknowns: list[Array],
        varied: dict[Symbol, Array],
    ) -> State:
        """The outputs without the part of any species or class that is recovered exactly."""
        recovered = self.families.recovered(family)
        if self.classes:
            phases = self.classes.phases(family.zeros, recovered)
            return self.classes(arithmetic, constants, varied, unknowns, phases, names, are_overlaps, self.is_singular)
        if family not in self._equations:
            self._equations[family] = equations(with_known_species(self.spec.structure, recovered), family.zeros)
        whole = self._equations[family]
        if are_overlaps:
            return evaluator(whole.from_overlaps, names)(arithmetic, constants, varied, unknowns)
        return evaluator(whole, names)(arithmetic, constants, varied, unknowns, self.is_singular)

    @cached_property
    def is_singular(self) -> bool:
        """Whether the conjugate r grows without limit as the student becomes certain."""
        if self.spec.penalty is not None:
            return self.spec.noiseless
        try:
            assumed = ((k.student or k.channel, signal_variance(self.spec, k)) for k in self.spec.interactions)
            return any(exact_fraction(channel, variance) != 0 or is_sharp(channel) for channel, variance in assumed)
        except NoAnswerError:
            return True

    def residual(self, family: Family, point: Coordinates, state: State) -> list[Array]:
        """For each active unknown, its image less itself, in coordinates."""
        units = self.units(family, point)
        return [
            to_coordinate(state["image"][index] * units[index], self.signed[index]) - own
            for index, own in zip(family.indices, point, strict=False)
        ]

    def residual_jacobian(self, arithmetic: Arithmetic, family: Family, point: Coordinates, state: State) -> Array:
        unknowns, units, chosen = self.unknowns(arithmetic, family, point), self.units(family, point), family.indices

        def stretched(values: Sequence[Array] | Array) -> Array:
            return np.array([stretch(values[k] * units[k], self.signed[k]) / units[k] for k in chosen])

        with np.errstate(all="ignore"):
            scaled = block(square(state["jacobian"]), chosen) * stretched(unknowns) / stretched(state["image"])[:, None]
            return scaled - np.eye(len(chosen))[..., None]

    def log_derivatives(self, arithmetic: Arithmetic, point: Coordinates, top: int) -> list[Array]:
        """For one unknown: the residual ln(R/r) and its first `top` derivatives in ln r."""
        names = DERIVATIVES[: top + 1]
        state, strength = self.state(arithmetic, self.full, point, *names), np.exp(point[0])
        with np.errstate(all="ignore"):
            image = state["image"][0]
            # rᵏR⁽ᵏ⁾/R for k = 1, 2, 3, with 0 for those that are not needed.
            a, b, c = ([state[name][0] * strength**k / image for k, name in enumerate(names) if k] + [0] * 3)[:3]
            found = [np.log(image) - point[0], a - 1, a + b - a * a, a + 3 * b + c - 3 * a * (a + b) + 2 * a * a * a]
        return found[: top + 1]

    def scales(self) -> Scales:
        if self._scales is None:
            typical = {axis.symbol: float(axis.typical) for axis in self.axes}
            constants, found = self.constants(DOUBLES, typical), []
            for prior in self.spec.priors:
                parts = (*prior.measure.pieces, *(place for place, _ in prior.measure.atoms))
                (centres,), (widths,) = reduce(Features.joined, map(constants.features, parts))
                lengths = np.concatenate([widths[widths > 0], np.diff(np.unique(centres))])
                extent = float(np.max(centres**2 + widths**2))
                unit = 1 if self.spec.is_scalar else value_of(prior.second_moment, DOUBLES, constants)
                found.append(Scales(math.log(unit / extent), math.log(unit / min(lengths**2, default=extent))))
            self._scales = Scales(min(own.widest for own in found), max(own.narrowest for own in found))
        return self._scales

    @cached_property
    def has_open_integrals(self) -> bool:
        """Whether its averages are nested integrals, and so cost far more."""
        own = equations(self.spec)
        sectors = [sector for problem in (*own.priors, *own.channels) for sector in problem.sectors]
        terms = [term for sector in sectors for side in sector.sides for term in side.components]
        return any(sector.is_nested for sector in sectors) or any(term.log_mass.has(Integral) for term in terms)

    @cached_property
    def has_a_law(self) -> bool:
        """Whether y has a density that is not of additive noise, which costs one more integral still."""
        outputs = (sector.output for problem in equations(self.spec).channels for sector in problem.sectors)
        return any(output is not None and output.has_density for output in outputs)


def _with_square(values: dict[Symbol, Any]) -> dict[Symbol, Any]:
    """The equations are compiled in λ²."""
    return {**values, lam2: values[lam] * values[lam]} if lam in values else values


def check_orders(spec: Spec) -> None:
    if not all(interaction.order.is_Integer for interaction in spec.interactions):
        raise InputError("numbers need a value of p; give one, as p = 2")


def system_for(spec: Spec, varying: tuple[str, ...] = (), ranges: tuple[Range | None, ...] = ()) -> EquationSystem:
    check_orders(spec)
    varying = tuple(map(spec.axis, varying))
    if len(set(varying)) < len(varying):
        raise InputError("the two axes are the same parameter; choose two different ones")
    for name, asked in zip(varying, ranges, strict=True):
        parameter = spec.parameter(name)
        inside = [end for end in asked or () if parameter.low < end < parameter.high]
        # A definition that makes sense at one value of its parameter may not at another.
        for value in inside if asked and len(inside) == 2 else []:
            validate(spec.at({name: value}).resolved())
        spec = spec if asked and len(inside) == 2 else with_domain(spec, name)
    return EquationSystem(spec, varying)
