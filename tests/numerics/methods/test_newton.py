"""Newton's method, for systems and in a bracket, on equations whose roots are known."""

import mpmath
import numpy as np
import pytest
from flint import arb

from numerics.methods.arithmetic import balls, correct_digits, to_mpf
from numerics.methods.bracketing import bracketed_root, rising_roots, root_in_doubles
from numerics.methods.newton import Stepping, WithSlopes, linearized, newton_in_doubles, polished


def circle_and_hyperbola(x, y):
    """x² + y² = 4 and xy = 1 meet at (√6 ± √2)/2."""
    return [x * x + y * y - 4, x * y - 1]


def in_doubles(points):
    return np.stack(circle_and_hyperbola(*points.T), axis=1)


LARGER, SMALLER = (6**0.5 + 2**0.5) / 2, (6**0.5 - 2**0.5) / 2


def test_each_point_of_a_batch_reaches_its_own_root():
    starts = np.array([[2.0, 0.3], [0.3, 2.0], [-2.5, -0.1], [0.0, 0.0]])
    result = newton_in_doubles(in_doubles, starts)
    assert result.converged.tolist() == [True, True, True, False]
    assert result.points[:3] == pytest.approx(np.array([[LARGER, SMALLER], [SMALLER, LARGER], [-LARGER, -SMALLER]]))
    assert starts[0].tolist() == [2.0, 0.3]


def test_convergence_is_quadratic():
    def error(steps):
        result = newton_in_doubles(in_doubles, np.array([[2.0, 0.3]]), stepping=Stepping(most_steps=steps))
        return np.abs(result.points - [LARGER, SMALLER]).max()

    assert error(2) < error(1) ** 2 < 1e-3


def test_the_limit_on_a_step_tames_an_overshoot():
    """Plain Newton's method diverges on arctan from beyond 1.39."""
    start = np.array([[3.0]])
    assert not newton_in_doubles(np.arctan, start, stepping=Stepping(longest_step=np.inf)).converged[0]
    assert newton_in_doubles(np.arctan, start).points == pytest.approx(0, abs=1e-10)


def test_with_one_equation_too_few_a_point_moves_across_its_normal():
    result = newton_in_doubles(lambda at: in_doubles(at)[:, :1], np.array([[1.2, 1.0]]), np.array([[1.0, 0.0]]))
    assert result.points[0] == pytest.approx([1.2, 1.6])


def test_a_start_without_a_root_is_given_up_and_an_unselected_one_is_never_evaluated():
    seen = []

    def rootless(points):
        seen.append(points.copy())
        return 2 + np.tanh(points)

    stepping = Stepping(most_steps=100, patience=3)
    starts = np.array([[-3.0], [7.0]])
    result = newton_in_doubles(rootless, starts, stepping=stepping, select=lambda at: np.flatnonzero(at[:, 0] < 5))
    assert not result.converged.any() and len(seen) == 4 and np.vstack(seen).max() < 5


def test_known_slopes_are_used_and_the_others_are_differences():
    def parabola(points):
        return points[:, :1] ** 2 + 3 * points[:, 1:]

    residual = WithSlopes(parabola, lambda points: (parabola(points), 2 * points[:, :1, None]), 1)
    _, jacobians = linearized(residual, np.array([[5.0, 1.0], [-2.0, 0.0]]))
    assert jacobians[:, 0, 0].tolist() == [10, -4] and jacobians[:, 0, 1] == pytest.approx([3, 3])


TRUE_JACOBIAN = np.array([[2 * LARGER, 2 * SMALLER], [SMALLER, LARGER]])


@pytest.mark.parametrize(
    "how", [{}, {"doubling": False}, {"rough_jacobian": TRUE_JACOBIAN}, {"rough_jacobian": TRUE_JACOBIAN.T}]
)
def test_a_polished_root_holds_the_true_one(how):
    root = polished(lambda _, at: circle_and_hyperbola(*at), [LARGER + 1e-7, SMALLER], 300, **how)
    with balls(400):
        exact = [(arb(6).sqrt() + sign * arb(2).sqrt()) / 2 for sign in (1, -1)]
        assert all(ball.contains(value) and correct_digits(ball) > 298 for ball, value in zip(root, exact, strict=True))


def test_a_root_that_does_not_exist_gets_no_digit():
    (root,) = polished(lambda _, at: [at[0] * at[0] + 1], [0.3], 40)
    assert root.rad() >= 1


def test_rising_roots_on_all_scales_and_with_infinite_ends():
    targets = np.array([-1e9, -2.0, 1e-3, 7.0, 1e12])
    roots = rising_roots(
        lambda x: (x**3 + x - targets**3 - targets, 3 * x**2 + 1), *np.outer([-np.inf, np.inf], [1] * 5)
    )
    assert roots == pytest.approx(targets, rel=1e-12)
    assert np.isnan(rising_roots(lambda x: (x + 1, 1 + 0 * x), np.array([2.0]), np.array([3.0]))).all()


@pytest.mark.parametrize("side", [1, -1])
def test_a_bracket_keeps_newtons_method_from_leaving(side):
    def function(x):
        return side * np.arctan(x - 1), side / (1 + (x - 1) ** 2)

    assert root_in_doubles(function, -40, 300) == pytest.approx(1, abs=1e-12)
    assert root_in_doubles(function, 2, 300) is None


def test_a_jump_is_bisected_down_to_its_place():
    assert root_in_doubles(lambda x: (np.sign(x - 0.3) + x - 0.3, 1 + 0 * x), 0, 1) == pytest.approx(0.3, abs=1e-12)


@pytest.mark.parametrize(("bracket", "guess"), [((0, 1), 0.9), ((-np.inf, 1), -30.0), ((0, np.inf), 25.0)])
def test_a_bracketed_root_is_the_omega_constant(bracket, guess):
    root = bracketed_root(lambda _, x: (x - (-x).exp(), 1 + (-x).exp()), bracket, True, guess, 55)
    assert correct_digits(root) > 53 and abs(to_mpf(root, 55) - mpmath.lambertw(1)) < 1e-54
