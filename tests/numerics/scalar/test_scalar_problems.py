"""Identities that every prior and channel of the catalogue must obey."""

import mpmath
import numpy as np
import pytest
from helpers import CHANNELS, PRIORS, close
from mpmath import mpf

from numerics.compile.constants import Constants
from numerics.definitions.sampling import sample_channel, sample_prior
from numerics.methods.arithmetic import DOUBLES, balls, floats, to_mpf
from numerics.methods.splines import ACCURACY
from numerics.partitions.partition import partition
from numerics.scalar.averages import averages
from numerics.scalar.denoisers import InputFunction, OutputFunction
from symbolic.algebra.symbols import A, B, V, omega
from symbolic.averages.calculus import KAPPA, TEACHER, channel_jet, prior_jet
from symbolic.averages.scalar_problems import channel_sectors, prior_sectors
from symbolic.models.building import one_species
from symbolic.models.measure import smoothed, tilted

ALL_PRIORS = [
    *PRIORS,
    "discrete(-1/2:4/5, 2:1/5)",
    "density(exp(-x^4))",
    "mixture(0:1, density(1-|x|, -1, 1):2)",
]
ALL_CHANNELS = [
    *CHANNELS,
    "ratings(-1, 0.5, noise=0.3)",
    "additive(exp(-w^4))",
    "deterministic(min(max(z, -1), 1))",
]


def built(prior="ising", channel="gaussian", arithmetic=DOUBLES):
    spec = one_species(prior, channel, 2, None, None).at({"alpha": 1, "lambda": 1}).resolved()
    return spec.species[0].prior, spec.interactions[0].channel, Constants.exact(arithmetic, spec.values())


def mean_of(constants, sectors, polynomials, *arguments):
    return averages(DOUBLES, constants, sectors, tuple(polynomials), [np.array([value]) for value in arguments])[:, 0]


@pytest.mark.parametrize("name", ALL_PRIORS)
def test_nishimori_identities_of_a_prior(name):
    prior, _, constants = built(prior=name)
    polynomials = [TEACHER[1] * KAPPA[1], KAPPA[1] ** 2, TEACHER[2], KAPPA[2] + KAPPA[1] ** 2]
    m, q, second, big_q = mean_of(constants, prior_sectors(prior, prior), polynomials, *[1.7] * 4)
    assert m == pytest.approx(q, rel=1e-11)
    assert big_q == pytest.approx(second, rel=1e-11)
    assert name not in PRIORS or second == pytest.approx(1, rel=1e-11)


@pytest.mark.parametrize("name", ALL_CHANNELS)
def test_nishimori_identities_of_a_channel(name):
    _, channel, constants = built(channel=name)
    polynomials = [TEACHER[1] * KAPPA[1], KAPPA[1] ** 2, -KAPPA[2], KAPPA[0] ** 0]
    m_hat, q_hat, chi, total = mean_of(constants, channel_sectors(channel, channel), polynomials, 0.8, 0.6, 0.8, 0.6)
    assert [m_hat, chi, total] == pytest.approx([q_hat, q_hat, 1], rel=1e-10)


@pytest.mark.parametrize("name", ALL_PRIORS)
def test_derived_slopes_of_a_prior_are_its_finite_differences(name):
    prior, _, constants = built(prior=name)
    jets = [
        mean_of(constants, prior_sectors(prior, None), map(prior_jet, (1, 2, 3)), *[r] * 4)
        for r in (1.3 - 1e-4, 1.3, 1.3 + 1e-4)
    ]
    assert (jets[2] - jets[0])[:2] / 2e-4 == pytest.approx(jets[1][1:], rel=1e-6)


@pytest.mark.parametrize("name", ALL_CHANNELS)
def test_derived_slopes_of_a_channel_are_its_finite_differences(name):
    _, channel, constants = built(channel=name)
    jets = [
        mean_of(constants, channel_sectors(channel, None), map(channel_jet, range(4)), *[a, 2 - a] * 2)
        for a in (0.9999, 1, 1.0001)
    ]
    assert (jets[2] - jets[0])[:3] / 2e-4 == pytest.approx(jets[1][1:], rel=1e-6)


DENSITIES = {
    "ising": ({1: 1, -1: 1}, None, []),
    "gaussian": ({}, mpmath.npdf, [-15, 0, 15]),
    "sparse-ising(rho=0.3)": ({0: 14, "sqrt": 3}, None, []),
    "gauss-bernoulli(rho=0.2)": ({0: mpf(4)}, lambda x: mpmath.npdf(x, 0, mpmath.sqrt(5)), [-20, 0, 20]),
    "uniform": ({}, lambda x: 1, None),
    "laplace": ({}, lambda x: mpmath.exp(-mpmath.sqrt(2) * abs(x)), [-15, 0, 15]),
    "density(exp(-x^4))": ({}, lambda x: mpmath.exp(-(x**4)), [-4, 0, 4]),
}


@pytest.mark.parametrize("name", DENSITIES)
def test_moments_are_derivatives_of_ln_z(name):
    atoms, density, cuts = DENSITIES[name]
    if "sqrt" in atoms:
        atoms = {0: 14, mpmath.sqrt(mpf(10) / 3): 3, -mpmath.sqrt(mpf(10) / 3): 3}
    cuts = [-mpmath.sqrt(3), mpmath.sqrt(3)] if cuts is None else cuts

    def moment(k):
        def weight(x):
            return mpf(x) ** k * mpmath.exp(0.75 * x - 1.25 * mpf(x) ** 2 / 2)

        return sum(w * weight(x) for x, w in atoms.items()) + (
            mpmath.quad(lambda x: density(x) * weight(x), cuts) if density else 0
        )

    with balls(30) as arithmetic:
        prior, _, constants = built(prior=name, arithmetic=arithmetic)
        jets = partition(tilted(prior.measure), B, A, 2, False)(
            arithmetic, constants, arithmetic.array(0.75), arithmetic.array(1.25)
        )
    with mpmath.workdps(35):
        total, first, second = map(moment, range(3))
    assert close(to_mpf(jets[1][0], 30), first / total, 27)
    assert close(to_mpf(jets[2][0], 30), second / total - (first / total) ** 2, 27)


