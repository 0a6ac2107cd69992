"""Integrals over the observations y, where they fill a range."""

import math

import numpy as np
from sympy import Add

from numerics.compile.compiled import compiled, value_of
from numerics.compile.constants import Constants
from numerics.compile.rough_ends import between
from numerics.integration.counting import summed
from numerics.integration.lattices import LatticePlanner
from numerics.integration.panels import GAUSSIAN, Features, graded, limits
from numerics.integration.quadrature import integrate
from numerics.integration.trapezoid import Integrand, Trapezoid
from numerics.methods.arithmetic import DOUBLES, Arithmetic, Array, Real
from numerics.partitions.likelihood_terms import cells_of
from numerics.partitions.partition import has_open_likelihood
from numerics.scalar.likelihood_layout import Layout, likelihood_layout, noise_layout
from symbolic.algebra.pieces import Piece, is_rough_at
from symbolic.algebra.symbols import x, y
from symbolic.averages.scalar_problems import Sector
from symbolic.models.outputs import Output
from symbolic.sharing import recent_models

# The posterior switches between two branches this much more sharply for each standard deviation between the field and
# their junction.
_SHARPENING = 2.4
# However little weight the switch has, it is resolved to at least this share of the digits.
_LEAST_SHARE = 0.1


def over_observations(
    arithmetic: Arithmetic,
    constants: Constants,
    sector: Sector,
    integrand: Integrand,
    field: Array,
    width: Array,
    groups: Array,
    results: Array,
) -> Array:
    """Fill in and return `results`, [integrand, field]. The fields of one of the `groups` belong to one average."""
    assert sector.output is not None
    output, remaining = sector.output, np.ones(len(field), bool)
    interval = between((output.low, output.high), arithmetic, constants, _rough_ends(output))
    features, (first, last) = _layout(arithmetic.digits, constants, sector, field, width)
    if output.counts:
        return summed(arithmetic, integrand, int(output.low), (first, last), features, groups, results)
    low, high = (
        default if end is None else float(end) for end, default in zip(interval.ends, (-np.inf, np.inf), strict=True)
    )

    def by_trapezoid(chosen: Array, planner: LatticePlanner, origin: Real) -> None:
        lattice = planner.best(arithmetic.digits)
        lattice = lattice._replace(length=lattice.length * chosen)
        rule = Trapezoid(
            arithmetic,
            lambda at, owner: integrand(origin + at, owner),
            lattice,
            planner.mirrored,
            None if output.branches else groups,
        )
        failed = np.isin(np.arange(len(field)), rule.integrals(results))
        if planner.mirrored:
            # Only one half of an even integrand lies in the range.
            results[:, ~failed] /= 2
        remaining[~failed] = False

    # Where the ends of the range are out of the kernel's reach, the integral extends over the real line.
    by_trapezoid(
        (low < first) & (last < high), LatticePlanner(features, (first, last), mirrored=False, may_hide_poles=False), 0
    )
    if remaining.any() and _is_even_at_its_end(sector):
        (end,) = (limit for limit in interval.ends if limit is not None)
        spread = features.widths.max(axis=1, keepdims=True)
        apart = np.fmax.reduce(np.abs(features.centres - float(end)), axis=1, keepdims=True)
        # At the end the posterior switches between the branches, more sharply for a field that is further off.
        switch = spread / np.maximum(1, _SHARPENING * apart / spread)
        # It has less weight then too, and so needs only a share of the digits.
        share = np.maximum(1 - (apart / spread) ** 2 / (2 * arithmetic.digits * math.log(10)), _LEAST_SHARE)
        about_the_end = Features(apart, spread).joined(Features(0 * apart, switch / share))
        reach = Features(apart, spread).span(arithmetic.digits)[1]
        by_trapezoid(
            remaining, LatticePlanner(about_the_end, (-reach, reach), mirrored=True, may_hide_poles=False), end
        )
    if len(rest := np.flatnonzero(remaining)):
        features = Features(features.centres[rest], features.widths[rest])
        panels = graded(*limits(interval, (first[rest], last[rest])), features)
        results[:, rest] = integrate(
            arithmetic, lambda at, owner, *_: integrand(at, rest[owner]), panels, len(rest), interval
        )
    return results


@recent_models
def _is_even_at_its_end(sector: Sector) -> bool:
    assert sector.output is not None
    return sector.output.is_fold and all(side.components == sector.teacher.components for side in sector.sides)


def _layout(digits: int, constants: Constants, sector: Sector, field: Array, width: Array) -> Layout:
    """The features and span in y. Where Z has no closed form, neighbouring fields get the same y, to share work."""
    assert sector.output is not None
    if sector.output.branches:
        features = _of_branches(digits, constants, sector.output, field, width)
        return features, features.span(digits)
    layout = likelihood_layout if sector.output.has_density else noise_layout
    if not any(has_open_likelihood(side.components) for side in sector.sides):
        return layout(constants, sector.output, field, field, width, digits)
    cell, lowest, highest = cells_of(field, width)
    widths = np.empty(len(lowest))
    widths[cell] = width
    features, (first, last) = layout(constants, sector.output, lowest, highest, widths, digits)
    return Features(features.centres[cell], features.widths[cell]), (first[cell], last[cell])


def _of_branches(digits: int, constants: Constants, output: Output, field: Array, width: Array) -> Features:
    """The values that each branch of y(signal) takes around the field."""
    places, widths, distances = [], [], []
    for branch in output.branches:
        ends = [value_of(end, DOUBLES, constants.doubles) for end in branch.ends]
        function, middle = compiled((x,), (branch.formula,)), np.clip(field, *ends)
        values = [
            function(DOUBLES, constants.doubles, np.clip(middle + step * np.sqrt(width), *ends))[0]
            for step in (0, -1, 1)
        ]
        places.append(values[0])
        widths.append(np.maximum(np.abs(values[1] - values[0]), np.abs(values[2] - values[0])))
        distances.append(np.abs(middle - field) / np.sqrt(width))
    # A branch out of the kernel's reach has no weight beside the nearest.
    excess = np.square(distances) - np.square(distances).min(axis=0)
    centres = np.where(excess > GAUSSIAN.span(digits)[1] ** 2, np.nan, places)
    return Features(centres.T, np.stack(widths, axis=1))


@recent_models
def _rough_ends(output: Output) -> tuple[int, int]:
    """The pieces of y(signal) are at most quadratic, so a branch point is a square root."""
    parts = (*(weight for _, weight in output.measure.atoms), *(piece.formula for piece in output.measure.pieces))
    piece = Piece(Add(*parts), output.low, output.high)
    low, high = (2 if is_rough_at(piece, end, y) else 0 for end in piece.ends)
    return low, high
