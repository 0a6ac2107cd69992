"""State evolution: the saddle-point equations, iterated. It is scalar for a Bayes-optimal student.

The three-variable recursion is unstable off m = q, Q = 1 and would leave it from rounding alone, so it is
used only where the student is stated to differ.
"""

from collections.abc import Iterator
from itertools import islice, repeat

import numpy as np
from flint import arb
from sympy import Expr, Rational

from numerics.ansatz.replica_problem import ReplicaProblem
from numerics.compile.compiled import value_of
from numerics.equations.families import Phase, family_of
from numerics.methods.arithmetic import DOUBLES, Arithmetic, Array, balls, floats
from numerics.methods.precision import precision_limit, to_digits
from numerics.problem.coordinates import Family
from numerics.progress import track
from symbolic.errors import NoAnswerError
from symbolic.models.spec import TEMPERATURE

# Overlaps can shrink doubly exponentially. Below this they are set to 0, where they then stay.
NEGLIGIBLE = 1e-30
# Doubles reach the noise of their averages sooner: in an overlap, and in the variance as m → 1.
_NEGLIGIBLE_IN_DOUBLES, NEGLIGIBLE_VARIANCE = 1e-13, 1e-7
# A mismatched recursion can have an eigenvalue near -2, which this damping brings inside the unit circle.
MISMATCHED_DAMPING = 0.4
# With a penalty a faint start gives a negative A. So it has the teacher's size, and this share of it, times T, as
# its variance.
PENALIZED_START = Rational(1, 10)
# It has settled when no overlap moves by this much; only beside a transition does that take so many steps.
_SETTLED, _MOST_STEPS = 1e-10, 3000

# m, q, Q and the mean posterior variance, each an array over species; then test_mse over interactions.
Overlaps = dict[str, Array]


class _TooFewDigitsError(NoAnswerError):
    """A channel's averages cancel at a tiny variance, so that a step needs more working digits."""


def _second_moments(system: ReplicaProblem, arithmetic: Arithmetic) -> Array:
    constants = system.constants(arithmetic)
    return arithmetic.array([value_of(kind.prior.second_moment, arithmetic, constants) for kind in system.spec.kinds])


def first_state(system: ReplicaProblem, arithmetic: Arithmetic, start: list[Expr]) -> Overlaps:
    """m = start and q = |m|, with Q the teacher's second moment; or with a penalty, from that q."""
    spec, constants = system.spec, system.constants(arithmetic)
    second = _second_moments(system, arithmetic)
    overlap = arithmetic.array([value_of(own, arithmetic, constants) for own in start])
    state = {"m": overlap, "q": np.abs(overlap), "Q": second, "variances": second - np.abs(overlap)}
    if spec.penalty is not None:
        variances = second * arithmetic.number(PENALIZED_START) * constants.get(TEMPERATURE.symbol, 1)
        state |= {"q": second, "Q": second if spec.minimizes else second + variances, "variances": variances}
    return state


def states(
    system: ReplicaProblem, arithmetic: Arithmetic, start: list[Expr], printed_a: bool = False, damping: float = 1
) -> Iterator[Overlaps]:
    state = first_state(system, arithmetic, start)
    second = _second_moments(system, arithmetic)
    while True:
        recovered = _recovered(system, arithmetic, state, second)
        state = _with_exact_overlaps(state, recovered, second)
        if recovered.all():
            break
        conjugates, test_mse = _conjugates(system, arithmetic, state, recovered, printed_a)
        yield {**state, "test_mse": test_mse}
        _check_step(conjugates, state)
        family = _family(system, recovered, _vanishing(system, arithmetic, conjugates))
        new = system.evaluate(arithmetic, family, conjugates, [], tuple(state))
        _check_step(list(new.values()), state)
        for name, old in state.items():
            values = new[name][:, 0] if damping == 1 else old + damping * (new[name][:, 0] - old)
            values = _settled(values, arithmetic)
            state[name] = (
                np.where(np.abs(values) < _negligible(arithmetic), 0 * second, values) if name in ("m", "q") else values
            )
    # All conjugates are infinite from here on, and the state stays where it is.
    test_mse = arithmetic.array(np.zeros(len(system.spec.interactions)))
    if (recovered < 0).any():
        test_mse = system.evaluate(arithmetic, _family(system, recovered), [], [], ("test_mse",))["test_mse"][:, 0]
    yield from repeat({**state, "test_mse": test_mse})


def _check_step(results: list[Array], state: Overlaps) -> None:
    if not np.isnan(floats(results)).any():
        return
    place = f"m = {float(state['m'][0]):.6g}, q = {float(state['q'][0]):.6g}"
    if (np.abs(floats(state["variances"])) < NEGLIGIBLE_VARIANCE * floats(state["q"])).any():
        raise _TooFewDigitsError(f"state evolution cannot be evaluated past {place}, where the variance is too small")
    raise NoAnswerError(
        f"state evolution cannot be evaluated past {place}: "
        "it diverges, or the student's posterior can no longer be normalized"
    )


