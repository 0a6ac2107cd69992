"""Newton's method for F(x) - x = 0, from many starting points at once, where F is one iteration of the equations."""

import copy
from typing import Any

import numpy

from replica.export.standalone_equations import Equations

# r⟨x²⟩ is kept above this bound, below which the quadrature of the overlaps is mostly rounding error.
LOWER_BOUND_OF_R = 1e-12
# The signal-to-noise ratio |h|√(⟨x²⟩/r) is kept above this bound, below which m is mostly rounding error.
LOWER_BOUND_OF_H = 1e-5
# r⟨x²⟩ of a Bayes-optimal student is kept below this bound if perfect recovery can make it infinite.
UPPER_BOUND_OF_R = 1e6
# This step balances the truncation error of a finite difference against the rounding error of a quadrature.
DIFFERENCE_STEP = 1e-6
# A starting point may be far from any root, so it is allowed this many Newton steps.
MOST_NEWTON_STEPS = 40
# Longer steps are shortened to this length, because the linearization does not hold far away.
LONGEST_NEWTON_STEP = 2.0
# A starting point is abandoned after this many steps in a row without progress.
MOST_STALLED_STEPS = 5
# A step makes progress if the residual falls below this fraction of its smallest value so far.
REQUIRED_DECREASE = 0.95
# An iteration has converged once both its step and its residual are below this tolerance.
NEWTON_TOLERANCE = 1e-7
# Two roots count as one if their coordinates agree to this tolerance.
SAME_ROOT = 1e-5
# An error that shrinks by this factor in one step is taken as a sign of quadratic convergence.
CONTRACTION = 0.1
# Iterates in the same grid cell of this size are merged, so that the same path is not followed twice.
MERGING_CELL = 0.05
# A smaller singular value of the Jacobian may be rounding error alone, as it is for m = 0 at a transition.
RANK_TOLERANCE = 1e-7


