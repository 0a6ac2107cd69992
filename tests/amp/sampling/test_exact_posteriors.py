"""The sampler against posteriors that are small enough to sum, with each likelihood written out here."""

import itertools

import numpy as np
import pytest
from scipy.special import expit, ndtr

from amp.algorithms.problem import Problem
from amp.running.chain_runs import _chains
from replica import InputError, Model


def gaussian(y, z):
    return np.exp(-((y - z) ** 2) / 2)


def chain_of(model, instance, init="informative"):
    options = model.infer(instance, algorithm="mc", init=init, steps=1).options
    return _chains(Problem(model._bound(None, None, {})[0].resolved(), instance), options, np.random.default_rng(0))[0]


def enumerated(instance, lam, atoms, likelihood):
    """Every state, and its posterior weight."""
    states = np.array(list(itertools.product(atoms, repeat=instance.teacher.size)))
    weights = np.prod(sum(weight * (states == place) for place, weight in atoms.items()), axis=1, dtype=float)
    for group in instance.observed:
        terms = states.reshape(-1, *instance.teacher.shape)[:, group.edges].prod(axis=2) * group.factors(instance.rank)
        weights *= likelihood(group.values, lam / np.sqrt(instance.rank) * terms.sum(axis=2)).prod(axis=1)
    return states, weights / weights.sum()


ISING = {-1: 1, 1: 1}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "n", "spreading", "atoms", "likelihood"),
    [
        (Model(alpha=1.5, lam=0.7), 6, "none", ISING, gaussian),
        (Model(p=[2, 3], alpha=[1, 1.5], lam=0.7), 6, "random", ISING, gaussian),
        (Model(bipartite=True, alpha=[2, 1], lam=0.7), 2, "random", ISING, gaussian),
        # Signals of exactly 0 are common here, and count as positive.
        (
            Model(channel="sign(flip=0.2)", alpha=1.5, lam=1),
            6,
            "random",
            ISING,
            lambda y, z: 1 + 3 * ((z >= 0) == (y > 0)),
        ),
        (
            Model(student_prior="discrete(-1:1, 0:2, 1:1)", student_channel="gaussian(2)", alpha=1.5, lam=2),
            4,
            "none",
            {-1: 1, 0: 2, 1: 1},
            lambda y, z: gaussian(y, z) ** 0.5,
        ),
    ],
    ids=["plain", "mixed", "species", "sign", "mismatch"],
)
def test_a_tiny_ising_system_against_enumeration(model, n, spreading, atoms, likelihood):
    instance = model.instance(n=n, rank=2, spreading=spreading)
    states, weights = enumerated(instance, float(model.settings["lambda"]), atoms, likelihood)
    chain = chain_of(model, instance)
    samples = np.array([(chain.sweep(), chain.state.flatten())[1] for _ in range(12_000)])
    exact = states.T @ (weights[:, None] * states)
    assert np.abs(exact - np.diag(np.diag(exact))).max() > 0.25
    assert samples.T @ samples / len(samples) == pytest.approx(exact, abs=0.06)


def test_reported_overlaps_and_errors_against_enumeration():
    model = Model(p=3, alpha=2, lam=0.7)
    instance = model.instance(n=6, rank=2)
    states, weights = enumerated(instance, 0.7, ISING, gaussian)
    mean, run = weights @ states, model.infer(instance, algorithm="mc", steps=6000, tolerance=0)
    assert run.mean.ravel() == pytest.approx(mean, abs=0.08)
    for name, exact in {"m": np.mean(mean * instance.teacher.ravel()), "q": np.mean(mean**2)}.items():
        assert abs(run.averages[name] - exact) < 3.5 * run.errors[name] < 0.04


