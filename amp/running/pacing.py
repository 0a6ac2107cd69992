"""When message passing has settled, and when it needs more damping.

Both are read from its predictions: vectors can drift along a symmetry for ever, and predictions hardly can.
"""

from collections import deque

import numpy as np

from amp.running.options import Options
from numerics.methods.arithmetic import Array

# Near m = 0 predictions vanish, so their change is measured against at least this share of the signal.
_LEAST_PREDICTION = 0.01
# Trends are judged over so many undamped steps. A start's own swings are over by then.
_WINDOW = 10
# So many windows tell a flicker, which goes nowhere, from a slow advance.
_SNAPSHOTS = 5
# The cosine between successive changes. A run starts to diverge when it is below the first for so many steps of
# growing change. It circles when it is below the second for two windows in which the change does not halve.
_SWINGING, _SWINGS, _CIRCLING = -0.5, 3, 0.8
# A smaller change is mostly rounding, or the error of a table, and has no direction.
_NOISE = 1e-6


class Pace:
    def __init__(self, options: Options, damping: float, signal_variance: float) -> None:
        self.options, self.damping, self._least_size = options, damping, _LEAST_PREDICTION * signal_variance**0.5
        self._predictions: Array | None = None
        self._movement: Array | None = None
        self._forget()

    def _forget(self) -> None:
        # Since the damping last changed: by step, and the predictions by window.
        self._changes, self._cosines, self._levels = list[float](), list[float](), list[Array]()
        self._snapshots: deque[Array] = deque(maxlen=_SNAPSHOTS + 1)

    @property
    def step_limit(self) -> int:
        """More damping slows a run down, and earns it more steps unless the user set their number."""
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
        self._levels.append(q)
        if len(self._changes) % self._window == 0:
            self._snapshots.append(predictions)
        return self._changes[-1]

    def _relative(self, movement: Array) -> float:
        return float(np.abs(movement).mean() / (self.damping * self._size))

    @property
    def _window(self) -> int:
        return round(_WINDOW / self.damping)

    @property
    def is_level(self) -> bool:
        """Whether q is the same in the last two thirds of the run, within the tolerance or within its own scatter."""
        count = len(self._levels) // 3
        if count < self._window or not self.options.tolerance:
            return False
        earlier, later = np.array(self._levels[-2 * count : -count]), np.array(self._levels[-count:])
        allowed = self.options.tolerance * self.damping * count * later.mean(axis=0) + later.std(axis=0)
        # A run whose change still falls will meet the tolerance itself.
        has_stalled = self._changes[-1] > self._changes[-self._window] / 2
        return has_stalled and bool((np.abs(later.mean(axis=0) - earlier.mean(axis=0)) < allowed).all())

    @property
    def goes_nowhere(self) -> bool:
        """Whether the change over several windows meets the tolerance, as when a few vectors flicker for ever."""
        if len(self._snapshots) <= _SNAPSHOTS:
            return False
        span = _SNAPSHOTS * self._window
        return self._relative(self._snapshots[-1] - self._snapshots[0]) / span < self.options.tolerance

    @property
    def starts_to_diverge(self) -> bool:
        changes = self._changes
        if not self.can_lower or len(changes) <= _SWINGS + 1:
            return False
        return max(self._cosines[-_SWINGS:]) < _SWINGING and changes[-1] > max(changes[-3], _NOISE)

    def adapt(self) -> None:
        """Halve the damping of a run that circles."""
        changes, window = self._changes, self._window
        if (
            self.can_lower
            and len(changes) >= 3 * window
            and np.mean(self._cosines[-2 * window :]) < _CIRCLING
            and np.mean(changes[-window:]) > max(np.mean(changes[-2 * window : -window]) / 2, _NOISE)
        ):
            self.damping /= 2
            self._forget()
