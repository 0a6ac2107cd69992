"""The averages of one scalar problem in doubles, for the length of one call: cached, and interpolated.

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

# The cache is emptied at this many points, which keeps it to a few megabytes.
_REMEMBERED_POINTS = 50_000
# A larger batch goes straight to the tables, since looking up its points one by one would cost more.
_TOO_MANY_TO_LOOK_UP = 2000
# The signal's variance at a fixed λ is the same to this many digits, so they identify its table.
_VARIANCE_DIGITS = 12
# A quadrature costs as much to set up as this many of its points.
_OVERHEAD = 8
# It costs as much as this many nodes of a two-dimensional table, where those share their inner integrals.
_OVERHEAD_IF_SHARED = 40
# The averages of an even channel can vanish with the known part of the signal, up to this power of it.
_MOST_POWER = 2


class TabulatedAverages:
    def __init__(self, sectors: tuple[Sector, ...], polynomials: tuple[Expr, ...], constants: Constants) -> None:
        self.sectors, self.polynomials, self.constants = sectors, polynomials, constants
        self.has_one_variable = not sectors[0].has_gaussian_weight
        self.has_density = any(sector.output is not None and sector.output.has_density for sector in sectors)
        self.seen: dict[tuple[float, ...], Array] = {}
        self.tables: dict[Hashable, Table] = {}

    def __call__(self, arithmetic: Arithmetic, at: Arguments[Array], variance: float | None) -> Array:
        """[point, polynomial]. `variance` is a channel's power + width, unless λ varies."""
        points = np.stack(at, axis=1)
        values = np.full((len(points), len(self.polynomials)), np.nan)
        # The teacher's power carries a sign, and the student's width A is negative if it is overconfident.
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
        remaining = (
            self._from_table(at, variance, np.array(new), values) if new and not self.sectors[0].student else new
        )
        if distinct := list(dict.fromkeys(keys[row] for row in remaining)):
            self.seen.update(zip(distinct, self._computed(*np.array(distinct).T), strict=True))
            values[remaining] = [self.seen[keys[row]] for row in remaining]
        return values

    def _computed(self, *arguments: Array) -> Array:
        return averages(DOUBLES, self.constants, self.sectors, self.polynomials, arguments).T

    @np.errstate(all="ignore")
    def _from_table(self, at: Arguments[Array], variance: float | None, rows: Array, values: Array) -> list[int]:
        """Fill in these rows of `values` from the Chebyshev table, and return the rows that it does not cover.

        With one variable the coordinate is ln width, or ln(power/width) at a fixed variance. With two they are ln(1 +
        power/width), so that one box reaches m = 0, and ln width.
        """
        key = f"{variance:.{_VARIANCE_DIGITS}g}" if variance and not self.has_one_variable else None
        is_plane, ratio = not (self.has_one_variable or key), at.power / at.width

        def function(points: Array) -> Array:
            last = np.exp(points[:, -1])
            width = variance / (1 + last) if key else last
            return self._computed(*[width * (np.expm1(points[:, 0]) if is_plane else last if key else 1), width] * 2)

        if key not in self.tables:
            shares_nodes = is_plane and self.sectors[0].is_nested and self.sectors[0].output is None
            overhead = _OVERHEAD_IF_SHARED if shares_nodes else _OVERHEAD
            if self.has_density:
                # Each point is then an integral over y, beside which the setup is negligible.
                overhead = 0
            dimension, most_power = (2, _MOST_POWER) if is_plane else (1, 0)
            self.tables[key] = Table(function, dimension, most_power, overhead)
        points = np.stack([*([np.log1p(ratio)] if is_plane else []), np.log(ratio if key else at.width)], axis=1)
        is_inside = np.isfinite(points[rows]).all(axis=1)
        return self.tables[key].fill(points, rows[is_inside], values) + rows[~is_inside].tolist()
