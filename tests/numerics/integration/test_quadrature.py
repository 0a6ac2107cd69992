"""The adaptive quadrature, on integrals with known values and no physics in them."""

import mpmath
import numpy as np
import pytest
from helpers import close

from numerics.integration.panels import Features, Interval, graded, limits
from numerics.integration.quadrature import integrate
from numerics.methods.arithmetic import DOUBLES, balls, correct_digits, to_mpf

# The integrand, its ends, which of them are branch points, and the value.
KNOWN = {
    "gaussian": (lambda x: np.exp(-x * x), (None, None), (0, 0), lambda: mpmath.sqrt(mpmath.pi)),
    "power-law tail": (lambda x: 1 / (x * x * x * x), (1, None), (0, 0), lambda: mpmath.mpf(1) / 3),
    "lower tail": (np.exp, (None, 0), (0, 0), lambda: 1),
    "two branch points": (lambda x: 1 / np.sqrt(1 - x * x), (-1, 1), (2, 2), lambda: mpmath.pi),
    "unannounced peak": (lambda x: 100 / (1 + 10_000 * x * x), (-1, 1), (0, 0), lambda: 2 * mpmath.atan(100)),
}


def integral(arithmetic, function, ends, rough=(0, 0)):
    interval = Interval(*(end if end is None else arithmetic.array(end)[0] for end in ends), rough)
    features = Features(np.zeros((1, 1)), np.ones((1, 1)))
    panels = graded(*limits(interval, features.span(arithmetic.digits)), features)
    return integrate(arithmetic, lambda points, *_: [function(points)], panels, 1, interval)[0, 0]


@pytest.mark.parametrize("name", KNOWN)
def test_known_integrals(name):
    *problem, value = KNOWN[name]
    assert close(integral(DOUBLES, *problem), value(), 12)
    with balls(40) as arithmetic:
        ball = integral(arithmetic, *problem)
    assert correct_digits(ball) > 37 and close(to_mpf(ball, 40), value(), 37)


@pytest.mark.parametrize(("ends", "rough"), [((1, None), (0, 0)), ((0, 1), (2, 0))], ids=["tail", "pole"])
def test_a_divergent_integral_is_never_passed_as_accurate(ends, rough):
    assert np.isnan(integral(DOUBLES, lambda x: 1 / x, ends, rough))
    with balls(20) as arithmetic:
        assert correct_digits(integral(arithmetic, lambda x: 1 / x, ends, rough)) < 4
