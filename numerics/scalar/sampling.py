"""Drawing teachers and observations from the same definitions that the theory is derived from."""

import numpy as np
from sympy import Expr, exp

from numerics.compile.compiled import compiled
from numerics.compile.constants import Constants
from numerics.compile.landmarks import log_shape, value_of
from numerics.compile.rough_ends import interval_of
from numerics.integration.panels import Features, graded, limits
from numerics.methods.arithmetic import DOUBLES, Array
from symbolic.algebra.gaussian import slope_and_curvature
from symbolic.algebra.pieces import WHOLE_LINE, Piece
from symbolic.algebra.symbols import x
from symbolic.models.channels import Channel
from symbolic.models.measure import gaussian_shape, piece_integral
from symbolic.models.priors import Prior

_CELLS = 512


def sample_prior(prior: Prior, constants: Constants, size: int, rng: np.random.Generator) -> Array:
    measure = prior.measure
    weights = [weight for _, weight in measure.atoms] + [piece_integral(piece) for piece in measure.pieces]
    chances = np.array([value_of(weight, DOUBLES, constants) for weight in weights])
    chosen = rng.choice(len(chances), size, p=chances / chances.sum()) if len(chances) > 1 else np.zeros(size, np.int8)
    values = np.empty(size)
    for index, part in enumerate((*(place for place, _ in measure.atoms), *measure.pieces)):
        own = chosen == index
        values[own] = (
            _sample_piece(part, constants, int(own.sum()), rng)
            if isinstance(part, Piece)
            else value_of(part, DOUBLES, constants)
        )
    return values


def _sample_piece(piece: Piece, constants: Constants, size: int, rng: np.random.Generator) -> Array:
    shape = gaussian_shape(piece)
    if shape is not None and piece.ends == WHOLE_LINE:
        slope, curvature = (value_of(term, DOUBLES, constants) for term in slope_and_curvature(shape[1], x))
        return rng.normal(slope / curvature, curvature**-0.5, size)
    # Otherwise invert the distribution function, on cells far finer than any feature and reaching far out.
    own, interval = constants.landmarks(piece), interval_of(piece, DOUBLES, constants)
    fine = np.where(own.widths > 0, own.widths, 1e-9 * own.widths.max() if any(interval.rough) else 0)
    panels = graded(*limits(interval, Features(own.centres, 1e5 * own.widths).span(1)), Features(own.centres, fine))
    ends = np.unique(np.linspace(panels.left, panels.right, _CELLS + 1))
    nodes, weights = np.polynomial.legendre.leggauss(4)
    points = ends[:-1, None] + np.diff(ends)[:, None] * (nodes + 1) / 2
    logs = np.nan_to_num(
        compiled((x,), (log_shape(piece),))(DOUBLES, constants, points)[0], nan=-np.inf, posinf=-np.inf
    )
    cumulative = np.cumsum(np.append(0, np.exp(logs - logs.max()) @ weights * np.diff(ends)))
    return np.interp(rng.random(size) * cumulative[-1], cumulative, ends)


def _piecewise(channel: Channel, formula: Expr, constants: Constants, signal: Array) -> Array:
    values = np.empty(len(signal))
    for piece in channel.pieces(formula):
        inside = (signal >= value_of(piece.low, DOUBLES, constants)) & (
            signal <= value_of(piece.high, DOUBLES, constants)
        )
        if inside.any():
            # Beyond ±300, a ratio of exponentials would overflow where it has long levelled off.
            at = (
                signal[inside]
                if channel.function is not None or not piece.formula.has(exp)
                else np.clip(signal[inside], -300, 300)
            )
            values[inside] = compiled((x,), (piece.formula,))(DOUBLES, constants, at)[0]
    return values


def sample_channel(channel: Channel, constants: Constants, signal: Array, rng: np.random.Generator) -> Array:
    if channel.noise is not None:
        return signal + sample_prior(channel.noise, constants, len(signal), rng)
    if channel.blur != 0:
        signal = signal + rng.normal(0, np.sqrt(value_of(channel.blur, DOUBLES, constants)), len(signal))
    if channel.function is not None:
        return _piecewise(channel, channel.function, constants, signal)
    remaining, observed = rng.random(len(signal)), np.full(len(signal), float(channel.chances[-1][0]))
    for value, chance in channel.chances[:-1]:
        before, remaining = remaining, remaining - _piecewise(channel, chance, constants, signal)
        observed[(before >= 0) & (remaining < 0)] = float(value)
    return observed
