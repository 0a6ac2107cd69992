"""The time limit on symbolic work."""

import cProfile
import pstats
import time
from concurrent.futures import ThreadPoolExecutor

import sympy

from symbolic.algebra.symbols import m
from symbolic.closed.deadline import within


def test_the_time_limit_stops_symbolic_work():
    assert within(0.05, endless) is None and within(60, lambda: 1) == 1


def endless():
    while True:
        sympy.expand((m + time.monotonic()) ** 5)


def test_it_works_under_a_profiler_and_in_any_thread():
    with cProfile.Profile() as profile:
        assert within(0.05, endless) is None
        sympy.factorint(12)
    assert "factorint" in pstats.Stats(profile).get_stats_profile().func_profiles
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(within, (0.05, 60), (endless, lambda: 1))) == [None, 1]
