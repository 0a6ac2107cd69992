"""How often a student mispredicts an unobserved y, for a channel with finitely many outputs.

The student names the output with the largest Z at its own field. That cuts the line of z into stretches, and given the
teacher's signal the chance of each stretch is a Gaussian mass. So one integral over the signal is left.
"""

from functools import partial
from itertools import pairwise

import numpy as np
from flint import arb
from sympy import Add, Expr, Max, oo, sqrt

from numerics.compile import window_jets
from numerics.compile.compiled import compiled
from numerics.compile.constants import Constants
from numerics.compile.landmarks import value_of
from numerics.compile.rough_ends import interval_of
from numerics.integration.panels import GAUSSIAN, Features, graded, limits
from numerics.integration.quadrature import integrate
from numerics.methods.arithmetic import DOUBLES, Arithmetic, Array, floats
from numerics.methods.newton import bracketed_root, root_in_doubles
from numerics.partitions.partition import partition_of
from symbolic.algebra.functions import normal_density
from symbolic.algebra.pieces import Piece
from symbolic.algebra.symbols import x, z
from symbolic.averages.scalar_problems import ARGUMENTS, Arguments, Side, sectors_by_output
from symbolic.models.channels import Channel
from symbolic.models.measure import piece_integral

# The places in z at which predictions are first made. None is 0, where two outputs often tie.
_PROBES = np.sinh(np.linspace(-1, 1, 24) * 3) / np.sinh(3)
# Logarithms of Z that agree to so many decimals are tied.
_TIED = 9
# Of z, with None for an infinite end.
Stretches = list[tuple[arb | None, arb | None]]


def has_error_rate(channel: Channel) -> bool:
    return all(output.value is not None for output in channel.outputs)


class _Predictions:
    def __init__(self, sides: list[Side], constants: Constants, at: Arguments[arb]) -> None:
        self.constants, self.functions = constants, [partition_of(side, 1, False) for side in sides]
        geometry = (compiled(tuple(ARGUMENTS), (own.field.subs(z, 0), own.field.diff(z), own.width)) for own in sides)
        self.geometry = [own(constants.arithmetic, constants, *(np.array([value]) for value in at)) for own in geometry]

    def log_partition(self, index: int, arithmetic: Arithmetic, points: Array) -> Array:
        """And its slope in z."""
        offset, slope, width = (own if arithmetic.precise else floats(own) for own in self.geometry[index])
        constants = self.constants if arithmetic.precise else self.constants.doubles
        value, rate = self.functions[index](arithmetic, constants, offset + slope * points, width, 0.0)
        return np.stack([value, rate * slope])

    def best(self, points: Array) -> Array:
        logs = np.stack([self.log_partition(index, DOUBLES, points)[0] for index in range(len(self.functions))])
        return np.round(np.nan_to_num(logs - np.fmax.reduce(logs), nan=-np.inf), _TIED).argmax(axis=0)

    def switches(self, below: int, above: int, left: float, right: float) -> list[tuple[arb, int]]:
        """Those between two places with these predictions, each with the prediction that follows it."""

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


def error_rate(teacher: Channel, student: Channel, minimizes: bool, constants: Constants, at: Arguments[arb]) -> arb:
    """In balls."""
    arithmetic, sides = constants.arithmetic, [own.student for own in sectors_by_output(teacher, student, minimizes)]
    predictions = _Predictions([side for side in sides if side], constants, at)
    probes = GAUSSIAN.span(arithmetic.digits)[1] * _PROBES
    best = predictions.best(probes)
    stretches: list[tuple[arb | None, int]] = [(None, best[0])]
    for place in np.flatnonzero(np.diff(best)):
        stretches += predictions.switches(best[place], best[place + 1], probes[place], probes[place + 1])
    noise = at.teacher_width + value_of(teacher.blur, arithmetic, constants)
    total = arb(0)
    for index, output in enumerate(teacher.outputs):
        wrong = [(low, high) for (low, own), (high, _) in pairwise([*stretches, (None, 0)]) if own != index]
        for piece in output.measure.pieces if wrong else ():
            closed = _of_a_quadrant(piece, wrong, constants, at.teacher_power, noise)
            total += _chance(piece, wrong, constants, at.teacher_power, noise) if closed is None else closed
    return total


def _of_a_quadrant(piece: Piece, stretches: Stretches, constants: Constants, power: arb, noise: arb) -> arb | None:
    """Where only the signs of the signal and of z matter, the chance is an angle; else None."""
    (low, high), *others = stretches
    ends = [end for end in (low, high) if end is not None]
    is_flat_half = not piece.formula.has(x) and piece.ends in ((0, oo), (-oo, 0))
    if others or not is_flat_half or len(ends) > 1 or not all(end.contains(0) for end in ends):
        return None
    chance = arb(1) / 2
    if ends:
        unlike = arb.atan2(noise.sqrt(), power.nonnegative_part().sqrt()) / (2 * arb.pi())
        chance = (chance - unlike if (high is None) == (piece.low == 0) else unlike) + arb(0, abs(ends[0]).upper())
    return chance * value_of(piece.formula, constants.arithmetic, constants)


def _chance(piece: Piece, stretches: Stretches, constants: Constants, power: arb, noise: arb) -> arb:
    """That the signal gives this piece's output while z lies in one of the stretches."""
    arithmetic, variance = constants.arithmetic, power + noise
    spread = (noise / variance).sqrt()
    slope = power.nonnegative_part().sqrt() / variance / spread
    function, norm = compiled((x,), (piece.formula,)), (2 * arb.pi() * variance).rsqrt()

    def integrand(points: Array, _: Array, *gaps: Array) -> list[Array]:
        ends = ([None if end is None else end / spread for end in own] for own in stretches)
        masses = (
            1 if own == [None, None] else np.exp(window_jets.in_balls(1, 0, slope * points, *own).window[0])
            for own in ends
        )
        return [
            sum(masses) * function(arithmetic, constants, points)[0] * np.exp(-points * points / (2 * variance)) * norm
        ]

    cuts = [float(end / spread / slope) for own in stretches for end in own if end is not None and slope > 0]
    signal = Features(np.zeros((1, 1)), np.array([[float(variance.sqrt())]]))
    steps = Features(np.array([cuts]), np.full((1, len(cuts)), float(1 / slope)))
    interval, features = (
        interval_of(piece, arithmetic, constants),
        signal.joined(steps).joined(constants.landmarks(piece)),
    )
    return integrate(
        arithmetic, integrand, graded(*limits(interval, signal.span(arithmetic.digits)), features), 1, interval
    )[0, 0]


def error_rate_at_recovery(channel: Channel, variance: Expr, constants: Constants) -> arb:
    """With the signal known, only the channel's own noise is left."""
    if channel.function is not None:
        return arb(0)
    chances, weight = [chance for _, chance in channel.chances], normal_density(x / sqrt(variance)) / sqrt(variance)
    pieces = (own for own in channel.pieces(1 - Max(*chances)) if own.formula != 0)
    return value_of(Add(*(piece_integral(own, weight) for own in pieces)), constants.arithmetic, constants)
