"""ln Z(y; ω, V) of a likelihood that has a density in y, and whose Gaussian average does not close.

Neighbouring fields form a cell, and are asked for at the same y. Each y gets nodes in the signal where its likelihood
matters. They come from halving one set of panels, so many are shared, and Z is a product of two matrices.
"""

import math
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import scipy
from flint import arb_mat
from sympy import S

from numerics.compile.compiled import value_of
from numerics.compile.constants import Constants
from numerics.compile.laws import law_of, typical_piece
from numerics.compile.rough_ends import between
from numerics.compile.window_jets import cumulants
from numerics.integration.error_sizes import log_radii, log_sizes, with_error
from numerics.integration.panels import GAUSSIAN, Panels, surveyed
from numerics.integration.quadrature import with_nodes
from numerics.methods.arithmetic import DOUBLES, Arithmetic, Array, floats
from numerics.partitions.open_terms import NarrowKernel
from symbolic.algebra.pieces import Piece
from symbolic.algebra.symbols import V, omega
from symbolic.models.measure import Component, open_term

# In deviations of the kernel: a cell, and the longest panel on which the first rule resolves a Gaussian.
_CELL, _PANEL = 20, 7
# A student's posterior can lie far from the field, so more panels are surveyed, each this much longer than the last.
_FAR_PANELS, _FAR_GROWTH = 6, 3
# A kernel is narrow beside features of so many of its deviations, in doubles and in balls.
_BROAD = {False: 4, True: 8}
# Fields that share less than this part of their y are better taken one by one.
_LEAST_SHARED = 0.2
# In balls one full matrix is quicker than a product for each y, if it has at most so many times the entries.
_WORTH_FILLING = 6
# E-folds by which a student's Z may lie below the largest in its cell, where that has weight.
_MOST_DEFICIT = 5
# The logarithm of a term that has no weight within reach.
_NOTHING = -1e15


def cells_of(field: Array, width: Array) -> tuple[Array, Array, Array]:
    """For each field its cell; and the lowest and the highest field of each."""
    place = np.floor(field / (_CELL * np.sqrt(width)))
    cell = np.unique(width + 1j * place, return_inverse=True)[1]
    return cell, *_extent(cell, field)


def _extent(cell: Array, field: Array) -> tuple[Array, Array]:
    lowest, highest = np.full(cell.max() + 1, np.inf), np.full(cell.max() + 1, -np.inf)
    np.minimum.at(lowest, cell, field)
    np.maximum.at(highest, cell, field)
    return lowest, highest


def _distinct(cell: Array, values: Array) -> tuple[Array, Array]:
    """The first entry with each pair of cell and value, by rising cell; and each entry's number among those."""
    return np.unique(cell + 1j * values, return_index=True, return_inverse=True)[1:]


class _Rows(NamedTuple):
    """One for each y of each cell, in doubles."""

    observed: Array
    lowest: Array
    highest: Array
    spread: Array

    def log_envelope(self, points: Array, owner: Array) -> Array:
        """A Gaussian that covers the kernels of all fields in the cell."""
        variance = self.spread**2 + (self.highest - self.lowest) ** 2 / 4
        middle, variance = ((self.lowest + self.highest) / 2)[owner], variance[owner]
        return (points - middle) * (middle - points) / (2 * variance)


class _Nodes(NamedTuple):
    """By rising row."""

    row: Array
    points: Array
    # With the likelihood in them, less each row's height.
    weights: Array
    height: Array
    peak: Array
    # For each row, the logarithm of its error.
    error: Array


