"""The averages E[P] = ∫dz ∫dy w(z, y) P of a scalar problem, by quadrature over its field z and its observation y.

P is a polynomial in the derivatives of ln Z, and the weight w holds the teacher's Z.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain

import numpy as np
from sympy import Dummy, Expr, Poly, S, exp, pi, sqrt

from numerics.compile.compiled import Compiled
from numerics.compile.constants import Constants
from numerics.integration.cuts import between_cuts
from numerics.integration.error_sizes import log_sizes, with_error
from numerics.integration.lattices import LatticePlanner
from numerics.integration.panels import Features, Interval, graded, limits
from numerics.integration.quadrature import integrate
from numerics.integration.trapezoid import Integrand, Trapezoid, measured_strips
from numerics.methods.arithmetic import DOUBLES, Arithmetic, Array, floats
from numerics.partitions.envelopes import Envelope
from numerics.partitions.partition import LikelihoodPartition, partition_of
from numerics.scalar.field_layout import Geometry, features_of, may_hide_a_switch, span_of
from numerics.scalar.observations import over_observations
from symbolic.algebra.pieces import Piece
from symbolic.algebra.symbols import V, x, y, z
from symbolic.averages.calculus import KAPPA, TEACHER, moment_in_cumulants, order
from symbolic.averages.scalar_problems import ARGUMENTS, TEACHER_POWER, Sector
from symbolic.averages.zero_temperature import STUDENT_SLOPE, TEACHER_SLOPE, without_spikes
from symbolic.sharing import recent_expressions

# In double precision a polynomial can overflow where its weight is below this, and then contributes nothing.
_NEGLIGIBLE_WEIGHT = 1e-25
# Fields and widths that differ by less than this share have their poles in the same places, and share a pilot run.
_SAME_PILOT = 0.01
# In double precision an average is NaN if the total weight of y differs from 1 by this much, as a peak was missed.
_MOST_MISSED = 1e-8
# In interval arithmetic the relative error of an average is taken to be this many times the missed weight.
_MISSED_SAFETY = 10
# Where z has little weight, the integrals over y drop digits in bands of this many, so that they stay in few batches.
_BAND = 5
# They keep this many digits more than the weight of z requires, for the polynomial that multiplies it.
_WEIGHT_GUARD = 1


class _SectorAverages:
    """∫dz [∫dy] weight·polynomial, for several polynomials in the derivatives of each side's ln Z."""

    def __init__(self, sector: Sector, polynomials: tuple[Expr, ...], moves_with_z: bool = True) -> None:
        self.sector = sector
        self.sides = sector.sides
        self.has_cuts = bool(sector.student and sector.student.proximal and sector.student.proximal.cuts)
        self.polynomials, self.is_by_parts = polynomials, self.has_cuts and moves_with_z
        if self.is_by_parts:
            polynomials = tuple(without_spikes(P, sector.is_prior or sector.has_gaussian_weight) for P in polynomials)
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
        slopes = (z, TEACHER_SLOPE, STUDENT_SLOPE) if self.is_by_parts else ()
        self.integrands = Compiled([weight, *chain(*jets), *slopes], [weight * P.xreplace(names) for P in polynomials])
        self.shares_y = any(isinstance(partition, LikelihoodPartition) for partition in self.partitions)
        self.may_hide_poles = may_hide_a_switch(sector)
        self.degrees = _degrees(sector, polynomials)
        sign = Dummy(real=True)
        signed = {sqrt(TEACHER_POWER): sign * sqrt(TEACHER_POWER)}
        self.geometry = [
            Compiled((sign, *ARGUMENTS), [entry.xreplace(signed) for entry in entries])
            for entries in ((side.field.subs({z: 0, y: 0}), side.field.diff(z), side.width) for side in self.sides)
        ]

    def __call__(self, arithmetic: Arithmetic, constants: Constants, arguments: Sequence[Array]) -> Array:
        teacher_power, *others = arguments
        sign = arithmetic.array(np.where(floats(teacher_power) < 0, -1, 1))
        at = (sign, sign * teacher_power, *others)
        geometry = [Geometry(*function(arithmetic, constants, *at)) for function in self.geometry]
        if self.is_by_parts and (geometry[1].slope == 0).all():
            return self._at_one_field(arithmetic, constants, arguments)
        size, in_z = len(geometry[0].slope), self._at if self.sector.output is None else self._over_y
        integrand = partial(in_z, arithmetic, constants, geometry)
        if self.sector.has_gaussian_weight and all((side.slope == 0).all() for side in geometry):
            # Only the Gaussian depends on z.
            at_zero = integrand(arithmetic.array(np.zeros(size)), np.arange(size))
            return np.stack(at_zero) * arithmetic.number(sqrt(2 * pi))
        if self.degrees and arithmetic.precise and size == 1 and 0 < float(geometry[0].width[0]) < math.inf:
            return self._rescaled(arithmetic, constants, geometry[0])
        return self._over_z(arithmetic, constants, geometry, integrand)

    @cached_property
    def _at_one_field(self) -> "_SectorAverages":
        """The same without integration by parts, for a student whose field does not depend on z and crosses no cut."""
        return _SectorAverages(self.sector, self.polynomials, moves_with_z=False)

    def _rescaled(self, arithmetic: Arithmetic, constants: Constants, geometry: Geometry) -> Array:
        """The averages for a channel that sees only the sign of its signal, so that Z depends on field/√width alone.

        The integrands are evaluated at unit width and at the next power of 2 in the slope. Neighbouring points share
        those values, and differ only in the Gaussian weight.
        """
        root = np.sqrt(geometry.width)
        level = 2.0 ** np.ceil(np.log2(floats(geometry.slope / root)))
        unit_geometry = [Geometry(geometry.offset, arithmetic.array(level), arithmetic.array(1.0))]
        ratio, known = level * root / geometry.slope, constants.recent.setdefault(self, {})
        exponent = (1 - ratio * ratio) / 2

        def integrand(points: Array, owner: Array) -> list[Array]:
            if (key := (level.item(), floats(points).tobytes())) not in known:
                known[key] = self._at(arithmetic, constants, unit_geometry, points, owner)
            narrowed = np.exp(exponent * points * points)
            return [values * narrowed for values in known[key]]

        units = np.array([ratio / root**degree for degree in self.degrees or ()])
        return self._over_z(arithmetic, constants, unit_geometry, integrand) * units

    def _over_z(
        self, arithmetic: Arithmetic, constants: Constants, geometry: list[Geometry], integrand: Integrand
    ) -> Array:
        """By the trapezoid rule where it needs fewer nodes and converges, and else on panels."""
        sector, size, mirrored = self.sector, len(geometry[0].slope), self.sector.mirrored
        features, of_weight = features_of(sector, arithmetic, constants, geometry)
        span = span_of(sector, arithmetic, constants, geometry[0])
        if self.is_by_parts:
            student, envelope = geometry[1], self.partitions[1]
            assert isinstance(envelope, Envelope)
            cuts = (np.stack(envelope.cuts(arithmetic, constants, student.width)) - student.offset) / student.slope
            return between_cuts(arithmetic, integrand, cuts.T, of_weight.span(arithmetic.digits), features, mirrored)
        planner = LatticePlanner(features, span, mirrored, may_hide_poles=arithmetic.precise and self.may_hide_poles)
        if arithmetic.precise and sector.is_nested:
            planner.strip = np.minimum(planner.strip, self._strips(constants, geometry, planner))
        lattice = planner.best(arithmetic.digits)
        integrals = np.empty((len(self.integrands.expressions), size), dtype=geometry[0].slope.dtype)
        if len(remaining := Trapezoid(arithmetic, integrand, lattice, mirrored).integrals(integrals)):
            first, last = (np.broadcast_to(end, size)[remaining] for end in of_weight.span(arithmetic.digits))
            interval = Interval(arithmetic.array(0.0)[0] if mirrored else None)
            are_local = not (arithmetic.precise or sector.is_nested)
            features = Features(features.centres[remaining], features.widths[remaining])
            panels = graded(*limits(interval, (first, last)), features, are_local)
            on_panels = integrate(
                arithmetic, lambda at, owner: integrand(at, remaining[owner]), panels, len(remaining), interval
            )
            integrals[:, remaining] = on_panels * (2 if mirrored else 1)
        return integrals

    def _strips(self, constants: Constants, geometry: list[Geometry], planner: LatticePlanner) -> Array:
        """The strips of analyticity from a pilot run, which also serves the next steps of Newton's method."""
        rounded = [Geometry(*map(floats, side)) for side in geometry]
        place, known = floats([*chain(*rounded)]), constants.tables.get(self)
        if known is None or known[0].shape != place.shape or not np.allclose(known[0], place, _SAME_PILOT, 0):
            pilot = partial(
                self._at if self.sector.output is None else self._over_y, DOUBLES, constants.doubles, rounded
            )
            span = span_of(self.sector, DOUBLES, constants, rounded[0])
            known = constants.tables[self] = place, measured_strips(planner, pilot, span)
        return known[1]

    def _at(
        self,
        arithmetic: Arithmetic,
        constants: Constants,
        geometry: list[Geometry],
        points: Array,
        owner: Array,
        observed: Array | float = 0.0,
    ) -> list[Array]:
        """The integrands at these z and y, each for the point `owner` of the batch."""
        # With a single point, whatever depends on the width alone is computed once.
        jets, owner = list[Array](), owner if len(geometry[0].width) > 1 else owner[:1]
        for side, log_partition, side_geometry in zip(self.sides, self.partitions, geometry, strict=True):
            field = side_geometry.slope[owner] * points
            if side.field.is_Add:
                field = field + side_geometry.offset[owner] - (observed if side.field.has(y) else 0)
            hint = {}
            if jets and isinstance(log_partition, LikelihoodPartition):
                hint = {"log_weight": floats(jets[0]) - floats(points) ** 2 / 2}
            jets += log_partition(arithmetic, constants, field, side_geometry.width[owner], observed, **hint)
        (weight,) = self.weight(arithmetic, constants, points, jets[0])
        slopes = [points, *(side_geometry.slope[owner] for side_geometry in geometry)] if self.is_by_parts else []
        integrands = self.integrands(arithmetic, constants, weight, *jets, *slopes)
        if arithmetic.precise:
            return integrands
        return [np.where((weight < _NEGLIGIBLE_WEIGHT) & ~np.isfinite(entry), 0, entry) for entry in integrands]

    def _over_y(
        self, arithmetic: Arithmetic, constants: Constants, geometry: list[Geometry], points: Array, owner: Array
    ) -> list[Array]:
        """The same, integrated over a range of y. Interval arithmetic uses fewer digits where z has little weight."""
        rounded, integrals = (
            floats(points),
            np.empty((len(self.integrands.expressions), len(points)), dtype=points.dtype),
        )
        field, width = floats(geometry[0].slope)[owner] * rounded, floats(geometry[0].width)[owner]
        most = arithmetic.digits
        bands = np.zeros(len(points))
        if arithmetic.precise and not self.shares_y:
            bands = np.floor(np.nan_to_num(rounded * rounded / 2 / math.log(10) - _WEIGHT_GUARD) / _BAND)
        digits = np.clip(most - _BAND * bands.astype(int), min(_BAND, most), most)
        for band_digits in np.unique(digits).tolist():
            chosen, coarser = np.flatnonzero(digits == band_digits), replace(arithmetic, digits=band_digits)

            def integrand(observed: Array, inner: Array, chosen: Array = chosen) -> list[Array]:
                return self._at(arithmetic, constants, geometry, points[chosen[inner]], owner[chosen[inner]], observed)

            at = field[chosen], width[chosen], owner[chosen]
            integrals[:, chosen] = over_observations(
                coarser, constants, self.sector, integrand, *at, integrals[:, chosen]
            )
        return list(integrals)