class Region:
    """Newton's method for F(x) - x = 0 among the conjugates of given signs, where F is one iteration of the equations.

    The coordinates x are ln|h/√r|, ln r and arsinh A, each made dimensionless. A sign of 0 fixes its conjugate at 0.
    F is clipped to bounds, which turns m = 0 and perfect recovery into ordinary roots that lie on a bound.
    """

    def __init__(self, equations: Equations, signs: Any, is_noisy: bool) -> None:
        self.equations, self.signs = equations, signs
        self.is_h, self.is_r, self.is_a = (equations.kinds == kind for kind in "hrA")
        self.low = numpy.select([self.is_h, self.is_r], numpy.log([LOWER_BOUND_OF_H, LOWER_BOUND_OF_R]), -numpy.inf)
        has_ceiling = equations.is_bayes_optimal and not is_noisy
        self.high = numpy.full(len(signs), numpy.log(UPPER_BOUND_OF_R) if has_ceiling else numpy.inf)

    def unbounded(self) -> "Region":
        """A copy of this region without the bounds."""
        region = copy.copy(self)
        region.low, region.high = numpy.full_like(self.low, -numpy.inf), numpy.full_like(self.high, numpy.inf)
        return region

    def conjugates(self, points: Any) -> Any:
        """Convert coordinates to conjugates."""
        values = numpy.where(self.is_a, numpy.sinh(points), numpy.exp(points))
        if self.is_h.any():
            values[..., self.is_h] *= numpy.sqrt(values[..., self.is_r])
        return self.signs * values / self.equations.scales

    def coordinates(self, conjugates: Any) -> Any:
        """Convert conjugates to coordinates, and clip those to the bounds."""
        values = self.signs * conjugates * self.equations.scales
        points = numpy.where(self.is_a, numpy.arcsinh(values), numpy.log(numpy.maximum(values, 0)))
        if self.is_h.any():
            # A lasso can make every component exactly 0. A is then 0 and has no effect, but the formulas are 0/0.
            all_zero = numpy.all([values[..., kind] == 0 for kind in (self.is_h, self.is_r, self.is_a)], axis=0)
            points[..., self.is_a] = numpy.where(all_zero, 1, points[..., self.is_a])
            points[..., self.is_h] -= numpy.maximum(points, self.low)[..., self.is_r] / 2
        return numpy.where(self.signs == 0, 0, numpy.clip(points, self.low, self.high))

    def is_on_a_bound(self, points: Any) -> Any:
        """Whether each coordinate lies on its lower or upper bound."""
        return numpy.minimum(abs(points - self.low), abs(points - self.high)) < SAME_ROOT

    def residuals(self, points: Any) -> Any:
        """F(x) - x at each point."""
        return self.coordinates(self.equations.images(self.conjugates(points))) - points

    def jacobians(self, points: Any, residuals: Any) -> Any:
        """The Jacobian of the residual at each point, by forward differences."""
        shifts = DIFFERENCE_STEP * numpy.eye(points.shape[1])
        differences = [self.residuals(points + shift) - residuals for shift in shifts]
        return numpy.stack(differences, axis=2) / DIFFERENCE_STEP

    def total_index(self, roots: Any) -> float:
        """The sum of the fixed-point indices, sign det(1 - F'). Over all roots it is 1 (Poincaré-Hopf).

        A stable root has the index +1, and a root with one unstable direction has -1.
        """
        return numpy.sign(numpy.linalg.det(-self.jacobians(roots, self.residuals(roots)))).sum()

    def roots(self, points: Any, known: Any = ()) -> Any:
        """The known roots, followed by the new ones that Newton's method reaches from these points."""
        roots = list(known)
        best_norms, stalled_steps = numpy.full(len(points), numpy.inf), numpy.zeros(len(points))
        for _ in range(MOST_NEWTON_STEPS):
            active = numpy.flatnonzero(numpy.isfinite(points).all(1) & (stalled_steps < MOST_STALLED_STEPS))
            active = active[numpy.unique(numpy.round(points[active] / MERGING_CELL), axis=0, return_index=True)[1]]
            if not len(active):
                break
            points, best_norms, stalled_steps = points[active], best_norms[active], stalled_steps[active]
            residuals = self.residuals(points)
            steps, norms = self._newton_steps(points, residuals), abs(residuals).max(1)
            lengths = abs(steps).max(1)
            # A step that ends on a bound is not shortened, since the way there is long and holds no root.
            ends_on_bound = self.is_on_a_bound(points + steps)
            shortening = numpy.maximum(1, numpy.where(ends_on_bound, 0, abs(steps)).max(1) / LONGEST_NEWTON_STEP)
            points = points + numpy.where(ends_on_bound, steps, steps / shortening[:, None])
            stalled_steps = numpy.where(norms < REQUIRED_DECREASE * best_norms, 0, stalled_steps + 1)
            best_norms = numpy.fmin(best_norms, norms)
            for k, point in enumerate(points):
                # A short step that ends much nearer to a known root than it began is converging to that root.
                radius = SAME_ROOT + (CONTRACTION * lengths[k] if lengths[k] < LONGEST_NEWTON_STEP / 2 else 0)
                if any(abs(point - root).max() < radius for root in roots):
                    stalled_steps[k] = MOST_STALLED_STEPS
                elif lengths[k] < NEWTON_TOLERANCE and norms[k] < NEWTON_TOLERANCE:
                    roots.append(point)
                    stalled_steps[k] = MOST_STALLED_STEPS
        return numpy.reshape(roots, (-1, len(self.signs)))

    def _newton_steps(self, points: Any, residuals: Any) -> Any:
        """The Newton step at each point, or one plain iteration of the equations where the Jacobian is singular.

        If the residual vanishes there too, the step is NaN, which discards the point.
        """
        steps, usable = residuals.copy(), numpy.flatnonzero(numpy.isfinite(residuals).all(1))
        for k, jacobian in zip(usable, self.jacobians(points[usable], residuals[usable]), strict=True):
            if numpy.isfinite(jacobian).all() and numpy.linalg.svd(jacobian, compute_uv=False)[-1] > RANK_TOLERANCE:
                steps[k] = numpy.linalg.solve(jacobian, -residuals[k])
            elif abs(residuals[k]).max() < NEWTON_TOLERANCE:
                steps[k] = numpy.nan
        return steps
