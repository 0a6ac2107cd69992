"""The time limit on symbolic work."""

import time

import sympy

from symbolic.algebra.symbols import m
from symbolic.closed.deadline import within


def test_the_time_limit_stops_symbolic_work():
    def endless():
        while True:
            sympy.expand((m + time.monotonic()) ** 5)

    assert within(0.05, endless) is None and within(60, lambda: 1) == 1
