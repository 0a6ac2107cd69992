"""The averages E[polynomial] of a scalar problem, by quadrature over its field and its observation."""

from collections.abc import Sequence
from functools import partial, reduce
from itertools import chain
from typing import NamedTuple

import numpy as np
from sympy import Add, Dummy, Expr, exp, pi, sqrt

from numerics.compile.compiled import Compiled, compiled
from numerics.compile.constants import Constants
from numerics.compile.landmarks import value_of
from numerics.integration.panels import Features, Interval, graded, limits
from numerics.integration.quadrature import integrate
from numerics.methods.arithmetic import DOUBLES, Arithmetic, Array, floats
from numerics.scalar.partition import partition_of
from symbolic.algebra.pieces import Piece, is_rough_at
from symbolic.algebra.symbols import B, x, y, z
from symbolic.models.channels import Output
from symbolic.sharing import recent_expressions, recent_models
from symbolic.theory.calculus import KAPPA, TEACHER, moment_in_cumulants, order
from symbolic.theory.scalar_problems import ARGUMENTS, Sector, Side

_STANDARD = Features(np.zeros((1, 1)), np.ones((1, 1)))
# In doubles a polynomial can overflow where its weight is below this, and so adds nothing.
_NEGLIGIBLE_WEIGHT = 1e-25
# Features more than so many widths apart leave less than the smallest double between them.
_FAR_APART = 60


class _Geometry(NamedTuple):
    """For each point of the batch, a side's field is offset + slope·z, less y if it takes the noise to be additive."""

    offset: Array
    slope: Array
    width: Array


