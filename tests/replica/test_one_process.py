"""Many calls in one process: side by side in threads, and one after another in a loop."""

import gc
from concurrent.futures import ThreadPoolExecutor

import flint
import mpmath
import pytest

from replica import Model, Prior


def test_threads_at_different_precisions_do_not_disturb_each_other():
    def solve(digits):
        return Model(alpha="1.2").solve(lam=4, digits=digits).rows()

    before, wanted = (flint.ctx.prec, mpmath.mp.prec), [100, *[6] * 12]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(solve, wanted))
    assert found == [solve(100), *[solve(6)] * 12] and (flint.ctx.prec, mpmath.mp.prec) == before


@pytest.mark.slow
def test_a_loop_over_values_keeps_no_more_as_it_goes_on():
    def alive_after(values):
        for value in values:
            Model("gaussian").solve(alpha=2, lam=2, prior_variance=1 + value / 1000, digits=3)
        gc.collect()
        return sum(type(thing) is Prior or type(thing).__name__ == "Compiled" for thing in gc.get_objects())

    assert alive_after(range(80)) + 40 > alive_after(range(80, 110))
