"""Integrals over the line of integrands that are smooth between cuts, which differ from one integral to the next."""

import numpy as np

from numerics.integration.panels import Features, Interval, graded
from numerics.integration.quadrature import integrate
from numerics.integration.trapezoid import Integrand
from numerics.methods.arithmetic import Arithmetic, Array, floats


def between_cuts(
    arithmetic: Arithmetic,
    integrand: Integrand,
    cuts: Array,
    span: tuple[Array, Array],
    features: Features,
    mirrored: bool,
) -> Array:
    """[integrand, integral], for rising cuts [integral, cut]. Of a `mirrored` integrand one half is evaluated."""
    near = floats(cuts)
    first, last = np.minimum(span[0], near[:, 0] - 1), np.maximum(span[1], near[:, -1] + 1)
    ends = np.column_stack([first, near, last])
    ends, parts = np.maximum(ends, 0) if mirrored else ends, near.shape[1] + 1
    each = Features(*(np.repeat(np.broadcast_to(own, (len(near), own.shape[1])), parts, axis=0) for own in features))
    panels = graded(ends[:, :-1].ravel(), ends[:, 1:].ravel(), each)
    panels = panels._replace(owner=panels.owner // parts).where(panels.right > panels.left)

    shifts = cuts - near

    def at_exact_cuts(points: Array, owner: Array) -> list[Array]:
        """Panels end at doubles. A stretch too slight to matter to them takes each to its cut."""
        above = (floats(points)[:, None] > near[owner]).sum(axis=1)
        left, right = (owner, np.maximum(above - 1, 0)), (owner, np.minimum(above, parts - 2))
        length = near[right] - near[left]
        rate = (shifts[right] - shifts[left]) / (
            arithmetic.array(near[right]) - near[left] + (length == 0).astype(float)
        )
        return [own * (1 + rate) for own in integrand(points + shifts[left] + rate * (points - near[left]), owner)]

    interval = Interval(arithmetic.array(0.0)[0] if mirrored else None)
    found = integrate(arithmetic, at_exact_cuts if arithmetic.precise else integrand, panels, len(near), interval)
    return found * (1 + mirrored)
