"""The thresholds in α without noise, as numbers."""

import numpy as np
from mpmath import mpf

from numerics.arithmetic import to_mpf
from numerics.curves import default_reach, window_of
from numerics.events import analyse
from numerics.system import System
from numerics.transitions import described
from symbolic.errors import NoAnswerError


@np.errstate(all="ignore")
def noiseless_thresholds(system: System, digits: int) -> dict[str, mpf | None]:
    """s: m > 0 first exists. r: m = 1 turns stable. P: no other state is stable. None where that never happens."""
    window = window_of(system.axes[0], None, default_reach(system))
    analysis = analyse(system, window)
    if analysis.notes:
        raise NoAnswerError(analysis.notes[0])
    stable = [segment for segment in analysis.segments if segment.stable]

    def at(level: float) -> mpf | None:
        nearest = min(analysis.events, key=lambda event: abs(event.level - level), default=None)
        if nearest is not None and abs(nearest.level - level) < 2e-3:
            return to_mpf(described(analysis, nearest, ("m",), digits)[0]["value"][0], digits)
        # A curve that ends at no transition runs on, to α = 0 or α = ∞.
        return mpf(0) if level < 0 else None

    return {
        "s": at(min((s.span[0] for s in stable if s.family != system.origin), default=window.high)),
        "r": at(min((s.span[0] for s in stable if s.family.perfect), default=window.high)),
        "P": at(max((s.span[1] for s in stable if not s.family.perfect), default=window.low))
        if system.perfect
        else None,
    }
