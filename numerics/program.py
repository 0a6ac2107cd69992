"""A model's derived equations, compiled: the priors' averages, then the channels', then the outputs."""

from collections import ChainMap
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from flint import arb
from sympy import Expr, Symbol

from numerics.arithmetic import Arithmetic, Array, log_size
from numerics.averages import averages
from numerics.compiled import Compiled
from numerics.constants import Constants
from symbolic.calculus import KAPPA, primitive
from symbolic.equations import Averages, Equations, FromOverlaps

# Doubles resolve a channel's posterior down to this fraction of the signal's variance; less where the
# derivatives of an open integral cancel. Below it they take the value at the floor.
CLOSED_FLOOR, OPEN_FLOOR = 1e-14, 1e-7


def width_floor(problem: Averages) -> float:
    sides = [side for sector in problem.sectors for side in (sector.teacher, sector.student) if side]
    cancels = any(
        term.variable is not None and term.narrow is None for side in sides for term in side.components
    )
    return OPEN_FLOOR if cancels else CLOSED_FLOOR


class _Expansion(NamedTuple):
    """Bayes-optimal averages at one point, and their slopes along the one direction they depend on."""

    power: arb
    width: arb
    values: dict[Expr, arb]


class _Stage:
    """The averages of one scalar problem that the outputs need."""

    def __init__(self, equations: Equations | FromOverlaps, problem: Averages, symbols: list[Symbol]) -> None:
        self.problem, self.symbols = problem, symbols
        self.is_prior, self.bayes = problem in equations.priors, not equations.spec.mismatched
        self.polynomials = tuple(problem.specialize(problem.polynomials[symbol]) for symbol in symbols)
        self.arguments = Compiled((), [equations.closed(argument) for argument in problem.arguments])
        self.floor = 0.0 if self.is_prior else width_floor(problem)

    def __call__(
        self, arithmetic: Arithmetic, constants: Constants, known: Mapping[Any, Any], strict: bool
    ) -> list[Array]:
        arguments = self.arguments(arithmetic, known)
        if arithmetic.precise and self.bayes:
            return [
                np.array([value])
                for value in self._nearby(arithmetic, constants, *(a[0] for a in arguments[:2]))
            ]
        if arithmetic.precise:
            return list(averages(arithmetic, constants, self.problem.sectors, self.polynomials, arguments))
        if not self.is_prior:
            for power, width in ((0, 1), (2, 3)):
                floor = self.floor * (arguments[power] + arguments[width])
                # The floor stands in for a smaller width only where the averages have levelled off by then.
                levelled = not self.bayes or ((floor < 1e-5) & (not strict))
                arguments[width] = np.where(
                    arguments[width] >= floor, arguments[width], np.where(levelled, floor, np.nan)
                )
        points, places = np.unique(np.stack(arguments), axis=1, return_inverse=True)
        usable = np.isfinite(points).all(axis=0) & (points[:3] >= 0).all(axis=0)
        found = np.full((len(self.symbols), points.shape[1]), np.nan)
        if usable.any():
            found[:, usable] = averages(
                arithmetic, constants, self.problem.sectors, self.polynomials, list(points[:, usable])
            )
        return list(found[:, places.ravel()])

    def _slope(self, polynomial: Expr) -> tuple[Expr, Expr]:
        """The derivative of an average, as (factor, polynomial). A prior's log_density falls as mmse/2."""
        slope = (
            -KAPPA[2] / 2
            if self.is_prior and polynomial == KAPPA[0]
            else self.problem.differentiate(polynomial, 0)
        )
        return primitive(slope)

    def _nearby(self, arithmetic: Arithmetic, constants: Constants, power: arb, width: arb) -> list[arb]:
        """Newton's last steps are tiny, so one quadrature and its slopes serve them all."""
        slopes = [self._slope(polynomial) for polynomial in self.polynomials]
        wanted = tuple(dict.fromkeys([*self.polynomials, *(polynomial for _, polynomial in slopes)]))
        recent: list[_Expansion] = constants.recent.setdefault(self.problem.sectors, [])
        for expansion in recent:
            if all(polynomial in expansion.values for polynomial in wanted):
                values, error = self._shifted(arithmetic, expansion, slopes, power, width)
                if error < -(arithmetic.digits - 1) * np.log(10):
                    return values
        at = [np.array([value.mid() if value > 0 else arb(0)]) for value in (power, width)]
        found = averages(arithmetic, constants, self.problem.sectors, wanted, at * 2)[:, 0]
        recent[:] = [_Expansion(at[0][0], at[1][0], dict(zip(wanted, found, strict=True))), *recent[:3]]
        return self._shifted(arithmetic, recent[0], slopes, power, width, off_line=True)[0]

    def _shifted(
        self,
        arithmetic: Arithmetic,
        at: _Expansion,
        slopes: list[tuple[Expr, Expr]],
        power: arb,
        width: arb,
        off_line: bool = False,
    ) -> tuple[list[arb], float]:
        """The averages by Taylor's formula, and the logarithm of its relative remainder."""
        step, scale = power - at.power, at.power if at.power > 0 else at.width
        if not self.is_prior:
            if not off_line and not (
                power + width - at.power - at.width + _rounding(at, arithmetic)
            ).contains(0):
                return [], np.inf
            step, scale = (step, scale) if at.power < at.width else (at.width - width, at.width)
        changes = [arithmetic.number(factor) * at.values[polynomial] * step for factor, polynomial in slopes]
        # The scale on which the averages vary: that of the argument, or that of an exponentially small mmse.
        relative = abs(step / scale).upper()
        if self.is_prior and KAPPA[2] ** 2 in at.values and KAPPA[2] in at.values:
            relative = relative.max(abs(step * at.values[KAPPA[2] ** 2] / at.values[KAPPA[2]]).upper())
        values = [
            at.values[polynomial]
            + change
            + arb(0, 4 * relative * (abs(change) + relative * abs(at.values[polynomial])))
            for polynomial, change in zip(self.polynomials, changes, strict=True)
        ]
        return values, 2 * log_size(relative)


