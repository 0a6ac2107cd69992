"""Tables are made where they pay, and only where they are right."""

import numpy as np
import pytest

from numerics.methods.chebyshev import Table


def served(function, points):
    """The relative errors at the points that the table serves, and how often the function was evaluated."""
    counts = []
    table = Table(lambda at: counts.append(len(at)) or function(at), 0)
    exact = function(points)
    values = np.full(exact.shape, np.nan)
    missing = table.fill(points, np.arange(len(points)), values)
    assert np.isnan(values[missing]).all()
    return np.abs(np.delete(values / exact - 1, missing, axis=0)), sum(counts)


def test_a_steep_fall_keeps_its_relative_accuracy():
    points = np.random.default_rng(0).uniform(-6, 6, 3000)
    errors, cost = served(lambda t: np.column_stack([np.exp(-np.exp(t)), -1 / (1 + np.exp(t))]), points)
    assert len(errors) == 3000 and errors.max() < 2e-12 and cost < 300


@pytest.mark.parametrize(
    "function", [lambda t: 1 + np.abs(t - 0.7), lambda t: np.where(t > 0.7, np.nan, 1.0)], ids=["kink", "gap"]
)
def test_a_place_that_no_series_fits_is_left_to_the_function(function):
    errors, _ = served(lambda t: function(t)[:, None], np.random.default_rng(2).uniform(-2, 2, 2000))
    assert 1000 < len(errors) < 1800 and errors.max() < 2e-12


def test_a_few_points_make_no_table():
    errors, cost = served(lambda t: np.exp(t)[:, None], np.linspace(-20, 20, 60))
    assert len(errors) == cost == 0
