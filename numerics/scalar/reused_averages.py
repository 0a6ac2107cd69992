"""The averages of one scalar problem, computed so that little is computed twice within a call."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from flint import arb
from sympy import Expr, Symbol

from numerics.compile.compiled import Compiled
from numerics.compile.constants import Constants
from numerics.methods.arithmetic import Arithmetic, Array, log_size
from numerics.scalar.averages import averages
from symbolic.algebra.pieces import Piece
from symbolic.theory.average_symbols import Averages
from symbolic.theory.calculus import KAPPA, primitive
from symbolic.theory.equations import Equations, FromOverlaps

# Doubles resolve a channel's posterior down to this fraction of the signal's variance; less where the
# derivatives of an open integral cancel. Below it they take the value at the floor.
_CLOSED_FLOOR, _OPEN_FLOOR = 1e-14, 1e-7
_REMEMBERED = 50_000
# Nearly every Bayes-optimal evaluation is followed by one that needs these at the same point.
_USUAL = (KAPPA[0], KAPPA[1] ** 2, KAPPA[2] ** 2)


class _Expansion(NamedTuple):
    """Bayes-optimal averages at one point, with their slopes along the one direction they depend on."""

    power: arb
    width: arb
    values: dict[Expr, arb]


class Stage:
    def __init__(self, equations: Equations | FromOverlaps, problem: Averages, symbols: list[Symbol]) -> None:
        self.problem, self.symbols = problem, symbols
        self.is_prior, self.bayes = problem in equations.priors, not equations.spec.mismatched
        self.polynomials = tuple(problem.specialize(problem.polynomials[symbol]) for symbol in symbols)
        self.arguments = Compiled((), [equations.closed(argument) for argument in problem.arguments])
        self.usual = (*_USUAL, *[KAPPA[2]] * self.is_prior) * self.bayes
        sides = [side for sector in problem.sectors for side in (sector.teacher, sector.student) if side]
        terms = [term for side in sides for term in side.components]
        cancels = any(term.variable is not None and term.narrow is None for term in terms)
        self.floor = _OPEN_FLOOR if cancels else _CLOSED_FLOOR
        discrete = self.is_prior and self.bayes and not any(isinstance(term.source, Piece) for term in terms)
        self.atoms = [term.source for term in terms] * discrete

    def __call__(
        self, arithmetic: Arithmetic, constants: Constants, known: Mapping[Any, Any], strict: bool
    ) -> list[Array]:
        arguments = self.arguments(arithmetic, known)
        if not arithmetic.precise:
            return self._in_doubles(arithmetic, constants, self._within_reach(constants, arguments, strict))
        if self.bayes:
            return [
                np.array([value]) for value in self._nearby(arithmetic, constants, arguments[0][0], arguments[1][0])
            ]
        return list(averages(arithmetic, constants, self.problem.sectors, self.polynomials, arguments))

    def _within_reach(self, constants: Constants, arguments: list[Array], strict: bool) -> list[Array]:
        if self.atoms:
            # Once confusing two atoms is less likely than the smallest double, nothing changes any more.
            gaps = np.diff(np.unique([constants.landmarks(atom).centres for atom in self.atoms]))
            return [np.minimum(argument, 8 * 800 / gaps.min(initial=np.inf) ** 2) for argument in arguments]
        for power, width in () if self.is_prior else ((0, 1), (2, 3)):
            floor = self.floor * (arguments[power] + arguments[width])
            # The floor stands in for a smaller width only where the averages have levelled off by then.
            levelled = not self.bayes or ((floor < 1e-5) & (not strict))
            arguments[width] = np.where(arguments[width] >= floor, arguments[width], np.where(levelled, floor, np.nan))
        return arguments

    def _in_doubles(self, arithmetic: Arithmetic, constants: Constants, arguments: list[Array]) -> list[Array]:
        wanted = tuple(dict.fromkeys((*self.usual, *self.polynomials)))
        seen = constants.recent.setdefault((self.problem.sectors, wanted), {})
        if len(seen) > _REMEMBERED:
            seen.clear()
        points = np.stack(arguments, axis=1)
        usable = np.isfinite(points).all(axis=1) & (points[:, :3] >= 0).all(axis=1)
        keys = list(map(tuple, points[usable].tolist()))
        new = [key for key in dict.fromkeys(keys) if key not in seen]
        if new:
            found = averages(arithmetic, constants, self.problem.sectors, wanted, list(np.array(new).T))
            seen.update(zip(new, found.T, strict=True))
        values = np.full((len(points), len(wanted)), np.nan)
        values[usable] = np.reshape([seen[key] for key in keys], (-1, len(wanted)))
        return [values[:, wanted.index(polynomial)] for polynomial in self.polynomials]

    def _slope(self, polynomial: Expr) -> tuple[Expr, Expr]:
        """The derivative of an average, as (factor, polynomial). A prior's log_density falls as mmse/2."""
        if self.is_prior and polynomial == KAPPA[0]:
            return primitive(-KAPPA[2] / 2)
        return primitive(self.problem.differentiate(polynomial, 0))

    def _nearby(self, arithmetic: Arithmetic, constants: Constants, power: arb, width: arb) -> list[arb]:
        """Newton's last steps are tiny, so one quadrature and its slopes serve them all."""
        wanted = tuple(dict.fromkeys((*self.usual, *self.polynomials, *(self._slope(P)[1] for P in self.polynomials))))
        recent: list[_Expansion] = constants.recent.setdefault(self.problem.sectors, [])
        for at in recent:
            # A channel's slopes are along a fixed power + width, which a change of λ leaves.
            total = at.power + at.width
            in_line = self.is_prior or (power + width - total + arb(0, total * arb(10) ** -arithmetic.digits)).contains(
                0
            )
            if in_line and all(polynomial in at.values for polynomial in wanted):
                values, remainder = self._shifted(arithmetic, at, power, width)
                if remainder < -(arithmetic.digits - 2) * math.log(10):
                    return values
        middles = [value.mid() if value > 0 else arb(0) for value in (power, width)]
        found = averages(
            arithmetic, constants, self.problem.sectors, wanted, [np.array([value]) for value in middles * 2]
        )
        recent[:] = [
            _Expansion(middles[0], middles[1], dict(zip(wanted, found[:, 0], strict=True))),
            *recent[:3],
        ]
        return self._shifted(arithmetic, recent[0], power, width)[0]

    def _shifted(self, arithmetic: Arithmetic, at: _Expansion, power: arb, width: arb) -> tuple[list[arb], float]:
        """The averages by Taylor's formula, and the logarithm of its relative remainder."""
        step, scale = power - at.power, at.power if at.power > 0 else at.width
        if not (self.is_prior or at.power < at.width):
            step, scale = at.width - width, at.width
        # The scale on which the averages vary: that of the argument, or that of an exponentially small mmse.
        relative = abs(step / scale).upper()
        if self.is_prior:
            relative = relative.max(abs(step * at.values[KAPPA[2] ** 2] / at.values[KAPPA[2]]).upper())
        values = []
        for polynomial in self.polynomials:
            value, (factor, slope) = at.values[polynomial], self._slope(polynomial)
            change = arithmetic.number(factor) * at.values[slope] * step
            values.append(value + change + arb(0, 4 * relative * (abs(change) + relative * abs(value))))
        return values, 2 * log_size(relative)
