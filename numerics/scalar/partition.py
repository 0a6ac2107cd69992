"""ln Z of a scalar problem and its derivatives in the field, from the terms that SymPy derived."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial, reduce

import numpy as np
from sympy import Abs, Dummy, Expr, Function, Max, S, Symbol, exp

from numerics.compile.compiled import Compiled
from numerics.compile.constants import Constants
from numerics.compile.rough_ends import gap_symbols, in_gaps, interval_of
from numerics.compile.window_jets import cumulants
from numerics.integration.panels import Features, Interval, graded, limits, surveyed
from numerics.integration.quadrature import integrate
from numerics.methods.arithmetic import DOUBLES, TINY, Arithmetic, Array, floats
from symbolic.algebra.functions import Logistic, Softplus
from symbolic.algebra.pieces import Piece
from symbolic.algebra.symbols import B, x, y
from symbolic.models.measure import Component
from symbolic.sharing import recent_expressions
from symbolic.theory.calculus import moment_in_cumulants
from symbolic.theory.scalar_problems import Side

# So many deviations out in a heavy tail, doubles resolve the kernel only in its own variable.
_FAR_TAIL = 1e5
# In that variable, a feature further out than this carries no weight, and is placed here.
_FURTHEST_FEATURE = 1e4
# A prior's kernel with less precision than this is flat; its panels are laid out as if it had this much.
_LEAST_PRECISION = 1e-12
# An inner integral is not extended as it goes, so its span is laid out for this many more digits.
_SPAN_GUARD = 4
# Closed forms on an interval are written in √A, and lose their digits below this A.
_LEAST_CLOSED_PRECISION = 1e-4


@cache
def _sum_rule(top: int) -> Compiled:
    """The derivatives of ln(Z₁ + Z₂) from those of ln Z₁ and ln Z₂, with no difference of large numbers."""
    field = Dummy()
    first, ratio = Function("first")(field), Function("ratio")(field)
    own, other = ([Dummy(real=True) for _ in range(top + 1)] for _ in range(2))
    names = {ratio.diff(field, k): other[k] - own[k] for k in range(top + 1)}
    rules = [Max(own[0], other[0]) + Softplus(-Abs(other[0] - own[0]))]
    for k in range(1, top + 1):
        # The term linear in the k-th derivatives is regrouped as their weighted mean.
        rest = (first + Softplus(ratio)).diff(field, k) - first.diff(field, k) - Logistic(ratio) * ratio.diff(field, k)
        rules.append((Logistic(-ratio) * own[k] + Logistic(ratio) * other[k] + rest).xreplace(names))
    return Compiled([*own, *other], rules)


# (field, width) → ln Z and its derivatives.
_Jets = Callable[[Array, Array], list[Array]]


def _by_turns(chosen: Array, first: _Jets, second: _Jets, field: Array, width: Array) -> list[Array]:
    """`first` where chosen, and `second` elsewhere."""
    parts = [(own, form(field[own], width[own])) for form, own in ((first, chosen), (second, ~chosen)) if own.any()]
    results = np.empty((len(parts[0][1]), len(field)), dtype=field.dtype)
    for own, found in parts:
        results[:, own] = found
    return list(results)


class _OpenTerm:
    """A term whose integral does not close: the derivatives are averages under its own weight."""

    def __init__(self, term: Component, field: Symbol, width: Symbol, top: int, centred: bool) -> None:
        assert isinstance(term.source, Piece)
        self.term, self.top, self.is_prior = term, top, field == B
        weight = term.log_density if centred else term.log_mass
        # What does not depend on the variable is differentiated outside the integral, where it cannot cancel.
        outside, inside = term.log_mass.as_independent(term.variable, as_Add=True)
        outside = outside if term.observable is None else S.Zero
        self.outside = Compiled((field, width), [outside.diff(field, k) for k in range(1, top + 1)])
        slopes = replace(term, log_mass=inside).derivatives(field, top)
        height, centre = Dummy(), Dummy()
        shifted = [weight, *(slope - centre for slope in slopes[:1]), *slopes[1:]]
        variables = (term.variable, field, width)
        self.log_weight = Compiled(variables, [weight])
        self.slope = Compiled(variables, slopes[:1] or [0])
        moments = [exp(weight - height) * moment_in_cumulants(k, shifted) for k in range(top + 1)]
        self.moments = Compiled(
            (*variables, height, centre, *gap_symbols(term.source)), [in_gaps(own, term.source) for own in moments]
        )
        self.narrow = _OpenTerm(term.narrow, field, width, top, centred) if term.narrow else None

    def __call__(self, arithmetic: Arithmetic, constants: Constants, field: Array, width: Array) -> list[Array]:
        if self.narrow is None:
            return self._integrated(arithmetic, constants, field, width)
        own, (centre, spread) = constants.landmarks(self.term.source), self._kernel(floats(field), floats(width))
        narrow = (spread[:, 0] < own.widths.min()) | (
            np.abs(centre - own.centres).min(axis=1) > _FAR_TAIL * spread[:, 0]
        )
        in_u, in_x = (partial(form._integrated, arithmetic, constants) for form in (self.narrow, self))
        return _by_turns(narrow, in_u, in_x, field, width)

    def _kernel(self, field: Array, width: Array) -> Features:
        """The Gaussian factor of the weight, in x."""
        field, width = field[:, None], np.maximum(width[:, None], _LEAST_PRECISION if self.is_prior else TINY)
        return Features(field / width, width**-0.5) if self.is_prior else Features(field, np.sqrt(width))

    def _features(self, constants: Constants, field: Array, width: Array) -> Features:
        own, kernel = constants.landmarks(self.term.source), self._kernel(field, width)
        if self.term.variable != x:
            own = Features(
                np.clip((own.centres - kernel.centres) / kernel.widths, -_FURTHEST_FEATURE, _FURTHEST_FEATURE),
                np.minimum(own.widths / kernel.widths, 1),
            )
            kernel = Features(0 * kernel.centres, 1 + 0 * kernel.centres)
        # Beyond the density's last feature the weight may fall no faster than the kernel does.
        return own.joined(kernel).joined(Features(own.centres + 0 * kernel.centres, kernel.widths + 0 * own.centres))

    def _integrated(self, arithmetic: Arithmetic, constants: Constants, field: Array, width: Array) -> list[Array]:
        assert isinstance(self.term.source, Piece)
        interval = interval_of(self.term.source, arithmetic, constants) if self.term.variable == x else Interval()
        near = floats(field), floats(width)

        def log_weight(points: Array, owner: Array) -> Array:
            return self.log_weight(DOUBLES, constants.doubles, points, near[0][owner], near[1][owner])[0]

        features = self._features(constants, *near)
        ends = limits(interval, features.span(arithmetic.digits + _SPAN_GUARD))
        panels, peak, height = surveyed(log_weight, graded(*ends, features), len(field), arithmetic.digits)
        # Moments are taken about the slope at the peak, so that the cumulants do not cancel.
        centre = arithmetic.array(np.nan_to_num(self.slope(DOUBLES, constants.doubles, peak, *near)[0]))
        offset = arithmetic.array(height)

        def integrand(points: Array, owner: Array, *gaps: Array) -> list[Array]:
            own = (values[owner] for values in (field, width, offset, centre))
            found = self.moments(arithmetic, constants, points, *own, *gaps)
            return found if arithmetic.precise else [np.where(found[0] > 0, entry, 0) for entry in found]

        mass, *moments = integrate(arithmetic, integrand, panels, len(field), interval, extend=False)
        for end, limit in zip(ends, interval.ends, strict=True):
            # A weight that has not died away by the end of the span has no finite integral.
            if limit is None:
                mass[log_weight(end, np.arange(len(end))) > height - arithmetic.digits] *= np.nan
        found = cumulants([moment / mass for moment in moments])
        # Where doubles fail, the height still tells the caller whether this point has any weight.
        log_mass = np.log(mass) if arithmetic.precise else np.nan_to_num(np.log(mass))
        found[:1] = [first + centre for first in found[:1]]
        return [log_mass + offset, *map(np.add, found, self.outside(arithmetic, constants, field, width))]


class Partition:
    """[ln Z, ∂ ln Z, …] to order `top`. With `centred`, the first is the log-density of the field instead."""

    def __init__(self, terms: tuple[Component, ...], field: Symbol, width: Symbol, top: int, centred: bool) -> None:
        self.top = top
        jets: list[Expr] = []
        for term in terms:
            if term.variable is None:
                jets.append(term.log_density if centred else term.log_mass)
                jets += term.derivatives(field, top)
        self.closed = Compiled((field, width, y), jets)
        self.open = [_OpenTerm(term, field, width, top, centred) for term in terms if term.variable is not None]

    def __call__(
        self,
        arithmetic: Arithmetic,
        constants: Constants,
        field: Array,
        width: Array,
        observed: Array | float = 0.0,
    ) -> list[Array]:
        flat, count = self.closed(arithmetic, constants, field, width, observed), self.top + 1
        terms = [flat[start : start + count] for start in range(0, len(flat), count)]
        with np.errstate(all="ignore"):
            terms += [term(arithmetic, constants, *np.broadcast_arrays(field, width)) for term in self.open]
        return reduce(lambda a, b: _sum_rule(self.top)(arithmetic, constants, *a, *b), terms)


@recent_expressions
def partition(terms: tuple[Component, ...], field: Symbol, width: Symbol, top: int, centred: bool) -> Partition:
    return Partition(terms, field, width, top, centred)


def partition_of(side: Side, top: int, centred: bool) -> Callable[..., list[Array]]:
    usual = partition(side.components, side.field_symbol, side.width_symbol, top, centred)
    if side.at_any_width in (None, side.components):
        return usual
    general = partition(side.at_any_width, side.field_symbol, side.width_symbol, top, centred)

    def either(
        arithmetic: Arithmetic, constants: Constants, field: Array, width: Array, _: Array | float
    ) -> list[Array]:
        closed, integrated = (partial(form, arithmetic, constants) for form in (usual, general))
        return _by_turns(floats(width) > _LEAST_CLOSED_PRECISION, closed, integrated, field, width)

    return either
