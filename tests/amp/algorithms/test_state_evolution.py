"""State evolution against the solvers, and against exact fractions."""

from fractions import Fraction

import pytest
from helpers import close
from mpmath import mpf

from replica import Model

GAUSSIAN = Model("gaussian")


@pytest.mark.parametrize(
    "model",
    [Model(alpha="1.2", lam=4), GAUSSIAN.at(p=3, alpha=5, lam=2), Model(channel="sign", p=1, alpha="1.3")],
    ids=repr,
)
def test_fixed_points_of_state_evolution_are_the_stable_solutions(model):
    low, high = (solution.m for solution in model.solve() if solution.stable)
    ends = [model.evolve(m0=start, steps=steps, digits=8).m[-1] for start, steps in (("0.14", 150), ("0.99", 70))]
    assert close(ends[0], low, 7) and close(ends[1], high, 7)


def test_state_evolution_is_right_to_its_digits(run_json):
    found = run_json(
        "evolve",
        "--prior",
        "gaussian",
        "--alpha",
        4,
        "--lambda",
        2,
        "--m0",
        0.01,
        "--steps",
        20,
        "--digits",
        40,
    )
    overlap = Fraction(1, 100)
    for printed in found["m"][:8]:
        assert close(printed, mpf(overlap.numerator) / overlap.denominator, 40)
        overlap = 16 * overlap / (5 - 4 * overlap**2 + 16 * overlap)
    assert len(found["m"]) == 21 and found["q"] == found["m"] and {float(value) for value in found["Q"]} == {1}
