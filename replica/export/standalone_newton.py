"""Newton's method from many starts at once, by which an exported module solves several equations."""

import copy
from typing import Any

import numpy

from replica.export.standalone_equations import Equations

# The lower bounds on r⟨x²⟩ and on h√(⟨x²⟩/r). Below them the quadrature of m and q is mostly rounding.
LEAST_NOISE, LEAST_SIGNAL = 1e-12, 1e-5
# The upper bound on r⟨x²⟩ of a Bayes-optimal student, if perfect recovery can make it infinite.
GREATEST_NOISE = 1e6
# The step of the finite differences, which balances their truncation against the rounding of a quadrature.
DIFFERENCE = 1e-6
# The starts are far from any root, so Newton's steps may be many and long.
MOST_STEPS, LONGEST_NEWTON_STEP = 40, 2.0
# A start is dropped after so many steps in which its residual has not fallen to this share of its least.
PATIENCE, PROGRESS = 5, 0.95
# A start has converged once both its step and its residual are below this.
LAST_STEP = 1e-7
# Two roots are the same if their coordinates agree to this.
SAME_ROOT = 1e-5
# The ratio of two successive errors that shows the quadratic convergence of Newton's method.
CONTRACTION = 0.1
# Starts go on as one once they share a cell of this size.
CELL = 0.05
# A Jacobian with a singular value below this may be rounding alone, as it is at m = 0 at a transition.
SINGULAR = 1e-7


class Region:
    """The conjugates with given signs, in the coordinates ln|h/√r|, ln r and arsinh A. A sign of 0 holds one at 0.

    The image of a point is clipped to bounds. That turns m = 0 and perfect recovery into ordinary roots on a bound.
    """

    def __init__(self, equations: Equations, signs: Any, is_noisy: bool) -> None:
        self.equations, self.signs = equations, signs
        self.is_h, self.is_r, self.is_a = (equations.kinds == kind for kind in "hrA")
        self.low = numpy.select([self.is_h, self.is_r], numpy.log([LEAST_SIGNAL, LEAST_NOISE]), -numpy.inf)
        has_ceiling = equations.is_bayes_optimal and not is_noisy
        self.high = numpy.full(len(signs), numpy.log(GREATEST_NOISE) if has_ceiling else numpy.inf)

    def unbounded(self) -> "Region":
        """The same without the bounds."""
        free = copy.copy(self)
        free.low, free.high = numpy.full_like(self.low, -numpy.inf), numpy.full_like(self.high, numpy.inf)
        return free

    def conjugates(self, points: Any) -> Any:
        values = numpy.where(self.is_a, numpy.sinh(points), numpy.exp(points))
        if self.is_h.any():
            values[..., self.is_h] *= numpy.sqrt(values[..., self.is_r])
        return self.signs * values / self.equations.scales

    def coordinates(self, conjugates: Any) -> Any:
        values = self.signs * conjugates * self.equations.scales
        points = numpy.where(self.is_a, numpy.arcsinh(values), numpy.log(numpy.maximum(values, 0)))
        if self.is_h.any():
            # A lasso can make every component exactly 0. A is then 0 and has no effect, but the formulas are 0/0.
            is_idle = numpy.all([values[..., kind] == 0 for kind in (self.is_h, self.is_r, self.is_a)], axis=0)
            points[..., self.is_a] = numpy.where(is_idle, 1, points[..., self.is_a])
            points[..., self.is_h] -= numpy.maximum(points, self.low)[..., self.is_r] / 2
        return numpy.where(self.signs == 0, 0, numpy.clip(points, self.low, self.high))

    def is_on_a_bound(self, points: Any) -> Any:
        """For each coordinate."""
        return numpy.minimum(abs(points - self.low), abs(points - self.high)) < SAME_ROOT

    def residuals(self, points: Any) -> Any:
        """How far one pass through the equations moves each point."""
        return self.coordinates(self.equations.images(self.conjugates(points))) - points

    def jacobians(self, points: Any, residuals: Any) -> Any:
        shifts = DIFFERENCE * numpy.eye(points.shape[1])
        return numpy.stack([self.residuals(points + shift) - residuals for shift in shifts], axis=2) / DIFFERENCE

    def total_index(self, roots: Any) -> float:
        """A stable root counts +1, and one with a single unstable direction -1. All roots together give 1."""
        return numpy.sign(numpy.linalg.det(-self.jacobians(roots, self.residuals(roots)))).sum()

    def roots(self, points: Any, known: Any = ()) -> Any:
        """The known roots, followed by the others that these starts lead to."""
        found, least, idle = list(known), numpy.full(len(points), numpy.inf), numpy.zeros(len(points))
        for _ in range(MOST_STEPS):
            kept = numpy.flatnonzero(numpy.isfinite(points).all(1) & (idle < PATIENCE))
            kept = kept[numpy.unique(numpy.round(points[kept] / CELL), axis=0, return_index=True)[1]]
            if not len(kept):
                break
            points, least, idle = points[kept], least[kept], idle[kept]
            residuals = self.residuals(points)
            steps, sizes = self._newton_steps(points, residuals), abs(residuals).max(1)
            lengths = abs(steps).max(1)
            # A step that ends on a bound is taken whole, since the way there is long and holds no root.
            is_whole = self.is_on_a_bound(points + steps)
            shortening = numpy.maximum(1, numpy.where(is_whole, 0, abs(steps)).max(1) / LONGEST_NEWTON_STEP)
            points = points + numpy.where(is_whole, steps, steps / shortening[:, None])
            least, idle = numpy.fmin(least, sizes), numpy.where(sizes < PROGRESS * least, 0, idle + 1)
            for k, point in enumerate(points):
                # A short step that ends much nearer to a known root than it began is converging to that root.
                reach = SAME_ROOT + (CONTRACTION * lengths[k] if lengths[k] < LONGEST_NEWTON_STEP / 2 else 0)
                if any(abs(point - root).max() < reach for root in found):
                    idle[k] = PATIENCE
                elif lengths[k] < LAST_STEP and sizes[k] < LAST_STEP:
                    found.append(point)
                    idle[k] = PATIENCE
        return numpy.reshape(found, (-1, len(self.signs)))

    def _newton_steps(self, points: Any, residuals: Any) -> Any:
        """Where the Jacobian is singular, the step is one pass through the equations."""
        steps, usable = residuals.copy(), numpy.flatnonzero(numpy.isfinite(residuals).all(1))
        for k, jacobian in zip(usable, self.jacobians(points[usable], residuals[usable]), strict=True):
            if numpy.isfinite(jacobian).all() and numpy.linalg.svd(jacobian, compute_uv=False)[-1] > SINGULAR:
                steps[k] = numpy.linalg.solve(jacobian, -residuals[k])
            elif abs(residuals[k]).max() < LAST_STEP:
                steps[k] = numpy.nan
        return steps
