"""Solving r = R(M(r)) for a Bayes-optimal model of one species, by a scan in ln r and Brent's method."""

import itertools
from typing import NamedTuple

import numpy
import scipy.optimize

from replica.export.standalone_equations import Equations, NoAnswerError, State

# The scan takes steps of at least this length in ln r, which gives about eight points to a decade.
SCAN_STEP = 0.3
# No step in ln r is longer than this, so that the last few points still show a trend.
LONGEST_SCAN_STEP = 3.0
# A root is accepted only if ln r is known to this accuracy. Shorter intervals are not bisected.
ROOT_ACCURACY = 1e-6
# The scan continues downwards until r⟨x²⟩ is below this, and upwards until the relative error 1 - m/⟨x²⟩ is.
END_OF_SCAN = 1e-10
# The scan stops at this r⟨x²⟩ at the latest, because below it the quadrature of m is mostly rounding error.
SMALLEST_SCANNED_R = 1e-20
# The trend at an end of the scan is extrapolated only if m/⟨x²⟩ has come this close to 0 or to 1.
NEAR_END = 3e-3
# Near perfect recovery, a point is discarded once the rounding error of m changes its residual by this much.
NOISY_RESIDUAL = 1e-4
# A residual has levelled off if its slope in ln r is below this, both absolutely and relative to the residual.
LEVEL_SLOPE = 0.1
# If the slope dr'/dr at r = 0 is this close to 1, the model is taken to be exactly at the Kesten-Stigum threshold.
CRITICAL_TOLERANCE = 1e-14
# A smaller residual is too close to the tolerance of the quadrature to be relied on.
ZERO_RESIDUAL = 1e-7


class Sample(NamedTuple):
    """One point of the scan."""

    # The position is ln(r⟨x²⟩).
    position: float
    # The residual is ln(r'/r), or NaN where the equations cannot be evaluated in double precision.
    residual: float
    state: State


