"""The tracer, on curves with no physics in them."""

import numpy as np
import pytest

from numerics.methods.continuation import Box, StepControl, trace


def test_tracer_closes_a_loop_and_keeps_what_it_had():
    box = Box(np.full(2, -5.0), np.full(2, 5.0))
    circle = trace(lambda at: (at**2).sum(axis=1, keepdims=True) - 1, np.array([1.0, 0]), box, StepControl())
    assert not circle.stops and (circle.points[0] == circle.points[-1]).all() and circle.points[:, 0].min() < -0.99
    broken = trace(lambda at: np.where(at[:, :1] < 1, at[:, 1:] - at[:, :1], np.nan), np.zeros(2), box, StepControl())
    (stop,) = broken.stops
    assert stop.point == pytest.approx([1, 1], abs=1e-4) and "evaluated" in stop.reason
    assert broken.points.min() == pytest.approx(-5)
