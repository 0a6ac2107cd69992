"""State evolution: the saddle-point equations as a fixed-point iteration, mᵗ⁺¹ = mᵗ + ε (M(r(mᵗ)) - mᵗ).

The channel half of a step gives the conjugates r of the overlaps, the prior half M gives new overlaps, and ε is the
damping. `ensemble_step.py` has the two halves for a model's random graphs, and `pattern_step.py` for one given graph.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from numerics.methods.arithmetic import Array, floats
from symbolic.errors import NoAnswerError
from symbolic.models.spec import Spec

# As m → 1 in double precision, a variance below this is lost in the error of the averages.
NEGLIGIBLE_VARIANCE = 1e-7
# A mismatched recursion can have an eigenvalue near -2, which this damping brings inside the unit circle.
_MISMATCHED_DAMPING = 0.4
# A smaller change in the overlaps cannot be told from the error of the averages in double precision.
_LEAST_CHANGE = 1e-10
# An overlap that grows by more than this fraction in an undamped step is leaving a fixed point, however small it is.
_GROWTH_RATE = 1e-4

# The arrays m, q, Q and "variances" (the mean posterior variance), each over species, classes or single vectors.
Overlaps = dict[str, Array]


class Step(Protocol):
    """The equations that are iterated."""

    def channel_half(self, state: Overlaps) -> list[Array]:
        """The conjugates of the overlaps."""

    def prior_half(self, conjugates: list[Array], state: Overlaps) -> Overlaps:
        """The overlaps of the scalar problem with these conjugates, which were computed from `state`."""

    def rounded(self, state: Overlaps) -> Overlaps:
        """The state, with the overlaps that cannot be told from 0 or from exact recovery set to that limit."""

    def failure(self, state: Overlaps) -> NoAnswerError:
        """The error to raise if the step from this state has no finite result."""


class Iterate(NamedTuple):
    state: Overlaps
    # The output of the prior half, from which damping and rounding made the state.
    undamped: Overlaps


def iterates(step: Step, state: Overlaps, damping: float = 1) -> Iterator[Iterate]:
    """Steps 1, 2, … from `state`."""
    while True:
        conjugates = step.channel_half(state)
        if np.isnan(floats(conjugates)).any():
            raise step.failure(state)
        undamped = step.prior_half(conjugates, state)
        # Unlike np.isfinite, this comparison also works in interval arithmetic.
        if not all((np.abs(values) < np.inf).all() for values in undamped.values()):
            raise step.failure(state)
        damped = {
            name: undamped[name] if damping == 1 else old + damping * (undamped[name] - old)
            for name, old in state.items()
        }
        state = step.rounded(damped)
        yield Iterate(state, undamped)


def damping_for(spec: Spec) -> float:
    return _MISMATCHED_DAMPING if spec.mismatched else 1


def fixed_point(
    step: Step,
    state: Overlaps,
    damping: float,
    steps: Iterable[int],
    tolerance: float = 0,
    scale: Array | float = 1,
) -> tuple[Iterate, bool]:
    """The last iterate in double precision, and whether the iteration converged before `steps` ran out.

    It has converged when the distance to the fixed point, in units of `scale`, is below `tolerance`. That distance is
    estimated as a geometric series of the changes. With no tolerance it goes on as far as the averages allow.
    It also goes on for as long as |m| grows, however small the changes are.
    """
    last_change = np.inf
    for _, iterate in zip(steps, iterates(step, state, damping), strict=False):
        change = max((np.abs(iterate.state[name] - state[name]) / scale).max() for name in "mqQ")
        is_close = change < _LEAST_CHANGE or change < tolerance * (1 - change / last_change)
        is_growing = np.abs(iterate.state["m"]).mean() > (1 + damping * _GROWTH_RATE) * np.abs(state["m"]).mean()
        if is_close and not is_growing:
            return iterate, True
        state, last_change = iterate.state, change
    return iterate, False
