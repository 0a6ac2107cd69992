"""The positions and widths of the edges, peaks and shoulders of a density, which guide its quadrature."""

import numpy as np
from sympy import Expr, preorder_traversal

from numerics.compile.compiled import Lookup, compiled, value_of
from numerics.integration.panels import Features
from numerics.methods.arithmetic import DOUBLES, Array
from symbolic.algebra.functions import stable_log
from symbolic.algebra.gaussian import slope_and_curvature
from symbolic.algebra.pieces import Piece
from symbolic.algebra.symbols import x
from symbolic.models.measure import gaussian_shape
from symbolic.sharing import recent_expressions

# A feature's width is sought among these steps, which cover every scale that a model is likely to have.
_STEPS = 2.0 ** np.arange(-50, 51)
# The width is the first step over which the log-density changes by this much, as a Gaussian's does over one standard
# deviation.
_CHANGE = 0.5
# Broad peaks are sought at these offsets from each special point of the formula: 4% apart, on all scales.
_OFFSETS = 2.0 ** np.arange(-20, 30, 1 / 16)
# A peak must rise by this share of the log-density, or it could be rounding.
_ROUNDING = 1e-9
# An oscillating density has any number of peaks, so only this many of the highest are kept.
_MOST_PEAKS = 40
# The roots of a polynomial of higher degree are too ill-conditioned for double precision.
_HIGHEST_DEGREE = 20
# A tail is probed at these distances from the outermost feature, in widths: closely at first, and then over the whole
# range of double precision.
_TAIL_PROBES = 2.0 ** np.append(np.arange(-2, 12, 1 / 8), np.arange(12, 960, 2))
# A tail must be this many e-folds below the tolerance, because polynomials multiply it.
_TAIL_MARGIN = 14


@recent_expressions
def _gaussian_terms(piece: Piece) -> tuple[Expr, Expr] | None:
    shape = gaussian_shape(piece)
    return None if shape is None else slope_and_curvature(shape[1], x)


@recent_expressions
def log_shape(piece: Piece) -> Expr:
    return stable_log(piece.formula.as_independent(x, as_Add=False)[1], x)


@recent_expressions
def _polynomials(formula: Expr) -> list[tuple[Expr, ...]]:
    parts = {part for part in preorder_traversal(formula) if isinstance(part, Expr) and part.has(x)}
    polynomials = [part.as_poly(x) for part in parts if part.is_polynomial(x) and not part.is_Pow]
    return [tuple(polynomial.all_coeffs()) for polynomial in polynomials if 0 < polynomial.degree() <= _HIGHEST_DEGREE]


def find_features(source: Piece | Expr, constants: Lookup) -> Features:
    """The features of an atom or of a piece of density, in doubles. Atoms and edges have width 0."""
    if not isinstance(source, Piece):
        return _features([(value_of(source, DOUBLES, constants), 0.0)])
    low, high = (value_of(end, DOUBLES, constants) for end in source.ends)
    marks = [(end, 0.0) for end in (low, high) if np.isfinite(end)]
    terms = _gaussian_terms(source)
    if terms is None:
        return _features(marks + _searched(source, low, high, constants))
    slope, curvature = (value_of(term, DOUBLES, constants) for term in terms)
    if curvature > 0:
        marks.append((float(np.clip(slope / curvature, low, high)), curvature**-0.5))
    elif slope != 0:
        marks.append((high if slope > 0 else low, 1 / abs(slope)))
    return _features(marks or [(0.0, 1.0)])


def _features(marks: list[tuple[float, float]]) -> Features:
    centres, widths = np.array(sorted(set(marks)), dtype=float).T
    return Features(centres[None], widths[None])


def _searched(piece: Piece, low: float, high: float, constants: Lookup) -> list[tuple[float, float]]:
    """The centres and widths of the features of a general formula.

    A narrow peak lies at a zero of a polynomial in the formula, or of that polynomial's derivative. A scan on all
    scales around these points then finds the broad peaks.
    """
    function = compiled((x,), (log_shape(piece),))

    def height(points: Array) -> Array:
        values = function(DOUBLES, constants, points)[0]
        return np.where((points >= low) & (points <= high), values, np.nan)

    places = {0.0, low, high}
    for coefficients in _polynomials(piece.formula):
        polynomial = np.array([value_of(c, DOUBLES, constants) for c in coefficients])
        if np.isfinite(polynomial).all():
            places.update(np.concatenate([np.roots(polynomial).real, np.roots(np.polyder(polynomial)).real]))
    centres = np.array(sorted(place for place in places if np.isfinite(place) and low <= place <= high))
    scan = np.unique(centres[:, None] + np.concatenate([-_OFFSETS, _OFFSETS]))
    heights = height(scan)
    rises = np.diff(heights) / (_ROUNDING * (1 + np.abs(heights[1:])))
    peaks = np.flatnonzero((rises[:-1] > 1) & (rises[1:] < -1)) + 1
    peaks = peaks[np.argsort(-heights[peaks])[:_MOST_PEAKS]]
    marks: list[tuple[float, float]] = []
    for centre in (*centres, *scan[peaks]):
        with np.errstate(all="ignore"):
            change = np.abs(height(centre + np.array([-_STEPS, _STEPS])) - height(np.array([centre])))
        changed = (change > _CHANGE).any(axis=0)
        if changed[0] and not np.isfinite(change[:, 0]).any():
            continue
        width = min(_STEPS[changed.argmax()] if changed.any() else np.inf, high - low)
        if np.isfinite(width) and not any(abs(centre - c) < w and w <= 2 * width for c, w in marks):
            marks.append((float(centre), float(width)))
    return marks or [(float(np.clip(0, low, high)), min(1.0, high - low))]


@np.errstate(all="ignore")
def support(piece: Piece, marks: Features, constants: Lookup, digits: int, power: int) -> tuple[float, float]:
    """The range outside which |x|^power times the density is negligible to these digits. An end may be infinite."""
    ends = [value_of(end, DOUBLES, constants) for end in piece.ends]
    function, (centres,), unit = compiled((x,), (log_shape(piece),)), marks.centres, marks.widths.max() or 1.0
    for side, (start, outward) in enumerate([(centres.min(), -1), (centres.max(), 1)]):
        if np.isinf(ends[side]):
            points = start + outward * unit * _TAIL_PROBES
            heights = function(DOUBLES, constants, points)[0]
            masses = heights + (power + 1) * np.log1p(_TAIL_PROBES)
            cutoff = np.fmax.reduce(heights) - digits * np.log(10) - _TAIL_MARGIN
            beyond = np.flatnonzero(masses > cutoff).max(initial=0) + 1
            ends[side] = points[beyond] if beyond < len(points) else ends[side]
    return ends[0], ends[1]
