"""The averages of one scalar problem as the equations ask for them, with little computed twice within a call.

In double precision they come from the call's tables. In interval arithmetic no point recurs, but Newton's last steps
are tiny, so one quadrature of the averages and their slopes serves them all by a first-order Taylor expansion.
"""

import math
from collections.abc import Hashable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from flint import arb
from sympy import Expr, Symbol, Tuple

from numerics.compile.compiled import Compiled, Lookup
from numerics.compile.constants import Constants
from numerics.methods.arithmetic import Arithmetic, Array, as_key, floats, log_size
from numerics.scalar.averages import averages
from numerics.scalar.tabulated_averages import TabulatedAverages
from symbolic.algebra.pieces import Piece
from symbolic.algebra.symbols import lam2
from symbolic.ansatz.equations import Equations, FromOverlaps
from symbolic.averages.average_symbols import Averages
from symbolic.averages.calculus import KAPPA, TEACHER, primitive
from symbolic.averages.scalar_problems import Arguments, Sector
from symbolic.sharing import recent_expressions

# Doubles resolve a channel's posterior down to this share of the signal's variance. Below it the averages take their
# value at this floor.
_CLOSED_FLOOR = 1e-14
# The floor is higher where Z has no closed form and its derivatives cancel.
_OPEN_FLOOR = 1e-7
# Noise of order 1 hides a width this small, so the averages have levelled off by then.
_LEVELLED_WIDTH = 1e-5
# Atoms a gap apart are confused with probability exp(-r gap²/8), and e⁻⁸⁰⁰ is below the smallest double.
_CERTAIN_SEPARATION = 8 * 800
# A curve along a parameter of the prior meets new averages at every step, so only this many tables are kept.
_KEPT_TABLES = 400
# This many Taylor expansions are kept: enough for two states, each at a point and beside it.
_KEPT_EXPANSIONS = 4
# The Taylor remainder may cost this many of the working digits, which the guard digits cover.
_DIGITS_SPARED = 2
# The remainder is only estimated from the first-order term, so it is multiplied by this safety factor.
_REMAINDER_MARGIN = 4
# Nearly every Bayes-optimal evaluation is followed by one that needs these at the same point.
_USUAL = (KAPPA[0], KAPPA[1] ** 2, KAPPA[2] ** 2)


class _Expansion(NamedTuple):
    """Bayes-optimal averages at one point, with their slopes along the one direction they depend on."""

    power: arb
    width: arb
    values: dict[Expr, arb]


@recent_expressions
def _name_and_parameters(sectors: tuple[Sector, ...], polynomials: tuple[Expr, ...]) -> tuple[object, list[Symbol]]:
    """A token for these averages that is quick to hash, and the parameters on which they depend."""
    sides = [side for sector in sectors for side in sector.sides]
    parts = [part for side in sides for part in (side.field, side.width)]
    parts += [end for sector in sectors if sector.output for end in (sector.output.low, sector.output.high)]
    for term in (term for side in sides for term in side.components):
        parts += [term.log_mass, *(term.source if isinstance(term.source, Piece) else ())]
    return object(), list(Tuple(*parts, *polynomials).free_symbols - {*KAPPA, *TEACHER})


