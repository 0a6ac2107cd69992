"""Drawing teachers and observations from the same definitions that the theory is derived from."""

from collections.abc import Callable
from functools import reduce

import numpy as np
from sympy import Expr, exp

from numerics.compile.compiled import compiled, value_of
from numerics.compile.constants import Constants
from numerics.compile.density_features import log_shape
from numerics.compile.laws import law_of
from numerics.compile.rough_ends import interval_of
from numerics.integration.panels import Features, graded, limits
from numerics.methods.arithmetic import DOUBLES, Array
from symbolic.algebra.gaussian import slope_and_curvature, split_exponential
from symbolic.algebra.pieces import WHOLE_LINE, Piece
from symbolic.algebra.symbols import x, y
from symbolic.errors import InputError
from symbolic.models.channels import Channel
from symbolic.models.measure import gaussian_shape, piece_integral
from symbolic.models.priors import Prior

# Inverse transform sampling is uniform within a cell, so each quadrature panel is divided into this many cells.
_CELLS = 512
# These are the edges of the cells of y around a peak, in units of its width. The cells are a twentieth of a width at
# the centre, and reach out to thousands of widths.
_STEPS = np.sinh(np.linspace(-9, 9, 361))
# Each signal has its own cells of y, so signals are handled in batches of this size to bound the memory.
_SIGNALS_AT_A_TIME = 500
# NumPy draws from the Poisson distribution only up to about this rate.
_MOST_COUNTS = 1e18
Sampler = Callable[[int, np.random.Generator], Array]


def sample_prior(prior: Prior, constants: Constants, size: int, rng: np.random.Generator) -> Array:
    return prior_sampler(prior, constants)(size, rng)


def prior_sampler(prior: Prior, constants: Constants) -> Sampler:
    measure = prior.measure
    weights = [weight for _, weight in measure.atoms] + [piece_integral(piece) for piece in measure.pieces]
    chances = np.array([value_of(weight, DOUBLES, constants) for weight in weights])
    places = [value_of(place, DOUBLES, constants) for place, _ in measure.atoms]
    pieces = [_piece_sampler(piece, constants) for piece in measure.pieces]

    def sample(size: int, rng: np.random.Generator) -> Array:
        chosen = (
            rng.choice(len(chances), size, p=chances / chances.sum()) if len(chances) > 1 else np.zeros(size, np.int8)
        )
        values = np.append(places, np.zeros(len(pieces)))[chosen]
        for index, piece in enumerate(pieces, len(places)):
            in_piece = chosen == index
            values[in_piece] = piece(int(in_piece.sum()), rng)
        return values

    return sample


def _piece_sampler(piece: Piece, constants: Constants) -> Sampler:
    shape = gaussian_shape(piece)
    if shape is not None and piece.ends == WHOLE_LINE:
        slope, curvature = (value_of(term, DOUBLES, constants) for term in slope_and_curvature(shape[1], x))
        return lambda size, rng: rng.normal(slope / curvature, curvature**-0.5, size)
    # Otherwise invert the distribution function, on cells far finer than any feature and reaching far out.
    features, interval = constants.features(piece), interval_of(piece, DOUBLES, constants)
    fine = np.where(features.widths > 0, features.widths, 1e-9 * features.widths.max() if any(interval.rough) else 0)
    panels = graded(
        *limits(interval, Features(features.centres, 1e5 * features.widths).span(1)), Features(features.centres, fine)
    )
    ends = np.unique(np.linspace(panels.left, panels.right, _CELLS + 1))
    nodes, weights = np.polynomial.legendre.leggauss(4)
    points = ends[:-1, None] + np.diff(ends)[:, None] * (nodes + 1) / 2
    logs = np.nan_to_num(
        compiled((x,), (log_shape(piece),))(DOUBLES, constants, points)[0], nan=-np.inf, posinf=-np.inf
    )
    cumulative = np.cumsum(np.append(0, np.exp(logs - logs.max()) @ weights * np.diff(ends)))
    return lambda size, rng: np.interp(rng.random(size) * cumulative[-1], cumulative, ends)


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


