"""Quintic spline interpolation of a costly function of (field, width), over the points at which it is needed."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import RectBivariateSpline

from numerics.methods.arithmetic import Array

# This is the largest error allowed between the nodes, relative to the function's largest value in the table.
ACCURACY = 1e-7
# The first table has this many nodes in the field and in the width, which varies less.
_FIRST_NODES = (33, 6)
# A function that needs more nodes than this is not worth tabulating, and is evaluated directly.
_MAX_NODES = 60_000
# Checking a table between its nodes makes it cost about this many evaluations for each node.
_COST_OF_A_NODE = 3
# Widths are tabulated in their logarithm down to about this share of their mean, so that a few tiny ones do not stretch
# the table.
_LOGARITHMIC_DOWN_TO = 0.05
# This many points are evaluated directly at a time, which bounds the memory of their integrals.
_CHUNK = 20_000
Function = Callable[[Array, Array], list[Array]]


def tabulated(function: Function, field: Array, width: Array) -> list[Array]:
    """`function` at these points, from splines that are refined until they match it midway between nodes.

    Where a table would cost as much as the points themselves, they are evaluated directly.
    """
    floor = _LOGARITHMIC_DOWN_TO * width.mean()
    level = np.log(width + floor) if width.min() > 0 else width
    to_width = (lambda at: np.exp(at) - floor) if width.min() > 0 else (lambda at: at)
    ranges = [
        (values.min(), max(values.max(), values.min() + 1e-6 * (1 + abs(values.min())))) for values in (field, level)
    ]
    counts = list(_FIRST_NODES)

    def exact(axes: list[Array]) -> list[Array]:
        across, up = np.meshgrid(*axes, indexing="ij")
        return [values.reshape(across.shape) for values in function(across.ravel(), to_width(up.ravel()))]

    while (
        _COST_OF_A_NODE * counts[0] * counts[1] < min(len(field), _COST_OF_A_NODE * _MAX_NODES)
        and np.isfinite(ranges).all()
    ):
        axes = [np.linspace(*ends, count) for ends, count in zip(ranges, counts, strict=True)]
        values = exact(axes)
        if not np.isfinite(values).all():
            break
        splines = [RectBivariateSpline(*axes, table, kx=5, ky=5) for table in values]
        coarse = []
        for k in (0, 1):
            probes = [(axis[1:] + axis[:-1]) / 2 if i == k else axis[::2] for i, axis in enumerate(axes)]
            errors = [
                np.abs(s(*probes) - true).max() / (np.abs(true).max() + 1e-300)
                for s, true in zip(splines, exact(probes), strict=True)
            ]
            # Written so that an error of NaN counts as too large.
            if not max(errors) <= ACCURACY / 2:
                coarse.append(k)
        if not coarse:
            return [spline.ev(field, level) for spline in splines]
        for k in coarse:
            counts[k] = 2 * counts[k] - 1
    pieces = [
        function(field[start : start + _CHUNK], width[start : start + _CHUNK]) for start in range(0, len(field), _CHUNK)
    ]
    return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]
