"""The input and output functions of message passing: the first two derivatives of the derived ln Z."""

import numpy as np
from sympy import Symbol

from numerics.compile.constants import Constants
from numerics.compile.landmarks import value_of
from numerics.definitions.sampling import sorted_into_outputs
from numerics.methods.arithmetic import DOUBLES, Array
from numerics.methods.splines import tabulated
from numerics.partitions.partition import partition
from symbolic.algebra.functions import Window
from symbolic.algebra.symbols import A, B, V, omega
from symbolic.models.channels import Channel
from symbolic.models.measure import Component, smoothed, tilted
from symbolic.models.priors import Prior

_CHUNK = 200_000


class _Derivatives:
    def __init__(self, terms: tuple[Component, ...], field: Symbol, width: Symbol, constants: Constants) -> None:
        self.function, self.constants = partition(terms, field, width, 2, False), constants
        self.is_open = any(term.variable is not None for term in terms)

    def exact(self, field: Array, width: Array, observed: Array | float = 0.0) -> list[Array]:
        return self.function(DOUBLES, self.constants, field, width, observed)[1:]

    def __call__(self, field: Array, width: Array, observed: Array | None = None) -> Array:
        if self.is_open:
            return np.stack(tabulated(self.exact, field, width))
        found = np.empty((2, len(field)))
        for start in range(0, len(field), _CHUNK):
            part = slice(start, start + _CHUNK)
            found[:, part] = self.exact(field[part], width[part], 0.0 if observed is None else observed[part])
        return found


class InputFunction:
    """(B, A) → the mean and variance of x under the prior times exp(Bx - Ax²/2)."""

    def __init__(self, prior: Prior, constants: Constants) -> None:
        terms = tilted(prior.measure)
        self.derivatives = _Derivatives(terms, B, A, constants)
        self.is_tabulated = self.derivatives.is_open
        # The closed form on an interval is written in √A.
        self.least = 1e-12 if any(term.log_mass.has(Window) for term in terms) else -np.inf

    def __call__(self, field: Array, precision: Array) -> Array:
        return self.derivatives(field.ravel(), np.maximum(precision, self.least).ravel()).reshape(2, *field.shape)

    def log_odds(self, field: Array, precision: Array) -> Array:
        """ln Z(B, A) - ln Z(-B, A): how much better the prior explains the field than its negative."""
        own = self.derivatives

        def odds(at: Array, width: Array) -> list[Array]:
            return [np.subtract(*(own.function(DOUBLES, own.constants, sign * at, width)[0] for sign in (1, -1)))]

        flat = field.ravel(), np.maximum(precision, self.least).ravel()
        return (tabulated(odds, *flat) if own.is_open else odds(*flat))[0].reshape(field.shape)


class OutputFunction:
    """(y, ω, V) → g = ∂ ln Z/∂ω and ∂g/∂ω."""

    def __init__(self, channel: Channel, constants: Constants) -> None:
        self.channel, self.constants = channel, constants
        self.blur = value_of(channel.blur, DOUBLES, constants)
        self.derivatives = [_Derivatives(smoothed(output.measure), omega, V, constants) for output in channel.outputs]
        self.is_tabulated = any(own.is_open for own in self.derivatives)

    def __call__(self, observed: Array, mean: Array, variance: Array, kinds: Array | None = None) -> Array:
        kinds = sorted_into_outputs(self.channel, self.constants, observed) if kinds is None else kinds
        found = np.empty((2, len(observed)))
        for index, (output, derivatives) in enumerate(zip(self.channel.outputs, self.derivatives, strict=True)):
            chosen = slice(None) if len(self.derivatives) == 1 else kinds == index
            field = mean[chosen] - observed[chosen] if output.is_additive else mean[chosen]
            if len(field):
                found[:, chosen] = derivatives(field, variance[chosen] + self.blur, observed[chosen])
        return found