def _from_a_density(
    channel: Channel, density: Piece, constants: Constants, signal: Array, rng: np.random.Generator
) -> Array:
    split = split_exponential(density.formula, y)
    if split is not None and not split[0].has(y) and density.ends == WHOLE_LINE:
        slope, curvature = (_piecewise(channel, term, constants, signal) for term in slope_and_curvature(split[1], y))
        return rng.normal(slope / curvature, curvature**-0.5)
    parts = np.array_split(signal, 1 + len(signal) // _SIGNALS_AT_A_TIME)
    return np.concatenate([_by_inversion(channel, density, constants, part, rng) for part in parts])


def _by_inversion(
    channel: Channel, density: Piece, constants: Constants, signal: Array, rng: np.random.Generator
) -> Array:
    """Inverse transform sampling of y, on cells that are fine around each peak of its density."""
    pieces = [piece for output in channel.outputs for piece in output.measure.pieces]
    peaks = [law_of(piece.formula).features(constants, signal, density.ends) for piece in pieces]
    centres, widths = np.split(np.unique(np.vstack(reduce(Features.joined, peaks)), axis=1), 2)
    ends = np.sort((centres[..., None] + widths[..., None] * _STEPS).reshape(len(signal), -1), axis=1)
    ends = np.clip(ends, *(value_of(end, DOUBLES, constants) for end in density.ends))
    middles, lengths = (ends[:, 1:] + ends[:, :-1]) / 2, np.diff(ends)
    masses = np.nan_to_num(lengths * _density_at(channel, constants, middles, signal[:, None]), posinf=0)
    cumulative, rows = np.cumsum(masses, axis=1), np.arange(len(signal))
    cell = (cumulative < rng.random((len(signal), 1)) * cumulative[:, -1:]).sum(axis=1)
    return ends[rows, cell] + lengths[rows, cell] * rng.random(len(signal))


def _density_at(channel: Channel, constants: Constants, observed: Array, signal: Array) -> Array:
    total = np.zeros(observed.shape)
    for output in channel.outputs:
        for piece in output.measure.pieces:
            first, last = (value_of(end, DOUBLES, constants) for end in (output.low, output.high))
            low, high = (
                compiled((y,), (end,))(DOUBLES, constants, observed)[0]
                if end.has(y)
                else value_of(end, DOUBLES, constants)
                for end in piece.ends
            )
            inside = (first <= observed) & (observed < last) & (low <= signal) & (signal < high)
            total += np.where(inside, np.exp(law_of(piece.formula)(DOUBLES, constants, observed, signal)), 0)
    return total


def sample_channel(channel: Channel, constants: Constants, signal: Array, rng: np.random.Generator) -> Array:
    if channel.noise is not None:
        return signal + sample_prior(channel.noise, constants, len(signal), rng)
    if channel.rate is not None:
        rates = _piecewise(channel, channel.rate, constants, signal)
        if not rates.max() < _MOST_COUNTS:
            raise InputError(f"the rate of {channel} reaches {rates.max():.3g}, too much to draw; lower lambda")
        return rng.poisson(rates).astype(float)
    if channel.density is not None:
        return _from_a_density(channel, channel.density, constants, signal, rng)
    if channel.blur != 0:
        signal = signal + rng.normal(0, np.sqrt(value_of(channel.blur, DOUBLES, constants)), len(signal))
    if channel.function is not None:
        return _piecewise(channel, channel.function, constants, signal)
    remaining, observed = rng.random(len(signal)), np.full(len(signal), float(channel.chances[-1][0]))
    for value, chance in channel.chances[:-1]:
        before, remaining = remaining, remaining - _piecewise(channel, chance, constants, signal)
        observed[(before >= 0) & (remaining < 0)] = float(value)
    return observed


def sorted_into_outputs(channel: Channel, constants: Constants, observed: Array) -> Array:
    """The index of the output that each observation belongs to."""
    kinds = np.full(len(observed), -1, np.int16)
    # Single values come last, so that they win at the end of a range, as 0 does for max(z, 0).
    for index, output in sorted(enumerate(channel.outputs), key=lambda entry: entry[1].value is not None):
        ends = (output.low, output.high) if output.value is None else (output.value,) * 2
        low, high = (value_of(end, DOUBLES, constants) for end in ends)
        kinds[(observed >= low - 1e-9) & (observed <= high + 1e-9) & ((observed % 1 == 0) | (not output.counts))] = (
            index
        )
    if (kinds < 0).any():
        possible = ", ".join(
            str(o.value) if o.value is not None else f"{'whole numbers from ' if o.counts else ''}{o.low} to {o.high}"
            for o in channel.outputs
        )
        raise InputError(f"the channel {channel} cannot give y = {observed[kinds < 0][0]:g}; it gives {possible}")
    return kinds