LIKELIHOODS = {
    "gaussian": (0.5, lambda z: mpmath.npdf(0.5 - z), []),
    "sign": (-1, lambda z: z < 0, [0]),
    "sign(flip=0.05)": (1, lambda z: 0.95 if z > 0 else 0.05, [0]),
    "probit": (1, mpmath.ncdf, []),
    "logistic": (-1, lambda z: 1 / (1 + mpmath.exp(z)), []),
    "laplace": (0.5, lambda z: mpmath.exp(-mpmath.sqrt(2) * abs(0.5 - z)), [0.5]),
    "relu": (0, lambda z: z < 0, [0]),
    "door(width=1)": (1, lambda z: abs(z) > 1, [-1, 1]),
    "abs": (0.5, None, [-0.5, 0.5]),
}


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_output_function_gives_the_posterior_moments_of_the_signal(name):
    (y, likelihood, cuts), mean, variance = LIKELIHOODS[name], 0.3, 0.7

    def moment(k):
        def weight(z):
            return (z - mean) ** k * mpmath.npdf(z, mean, mpmath.sqrt(variance))

        return (
            mpmath.quad(lambda z: likelihood(z) * weight(z), [-12, *cuts, 12]) if likelihood else sum(map(weight, cuts))
        )

    with mpmath.workdps(18):
        total, first, second = (float(moment(k)) for k in range(3))
    g, slope = OutputFunction(*built(channel=name)[1:])(*(np.array([float(value)]) for value in (y, mean, variance)))[
        :, 0
    ]
    assert g == pytest.approx(first / total / variance, rel=1e-11)
    assert slope == pytest.approx((second / total - (first / total) ** 2 - variance) / variance**2, rel=1e-10)


@pytest.mark.parametrize("name", ["sign", "door(width=1)", "laplace", "ratings(0, 0.01)"])
def test_output_function_is_accurate_far_in_the_tails(name):
    fields, widths = (grid.ravel() for grid in np.meshgrid([-1e3, -40, -6.1, -5.9, 0.2, 35], [1e-6, 1, 1e4]))
    for index, output in enumerate(built(channel=name)[1].outputs):
        function = partition(smoothed(output.measure), omega, V, 2, False)
        rough = function(DOUBLES, built(channel=name)[2], fields, widths)
        with balls(60) as arithmetic:
            fine = function(
                arithmetic,
                built(channel=name, arithmetic=arithmetic)[2],
                arithmetic.array(fields),
                arithmetic.array(widths),
            )
        for k in (1, 2):
            assert rough[k] == pytest.approx(floats(fine[k]), rel=1e-8, abs=1e-12), (index, k)


@pytest.mark.parametrize("name", ["uniform", "laplace", "gauss-bernoulli(0.2)", "ising"])
def test_input_function_is_finite_at_extreme_fields(name):
    prior, _, constants = built(prior=name)
    fields, precisions = np.meshgrid([-1e5, -50, 0, 1e-3, 800], [1e-9, 1, 1e6])
    mean, variance = InputFunction(prior, constants)(fields * np.sqrt(precisions), precisions)
    assert np.isfinite(mean).all() and (variance >= 0).all() and (np.diff(mean, axis=1) >= 0).all()


def test_tables_meet_their_accuracy():
    rng = np.random.default_rng(0)
    prior, channel, constants = built("density(exp(-x^4))", "logistic")
    fields, widths = 4 * rng.standard_normal(40_000), rng.uniform(1, 2, 40_000)
    for function in (
        InputFunction(prior, constants).derivatives,
        OutputFunction(channel, constants).derivatives[0],
    ):
        table, exact = function(fields, widths)[:, :500], np.array(function.exact(fields[:500], widths[:500]))
        assert 0 < (np.abs(table - exact).max(axis=1) / np.abs(exact).max(axis=1)).max() < ACCURACY


@pytest.mark.parametrize("name", ALL_PRIORS)
def test_samples_have_the_priors_moments(name):
    prior, _, constants = built(prior=name)
    values = sample_prior(prior, constants, 200_000, np.random.default_rng(1))
    for k in (1, 2, 3):
        assert (
            abs(np.mean(values**k) - float(prior.moment(k).subs(constants).evalf()))
            < 1e-12 + 4.5 * np.std(values**k) / 200_000**0.5
        )


@pytest.mark.parametrize("name", ALL_CHANNELS)
def test_sampled_observations_have_the_derived_fisher_information(name):
    _, channel, constants = built(channel=name)
    rng, size = np.random.default_rng(2), 100_000
    known = 0.8**0.5 * rng.standard_normal(size)
    observed = sample_channel(channel, constants, known + 0.6**0.5 * rng.standard_normal(size), rng)
    squares = OutputFunction(channel, constants)(observed, known, np.full(size, 0.6))[0] ** 2
    (expected,) = mean_of(constants, channel_sectors(channel, None), [KAPPA[1] ** 2], 0.8, 0.6, 0.8, 0.6)
    assert abs(squares.mean() - expected) < 4.5 * squares.std() / size**0.5