class LawTerm:
    """One piece. A teacher's Z is needed only where it has weight, and a student's wherever the teacher's has."""

    def __init__(self, term: Component, top: int, is_teachers: bool) -> None:
        assert isinstance(term.source, Piece)
        self.piece, self.top, self.is_teachers = term.source, top, is_teachers
        self.law, self.has_observable = law_of(self.piece.formula), term.observable is not None
        self.typical = typical_piece(self.piece, S.One)

    def __call__(
        self,
        arithmetic: Arithmetic,
        constants: Constants,
        field: Array,
        width: Array,
        observed: Array,
        log_weight: Array | None = None,
    ) -> Array:
        """[order, entry]"""
        found = arithmetic.array(np.zeros((self.top + 1, len(field))))
        near, near_width = floats(field), floats(width)
        room = self._room(arithmetic, constants, near, near_width)
        left = ~(room > 0)
        if not left.all():
            own = np.flatnonzero(~left)
            found[:, own], is_done = self._narrow(
                arithmetic, constants, field[own], width[own], room[own], observed[own], 1 / self._smoothness(constants)
            )
            left[own] = ~is_done
        for is_shared in (True, False):
            if len(own := np.flatnonzero(left)):
                cell = cells_of(near[own], near_width[own])[0]
                cell = (
                    cell
                    if is_shared and self._pays(cell, near[own], floats(observed[own]))
                    else _distinct(cell, near[own])[1]
                )
                found[:, own], deficit = self._in_cells(
                    arithmetic, constants, cell, field[own], width[own], observed[own]
                )
                left[own] = log_weight is not None and log_weight[own] + deficit > np.nanmax(log_weight) + _MOST_DEFICIT
        return found

    @cached_property
    def _narrow(self) -> NarrowKernel:
        term = open_term(self.piece, self.law.log_formula).narrow
        assert term is not None
        return NarrowKernel(term, omega, V, self.top, False)

    @staticmethod
    def _pays(cell: Array, field: Array, observed: Array) -> bool:
        rows, columns = (np.bincount(cell[_distinct(cell, own)[0]]) for own in (observed, field))
        return bool(len(cell) > _LEAST_SHARED * rows @ columns)

    def _smoothness(self, constants: Constants) -> float:
        widths = constants.features(self.typical).widths
        return float(widths[widths > 0].min(initial=1))

    def _room(self, arithmetic: Arithmetic, constants: Constants, field: Array, width: Array) -> Array:
        """The kernel's deviations over which the likelihood is smooth around it; 0 where the kernel is not narrow."""
        spread = np.sqrt(width)
        low, high = (value_of(end, DOUBLES, constants.doubles) for end in self.piece.ends)
        smooth, clear = self._smoothness(constants) / spread, np.minimum(field - low, high - field) / spread
        is_narrow = (smooth > _BROAD[arithmetic.precise]) & (clear > GAUSSIAN.span(arithmetic.digits)[1])
        return np.where(is_narrow & (not self.law.norms and not self.has_observable), smooth, 0)

    def _in_cells(
        self, arithmetic: Arithmetic, constants: Constants, cell: Array, field: Array, width: Array, observed: Array
    ) -> tuple[Array, Array]:
        """The derivatives, and the e-folds by which each Z is less exact than the nodes were made for."""
        (row_entries, row), (column_entries, column) = (_distinct(cell, floats(own)) for own in (observed, field))
        of_row, of_column = cell[row_entries], cell[column_entries]
        lowest, highest = (own[of_row] for own in _extent(cell, floats(field)))
        rows = _Rows(floats(observed[row_entries]), lowest, highest, np.sqrt(floats(width[row_entries])))
        nodes = self._nodes(arithmetic, constants, rows, observed[row_entries])
        offsets = nodes.points - nodes.peak[nodes.row]
        if self.has_observable:
            factors = [self.law(arithmetic, constants, observed[row_entries][nodes.row], nodes.points)]
        else:
            factors = [offsets] * self.top
        weights = np.stack(list(accumulate([nodes.weights, *factors], np.multiply)))
        sums, by_cell = arithmetic.array(np.zeros((len(weights), len(cell)))), np.argsort(cell, kind="stable")
        numbers = np.arange(cell.max() + 2)
        row_starts, column_starts, starts = (
            np.searchsorted(own, numbers) for own in (of_row, of_column, cell[by_cell])
        )
        node_starts = np.searchsorted(nodes.row, np.arange(len(of_row) + 1))
        for number, (first, last) in enumerate(pairwise(row_starts)):
            own, entries = slice(node_starts[first], node_starts[last]), by_cell[starts[number] : starts[number + 1]]
            if own.stop > own.start:
                fields = field[column_entries[column_starts[number] : column_starts[number + 1]]]
                ends = node_starts[first : last + 1] - own.start
                product = _smoothed(nodes.points[own], weights[:, own], ends, fields, width[entries[0]])
                sums[:, entries] = product[:, row[entries] - first, column[entries] - column_starts[number]]
        deficit = nodes.error[row] - log_sizes(sums[0])
        jets = self._jets(
            arithmetic, sums, nodes.peak[row] - field, width, deficit, node_starts[row + 1] > node_starts[row]
        )
        jets[0] += nodes.height[row]
        return jets, deficit + arithmetic.digits * math.log(10)

    def _jets(
        self, arithmetic: Arithmetic, sums: Array, apart: Array, width: Array, error: Array, has_nodes: Array
    ) -> Array:
        """From the moments about a point that is so far `apart` from the field."""
        has_mass = has_nodes if arithmetic.precise else sums[0] > 0
        mass, *moments = np.where(has_mass, sums, arithmetic.array(1.0))
        moments = [own / mass for own in moments]
        if arithmetic.precise and not self.is_teachers:
            mass = mass * with_error(
                arithmetic.array(np.ones(len(mass))), np.where(has_mass, np.minimum(error, -1), -np.inf)
            )
        if self.has_observable:
            slopes = [*moments, *[0 * mass] * self.top][: self.top]
        else:
            found = cumulants(moments)
            found[:2] = map(np.add, found, (apart, -width))
            slopes = list(map(np.divide, found, accumulate([width] * self.top, np.multiply)))
        log_mass = np.log(mass / np.sqrt(arithmetic.number(2 * S.Pi) * width))
        nothing = arithmetic.array([_NOTHING, *[0] * self.top])[:, None]
        return np.where(has_mass, np.stack([log_mass, *slopes]), nothing)

    def _panels(self, constants: Constants, rows: _Rows, digits: int, ends: tuple[float, float]) -> tuple[Panels, int]:
        """[row, part]: the same for all rows of a cell. Parts end at the likelihood's features, and hold one peak."""
        reach = GAUSSIAN.span(digits)[1] * rows.spread
        first, last = rows.lowest - reach, rows.highest + reach
        count = math.ceil(np.nanmax((last - first) / rows.spread) / _PANEL)
        far = (
            np.cumsum(_PANEL * _FAR_GROWTH ** np.arange(0 if self.is_teachers else _FAR_PANELS)) * rows.spread[:, None]
        )
        turns = np.unique(constants.features(self.typical).centres)
        inner = np.hstack([first[:, None] - far, np.linspace(first, last, count + 1, axis=1), last[:, None] + far])
        cuts = np.hstack([inner, np.clip(turns, inner.min(axis=1)[:, None], inner.max(axis=1)[:, None])])
        cuts = np.clip(np.sort(cuts, axis=1), *ends)
        left, right = cuts[:, :-1], cuts[:, 1:]
        owner = np.arange(len(cuts))[:, None] * (len(turns) + 1) + np.searchsorted(turns, left, "right")
        return Panels(owner.ravel(), left.ravel(), right.ravel()).where((right > left).ravel()), len(turns) + 1

    def _nodes(self, arithmetic: Arithmetic, constants: Constants, rows: _Rows, observed: Array) -> _Nodes:
        size, ends = len(observed), tuple(value_of(end, DOUBLES, constants.doubles) for end in self.piece.ends)
        panels, parts = self._panels(constants, rows, arithmetic.digits, ends)

        def log_weight(points: Array, owner: Array) -> Array:
            row = owner // parts
            return self.law(DOUBLES, constants.doubles, rows.observed[row], points) + rows.log_envelope(points, row)

        survey = surveyed(log_weight, panels, size * parts, arithmetic.digits)
        heights, peaks = survey.height.reshape(size, parts), survey.peak.reshape(size, parts)
        height, peak = np.nan_to_num(heights.max(axis=1), neginf=0), peaks[np.arange(size), heights.argmax(axis=1)]
        matters = (heights > height[:, None] - arithmetic.digits * math.log(10) - _MOST_DEFICIT).ravel()
        panels = survey.panels.where(matters[survey.panels.owner])
        shift, peak = arithmetic.array(height), arithmetic.array(peak)
        if not len(panels.owner):
            return _Nodes(panels.owner, peak[:0], peak[:0], shift, peak, np.full(size, -np.inf))

        def likelihood(points: Array, row: Array) -> Array:
            return self.law(arithmetic, constants, observed[row], points) - shift[row]

        interval = between(self.piece.ends, arithmetic, constants)
        (integrals,), (row, weights, points) = with_nodes(
            arithmetic,
            lambda at, own: [np.exp(likelihood(at, own) + rows.log_envelope(at, own))],
            panels._replace(owner=panels.owner // parts),
            size,
            interval,
        )
        order = np.argsort(row, kind="stable")
        row, weights, points = row[order], weights[order], points[order]
        error = log_sizes(integrals) - arithmetic.digits * math.log(10)
        error = np.fmax(error, log_radii(integrals)) if arithmetic.precise else error
        return _Nodes(row, points, weights * np.exp(likelihood(points, row)), shift, peak, error)


def _smoothed(points: Array, weights: Array, starts: Array, fields: Array, width: Array) -> Array:
    """[weight, row, field]: Σ weight·exp(-(point - field)²/2 width) over the nodes of each row."""
    _, first, index = np.unique(floats(points), return_index=True, return_inverse=True)
    unit = 1 / np.sqrt(np.array([2 * width]))
    apart = np.subtract.outer(points[first] * unit, fields * unit)
    kernel, count = np.exp(-(apart * apart)), len(weights)
    if points.dtype != object:
        ends = np.append(starts[:-1] + len(points) * np.arange(count)[:, None], weights.size)
        matrix = scipy.sparse.csr_array((weights.ravel(), np.tile(index, count), ends), (len(ends) - 1, len(first)))
        return (matrix @ kernel).reshape(count, -1, len(fields))
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    if len(first) * (len(starts) - 1) < _WORTH_FILLING * len(points):
        whole = np.zeros((count, len(starts) - 1, len(first)), dtype=object)
        whole[:, rows, index] = weights
        product = arb_mat(whole.reshape(-1, len(first)).tolist()) * arb_mat(kernel.tolist())
        return np.array(product.entries(), dtype=object).reshape(count, -1, len(fields))
    found = []
    for left, right in pairwise(starts.tolist()):
        own = arb_mat(count, right - left, weights[:, left:right].ravel().tolist())
        found.append((own * arb_mat(right - left, len(fields), kernel[index[left:right]].ravel().tolist())).entries())
    return np.array(found, dtype=object).reshape(-1, count, len(fields)).swapaxes(0, 1)