def _rounding(at: _Expansion, arithmetic: Arithmetic) -> arb:
    return arb(0, (at.power + at.width) * arb(10) ** -arithmetic.digits)


class Program:
    """Evaluates lists of expressions in the symbols of `equations`."""

    def __init__(self, equations: Equations | FromOverlaps, outputs: Mapping[str, list[Expr]]) -> None:
        self.unknowns = equations.unknowns
        self.counts = {name: len(entries) for name, entries in outputs.items()}
        flat = [entry for entries in outputs.values() for entry in entries]
        self.outputs = Compiled((), flat)
        needed = {symbol for entry in flat for symbol in entry.free_symbols}
        self.stages: list[_Stage] = []
        for problem in (*equations.channels, *equations.priors):
            symbols = [symbol for symbol in problem.polynomials if symbol in needed]
            if symbols:
                self.stages.insert(0, _Stage(equations, problem, symbols))
                needed.update(*(argument.free_symbols for argument in self.stages[0].arguments.expressions))

    def __call__(
        self,
        arithmetic: Arithmetic,
        constants: Constants,
        batch: Mapping[Symbol, Any],
        unknowns: list[Any],
        strict: bool = False,
    ) -> dict[str, Array]:
        """For each name, an array [entry, point]. `batch` holds the parameters that may differ by point.

        `strict` says that the channels' averages diverge as m → 1: doubles then give NaN beyond their reach.
        """
        known = ChainMap({**batch, **dict(zip(self.unknowns, unknowns, strict=True))}, constants)
        for stage in self.stages:
            known.update(zip(stage.symbols, stage(arithmetic, constants, known, strict), strict=True))
        size = max(np.size(value) for value in (1, *batch.values(), *unknowns))
        flat = [np.broadcast_to(entry, size) for entry in self.outputs(arithmetic, known)]
        ends = np.cumsum(list(self.counts.values()))
        return {
            name: np.stack(flat[end - count : end])
            for (name, count), end in zip(self.counts.items(), ends, strict=True)
        }


@cache
def program(equations: Equations | FromOverlaps, names: tuple[str, ...]) -> Program:
    return Program(equations, {name: equations.output(name) for name in names})
