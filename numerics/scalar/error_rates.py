"""How often a student mispredicts an unobserved y, for a channel with finitely many outputs.

The student predicts the output with the largest Z at its field. That cuts the line of z into segments, and given the
teacher's signal the probability of each segment is a Gaussian mass. So one integral over the signal is left.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from flint import arb
from sympy import Expr, S, oo

from numerics.compile import window_jets
from numerics.compile.compiled import compiled, value_of
from numerics.compile.constants import Constants
from numerics.compile.rough_ends import interval_of
from numerics.integration.panels import GAUSSIAN, Features, graded, limits
from numerics.integration.quadrature import integrate
from numerics.methods.arithmetic import DOUBLES, Arithmetic, Array, floats
from numerics.methods.bracketing import bracketed_root, root_in_doubles
from numerics.partitions.partition import partition_of
from symbolic.algebra.pieces import Piece
from symbolic.algebra.symbols import x, z
from symbolic.averages.labels import noise_free_labels
from symbolic.averages.scalar_problems import ARGUMENTS, Arguments, Side, sectors_by_output
from symbolic.models.spec import Interaction

# Predictions are first made at these shares of the range of z. None is 0, where two outputs often tie.
_PROBES = np.sinh(np.linspace(-1, 1, 24) * 3) / np.sinh(3)
# Values of ln Z that agree to this many decimals are tied, so that rounding does not choose between them.
_TIED = 9
# Segments of z, with None for an infinite end.
Segments = list[tuple[arb | None, arb | None]]


class ErrorRates(NamedTuple):
    """The probabilities that a prediction differs from a new observation, and from its noise-free label."""

    error_rate: arb | None
    generalization_error: arb | None


class _Predictions:
    def __init__(self, sides: list[Side], constants: Constants, at: Arguments[arb]) -> None:
        self.constants, self.functions = constants, [partition_of(side, 1, False) for side in sides]
        geometry = (
            compiled(tuple(ARGUMENTS), (side.field.subs(z, 0), side.field.diff(z), side.width)) for side in sides
        )
        self.geometry = [
            function(constants.arithmetic, constants, *(np.array([value]) for value in at)) for function in geometry
        ]

    def log_partition(self, index: int, arithmetic: Arithmetic, points: Array) -> Array:
        """ln Z of one output, and its slope in z."""
        offset, slope, width = (values if arithmetic.precise else floats(values) for values in self.geometry[index])
        constants = self.constants if arithmetic.precise else self.constants.doubles
        value, rate = self.functions[index](arithmetic, constants, offset + slope * points, width, 0.0)
        return np.stack([value, rate * slope])

    def best(self, points: Array) -> Array:
        logs = np.stack([self.log_partition(index, DOUBLES, points)[0] for index in range(len(self.functions))])
        return np.round(np.nan_to_num(logs - np.fmax.reduce(logs), nan=-np.inf), _TIED).argmax(axis=0)

    def switches(self, below: int, above: int, left: float, right: float) -> list[tuple[arb, int]]:
        """The points where the prediction changes between `left` and `right`, each with the one that follows it."""

        def lead(arithmetic: Arithmetic, points: Array) -> tuple[Array, Array]:
            value, slope = self.log_partition(above, arithmetic, points) - self.log_partition(below, arithmetic, points)
            return value, slope

        def at_one(arithmetic: Arithmetic, point: arb) -> tuple[arb, arb]:
            (value,), (slope,) = lead(arithmetic, np.array([point]))
            return value, slope

        guess = root_in_doubles(partial(lead, DOUBLES), left, right)
        guess = (left + right) / 2 if guess is None else guess
        if (between := self.best(np.array([guess]))[0]) not in (below, above):
            return self.switches(below, between, left, guess) + self.switches(between, above, guess, right)
        digits = self.constants.arithmetic.digits
        return [(bracketed_root(at_one, (left, right), True, guess, digits), above)]


def error_rates(
    interaction: Interaction, minimizes: bool, constants: Constants, at: Arguments[arb], is_anticorrelated: bool
) -> ErrorRates:
    """The error rates in interval arithmetic."""
    arithmetic, teacher = constants.arithmetic, interaction.channel
    sectors = sectors_by_output(teacher, interaction.student or teacher, minimizes)
    predictions = _Predictions([sector.student for sector in sectors if sector.student], constants, at)
    probes = GAUSSIAN.span(arithmetic.digits)[1] * _PROBES
    best = predictions.best(probes)
    starts: list[tuple[arb | None, int]] = [(None, best[0])]
    for place in np.flatnonzero(np.diff(best)):
        starts += predictions.switches(best[place], best[place + 1], probes[place], probes[place + 1])
    segments = [(low, high, teacher.outputs[index].value) for (low, index), (high, _) in pairwise([*starts, (None, 0)])]
    if is_anticorrelated:
        segments = [(_negated(high), _negated(low), label) for low, high, label in segments]

    def missed(likelihoods: list[tuple[Expr | None, Piece]], noise: arb) -> arb:
        total = arb(0)
        for label, piece in likelihoods:
            if wrong := [(low, high) for low, high, predicted in segments if predicted != label]:
                closed = _of_a_quadrant(piece, wrong, constants, at.teacher_power, noise)
                total += _chance(piece, wrong, constants, at.teacher_power, noise) if closed is None else closed
        return total

    observed = [(output.value, piece) for output in teacher.outputs for piece in output.measure.pieces]
    rate = missed(observed, at.teacher_width + value_of(teacher.blur, arithmetic, constants))
    if (labels := noise_free_labels(teacher)) is None:
        return ErrorRates(rate, None)
    noise_free = [(piece.formula, piece._replace(formula=S.One)) for piece in labels]
    has_noise = teacher.blur != 0 or set(noise_free) != set(observed)
    return ErrorRates(rate, missed(noise_free, at.teacher_width) if has_noise else rate)


def _negated(end: arb | None) -> arb | None:
    return None if end is None else -end


def _of_a_quadrant(piece: Piece, segments: Segments, constants: Constants, power: arb, noise: arb) -> arb | None:
    """Where only the signs of the signal and of z matter, Sheppard's formula gives the probability; else None."""
    (low, high), *others = segments
    ends = [end for end in (low, high) if end is not None]
    is_flat_half = not piece.formula.has(x) and piece.ends in ((0, oo), (-oo, 0))
    if others or not is_flat_half or len(ends) > 1 or not all(end.contains(0) for end in ends):
        return None
    chance = arb(1) / 2
    if ends:
        unlike = arb.atan2(noise.sqrt(), power.nonnegative_part().sqrt()) / (2 * arb.pi())
        chance = (chance - unlike if (high is None) == (piece.low == 0) else unlike) + arb(0, abs(ends[0]).upper())
    return chance * value_of(piece.formula, constants.arithmetic, constants)