class Scan:
    """The roots of ln(r'/r) for 0 < r < ∞, where r' is the conjugate r after one iteration of the equations.

    A scan in ln r brackets the roots, and Brent's method refines them. Since r' increases with r, no root lies
    between r and r'. That allows long steps, and gives an upper bound on r if the channel is noisy.
    """

    def __init__(self, equations: Equations, slope_at_zero: float, is_noisy: bool) -> None:
        self.equations, self.is_noisy = equations, is_noisy
        # As r → 0 the residual tends to this limit, which is NaN if the slope is not known.
        self.limit = numpy.log(slope_at_zero)
        self.samples: list[Sample] = []

    def solutions(self) -> list[State]:
        """All solutions with 0 < r < ∞. Raises NoAnswerError if one may be missing or cannot be resolved."""
        if not self._add(0.0):
            raise NoAnswerError("the equations cannot be evaluated in double precision, even at r <x^2> = 1")
        doubts = [self._scan_towards_zero(), self._scan_towards_infinity(), self._split_intervals()]
        roots = []
        for left, right in itertools.pairwise(self.samples):
            if (left.residual > 0) != (right.residual > 0):
                if (root := self._root(left, right)) is None:
                    doubts.append(f"a solution near {self._describe(left)} cannot be resolved")
                else:
                    roots.append(root)
        if any(doubts):
            reasons = "; ".join([doubt for doubt in doubts if doubt][:2])
            raise NoAnswerError(f"in double precision, {reasons}", roots)
        return roots

    def _describe(self, sample: Sample) -> str:
        return ", ".join(f"{name} = {value:.10g}" for name, value in sample.state.items())

    def _sample(self, position: float) -> Sample:
        equations = self.equations
        conjugates = numpy.exp(position) / equations.scales
        state = equations.state(conjugates)
        (image,) = equations.image(state)
        # At large p the image can underflow to 0, which has no logarithm.
        residual = numpy.log(numpy.finfo(float).tiny if image == 0 else image) - numpy.log(conjugates[0])
        is_near_recovery = not self.is_noisy and equations.fractions(state)[0] > 1 - ZERO_RESIDUAL
        is_unreliable = is_near_recovery and not equations.rounding(state) < NOISY_RESIDUAL
        return Sample(position, numpy.nan if is_unreliable else residual, state)

    def _add(self, position: float) -> bool:
        """Add a sample at this position. Returns whether the equations could be evaluated there."""
        sample = self._sample(position)
        if numpy.isfinite(sample.residual):
            self.samples = sorted([*self.samples, sample], key=lambda sample: sample.position)
        return bool(numpy.isfinite(sample.residual))

    def _extend(self, direction: int, longest: float = LONGEST_SCAN_STEP) -> bool:
        """Add a sample beyond the upper (+1) or lower (-1) end of the scan. Returns whether that was possible."""
        end = self.samples[-1 if direction > 0 else 0]
        step = max(SCAN_STEP, min(abs(end.residual), longest))
        while not self._add(end.position + direction * step):
            if step <= SCAN_STEP:
                return False
            step = max(step / 3, SCAN_STEP)
        return True

    def _keeps_its_sign(self, outermost: list[Sample]) -> bool:
        """Whether, at the first of these points, the residual is moving away from 0 or has levelled off."""
        if len(outermost) < 2:
            return False
        end, before = outermost[:2]
        slope = (end.residual - before.residual) / abs(end.position - before.position)
        is_level = abs(slope) < LEVEL_SLOPE * min(1, abs(end.residual))
        return abs(end.residual) > NOISY_RESIDUAL and (is_level or slope * end.residual > 0)

    def _scan_towards_zero(self) -> str | None:
        """Extend the scan towards r = 0. Returns a message if a solution below its end cannot be ruled out."""
        while True:
            end = self.samples[0]
            is_small = self.equations.fractions(end.state)[0] < NEAR_END
            is_far = end.position < numpy.log(END_OF_SCAN)
            if numpy.isnan(self.limit):
                is_settled = end.position < numpy.log(NEAR_END) and self._keeps_its_sign(self.samples)
            elif abs(self.limit) < CRITICAL_TOLERANCE:
                is_settled, is_far = is_small, abs(end.residual) < ZERO_RESIDUAL
            else:
                is_settled = is_small and end.residual * self.limit > 0
                is_far = is_far or all(abs(near.residual / self.limit - 1) < NEAR_END for near in self.samples[:2])
            if is_settled and is_far:
                return None
            if end.position < numpy.log(SMALLEST_SCANNED_R) or not self._extend(-1):
                return None if is_settled else f"a solution below {self._describe(end)} cannot be ruled out"

    def _scan_towards_infinity(self) -> str | None:
        """Extend the scan towards r = ∞. Returns a message if a solution above its end cannot be ruled out."""
        equations = self.equations
        if self.is_noisy:
            bound = self._largest_position()
            while self.samples[-1].position <= bound or self.samples[-1].residual > 0:
                if not self._extend(1, min(LONGEST_SCAN_STEP, bound + SCAN_STEP - self.samples[-1].position)):
                    break
            is_settled = self.samples[-1].position > bound and self.samples[-1].residual < 0
        else:
            while equations.fractions(self.samples[-1].state)[0] < 1 - END_OF_SCAN and self._extend(1):
                pass
            is_near = equations.fractions(self.samples[-1].state)[0] > 1 - NEAR_END
            is_settled = is_near and self._keeps_its_sign(self.samples[::-1])
        return None if is_settled else f"a solution above {self._describe(self.samples[-1])} cannot be ruled out"

    def _largest_position(self) -> float:
        """The position that m = ⟨x²⟩ gives, which bounds all solutions. If it is 0/0, a slightly smaller m is used."""
        equations = self.equations
        for fraction in (1, 1 - numpy.finfo(float).eps, 1 - END_OF_SCAN):
            image = equations.image({name: fraction * moment for name, moment in equations.second_moments.items()})
            if numpy.isfinite(image).all():
                return numpy.log(image * equations.scales)[0]
        return numpy.nan

    def _split_intervals(self) -> str | None:
        """Bisect each interval whose curvature could hide a pair of roots. Returns a message if that fails."""
        while len(self.samples) > 2:
            positions, residuals = numpy.array([sample[:2] for sample in self.samples]).T
            widths, left, right = numpy.diff(positions), residuals[:-1], residuals[1:]
            curvatures = 2 * abs(numpy.diff((right - left) / widths)) / (widths[1:] + widths[:-1])
            # A parabola departs from its chord by width² × curvature / 8, so this bound has a safety factor of 8.
            deviations = widths**2 * numpy.maximum(numpy.append(curvatures, 0), numpy.append(0, curvatures))
            margins = numpy.where(left * right > 0, numpy.minimum(abs(left), abs(right)), abs(right - left))
            # No root lies between r and r', so an interval that one iteration jumps across holds none.
            is_excluded = (left >= widths) & (right > 0) | (-right >= widths) & (left < 0)
            doubtful = numpy.flatnonzero(~is_excluded & (margins < deviations))
            if not len(doubtful):
                break
            k = doubtful[widths[doubtful].argmin()]
            if widths[k] < ROOT_ACCURACY or not self._add(positions[k] + widths[k] / 2):
                return f"solutions near {self._describe(self.samples[k])} cannot be told apart or ruled out"
        return None

    def _root(self, left: Sample, right: Sample) -> State | None:
        """The root between two samples of opposite sign, or None if it cannot be resolved."""
        try:
            position = scipy.optimize.brentq(
                lambda position: self._sample(position).residual, left.position, right.position, xtol=1e-13
            )
        except (ValueError, RuntimeError):
            return None
        below, root, above = (self._sample(position + k * ROOT_ACCURACY) for k in (-1, 0, 1))
        change = abs(above.residual - below.residual) / 2
        # Rounding noise and discontinuities also change the sign, but only at a true root is the residual linear.
        noise = abs(root.residual) + abs(above.residual + below.residual) + self.equations.rounding(root.state)
        return root.state if noise < change and change < 1 else None
