"""The scan over r by which an exported module solves a Bayes-optimal model of one species."""

import itertools
from typing import NamedTuple

import numpy
import scipy.optimize

from replica.export.standalone_equations import Equations, NoAnswerError, State

# The usual step in ln r, which gives eight points to a decade.
SCAN_STEP = 0.3
# The longest, so that the last few points still show a trend.
LONGEST_STEP = 3.0
# A root is accepted only if ln r is known to within this. No shorter interval is split.
ROOT_ACCURACY = 1e-6
# Towards either end the scan goes on until r⟨x²⟩, or the relative error 1 - m/⟨x²⟩, is below this.
END_OF_SCAN = 1e-10
# Below this r⟨x²⟩ the quadrature of m is mostly rounding.
SMALLEST_FIELD = 1e-20
# If the equations give out earlier, m/⟨x²⟩ must have come at least this near to 0 or to 1.
NEAR_END = 3e-3
# Next to perfect recovery, a point is dropped once the rounding of m changes its residual by this much.
NOISY_RESIDUAL = 1e-4
# A residual has levelled off if its slope in ln r is below this, and below this share of its own size.
LEVEL_SLOPE = 0.1
# A slope at m = 0 this near to 1 is taken to be exactly at the transition.
CRITICAL = 1e-14
# A residual below this is too near the tolerance of the quadrature to be relied on.
ZERO_RESIDUAL = 1e-7


class Sample(NamedTuple):
    # ln(r⟨x²⟩).
    position: float
    # ln(r'/r), where r' is the conjugate after one pass through the equations. It is NaN if they give out.
    residual: float
    state: State


