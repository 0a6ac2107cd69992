"""A term of Z whose integral does not close: its derivatives are averages under its own weight."""

import math
from dataclasses import replace
from functools import cache
from itertools import chain

import numpy as np
from sympy import Dummy, S, Symbol, exp, symbols

from numerics.compile.compiled import Compiled, value_of
from numerics.compile.constants import Constants
from numerics.compile.window_jets import cumulants
from numerics.integration.error_sizes import log_sizes
from numerics.integration.hermite import gaussian_integrals
from numerics.methods.arithmetic import DOUBLES, Arithmetic, Array, floats
from numerics.partitions.shared_nodes import SharedNodes
from symbolic.algebra.symbols import u, y
from symbolic.averages.calculus import moment_in_cumulants
from symbolic.models.measure import Component

# A kernel is narrow beside a feature of so many of its deviations. Balls have closer fields, which make sharing pay
# sooner, and digits to spare for its cancellation.
_BROAD_IN_DOUBLES, _BROAD_IN_BALLS = 2, 8
# Deviations, and e-folds, by which a sharper feature must be out of the kernel's reach.
_EXTRA_DEVIATIONS, _EXTRA_CUTOFF = 2, 10
# A density that changes by more e-folds than this over one deviation moves the weight away from the kernel.
_STEEPEST = 2
# Balls carry so many more digits, for what cumulants and the polynomials in them cancel.
_EXTRA_DIGITS = 4


@cache
def _moments(top: int) -> Compiled:
    """From the logarithm of a weight and its derivatives, the weight's own; less a height, and about a centre."""
    (weight, *slopes), (height, centre) = jets = symbols(f"w0:{top + 1}", cls=Dummy), symbols("h c", cls=Dummy)
    shifted = [weight, *(slope - centre for slope in slopes[:1]), *slopes[1:]]
    moments = [exp(weight - height) * moment_in_cumulants(k, shifted) for k in range(top + 1)]
    return Compiled([*chain(*jets)], moments)


class NarrowKernel:
    """The term in the kernel's own variable u, where the derivatives fall on the density and so do not cancel."""

    def __init__(self, term: Component, field: Symbol, width: Symbol, top: int, centred: bool) -> None:
        weight = (term.log_density if centred else term.log_mass) + u**2 / 2
        # What does not depend on u is differentiated outside the integral.
        outside, inside = term.log_mass.as_independent(u, as_Add=True)
        outside = outside if term.observable is None else S.Zero
        self.top, slopes = top, replace(term, log_mass=inside).derivatives(field, top)
        self.outside = Compiled((field, width), [outside.diff(field, k) for k in range(1, top + 1)])
        self.at_point = Compiled((u, field, width, y), [weight, *slopes])
        self.moments = _moments(top)

    def __call__(
        self,
        arithmetic: Arithmetic,
        constants: Constants,
        field: Array,
        width: Array,
        distance: Array,
        observed: Array,
        least_slope: float = 0,
    ) -> tuple[Array, Array]:
        """[order, point], and where they have converged."""
        near = self.at_point(
            DOUBLES, constants.doubles, np.array([[0], [1]]), floats(field), floats(width), floats(observed)
        )
        (height, beside), (centre, _) = near[0], near[1] if self.top else 0 * near[0]
        # A cumulant is wanted only beside the same power of the first, or of the least slope that matters.
        least_sizes = np.nan_to_num(
            np.arange(self.top + 1)[:, None] * log_sizes(np.fmax(np.abs(centre), least_slope)), neginf=-np.inf
        )
        slope, height, centre = np.abs(beside - height), arithmetic.array(height), arithmetic.array(centre)

        def integrand(points: Array, owner: Array) -> list[Array]:
            jets = self.at_point(arithmetic, constants, points, field[owner], width[owner], observed[owner])
            return self.moments(arithmetic, constants, *jets, height[owner], centre[owner])

        (mass, *moments), is_done = gaussian_integrals(arithmetic, integrand, distance, slope, least_sizes)
        found = cumulants([moment / mass for moment in moments])
        found[:1] = [first + centre for first in found[:1]]
        outside = self.outside(arithmetic, constants, field, width)
        return np.stack([np.log(mass) + height, *map(np.add, found, outside)]), is_done


