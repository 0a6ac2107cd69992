"""The trapezoid and Gauss-Hermite rules, on integrals with known values and no physics in them."""

import mpmath
import numpy as np
import pytest
from flint import arb
from helpers import close

from numerics.integration.hermite import gaussian_integrals
from numerics.integration.lattices import LatticePlanner
from numerics.integration.panels import GAUSSIAN
from numerics.integration.trapezoid import Trapezoid
from numerics.methods.arithmetic import DOUBLES, balls, correct_digits, from_mpf, to_mpf


def voigt(distance):
    """∫ exp(-x²/2)/(x² + distance²)"""
    return mpmath.pi / distance * mpmath.exp(distance**2 / 2) * mpmath.erfc(distance / mpmath.sqrt(2))


def bell(x):
    return np.exp(-x * x / 2)


# The integrand, how far out it is negligible, and the value.
KNOWN = {
    "entire": (bell, 16, lambda: mpmath.sqrt(2 * mpmath.pi)),
    "poles nearer than forecast": (lambda x: bell(x) / (x * x + 1), 16, lambda: voigt(mpmath.mpf(1))),
    "power-law tails": (lambda x: 1 / (x * x + 9), 1e50, lambda: mpmath.pi / 3),
}


def trapezoid(arithmetic, function, reach, mirrored=False):
    """The integral, or None if the rule hands it on."""
    lattice = LatticePlanner(GAUSSIAN, (np.array([-reach]), np.array([reach])), mirrored, arithmetic.precise).best(
        arithmetic.digits
    )
    results = arithmetic.array(np.zeros((1, 1)))
    with np.errstate(all="ignore"):
        remaining = Trapezoid(arithmetic, lambda points, _: [function(points)], lattice, mirrored).integrals(results)
    return None if len(remaining) else results[0, 0]


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("name", KNOWN)
def test_known_integrals(name, mirrored):
    function, reach, value = KNOWN[name]
    assert close(trapezoid(DOUBLES, function, min(reach, 1e17), mirrored), value(), 13)
    with balls(40) as arithmetic:
        ball = trapezoid(arithmetic, function, reach, mirrored)
    assert correct_digits(ball) > 39 and close(to_mpf(ball, 40), value(), 39)


@pytest.mark.parametrize(
    ("function", "reach"),
    [(lambda x: bell(x) * np.abs(x - 1), 16), (bell, 4), (lambda x: bell(x) / (x * x + 1e-4), 16)],
    ids=["kink", "cut short", "spike"],
)
def test_what_it_cannot_do_is_handed_on(function, reach):
    with balls(20) as arithmetic:
        assert trapezoid(DOUBLES, function, reach) is None and trapezoid(arithmetic, function, reach) is None


@pytest.mark.parametrize("depth", range(0, 44, 4))
@pytest.mark.parametrize("distance", [0.5, 1, 2])
def test_a_weak_pole_behind_a_broad_shape_costs_no_digit(depth, distance):
    with balls(40) as arithmetic:
        weak = arb(10) ** -depth
        ball = trapezoid(arithmetic, lambda x: bell(x) * (1 + weak / (x * x + distance**2)), 16)
        exact = mpmath.sqrt(2 * mpmath.pi) + mpmath.mpf(10) ** -depth * voigt(mpmath.mpf(distance))
        # Only a pole that is both near and strong may be handed on to another rule.
        if ball is None:
            assert distance < 1 and depth < 8
        else:
            assert abs(ball.mid() - from_mpf(exact)) < 1e-40


@pytest.mark.parametrize(("distance", "converges"), [(1e6, True), (30, True), (9, True), (0.3, False)])
def test_gauss_hermite_confirms_each_result(distance, converges):
    def mean(arithmetic):
        square, told = arithmetic.array(distance) ** 2, np.array([max(distance, 9)])
        values, done = gaussian_integrals(
            arithmetic, lambda u, _: [1 / (u * u + square)], told, np.zeros(1), np.zeros((1, 1))
        )
        assert done[0] == converges
        return values[0, 0]

    with balls(40) as arithmetic:
        rough, ball, exact = mean(DOUBLES), mean(arithmetic), voigt(mpmath.mpf(distance))
    assert not converges or (close(rough, exact, 13) and close(to_mpf(ball, 40), exact, 39))


@pytest.mark.parametrize("growth", [5, 7, 10, 30])
def test_gauss_hermite_never_confirms_an_overflow(growth):
    with np.errstate(all="ignore"):
        _, done = gaussian_integrals(
            DOUBLES, lambda u, _: [np.exp(growth * u * u)], np.array([9.0]), np.zeros(1), np.zeros((1, 1))
        )
    assert not done[0]
