"""When message passing has converged, and when it needs more damping.

Both are judged from its predictions, because the vectors can drift along a symmetry for ever and predictions hardly do.
"""

from collections import deque

import numpy as np

from amp.running.options import Options
from numerics.methods.arithmetic import Array

# Near m = 0 predictions vanish, so their change is measured against at least this share of the signal.
_LEAST_PREDICTION = 0.01
# Trends are judged over windows of this many undamped steps, by which time the initial transient is over.
_WINDOW = 10
# The net change over this many windows distinguishes fluctuations about a fixed point from a slow drift.
_SNAPSHOTS = 5
# Successive changes with a cosine below this alternate in direction, as they do in an unstable oscillation.
_ALTERNATING_COSINE = -0.5
# A run is starting to diverge when its changes grow and have alternated for this many steps in a row.
_ALTERNATING_STEPS = 3
# A run is in a limit cycle when the mean cosine is below this for two windows in which the change does not halve.
_CYCLING_COSINE = 0.8
# A smaller change is mostly rounding or interpolation error, so its direction means nothing.
_LEAST_CHANGE = 1e-6


class Pace:
    def __init__(self, options: Options, damping: float, signal_variance: float) -> None:
        self.options, self.damping, self._least_size = options, damping, _LEAST_PREDICTION * signal_variance**0.5
        self._predictions: Array | None = None
        self._movement: Array | None = None
        self._reset_history()

    def _reset_history(self) -> None:
        # These go back to the last change of damping. The lists have an item for each step, and the snapshots of the
        # predictions one for each window.
        self._changes, self._cosines, self._self_overlaps = list[float](), list[float](), list[Array]()
        self._snapshots: deque[Array] = deque(maxlen=_SNAPSHOTS + 1)

    @property
    def step_limit(self) -> int:
        """More damping slows a run down, so it may take more steps unless the user set their number."""
        return self.options.most_steps if self.damping < self.options.damping else self.options.steps

    @property
    def can_lower(self) -> bool:
        return self.damping / 2 >= self.options.least_damping

    def follow(self, predictions: Array, q: Array) -> float:
        """Returns the mean change in predictions, relative to their size and to the damping."""
        before, self._predictions = self._predictions, predictions
        if before is None:
            return np.nan
        movement = predictions - before
        last, self._movement = movement if self._movement is None else self._movement, movement
        self._size = max(np.abs(predictions).mean(), self._least_size)
        self._changes.append(self._relative(movement))
        self._cosines.append(float(np.sum(movement * last) / np.sqrt(np.sum(movement**2) * np.sum(last**2))))
        self._self_overlaps.append(q)
        if len(self._changes) % self._window == 0:
            self._snapshots.append(predictions)
        return self._changes[-1]

    def _relative(self, movement: Array) -> float:
        return float(np.abs(movement).mean() / (self.damping * self._size))

    @property
    def _window(self) -> int:
        return round(_WINDOW / self.damping)

    @property
    def has_reached_plateau(self) -> bool:
        """Whether q is the same in the last two thirds of the run, within the tolerance or within its own scatter."""
        count = len(self._self_overlaps) // 3
        if count < self._window or not self.options.tolerance:
            return False
        earlier, later = np.array(self._self_overlaps[-2 * count : -count]), np.array(self._self_overlaps[-count:])
        allowed = self.options.tolerance * self.damping * count * later.mean(axis=0) + later.std(axis=0)
        # A run whose change still falls will meet the tolerance itself.
        has_stalled = self._changes[-1] > self._changes[-self._window] / 2
        return has_stalled and bool((np.abs(later.mean(axis=0) - earlier.mean(axis=0)) < allowed).all())

    @property
    def only_fluctuates(self) -> bool:
        """Whether the net change over several windows meets the tolerance, as when a few vectors keep flipping."""
        if len(self._snapshots) <= _SNAPSHOTS:
            return False
        span = _SNAPSHOTS * self._window
        return self._relative(self._snapshots[-1] - self._snapshots[0]) / span < self.options.tolerance

    @property
    def starts_to_diverge(self) -> bool:
        changes = self._changes
        if not self.can_lower or len(changes) <= _ALTERNATING_STEPS + 1:
            return False
        return max(self._cosines[-_ALTERNATING_STEPS:]) < _ALTERNATING_COSINE and changes[-1] > max(
            changes[-3], _LEAST_CHANGE
        )

    def adapt(self) -> None:
        """Halve the damping of a run that is in a limit cycle."""
        changes, window = self._changes, self._window
        if (
            self.can_lower
            and len(changes) >= 3 * window
            and np.mean(self._cosines[-2 * window :]) < _CYCLING_COSINE
            and np.mean(changes[-window:]) > max(np.mean(changes[-2 * window : -window]) / 2, _LEAST_CHANGE)
        ):
            self.damping /= 2
            self._reset_history()
