"""The input and output functions of message passing: the first two derivatives of the derived ln Z."""

from functools import cache
from itertools import pairwise

import numpy as np
from sympy import Symbol

from numerics.compile.compiled import value_of
from numerics.compile.constants import Constants
from numerics.compile.laws import law_of
from numerics.definitions.sampling import sorted_into_outputs
from numerics.methods.arithmetic import DOUBLES, Array
from numerics.methods.splines import tabulated
from numerics.partitions.envelopes import Envelope
from numerics.partitions.partition import has_open_likelihood, partition
from numerics.scalar.likelihood_layout import typical_pieces
from symbolic.algebra.functions import Window
from symbolic.algebra.symbols import A, B, V, omega
from symbolic.averages.proximal import proximal
from symbolic.errors import InputError
from symbolic.models.channels import Channel
from symbolic.models.measure import Component, Measure, smoothed, tilted
from symbolic.models.outputs import Output
from symbolic.models.priors import Prior

# A closed form is evaluated at this many points at a time, which bounds the memory of its intermediate arrays.
_CHUNK = 200_000
# Gauss-Legendre rules of these lengths are tried in the signal. Each is long enough to reveal the error of the last.
_ORDERS = (24, 32, 48, 64, 96, 144, 216, 324, 486)
# The rule is chosen on a sample of about this many observations, which costs little beside all of them.
_SAMPLE_SIZE = 500
# The next rule must agree to this share of the largest value, which is far below the fluctuations of a finite system.
_ACCURACY = 1e-5
# The rule covers this many standard deviations on each side of the field, beyond which the Gaussian is negligible.
_REACH = 7
# Below this share of a feature's squared width, V no longer changes the result, but the formulas would cancel.
_LEAST_WIDTH = 1e-4
# This many nodes fit the processor's cache.
_NODES_AT_A_TIME = 40_000


class _Derivatives:
    def __init__(self, terms: tuple[Component, ...], field: Symbol, width: Symbol, constants: Constants) -> None:
        self.function, self.constants = partition(terms, field, width, 2, False), constants
        self.is_open = any(term.variable is not None for term in terms)

    def exact(self, field: Array, width: Array, observed: Array | float = 0.0) -> list[Array]:
        return self.function(DOUBLES, self.constants, field, width, observed)[1:]

    def __call__(self, field: Array, width: Array, observed: Array | None = None) -> Array:
        if self.is_open:
            return np.stack(tabulated(self.exact, field, width))
        derivatives = np.empty((2, len(field)))
        for start in range(0, len(field), _CHUNK):
            part = slice(start, start + _CHUNK)
            derivatives[:, part] = self.exact(field[part], width[part], 0.0 if observed is None else observed[part])
        return derivatives


class _ZeroTemperatureDerivatives:
    """The derivatives for a minimizer, at a temperature so small that only the leading order in it counts."""

    is_open = False

    def __init__(
        self, measure: Measure, field: Symbol, width: Symbol, constants: Constants, temperature: float
    ) -> None:
        self.envelope, self.constants = Envelope(proximal(measure, field), width, 2), constants
        self.temperature, self.is_prior = temperature, field == B

    def __call__(self, field: Array, width: Array, observed: Array | float = 0.0) -> Array:
        unit = self.temperature
        at = (unit * field, unit * width) if self.is_prior else (field, width / unit)
        _, first, second = self.envelope(DOUBLES, self.constants, at[0], at[1], observed)
        return np.stack([first, unit * second] if self.is_prior else [first / unit, second / unit])