def _chance(piece: Piece, segments: Segments, constants: Constants, power: arb, noise: arb) -> arb:
    """The probability that the signal gives this piece's output while z lies in one of the segments."""
    arithmetic, variance = constants.arithmetic, power + noise
    spread = (noise / variance).sqrt()
    slope = power.nonnegative_part().sqrt() / variance / spread
    function, norm = compiled((x,), (piece.formula,)), (2 * arb.pi() * variance).rsqrt()

    def integrand(points: Array, _: Array, *gaps: Array) -> list[Array]:
        ends = ([None if end is None else end / spread for end in segment] for segment in segments)
        masses = (
            1 if segment == [None, None] else np.exp(window_jets.in_balls(1, 0, slope * points, *segment).window[0])
            for segment in ends
        )
        return [
            sum(masses) * function(arithmetic, constants, points)[0] * np.exp(-points * points / (2 * variance)) * norm
        ]

    cuts = [float(end / spread / slope) for segment in segments for end in segment if end is not None and slope > 0]
    signal = Features(np.zeros((1, 1)), np.array([[float(variance.sqrt())]]))
    steps = Features(np.array([cuts]), np.full((1, len(cuts)), float(1 / slope)))
    interval, features = (
        interval_of(piece, arithmetic, constants),
        signal.joined(steps).joined(constants.features(piece)),
    )
    return integrate(
        arithmetic, integrand, graded(*limits(interval, signal.span(arithmetic.digits)), features), 1, interval
    )[0, 0]