class OpenTerm:
    def __init__(self, term: Component, field: Symbol, width: Symbol, top: int, centred: bool) -> None:
        self.term, self.arguments = term, (field, width, top, centred)
        self.shared = SharedNodes(term, *self.arguments)
        self._narrow: NarrowKernel | None = None

    def __call__(self, arithmetic: Arithmetic, constants: Constants, field: Array, width: Array) -> Array:
        """[order, point]"""
        arithmetic = replace(arithmetic, digits=arithmetic.digits + _EXTRA_DIGITS * arithmetic.precise)
        distance = self._room(arithmetic, constants, floats(field), floats(width))
        found, left = np.empty((self.shared.top + 1, len(field)), dtype=field.dtype), ~(distance > 0)
        if not left.all():
            assert self.term.narrow is not None
            self._narrow, own = self._narrow or NarrowKernel(self.term.narrow, *self.arguments), ~left
            found[:, own], is_done = self._narrow(
                arithmetic, constants, field[own], width[own], distance[own], np.zeros(own.sum())
            )
            left[own] = ~is_done
        if left.any():
            found[:, left] = self.shared(arithmetic, constants, field[left], width[left])
        return found

    def bounds(self, arithmetic: Arithmetic, constants: Constants, field: Array, width: Array) -> Array:
        """Upper bounds on ln Z and on the size of its slope, where the kernel is out of reach of the piece; else NaN.

        A piece is part of a normalized density or of a probability, so Z is at most the kernel at its nearer end.
        """
        (centre, spread), (*_, is_centred) = (own[:, 0] for own in self.shared.kernel(field, width)), self.arguments
        low, high = (value_of(end, DOUBLES, constants.doubles) for end in self.shared.piece.ends)
        apart = np.maximum(low - centre, centre - high) / spread
        if self.shared.is_prior:
            peak, slope = (0 if is_centred else (centre / spread) ** 2 / 2), np.abs(centre) + 2 * apart * spread
        else:
            peak, slope = np.maximum(0, -np.log(spread)), 2 * apart / spread
        is_far = (apart > math.sqrt(2 * arithmetic.digits * math.log(10)) + _EXTRA_DEVIATIONS) & (width > 0)
        return np.where(is_far & (self.term.observable is None), [peak - apart**2 / 2, slope], np.nan)

    def _room(self, arithmetic: Arithmetic, constants: Constants, field: Array, width: Array) -> Array:
        """The kernel's deviations over which the density is smooth around it; 0 where the kernel is not narrow."""
        own, (centre, spread) = constants.features(self.shared.piece), self.shared.kernel(field, width)
        depth, apart = arithmetic.digits * math.log(10), np.abs(own.centres - centre) / spread
        is_broad = own.widths > spread * (_BROAD_IN_BALLS if arithmetic.precise else _BROAD_IN_DOUBLES)
        low, high = (value_of(end, DOUBLES, constants.doubles) for end in self.shared.piece.ends)
        is_narrow = (is_broad | (apart > math.sqrt(2 * depth) + _EXTRA_DEVIATIONS)).all(axis=1)
        is_narrow &= (low < centre[:, 0]) & (centre[:, 0] < high) & (width > 0)
        if is_narrow.any():
            places = np.hstack([centre + spread * np.array([0, -1, 1]), own.centres + 0 * centre])
            (heights,) = self.shared.log_weight(DOUBLES, constants.doubles, places, field[:, None], width[:, None])
            # A far peak can outweigh the tail that the kernel sits in.
            outweighs = (heights[:, 3:] > heights[:, :1] - depth - _EXTRA_CUTOFF) & ~is_broad & (own.widths > 0)
            is_narrow &= ~outweighs.any(axis=1) & ~(np.abs(heights[:, 2] - heights[:, 1]) > 2 * _STEEPEST)
        return np.where(is_narrow, np.hypot(apart, own.widths / spread).min(axis=1), 0)
