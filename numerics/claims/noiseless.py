"""The thresholds in α without noise, as numbers."""

import numpy as np
from mpmath import mpf

from numerics.branches.curves import default_reach
from numerics.branches.events import analyse
from numerics.branches.parameter_scales import scaled_range
from numerics.branches.transitions import described
from numerics.methods.arithmetic import to_mpf
from numerics.problem.fixed_point_problem import Problem
from symbolic.errors import NoAnswerError

# A curve that runs into m = 0 or m = 1 ends within this distance of the transition, in ln α.
_AT_AN_EVENT = 2e-3


@np.errstate(all="ignore")
def noiseless_thresholds(problem: Problem, digits: int) -> dict[str, mpf | None]:
    """The α at which m > 0 first exists (s), m = 1 becomes stable (r), and no other state is stable (P).

    A threshold that does not exist is None.
    """
    search = scaled_range(problem, None, default_reach(problem))
    analysis = analyse(problem, search)
    if analysis.notes:
        raise NoAnswerError(analysis.notes[0])
    stable = [segment for segment in analysis.segments if segment.stable]

    def at(level: float) -> mpf | None:
        nearest = min(analysis.events, key=lambda event: abs(event.level - level), default=None)
        if nearest is not None and abs(nearest.level - level) < _AT_AN_EVENT:
            return to_mpf(described(analysis, nearest, ("m",), digits)[0]["value"][0], digits)
        # A curve that ends at no transition runs on, to α = 0 or α = ∞.
        return mpf(0) if level < 0 else None

    return {
        "s": at(min((s.lowest for s in stable if s.family != problem.origin), default=search.high)),
        "r": at(min((s.lowest for s in stable if s.family.perfect), default=search.high)),
        "P": at(max((s.highest for s in stable if not s.family.perfect), default=search.low))
        if problem.perfect
        else None,
    }
