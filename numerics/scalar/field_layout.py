"""Where along z the integrands of an average have weight, and where they change."""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from numerics.compile.compiled import compiled
from numerics.compile.constants import Constants
from numerics.integration.panels import GAUSSIAN, Features
from numerics.methods.arithmetic import DOUBLES, Arithmetic, Array, floats
from numerics.scalar.likelihood_layout import typical_pieces
from symbolic.algebra.pieces import WHOLE_LINE, Piece
from symbolic.algebra.symbols import x
from symbolic.averages.scalar_problems import Sector, Side

# Between features more than this many widths apart, the weight is below the smallest double.
_FAR_APART = 60
# At a large width a minimizer turns sharply some widths away from a feature of its cost, so these offsets are marked.
_AROUND = np.array([-12, -6, -3, 0, 3, 6, 12])


class Geometry(NamedTuple):
    """For each point of the batch, a side's field is offset + slope·z, less y if it takes the noise to be additive."""

    offset: Array
    slope: Array
    width: Array


def span_of(sector: Sector, arithmetic: Arithmetic, constants: Constants, teacher: Geometry) -> tuple[Array, Array]:
    """The range of z outside which the weight is negligible."""
    offset, slope, width = map(floats, teacher)
    (reach,) = GAUSSIAN.span(arithmetic.digits)[1]
    if sector.has_gaussian_weight:
        return np.full(len(slope), -reach), np.full(len(slope), reach)
    # A prior's averages hold the square of its posterior mean.
    ends = [
        constants.support(source, arithmetic.digits, 2 if sector.is_prior else 0)
        if isinstance(source, Piece)
        else constants.features(source).centres[0].repeat(2)
        for source in (term.source for term in sector.teacher.components)
    ]
    gain, spread = width if sector.is_prior else 1.0, reach * np.sqrt(width)
    first, last = (gain * np.min(ends) - spread - offset) / slope, (gain * np.max(ends) + spread - offset) / slope
    return np.minimum(first, last), np.maximum(first, last)


def features_of(
    sector: Sector, arithmetic: Arithmetic, constants: Constants, geometry: list[Geometry]
) -> tuple[Features, Features]:
    """The features in z of the whole integrand, and those of its weight alone."""
    sides = zip(sector.sides, geometry, strict=True)
    features = [
        _of_minimizer(side, constants, *map(floats, side_geometry))
        if side.proximal and sector.output is None
        else _of_side(sector, side, constants, *map(floats, side_geometry))
        for side, side_geometry in sides
    ]
    if sector.output is not None and sector.output.is_fold:
        # Over a fold the average is smooth but not analytic, so panels are short there from the start.
        features.append(Features(features[0].centres, features[0].widths / math.sqrt(arithmetic.digits)))
    if sector.has_gaussian_weight:
        features.append(GAUSSIAN)
    return reduce(Features.joined, features), features[-1 if sector.has_gaussian_weight else 0]


def may_hide_a_switch(sector: Sector) -> bool:
    """Whether a posterior may switch where no feature predicts it. One closed-form term cannot, nor can two atoms."""

    def is_predictable(side: Side) -> bool:
        has_pieces = any(isinstance(term.source, Piece) for term in side.components)
        return len(side.components) <= (1 if has_pieces else 2)

    return sector.is_nested or not all(map(is_predictable, sector.sides))


def _of_side(sector: Sector, side: Side, constants: Constants, offset: Array, slope: Array, width: Array) -> Features:
    """Where in z a side's posterior changes, and where it passes from one feature to the next."""
    parts = [(term.source, term.variable is not None) for term in side.components]
    if sector.output is not None and sector.output.has_density:
        parts = [(piece, side.components[0].variable is not None) for piece in typical_pieces(sector.output)]
    elif sector.output is not None:
        parts = [(piece._replace(formula=x**0), False) for piece in sector.output.branches or [Piece(x, *WHOLE_LINE)]]
    of_parts = [
        constants.features(source).with_near_poles() if is_open else constants.features(source)
        for source, is_open in parts
    ]
    marks = {mark for features in of_parts for mark in zip(*np.vstack(features).tolist(), strict=True)}
    in_x = Features(*np.array(sorted(marks)).T[:, None])
    offset, slope, width = offset[:, None], slope[:, None], np.abs(width[:, None])
    gain = width if sector.is_prior else 1.0
    centres = (gain * in_x.centres - offset) / slope
    widths = np.sqrt(width + (gain * in_x.widths) ** 2) / np.abs(slope)
    apart = np.abs(np.diff(centres, axis=1))
    left, right = widths[:, :-1], widths[:, 1:]
    between = (centres[:, :-1] * right + centres[:, 1:] * left) / (left + right)
    sharpness = np.minimum(left * right / apart, np.minimum(left, right))
    # A switch between far features carries weight only for atoms, whose whole variance it is.
    atoms = not any(isinstance(source, Piece) for source, _ in parts)
    relevant = atoms | (apart < _FAR_APART * (left + right))
    return Features(centres, widths).joined(Features(np.where(relevant, between, np.nan), sharpness))


def _of_minimizer(side: Side, constants: Constants, offset: Array, slope: Array, width: Array) -> Features:
    """Where in z a minimizer with no closed form passes the features of its cost. The others are linear in z."""
    assert side.proximal is not None
    features = [Features(np.full((1, 1), np.nan), np.ones((1, 1)))]
    for regime in (regime for regime in side.proximal.regimes if regime.minimizer is None):
        (centres,), (widths,) = constants.features(regime.source)
        places = (centres + widths * _AROUND[:, None]).reshape(1, -1)
        field = compiled((x, side.width_symbol), (regime.field_at, regime.field_at.diff(x)))
        at, rate = field(DOUBLES, constants.doubles, places, width[:, None])
        features.append(
            Features((at - offset[:, None]) / slope[:, None], rate * np.tile(widths, len(_AROUND)) / slope[:, None])
        )
    return reduce(Features.joined, features)
