"""A function that no spline fits is evaluated directly."""

import numpy as np

from numerics.methods.splines import tabulated


def test_a_function_with_no_value_at_some_node_is_evaluated_directly():
    def function(field, width):
        return [np.where(np.abs(field) < 0.5, np.nan, field * width)]

    rng = np.random.default_rng(0)
    field, width = rng.choice([-1, 1], 2000) * rng.uniform(1, 2, 2000), rng.uniform(1, 2, 2000)
    assert (tabulated(function, field, width)[0] == field * width).all()
