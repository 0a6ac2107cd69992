"""The solver in an exported module. It knows no model, needs only SciPy, and leaves the name `map` to a formula."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy
import scipy.optimize

Functions = Mapping[str, Callable[..., Any]]

# The conjugates r between which one equation is searched for sign changes: 16 to a decade.
SCANNED = numpy.geomspace(1e-5, 1e3, 129)
# With several equations: the conjugates to start from, and the damped passes before Newton's method takes over.
STARTS, PASSES, DAMPING = (0.03, 1.0, 30.0), 40, 0.5
# In ln r, a root is accepted at a residual below the first, and two are the same within the second.
RESIDUAL, SAME_ROOT = 1e-9, 1e-6


def evaluated(functions: Functions, values: Mapping[str, Any]) -> dict[str, Any]:
    """Each function at those of the values that it takes."""
    return {
        name: float(function(**{key: numpy.float64(values[key]) for key in inspect.signature(function).parameters}))
        for name, function in functions.items()
    }


def fixed_points(overlaps: Functions, conjugates: Functions, parameters: Mapping[str, float]) -> list[dict[str, Any]]:
    """The overlaps and conjugates at each solution found, all of whose conjugates are positive."""

    def state(logarithms: Any) -> dict[str, Any]:
        own = dict(zip(conjugates, numpy.exp(logarithms).tolist(), strict=True))
        return {**evaluated(overlaps, {**parameters, **own}), **own}

    def residual(logarithms: Any) -> Any:
        return numpy.log(list(evaluated(conjugates, {**parameters, **state(logarithms)}).values())) - logarithms

    with numpy.errstate(all="ignore"):
        roots = _bracketed(residual) if len(conjugates) == 1 else _from_starts(residual, len(conjugates))
        return [state(root) for root in roots]


def _bracketed(residual: Callable[[Any], Any]) -> list[Any]:
    def scalar(point: float) -> float:
        return residual(numpy.array([point]))[0]

    points = numpy.log(SCANNED)
    values = numpy.array([scalar(point) for point in points])
    changes = numpy.flatnonzero(numpy.isfinite(values[:-1] * values[1:]) & (values[:-1] * values[1:] < 0))
    roots = (scipy.optimize.brentq(scalar, points[k], points[k + 1], xtol=1e-14) for k in changes)
    # A jump changes the sign too.
    return [[root] for root in roots if abs(scalar(root)) < SAME_ROOT]


def _from_starts(residual: Callable[[Any], Any], count: int) -> list[Any]:
    roots: list[Any] = []
    for start in STARTS:
        point = numpy.full(count, numpy.log(start))
        for _ in range(PASSES):
            point = point + DAMPING * residual(point)
        point = scipy.optimize.root(residual, point, tol=1e-13).x
        is_root = abs(residual(point)).max() < RESIDUAL and point.min() > numpy.log(SCANNED[0])
        if is_root and not any(abs(point - root).max() < SAME_ROOT for root in roots):
            roots.append(point)
    return sorted(roots, key=lambda root: root[0])