def _recovered(system: ReplicaProblem, arithmetic: Arithmetic, state: Overlaps, second: Array) -> Array:
    """For each species or class, the sign with which it has been recovered exactly, or else 0."""
    least = arb(10) ** -arithmetic.digits if arithmetic.precise else NEGLIGIBLE_VARIANCE
    errors = second - 2 * np.abs(state["m"]) + state["q"] if system.spec.mismatched else state["variances"]
    is_close = system.is_singular & (state["variances"] < least) & (errors < least)
    signs = np.where(state["m"] < 0, -1, 1) * is_close
    if not is_close.any() or (is_close.all() and not system.spec.mismatched) or system.recovery(_family(system, signs)):
        return signs
    # Only those stay exact that the observations among themselves hold there.
    held = (np.abs(system.pattern.families.recovered(family)) for family in system.families)
    parts = (signs * own for own in held if (own <= is_close).all() and system.recovery(_family(system, signs * own)))
    return max(parts, key=np.count_nonzero, default=0 * signs)


def _with_exact_overlaps(state: Overlaps, recovered: Array, second: Array) -> Overlaps:
    exact = {"m": np.where(recovered < 0, -second, second), "q": second, "Q": second, "variances": 0 * second}
    return {name: np.where(recovered != 0, exact[name], values) for name, values in state.items()}


def _family(system: ReplicaProblem, recovered: Array, zeros: Array | None = None) -> Family:
    """`zeros` says which unknowns vanish; by default none does."""
    active = ~(np.zeros(system.count, bool) if zeros is None else zeros).reshape(len(recovered), -1)
    phases = (
        Phase(tuple(map(bool, own & (sign == 0))), bool(sign)) for own, sign in zip(active, recovered, strict=True)
    )
    return family_of(phases, recovered)


def _negligible(arithmetic: Arithmetic) -> float:
    return NEGLIGIBLE if arithmetic.precise else _NEGLIGIBLE_IN_DOUBLES


def _conjugates(
    system: ReplicaProblem, arithmetic: Arithmetic, state: Overlaps, recovered: Array, printed_a: bool
) -> tuple[list[Array], Array]:
    """The channels' half of a step, and the test error of the state that it starts from."""
    zeros = np.zeros(system.count, bool)
    zeros[system.noise_indices], zeros[system.signal_indices] = state["q"] == 0, state["m"] == 0
    image = "printed_image" if printed_a else "image"
    found = system.from_overlaps(arithmetic, _family(system, recovered, zeros), state, [], (image, "test_mse"))
    return [_settled(value, arithmetic) for value in found[image]], found["test_mse"][:, 0]


def _vanishing(system: ReplicaProblem, arithmetic: Arithmetic, conjugates: list[Array]) -> Array:
    sizes = zip(system.signed, conjugates, strict=True)
    zeros = np.array([not (signed or abs(value[0]) > _negligible(arithmetic)) for signed, value in sizes])
    # The signal h cannot outlive the noise r, which bounds it.
    zeros[system.signal_indices] |= zeros[system.noise_indices]
    return zeros


def _settled(values: Array, arithmetic: Arithmetic) -> Array:
    """Radii would grow far faster than errors over many steps, so a second run measures the error instead."""
    return np.array([value.mid() for value in values]) if arithmetic.precise else values


def trajectory(system: ReplicaProblem, start: list[Expr], steps: int, digits: int, printed_a: bool) -> list[Overlaps]:
    """Steps 0 to `steps`, as balls whose radius is the difference between runs at two precisions."""

    def run(working: int) -> list[Overlaps]:
        with balls(working) as arithmetic:
            return list(track(islice(states(system, arithmetic, start, printed_a), steps + 1), "Iterating", steps + 1))

    def attempt(working: int) -> tuple[list[Overlaps], list[arb]]:
        try:
            rough, fine = run(working - 2), run(working + 4)
        except _TooFewDigitsError:
            return [], [arb("nan")]
        with balls(working):
            found = [
                {
                    name: np.array(
                        [
                            b if a is b or a.mid() == b.mid() else b + arb(0, abs(a.mid() - b.mid()))
                            for a, b in zip(first[name], second[name], strict=True)
                        ]
                    )
                    for name in ("m", "q", "Q")
                }
                for first, second in zip(rough, fine, strict=True)
            ]
        return found, [value for state in found for values in state.values() for value in values]

    return to_digits(attempt, digits, precision_limit(digits, 0), "state evolution")


@np.errstate(all="ignore")
def rough_trajectory(system: ReplicaProblem, start: list[Expr], steps: int, printed_a: bool) -> list[Overlaps]:
    return list(islice(states(system, DOUBLES, start, printed_a), steps + 1))


@np.errstate(all="ignore")
def fixed_point(system: ReplicaProblem, start: list[Expr], printed_a: bool) -> tuple[Overlaps, bool]:
    """Where state evolution ends, and whether it had settled. Damping keeps a mismatched one from oscillating."""
    iteration = states(system, DOUBLES, start, printed_a, MISMATCHED_DAMPING if system.spec.mismatched else 1)
    state = next(iteration)
    for following in islice(iteration, _MOST_STEPS):
        change = max(np.abs(following[name] - state[name]).max() for name in ("m", "q", "Q"))
        state = following
        if change < _SETTLED:
            return state, True
    return state, False