def _degrees(sector: Sector, polynomials: tuple[Expr, ...]) -> list[int] | None:
    """If Z is a function of field/√width alone: the power of 1/√width in each average. Otherwise None."""
    pieces = [term.source for term in sector.teacher.components]
    is_step = all(
        isinstance(piece, Piece) and not piece.formula.has(x) and all(end.is_infinite or end == 0 for end in piece.ends)
        for piece in pieces
    )
    if not is_step or sector.student or sector.teacher.width_symbol != V:
        return None
    degrees = [
        {sum(k * power for k, power in enumerate(monomial)) for monomial in Poly(P, *KAPPA).monoms()}
        for P in polynomials
    ]
    return [of_terms.pop() for of_terms in degrees] if all(len(of_terms) == 1 for of_terms in degrees) else None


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
    """[polynomial, point]: the averages at each point of symbolic.averages.scalar_problems.ARGUMENTS.

    A negative power of the teacher stands for a field -√|power|·z, which is anticorrelated with the student's.
    """
    is_checked = any(sector.output is not None and sector.output.has_density for sector in sectors)
    with np.errstate(all="ignore"):
        prepared = _prepared(sectors, (*polynomials, S.One) if is_checked else polynomials)
        totals = np.sum([sector(arithmetic, constants, arguments) for sector in prepared], axis=0)
        if not is_checked:
            return totals
        # The total weight of the observations must be 1, which a missed peak would spoil.
        if arithmetic.precise:
            return with_error(totals[:-1], log_sizes(totals[:-1]) + log_sizes(_MISSED_SAFETY * (totals[-1] - 1)))
        most_missed = _MOST_MISSED ** (arithmetic.digits / DOUBLES.digits)
        return np.where(np.abs(totals[-1] - 1) < most_missed, totals[:-1], np.nan)
