"""The averages of one scalar problem in doubles, for the length of one call: remembered, and tabulated.

For a Bayes-optimal student a prior's averages are functions of r alone, and those of additive noise of V alone. Any
other channel's depend on two variables, and on one while λ is fixed. None depends on α or p.
"""

from collections.abc import Hashable

import numpy as np
from sympy import Expr

from numerics.compile.constants import Constants
from numerics.methods.arithmetic import DOUBLES, ROUGH, Arithmetic, Array
from numerics.methods.chebyshev import Table
from numerics.scalar.averages import averages
from symbolic.averages.scalar_problems import Arguments, Sector

# Points remembered: a few megabytes.
_REMEMBERED_POINTS = 50_000
# A larger batch goes straight to the tables.
_TOO_MANY_TO_LOOK_UP = 2000
# The signal's variance at a fixed λ is the same to this many digits.
_VARIANCE_DIGITS = 12
# A quadrature costs as much to set up as so many of its points; more beside a tile's, which share their inner nodes.
_OVERHEAD, _OVERHEAD_IF_SHARED = 8, 40
# An even channel's averages can vanish with what is known of the signal, to this power.
_MOST_POWER = 2


class TabulatedAverages:
    def __init__(self, sectors: tuple[Sector, ...], polynomials: tuple[Expr, ...], constants: Constants) -> None:
        self.sectors, self.polynomials, self.constants = sectors, polynomials, constants
        self.has_one_variable = not sectors[0].has_gaussian_weight
        self.has_density = any(own.output is not None and own.output.has_density for own in sectors)
        self.seen: dict[tuple[float, ...], Array] = {}
        self.tables: dict[Hashable, Table] = {}

    def __call__(self, arithmetic: Arithmetic, at: Arguments[Array], variance: float | None) -> Array:
        """[point, polynomial]. `variance` is a channel's power + width, unless λ varies."""
        points = np.stack(at, axis=1)
        values = np.full((len(points), len(self.polynomials)), np.nan)
        # The teacher's power carries a sign, and the student's width is negative as the A of an overconfident student.
        usable = np.flatnonzero(np.isfinite(points).all(axis=1) & (at.teacher_width >= 0) & (at.power >= 0))
        if arithmetic == ROUGH and self.has_density and len(usable):
            values[usable] = averages(ROUGH, self.constants, self.sectors, self.polynomials, list(points[usable].T)).T
            return values
        if len(self.seen) > _REMEMBERED_POINTS:
            self.seen.clear()
        if len(usable) > _TOO_MANY_TO_LOOK_UP and not self.sectors[0].student:
            usable = np.array(self._from_table(at, variance, usable, values), dtype=int)
        keys, new = dict(zip(usable.tolist(), map(tuple, points[usable].tolist()), strict=True)), []
        for row in keys:
            if keys[row] in self.seen:
                values[row] = self.seen[keys[row]]
            else:
                new.append(row)
        left = self._from_table(at, variance, np.array(new), values) if new and not self.sectors[0].student else new
        if distinct := list(dict.fromkeys(keys[row] for row in left)):
            self.seen.update(zip(distinct, self._computed(*np.array(distinct).T), strict=True))
            values[left] = [self.seen[keys[row]] for row in left]
        return values

    def _computed(self, *arguments: Array) -> Array:
        return averages(DOUBLES, self.constants, self.sectors, self.polynomials, arguments).T

    @np.errstate(all="ignore")
    def _from_table(self, at: Arguments[Array], variance: float | None, rows: Array, values: Array) -> list[int]:
        """In ln width, or else ln(power/width). A plane has ln(1 + power/width), so that one tile reaches m = 0."""
        key = f"{variance:.{_VARIANCE_DIGITS}g}" if variance and not self.has_one_variable else None
        is_plane, ratio = not (self.has_one_variable or key), at.power / at.width

        def function(points: Array) -> Array:
            last = np.exp(points[:, -1])
            width = variance / (1 + last) if key else last
            return self._computed(*[width * (np.expm1(points[:, 0]) if is_plane else last if key else 1), width] * 2)

        if key not in self.tables:
            shares_nodes = is_plane and self.sectors[0].is_nested and self.sectors[0].output is None
            overhead = _OVERHEAD_IF_SHARED if shares_nodes else _OVERHEAD
            # Where y has a density, each point costs far more than that.
            overhead *= not self.has_density
            self.tables[key] = Table(function, 1 + is_plane, _MOST_POWER * is_plane, overhead)
        points = np.stack([*([np.log1p(ratio)] if is_plane else []), np.log(ratio if key else at.width)], axis=1)
        is_inside = np.isfinite(points[rows]).all(axis=1)
        return self.tables[key].fill(points, rows[is_inside], values) + rows[~is_inside].tolist()