class Scan:
    """The roots of ln(r'/r) for 0 < r < ∞.

    r' rises with r, so no root lies between r and r'. That allows long steps, and bounds r if the channel is noisy.
    """

    def __init__(self, equations: Equations, slope_at_zero: float, is_noisy: bool) -> None:
        self.equations, self.is_noisy = equations, is_noisy
        # The limit of the residual at r = 0, or NaN if it is not known.
        self.limit = numpy.log(slope_at_zero)
        self.samples: list[Sample] = []

    def solutions(self) -> list[State]:
        if not self._add(0.0):
            raise NoAnswerError("the equations cannot be evaluated in double precision, even at r <x^2> = 1")
        doubts = [self._walk_down(), self._walk_up(), self._split_intervals()]
        found = []
        for left, right in itertools.pairwise(self.samples):
            if (left.residual > 0) != (right.residual > 0):
                if (root := self._root(left, right)) is None:
                    doubts.append(f"a solution near {self._place(left)} cannot be resolved")
                else:
                    found.append(root)
        if any(doubts):
            reasons = "; ".join([doubt for doubt in doubts if doubt][:2])
            raise NoAnswerError(f"in double precision, {reasons}", found)
        return found

    def _place(self, sample: Sample) -> str:
        return ", ".join(f"{name} = {value:.10g}" for name, value in sample.state.items())

    def _sample(self, position: float) -> Sample:
        equations = self.equations
        conjugates = numpy.exp(position) / equations.scales
        state = equations.state(conjugates)
        # At a large p the image underflows.
        (image,) = equations.image(state)
        residual = numpy.log(numpy.finfo(float).tiny if image == 0 else image) - numpy.log(conjugates[0])
        is_near_recovery = not self.is_noisy and equations.fractions(state)[0] > 1 - ZERO_RESIDUAL
        is_lost = is_near_recovery and not equations.rounding(state) < NOISY_RESIDUAL
        return Sample(position, numpy.nan if is_lost else residual, state)

    def _add(self, position: float) -> bool:
        """Whether the equations could be evaluated there."""
        sample = self._sample(position)
        if numpy.isfinite(sample.residual):
            self.samples = sorted([*self.samples, sample], key=lambda sample: sample.position)
        return bool(numpy.isfinite(sample.residual))

    def _extend(self, direction: int, longest: float = LONGEST_STEP) -> bool:
        """Adds a point beyond one end. Returns whether that was possible."""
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

    def _walk_down(self) -> str | None:
        """Extends the scan towards r = 0. Returns what is left in doubt, if anything."""
        while True:
            end = self.samples[0]
            is_small = self.equations.fractions(end.state)[0] < NEAR_END
            is_far = end.position < numpy.log(END_OF_SCAN)
            if numpy.isnan(self.limit):
                is_settled = end.position < numpy.log(NEAR_END) and self._keeps_its_sign(self.samples)
            elif abs(self.limit) < CRITICAL:
                is_settled, is_far = is_small, abs(end.residual) < ZERO_RESIDUAL
            else:
                is_settled = is_small and end.residual * self.limit > 0
                is_far = is_far or all(abs(near.residual / self.limit - 1) < NEAR_END for near in self.samples[:2])
            if is_settled and is_far:
                return None
            if end.position < numpy.log(SMALLEST_FIELD) or not self._extend(-1):
                return None if is_settled else f"a solution below {self._place(end)} cannot be ruled out"

    def _walk_up(self) -> str | None:
        """Extends the scan towards r = ∞. Returns what is left in doubt, if anything."""
        equations = self.equations
        if self.is_noisy:
            bound = self._largest_position()
            while self.samples[-1].position <= bound or self.samples[-1].residual > 0:
                if not self._extend(1, min(LONGEST_STEP, bound + SCAN_STEP - self.samples[-1].position)):
                    break
            is_settled = self.samples[-1].position > bound and self.samples[-1].residual < 0
        else:
            while equations.fractions(self.samples[-1].state)[0] < 1 - END_OF_SCAN and self._extend(1):
                pass
            is_near = equations.fractions(self.samples[-1].state)[0] > 1 - NEAR_END
            is_settled = is_near and self._keeps_its_sign(self.samples[::-1])
        return None if is_settled else f"a solution above {self._place(self.samples[-1])} cannot be ruled out"

    def _largest_position(self) -> float:
        """That of the conjugates at m = ⟨x²⟩, or just below where the formulas are 0/0 there. No solution is higher."""
        equations = self.equations
        for fraction in (1, 1 - numpy.finfo(float).eps, 1 - END_OF_SCAN):
            image = equations.image({name: fraction * moment for name, moment in equations.second_moments.items()})
            if numpy.isfinite(image).all():
                return numpy.log(image * equations.scales)[0]
        return numpy.nan

    def _split_intervals(self) -> str | None:
        """Halves each interval in which the residual bends enough to hide a pair of roots."""
        while len(self.samples) > 2:
            positions, residuals = numpy.array([sample[:2] for sample in self.samples]).T
            widths, left, right = numpy.diff(positions), residuals[:-1], residuals[1:]
            curvatures = 2 * abs(numpy.diff((right - left) / widths)) / (widths[1:] + widths[:-1])
            # Eight times the distance from the chord that the curvature at either end would give.
            bends = widths**2 * numpy.maximum(numpy.append(curvatures, 0), numpy.append(0, curvatures))
            margins = numpy.where(left * right > 0, numpy.minimum(abs(left), abs(right)), abs(right - left))
            is_excluded = (left >= widths) & (right > 0) | (-right >= widths) & (left < 0)
            doubtful = numpy.flatnonzero(~is_excluded & (margins < bends))
            if not len(doubtful):
                break
            k = doubtful[widths[doubtful].argmin()]
            if widths[k] < ROOT_ACCURACY or not self._add(positions[k] + widths[k] / 2):
                return f"solutions near {self._place(self.samples[k])} cannot be told apart or ruled out"
        return None

    def _root(self, left: Sample, right: Sample) -> State | None:
        try:
            position = scipy.optimize.brentq(
                lambda position: self._sample(position).residual, left.position, right.position, xtol=1e-13
            )
        except (ValueError, RuntimeError):
            return None
        below, root, above = (self._sample(position + k * ROOT_ACCURACY) for k in (-1, 0, 1))
        change = abs(above.residual - below.residual) / 2
        # Noise and jumps change the sign too, but not along a straight line.
        noise = abs(root.residual) + abs(above.residual + below.residual) + self.equations.rounding(root.state)
        return root.state if noise < change and change < 1 else None