class ReusedAverages:
    """Gives the values of `symbols`, which stand for averages of `problem` in the equations."""

    def __init__(self, equations: Equations | FromOverlaps, problem: Averages, symbols: list[Symbol]) -> None:
        self.problem, self.symbols = problem, symbols
        self.is_prior, self.is_bayes_optimal = problem.sectors[0].is_prior, problem.sectors[0].student is None
        self.polynomials = tuple(problem.specialize(problem.polynomials[symbol]) for symbol in symbols)
        self.arguments = Compiled((), [equations.closed(entry) for entry in (*problem.arguments, problem.correlation)])
        usual = (*_USUAL, KAPPA[2]) if self.is_prior else _USUAL
        self.computed = tuple(dict.fromkeys((*usual, *self.polynomials) if self.is_bayes_optimal else self.polynomials))
        terms = [term for sector in problem.sectors for side in sector.sides for term in side.components]
        self.columns = [self.computed.index(polynomial) for polynomial in self.polynomials]
        self.name, self.parameters = _name_and_parameters(problem.sectors, self.computed)
        cancels = any(term.variable is not None and not term.is_smooth for term in terms)
        self.floor, self.is_envelope = _OPEN_FLOOR if cancels else _CLOSED_FLOOR, equations.keeps_largest_term
        discrete = self.is_prior and self.is_bayes_optimal and not any(isinstance(term.source, Piece) for term in terms)
        self.atoms = [term.source for term in terms] if discrete else []

    def __call__(self, arithmetic: Arithmetic, constants: Constants, known: Lookup, diverges: bool) -> list[Array]:
        """`diverges` says that a channel's averages grow without limit as its width vanishes."""
        teacher_power, *others, correlation = self.arguments(arithmetic, known)
        at = Arguments(np.where(floats(correlation) < 0, -teacher_power, teacher_power), *others)
        if not arithmetic.precise:
            return self._in_doubles(arithmetic, constants, at, diverges, isinstance(known.get(lam2), np.ndarray))
        # Degree classes make a batch, in which a point can recur. Each distinct point has a cache of its own.
        by_point: dict[Hashable, list[arb]] = {}
        points = [(as_key(row), Arguments(*row)) for row in zip(*at, strict=True)]
        for key, point in points:
            if key not in by_point:
                compute = self._expanded if self.is_bayes_optimal else self._cached
                by_point[key] = compute(arithmetic, constants, point, len(by_point))
        return list(np.array([by_point[key] for key, _ in points]).T)

    def _cached(self, arithmetic: Arithmetic, constants: Constants, at: Arguments[arb], place: int) -> list[arb]:
        """Reuse the last values if the arguments are the same, as those of the mean of ln P are at every solution."""
        if (last := constants.recent.get((self.name, place))) is None or last[0] != as_key(at):
            values = averages(
                arithmetic, constants, self.problem.sectors, self.polynomials, [np.array([argument]) for argument in at]
            )
            last = constants.recent[self.name, place] = as_key(at), list(values[:, 0])
        return last[1]

    def _clamped(self, constants: Constants, at: Arguments[Array], diverges: bool) -> Arguments[Array]:
        """Move arguments beyond double precision to where the averages are the same, or else make them NaN."""
        if self.atoms:
            places = sorted({constants.features(atom).centres.item() for atom in self.atoms})
            gap = min((right - left for left, right in pairwise(places)), default=math.inf)
            return Arguments(*[np.minimum(at.power, _CERTAIN_SEPARATION / gap**2)] * 4)
        if self.is_prior:
            return at

        def floored(power: Array, width: Array, is_students: bool) -> Array:
            floor = self.floor * (np.abs(power) + width)
            levelled = ((floor < _LEVELLED_WIDTH) & (not diverges)) | (not is_students)
            return np.where(width >= floor, width, np.where(levelled, floor, np.nan))

        # Nothing cancels in a minimizer's envelope.
        width = np.where(at.width >= 0, at.width, np.nan) if self.is_envelope else floored(at.power, at.width, True)
        teachers = width if self.is_bayes_optimal else floored(at.teacher_power, at.teacher_width, False)
        return at._replace(teacher_width=teachers, width=width)

    def _in_doubles(
        self, arithmetic: Arithmetic, constants: Constants, at: Arguments[Array], diverges: bool, lam_varies: bool
    ) -> list[Array]:
        key = (self.name, *map(constants.get, self.parameters))
        # The most recently used goes last.
        tabulated = constants.tables.pop(key, None) or TabulatedAverages(self.problem.sectors, self.computed, constants)
        constants.tables[key] = tabulated
        if len(constants.tables) > _KEPT_TABLES:
            del constants.tables[next(iter(constants.tables))]
        variance = None if lam_varies else float(np.fmax.reduce(at.power + at.width))
        return list(tabulated(arithmetic, self._clamped(constants, at, diverges), variance).T[self.columns])

    def _slope(self, polynomial: Expr) -> tuple[Expr, Expr]:
        """The derivative of an average, as (factor, polynomial). A prior's log_density falls as mmse/2."""
        if self.is_prior and polynomial == KAPPA[0]:
            return primitive(-KAPPA[2] / 2)
        return primitive(self.problem.differentiate(polynomial, 0))

    def _expanded(self, arithmetic: Arithmetic, constants: Constants, point: Arguments[arb], place: int) -> list[arb]:
        """The averages from a kept expansion if one is close enough, and else from a new one made here."""
        power, width = point.teacher_power, point.teacher_width
        slopes = (slope for _, slope in map(self._slope, self.polynomials))
        wanted = tuple(dict.fromkeys((*self.computed, *slopes)))
        kept: list[_Expansion] = constants.recent.setdefault((self.problem.sectors, place), [])
        for expansion in kept:
            if self._lies_along(arithmetic, expansion, power, width) and expansion.values.keys() >= set(wanted):
                values, log_remainder = self._taylor(arithmetic, expansion, power, width)
                if log_remainder < -(arithmetic.digits - _DIGITS_SPARED) * math.log(10):
                    return values
        centre = [value.mid() if value > 0 else arb(0) for value in (power, width)]
        at = Arguments(*(np.array([value]) for value in centre * 2))
        at_centre = averages(arithmetic, constants, self.problem.sectors, wanted, at)[:, 0]
        expansion = _Expansion(centre[0], centre[1], dict(zip(wanted, at_centre, strict=True)))
        kept[:] = [expansion, *kept][:_KEPT_EXPANSIONS]
        return self._taylor(arithmetic, expansion, power, width)[0]

    def _lies_along(self, arithmetic: Arithmetic, expansion: _Expansion, power: arb, width: arb) -> bool:
        """A channel's slopes are taken at fixed power + width, the signal's variance, which a change of λ moves."""
        if self.is_prior:
            return True
        variance = expansion.power + expansion.width
        return (power + width - variance + arb(0, variance * arb(10) ** -arithmetic.digits)).contains(0)

    def _taylor(self, arithmetic: Arithmetic, at: _Expansion, power: arb, width: arb) -> tuple[list[arb], float]:
        """The averages to first order in the step, and the logarithm of the relative remainder."""
        # The step is measured in the smaller of power and width, which is known to more places.
        if self.is_prior or at.power < at.width:
            step, scale = power - at.power, at.power if at.power > 0 else at.width
        else:
            step, scale = at.width - width, at.width
        # The averages vary on the scale of that argument, or on that of an exponentially small mmse.
        relative = abs(step / scale).upper()
        if self.is_prior:
            relative = relative.max(abs(step * at.values[KAPPA[2] ** 2] / at.values[KAPPA[2]]).upper())
        values = []
        for polynomial in self.polynomials:
            value, (factor, slope) = at.values[polynomial], self._slope(polynomial)
            change = arithmetic.number(factor) * at.values[slope] * step
            values.append(value + change + arb(0, _REMAINDER_MARGIN * relative * (abs(change) + relative * abs(value))))
        return values, 2 * log_size(relative)