class _SectorAverages:
    """∫dz [∫dy] weight·polynomial, for several polynomials in the derivatives of each side's ln Z."""

    def __init__(self, sector: Sector, polynomials: tuple[Expr, ...]) -> None:
        self.sector = sector
        self.sides = sector.sides
        self.is_prior = sector.teacher.field_symbol == B
        self.has_gaussian_weight = sector.log_weight.has(z)
        tops = [max(order(polynomial, jets) for polynomial in polynomials) for jets in (TEACHER, KAPPA)]
        tops = tops if sector.student else tops[1:]
        self.partitions = [
            partition_of(side, top, side is sector.teacher) for side, top in zip(self.sides, tops, strict=True)
        ]
        jets = [[Dummy() for _ in range(top + 1)] for top in tops]
        names = {TEACHER[k]: moment_in_cumulants(k, jets[0]) for k in range(1, tops[0] + 1)}
        names.update(zip(KAPPA, jets[-1], strict=False))
        weight = Dummy()
        self.weight = Compiled((z, jets[0][0]), [sector.copies * exp(sector.log_weight + jets[0][0])])
        self.integrands = Compiled([weight, *chain(*jets)], [weight * P.xreplace(names) for P in polynomials])
        self.geometry = [
            Compiled(ARGUMENTS, [side.field.subs({z: 0, y: 0}), side.field.diff(z), side.width]) for side in self.sides
        ]

    def __call__(self, arithmetic: Arithmetic, constants: Constants, arguments: Sequence[Array]) -> Array:
        geometry = [_Geometry(*function(arithmetic, constants, *arguments)) for function in self.geometry]
        size = len(geometry[0].slope)
        in_z = self._at if self.sector.output is None else self._over_y
        integrand = partial(in_z, arithmetic, constants, geometry)
        if self.has_gaussian_weight and all((own.slope == 0).all() for own in geometry):
            # Only the Gaussian depends on z.
            at_zero = integrand(arithmetic.array(np.zeros(size)), np.arange(size))
            return np.stack(at_zero) * arithmetic.number(sqrt(2 * pi))
        seen = [
            self._features(side, constants, *map(floats, own)) for side, own in zip(self.sides, geometry, strict=True)
        ]
        first, last = (_STANDARD if self.has_gaussian_weight else seen[0]).span(arithmetic.digits)
        features = reduce(Features.joined, seen + [_STANDARD] * self.has_gaussian_weight)
        interval = Interval(arithmetic.array(0.0)[0] if self.sector.mirrored else None)
        ends = limits(interval, (np.broadcast_to(first, size), np.broadcast_to(last, size)))
        found = integrate(arithmetic, integrand, graded(*ends, features), size, interval)
        return 2 * found if self.sector.mirrored else found

    def _at(
        self,
        arithmetic: Arithmetic,
        constants: Constants,
        geometry: list[_Geometry],
        points: Array,
        owner: Array,
        observed: Array | float = 0.0,
    ) -> list[Array]:
        """The integrands at these z and y, each for the point `owner` of the batch."""
        jets = []
        for side, log_partition, own in zip(self.sides, self.partitions, geometry, strict=True):
            field = own.slope[owner] * points
            if side.field.is_Add:
                field = field + own.offset[owner] - (observed if side.field.has(y) else 0)
            jets += log_partition(arithmetic, constants, field, own.width[owner], observed)
        (weight,) = self.weight(arithmetic, constants, points, jets[0])
        found = self.integrands(arithmetic, constants, weight, *jets)
        if arithmetic.precise:
            return found
        return [np.where((weight < _NEGLIGIBLE_WEIGHT) & ~np.isfinite(entry), 0, entry) for entry in found]

    def _over_y(
        self, arithmetic: Arithmetic, constants: Constants, geometry: list[_Geometry], points: Array, owner: Array
    ) -> list[Array]:
        """The same, integrated over a range of y."""
        teacher = geometry[0]
        field, width = floats(teacher.slope)[owner] * floats(points), floats(teacher.width)[owner]
        interval, features = self._observations(arithmetic, constants, field, width)
        panels = graded(*limits(interval, features.span(arithmetic.digits)), features)

        def integrand(observed: Array, inner: Array, *_: Array) -> list[Array]:
            return self._at(arithmetic, constants, geometry, points[inner], owner[inner], observed)

        return list(integrate(arithmetic, integrand, panels, len(points), interval))

    def _features(self, side: Side, constants: Constants, offset: Array, slope: Array, width: Array) -> Features:
        """Where in z a side's posterior changes, and where it passes from one feature to the next."""
        sources: list[Piece | Expr] = [term.source for term in side.components]
        if self.sector.output is not None:
            sources = [piece._replace(formula=x**0) for piece in self.sector.output.branches]
        own = reduce(Features.joined, map(constants.landmarks, sources))
        own = Features(*np.unique(np.vstack(own), axis=1)[:, None])
        offset, slope, width = offset[:, None], slope[:, None], np.abs(width[:, None])
        gain = width if self.is_prior else 1.0
        centres = (gain * own.centres - offset) / slope
        widths = np.sqrt(width + (gain * own.widths) ** 2) / slope
        left, right = widths[:, :-1], widths[:, 1:]
        between = (centres[:, :-1] * right + centres[:, 1:] * left) / (left + right)
        sharpness = np.minimum(left * right / np.diff(centres, axis=1), np.minimum(left, right))
        # A switch between far features carries weight only for atoms, whose whole variance it is.
        atoms = not any(isinstance(source, Piece) for source in sources)
        relevant = atoms | (np.diff(centres, axis=1) < _FAR_APART * (left + right))
        return Features(centres, widths).joined(Features(np.where(relevant, between, np.nan), sharpness))

    def _observations(
        self, arithmetic: Arithmetic, constants: Constants, field: Array, width: Array
    ) -> tuple[Interval, Features]:
        """The range of y, and the values that each branch of y(signal) takes around the field."""
        output = self.sector.output
        assert output is not None
        centres, widths = [], []
        for branch in output.branches:
            ends = [value_of(end, DOUBLES, constants.doubles) for end in branch.ends]
            function, middle = compiled((x,), (branch.formula,)), np.clip(field, *ends)
            values = [
                function(DOUBLES, constants.doubles, np.clip(middle + step * np.sqrt(width), *ends))[0]
                for step in (0, -1, 1)
            ]
            centres.append(values[0])
            widths.append(np.maximum(np.abs(values[1] - values[0]), np.abs(values[2] - values[0])))
        low, high = (
            None if end.is_infinite else value_of(end, arithmetic, constants) for end in (output.low, output.high)
        )
        return Interval(low, high, _rough_ends(output)), Features(np.stack(centres, axis=1), np.stack(widths, axis=1))


@recent_models
def _rough_ends(output: Output) -> tuple[int, int]:
    """The pieces of y(signal) are at most quadratic, so a branch point is a square root."""
    piece = Piece(Add(*(weight for _, weight in output.measure.atoms)), output.low, output.high)
    return 2 * is_rough_at(piece, output.low, y), 2 * is_rough_at(piece, output.high, y)


@recent_expressions
def _prepared(sectors: tuple[Sector, ...], polynomials: tuple[Expr, ...]) -> list[_SectorAverages]:
    return [_SectorAverages(sector, polynomials) for sector in sectors]


def averages(
    arithmetic: Arithmetic,
    constants: Constants,
    sectors: tuple[Sector, ...],
    polynomials: tuple[Expr, ...],
    arguments: Sequence[Array],
) -> Array:
    """[polynomial, point]: the averages at each point of symbolic.theory.scalar_problems.ARGUMENTS."""
    with np.errstate(all="ignore"):
        return np.sum([sector(arithmetic, constants, arguments) for sector in _prepared(sectors, polynomials)], axis=0)