class _LikelihoodDerivatives:
    """For a Z that depends on y and has no closed form: one rule for all observations, chosen on a sample."""

    is_open = True

    def __init__(self, output: Output, constants: Constants) -> None:
        self.pieces, self.constants = output.measure.pieces, constants
        widths = np.concatenate([constants.features(piece).widths[0] for piece in typical_pieces(output)])
        self.least_width = _LEAST_WIDTH * widths[widths > 0].min(initial=1) ** 2

    def __call__(self, field: Array, width: Array, observed: Array) -> Array:
        points = np.stack([field, np.maximum(width, self.least_width), observed])
        sample = points[:, :: max(1, len(field) // _SAMPLE_SIZE)]
        for order, longer in pairwise(_ORDERS):
            rough, fine = self._by_rule(order, *sample), self._by_rule(longer, *sample)
            if (np.abs(rough - fine).max(axis=1) < _ACCURACY * np.abs(fine).max(axis=1)).all():
                break
        parts = np.array_split(points, 1 + len(field) * order // _NODES_AT_A_TIME, axis=1)
        return np.hstack([self._by_rule(order, *part) for part in parts])

    def _by_rule(self, order: int, field: Array, width: Array, observed: Array) -> Array:
        (nodes, weights), spread = _rule(order), np.sqrt(width)
        logs, places, shares = [], [], []
        for piece in self.pieces:
            ends = (value_of(end, DOUBLES, self.constants) for end in piece.ends)
            low, high = (np.clip((end - field) / spread, -_REACH, _REACH) for end in ends)
            places.append((low + high) / 2 + (high - low) / 2 * nodes[:, None])
            shares.append((high - low) * weights[:, None])
            log_likelihood = law_of(piece.formula)(DOUBLES, self.constants, observed, field + spread * places[-1])
            logs.append(np.where(high > low, log_likelihood - places[-1] ** 2 / 2, -np.inf))
        log_weight, u = np.vstack(logs), np.vstack(places)
        weight = np.vstack(shares) * np.exp(log_weight - log_weight.max(axis=0))
        mass, first = weight.sum(axis=0), np.einsum("ij,ij->j", weight, u)
        second = np.einsum("ij,ij,ij->j", weight, u, u) / mass - (first / mass) ** 2
        return np.stack([first / mass / spread, (second - 1) / width])


@cache
def _rule(order: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(order)


def _of_output(
    output: Output, constants: Constants, cold: float | None
) -> _Derivatives | _LikelihoodDerivatives | _ZeroTemperatureDerivatives:
    if cold:
        return _ZeroTemperatureDerivatives(output.measure, omega, V, constants, cold)
    terms = smoothed(output.measure)
    return (
        _LikelihoodDerivatives(output, constants)
        if has_open_likelihood(terms)
        else _Derivatives(terms, omega, V, constants)
    )


class InputFunction:
    """(B, A) → the mean and variance of x under the prior times exp(Bx - Ax²/2).

    For a minimizer, `cold` is the temperature that stands for 0.
    """

    def __init__(self, prior: Prior, constants: Constants, cold: float | None = None) -> None:
        terms = () if cold else tilted(prior.measure)
        self.derivatives = (
            _ZeroTemperatureDerivatives(prior.measure, B, A, constants, cold)
            if cold
            else _Derivatives(terms, B, A, constants)
        )
        self.is_tabulated = self.derivatives.is_open
        # The closed form on an interval is written in √A.
        self.least = 1e-12 if any(term.log_mass.has(Window) for term in terms) else -np.inf

    def __call__(self, field: Array, precision: Array) -> Array:
        return self.derivatives(field.ravel(), np.maximum(precision, self.least).ravel()).reshape(2, *field.shape)

    def log_odds(self, field: Array, precision: Array) -> Array:
        """ln Z(B, A) - ln Z(-B, A): how much better the prior explains the field than its negative."""
        derivatives = self.derivatives
        if isinstance(derivatives, _ZeroTemperatureDerivatives):
            raise InputError("signs cannot be repaired at temperature 0; leave sign_repair out")

        def odds(at: Array, width: Array) -> list[Array]:
            return [
                np.subtract(
                    *(derivatives.function(DOUBLES, derivatives.constants, sign * at, width)[0] for sign in (1, -1))
                )
            ]

        flat = field.ravel(), np.maximum(precision, self.least).ravel()
        return (tabulated(odds, *flat) if derivatives.is_open else odds(*flat))[0].reshape(field.shape)


class OutputFunction:
    """(y, ω, V) → g = ∂ ln Z/∂ω and ∂g/∂ω."""

    def __init__(self, channel: Channel, constants: Constants, cold: float | None = None) -> None:
        self.channel, self.constants = channel, constants
        self.blur = value_of(channel.blur, DOUBLES, constants)
        self.derivatives = [_of_output(output, constants, cold) for output in channel.outputs]
        self.is_tabulated = any(derivatives.is_open for derivatives in self.derivatives)

    def __call__(self, observed: Array, mean: Array, variance: Array, kinds: Array | None = None) -> Array:
        kinds = sorted_into_outputs(self.channel, self.constants, observed) if kinds is None else kinds
        values = np.empty((2, len(observed)))
        for index, (output, derivatives) in enumerate(zip(self.channel.outputs, self.derivatives, strict=True)):
            chosen = slice(None) if len(self.derivatives) == 1 else kinds == index
            field = mean[chosen] - observed[chosen] if output.is_additive else mean[chosen]
            if len(field):
                values[:, chosen] = derivatives(field, variance[chosen] + self.blur, observed[chosen])
        return values
