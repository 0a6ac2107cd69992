"""Paths that the usual models never take, each against a closed form or plain quadrature."""

from itertools import pairwise

import numpy as np
import pytest
from flint import arb
from scipy.integrate import quad
from scipy.stats import norm

from numerics.compile.constants import Constants
from numerics.methods.arithmetic import DOUBLES, balls, floats
from numerics.partitions.partition import LikelihoodPartition
from numerics.scalar.averages import averages
from numerics.scalar.error_rates import error_rates
from numerics.scalar.tabulated_averages import TabulatedAverages
from replica import InputError, Model
from symbolic.averages.calculus import KAPPA
from symbolic.averages.scalar_problems import Arguments, channel_sectors, prior_sectors
from symbolic.models.building import one_species
from symbolic.models.measure import smoothed


def specified(prior="ising", channel="gaussian"):
    return one_species(prior, channel, 1, None, None).at({"alpha": 1, "lambda": 1}).resolved()


def channel_of(name):
    return specified(channel=name).interactions[0].channel


@pytest.mark.parametrize("noise", ["gaussian", "laplace"])
def test_additive_noise_seen_by_a_student_with_a_likelihood(noise):
    sectors = channel_sectors(channel_of(noise), channel_of("likelihood(exp(-(y-2z)^2/2))"))
    constants = Constants.exact(DOUBLES, specified(channel=noise).values())
    at = Arguments(teacher_power=0.8, teacher_width=0.6, power=0.5, width=0.3)
    (mean_square,) = averages(DOUBLES, constants, sectors, (KAPPA[1] ** 2,), list(map(DOUBLES.array, at)))
    # The student's Z is a Gaussian in y - 2ω of variance 1 + 4V, and either noise has variance 1.
    residual = (at.teacher_power**0.5 - 2 * at.power**0.5) ** 2 + at.teacher_width + 1
    assert mean_square == pytest.approx(4 * residual / (1 + 4 * at.width) ** 2, rel=1e-10)


def test_a_piece_of_a_likelihood_beyond_the_kernels_reach_adds_nothing():
    (output,) = channel_of("likelihood(exp(-(y-tanh(max(z, 0)))^2))").outputs
    partition, observed = LikelihoodPartition(smoothed(output.measure), 2, True), np.array([-1, 0.5])
    with balls(20) as precise:
        for arithmetic in (DOUBLES, precise):
            at = map(arithmetic.array, (-40, 1, observed))
            log_z, *slopes = map(floats, partition(arithmetic, Constants.exact(arithmetic, {}), *at))
            # At z < 0 the likelihood is a Gaussian in y alone.
            assert log_z == pytest.approx(norm.logpdf(observed, scale=0.5**0.5), rel=1e-12)
            assert np.abs(slopes).max() < 1e-11


def test_an_output_that_is_predicted_only_between_two_probes():
    spec, spread = specified(channel="ratings(0.2, 0.25)"), 0.02
    with balls(15) as arithmetic:
        at = Arguments(*[arb(1), arb(spread) ** 2] * 2)
        rate = error_rates(spec.interactions[0], False, Constants.exact(arithmetic, spec.values()), at, False)

    def wrong(z):
        return norm.pdf(z) * (1 - np.diff(norm.cdf([-np.inf, 0.2, 0.25, np.inf], z, spread)).max())

    expected = sum(quad(wrong, *ends, epsabs=1e-12)[0] for ends in pairwise([-0.1, 0.21, 0.24, 0.55]))
    assert float(rate.error_rate) == pytest.approx(expected, rel=1e-8)


def test_a_large_batch_and_a_full_cache_give_the_same_averages(monkeypatch):
    monkeypatch.setattr("numerics.scalar.tabulated_averages._REMEMBERED_POINTS", 2)
    spec = specified(prior="gaussian")
    sectors, constants = prior_sectors(spec.species[0].prior, None), Constants.exact(DOUBLES, spec.values())
    tabulated = TabulatedAverages(sectors, (KAPPA[2],), constants)
    # The last points of the large batch are too sparse for a table.
    for r in (np.append(np.linspace(1, 5, 3000), [1e2, 1e3, 1e4]), np.array([0.01])):
        assert tabulated(DOUBLES, Arguments(r, r, r, r), None)[:, 0] == pytest.approx(1 / (1 + r), rel=1e-11)
    assert len(tabulated.seen) == 1


def test_a_minimizer_cannot_repair_signs():
    model = Model("gaussian", alpha=4, lam=2, loss="square", penalty="(x - 1)^2")
    with pytest.raises(InputError, match="signs cannot be repaired"):
        model.infer(model.instance(n=60, rank=4), sign_repair=True, backend="numpy")
