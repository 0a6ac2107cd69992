"""State evolution: the saddle-point equations, iterated. It is scalar for a Bayes-optimal student.

The three-variable recursion is unstable off m = q, Q = 1 and would leave it from rounding alone, so it is
used only where the student is stated to differ.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from flint import arb
from sympy import Expr

from numerics.compile.landmarks import value_of
from numerics.methods.arithmetic import DOUBLES, Arithmetic, Array, balls, floats
from numerics.methods.precision import precision_limit, to_digits
from numerics.progress import track
from numerics.solutions.coordinates import Family
from numerics.solutions.equation_system import EquationSystem
from numerics.solutions.evaluator import evaluator
from symbolic.errors import NoAnswerError
from symbolic.theory.equations import equations

# m, q, Q and the mean posterior variance, each an array over species; then test_mse over interactions.
State = dict[str, Array]
# Overlaps can shrink doubly exponentially. Below this they are set to 0, where they then stay.
NEGLIGIBLE = 1e-30


def _negligible(arithmetic: Arithmetic) -> dict[str, Any]:
    if arithmetic.precise:
        return {"m": NEGLIGIBLE, "q": NEGLIGIBLE, "variances": arb(10) ** -arithmetic.digits}
    return {"m": 1e-13, "q": 1e-13, "variances": 1e-7}


def states(
    system: EquationSystem, arithmetic: Arithmetic, start: list[Expr], printed_a: bool = False, damping: float = 1
) -> Iterator[State]:
    """From m = q = start, with Q the teacher's second moment."""
    spec, constants = system.spec, system.constants(arithmetic)
    second, overlap = (
        arithmetic.array([value_of(e, arithmetic, constants) for e in own])
        for own in ([s.prior.second_moment for s in spec.species], start)
    )
    state = {"m": overlap, "q": overlap.copy(), "Q": second, "variances": second - overlap}
    names = ("m", "q", "Q", "variances") if spec.mismatched else ("m", "variances")
    image = "printed_image" if printed_a and spec.mismatched else "image"
    while True:
        if (
            system.is_singular
            and not spec.mismatched
            and all(state["variances"] < _negligible(arithmetic)["variances"])
        ):
            yield {
                "m": second,
                "q": second,
                "Q": second,
                "variances": 0 * second,
                "test_mse": arithmetic.array(np.zeros(len(spec.interactions))),
            }
            continue
        vanishing = [
            [m == 0, q == 0, False][: 3 if spec.mismatched else 1] for m, q in zip(state["m"], state["q"], strict=True)
        ]
        half = equations(spec, tuple(bool(zero) for own in vanishing for zero in own)).from_overlaps
        given = [state[name][index : index + 1] for index in range(len(spec.species)) for name in names]
        found = evaluator(half, (image, "test_mse"))(arithmetic, constants, {}, given)
        yield {**state, "test_mse": found["test_mse"][:, 0]}
        conjugates = [_settled(value, arithmetic) for value in found[image]]
        if np.isnan(floats(conjugates)).any():
            raise NoAnswerError(f"state evolution cannot be evaluated past m = {float(state['m'][0]):.6g}")
        active = tuple(
            bool(sign or abs(value[0]) > _negligible(arithmetic)["m"])
            for sign, value in zip(system.signed, conjugates, strict=True)
        )
        if spec.mismatched:
            # The signal h cannot outlive the noise r, which bounds it.
            silent = {h for h, r in zip(system.signal_indices, system.noise_indices, strict=True) if not active[r]}
            active = tuple(own and index not in silent for index, own in enumerate(active))
        new = system.evaluate(arithmetic, Family(active), conjugates, [], ("m", "q", "Q", "variances"))
        for name, values in new.items():
            values = _settled(
                values[:, 0] if damping == 1 else state[name] + damping * (values[:, 0] - state[name]),
                arithmetic,
            )
            state[name] = (
                np.where(np.abs(values) < _negligible(arithmetic)[name], 0 * second, values)
                if name in ("m", "q")
                else values
            )


def _settled(values: Array, arithmetic: Arithmetic) -> Array:
    """Radii would grow far faster than errors over many steps, so a second run measures the error instead."""
    return np.array([value.mid() for value in values]) if arithmetic.precise else values


def trajectory(system: EquationSystem, start: list[Expr], steps: int, digits: int, printed_a: bool) -> list[State]:
    """Steps 0 to `steps`, as balls whose radius is the difference between runs at two precisions."""

    def run(working: int) -> list[State]:
        with balls(working) as arithmetic:
            return list(track(islice(states(system, arithmetic, start, printed_a), steps + 1), "Iterating", steps + 1))

    def attempt(working: int) -> tuple[list[State], list[arb]]:
        rough, fine = run(working - 2), run(working + 4)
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
def rough_trajectory(system: EquationSystem, start: list[Expr], steps: int, printed_a: bool) -> list[State]:
    return list(islice(states(system, DOUBLES, start, printed_a), steps + 1))


@np.errstate(all="ignore")
def fixed_point(system: EquationSystem, start: list[Expr], printed_a: bool) -> tuple[State, bool]:
    """Where state evolution ends, and whether it had settled. Damping keeps a mismatched one from oscillating."""
    iteration = states(system, DOUBLES, start, printed_a, 0.4 if system.spec.mismatched else 1)
    state = next(iteration)
    for following in islice(iteration, 3000):
        change = max(np.abs(following[name] - state[name]).max() for name in ("m", "q", "Q"))
        state = following
        if change < 1e-10:
            return state, True
    return state, False