GRID = np.linspace(-12, 12, 24_000)
ROOT = np.sqrt(2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "channel", "density", "at_zero", "likelihood"),
    [
        (
            "density(exp(-(x-1)^2))",
            "additive(exp(-(w-1)^2))",
            np.exp(-((GRID - 1) ** 2)),
            0,
            lambda y, z: np.exp(-((y - z - 1) ** 2)),
        ),
        (
            "gauss-bernoulli(0.25)",
            "laplace",
            0.25 * gaussian(GRID / 2, 0) / np.sqrt(8 * np.pi),
            0.75,
            lambda y, z: np.exp(-ROOT * abs(y - z)),
        ),
        ("laplace", "probit", np.exp(-ROOT * abs(GRID)), 0, lambda y, z: ndtr(y * z)),
        ("uniform", "logistic", abs(GRID) < 3**0.5, 0, lambda y, z: expit(y * z)),
        (
            "density(exp(-x^4))",
            "additive(2+w, -2, 1)",
            np.exp(-(GRID**4)),
            0,
            lambda y, z: (2 + y - z) * (abs(y - z + 0.5) < 1.5),
        ),
        (
            "gaussian",
            "ratings(-1, 1, noise=0.25)",
            gaussian(GRID, 0),
            0,
            lambda y, z: (
                ndtr(2 * (np.choose(y.astype(int) - 1, [-1, 1, np.inf]) - z))
                - ndtr(2 * (np.choose(y.astype(int) - 1, [-np.inf, -1, 1]) - z))
            ),
        ),
        (
            "gaussian",
            "deterministic(max(z, 0), 1)",
            gaussian(GRID, 0),
            0,
            lambda y, z: np.where(y > 0, gaussian(y, z), ndtr(-z)),
        ),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_single_components_against_quadrature(prior, channel, density, at_zero, likelihood):
    """At p = 1 and M = 1 each vector has a posterior of its own, on a line."""
    model = Model(prior, channel, p=1, alpha=3, lam=1)
    instance = model.instance(n=60, rank=1)
    (group,), places = instance.observed, np.append(GRID, 0)
    chances = likelihood(group.values[:, None], group.factors(1) * places).reshape(60, 3, -1).prod(axis=1)
    weights = chances * np.append(density * (GRID[1] - GRID[0]), at_zero)
    mean, second = (weights @ places**k / weights.sum(axis=1) for k in (1, 2))
    run = model.infer(instance, algorithm="mc", init="random", steps=2000, tolerance=0)
    assert np.abs(run.mean[:, 0] - mean).mean() < 0.04
    # Among seeds this scatters by up to 2.5%.
    assert run.variance.mean() == pytest.approx(np.mean(second - mean**2), rel=0.07)


@pytest.mark.parametrize(
    "model",
    [
        Model("gaussian", ["gaussian", "gaussian(2)"], p=[1, 3], alpha=[1, 2], lam=1.5),
        Model("gauss-bernoulli(0.5)", ["probit", "laplace"], p=[2, 3], alpha=[1, 2], lam=1.5),
        Model(["laplace", "uniform"], "sign", bipartite=True, alpha=[2, 1]),
        Model(alpha=2, lam=1),
    ],
    ids=repr,
)
def test_backends_and_thread_counts_give_one_chain(model, monkeypatch):
    instance = model.instance(n=60, rank=19)
    reference, fast = (
        model.infer(instance, algorithm="mc", init="uninformative", steps=3, backend=backend)
        for backend in ("numpy", "numba")
    )
    assert fast.mean == pytest.approx(reference.mean, abs=1e-9) and fast.variance.mean() > 0.1
    monkeypatch.setattr("amp.compiled.kernel_cache._LEAST_THREADED_PRODUCTS", 0)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    assert (model.infer(instance, algorithm="mc", init="uninformative", steps=3).mean == fast.mean).all()


def test_no_derived_function_is_used(monkeypatch):
    model = Model("laplace", "probit", alpha=2, lam=1)
    instance = model.instance(n=40, rank=4)
    monkeypatch.setattr("numerics.scalar.denoisers.partition", None)
    assert model.infer(instance, algorithm="mc", steps=2).history["q"].shape == (3, 1)
    with pytest.raises(TypeError):
        model.infer(instance, steps=2)


@pytest.mark.parametrize(
    "settings",
    [{"channel": "abs"}, {"channel": "relu"}, {"lam": "inf"}, {"prior": "ising", "channel": "sign"}],
    ids=str,
)
def test_models_that_would_freeze_a_chain_are_refused(settings):
    with pytest.raises(InputError, match="let none move; add noise"):
        Model("gaussian", alpha=2, lam=1).at(**settings).amp(algorithm="mc", n=40, rank=4)
