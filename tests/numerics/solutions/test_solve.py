import random
from decimal import Decimal
from fractions import Fraction

import flint
import mpmath
import numpy as np
import pytest
from helpers import CASES, case_id, close, flags, gaussian_mean
from mpmath import mpf

from numerics.compile.constants import Constants
from numerics.definitions.sampling import sample_channel, sample_prior
from numerics.definitions.tails import valid_terms
from numerics.methods.arithmetic import DOUBLES
from numerics.scalar.denoisers import InputFunction, OutputFunction
from replica import Model, NoAnswerError
from symbolic.ansatz.selection import _equations
from symbolic.averages import scalar_problems
from symbolic.models import measure

FOLD = "2.34480585551758612346906699935"


@pytest.mark.parametrize("case", [case for case in CASES if "solutions" in case], ids=case_id)
def test_reference_solutions(run_json, case):
    zero, *magnetized = run_json("solve", *flags(case), "--digits", 30)["solutions"]
    assert (zero["m"], zero["free_energy"]) == ("0", "0")
    assert len(magnetized) == len(case["solutions"])
    for solution, expected in zip(magnetized, case["solutions"], strict=True):
        assert all(close(solution[name], expected[name], 30) for name in ("m", "mmse", "free_energy"))
        assert solution["stable"] == expected["stable"]
    best = min((entry for entry in (zero, *magnetized) if entry["stable"]), key=lambda entry: mpf(entry["free_energy"]))
    assert [entry for entry in (zero, *magnetized) if entry["dominant"]] == [best]


def gaussian_root(alpha, lam):
    return alpha / mpf(2) - mpmath.sqrt((alpha - 2) ** 2 + 4 / mpf(lam) ** 2) / 2


@pytest.mark.parametrize("prior", ["ising", "gaussian", "gauss-bernoulli(0.5)"])
def test_at_and_beside_the_instability(prior):
    model = Model(prior, alpha=2)
    for lam in ("1", "1 - 1e-20"):
        (only,) = model.solve(lam=lam)
        assert only.m == 0 and only.stable and only.dominant
    zero, tiny = model.solve(lam="1 + 1e-20")
    assert not zero.stable and tiny.stable and tiny.dominant
    # For any symmetric prior m = δλ and f = -δλ³/12 to leading order.
    assert close(tiny.m, "1e-20", 15) and close(tiny.free_energy, -mpf("1e-60") / 12, 15)


def test_a_skewed_prior_is_unstable_at_its_instability():
    zero, high = Model("discrete(-1/3:9/10, 3:1/10)").solve(alpha=2, lam=1)
    assert not zero.stable and high.stable


def test_beside_a_spinodal():
    model = Model(alpha="1.6")
    assert [s.stable for s in model.solve(lam=f"{FOLD} + 1e-12")] == [False, True]
    _, low, middle, high = model.solve(lam=f"{FOLD} - 1e-12", digits=25)
    assert (low.stable, middle.stable, high.stable) == (True, False, True)
    assert 0 < middle.m - low.m < 1e-6
    for solution in (low, middle):
        strength = mpf("1.6") * solution.m / ((mpf(FOLD) - mpf("1e-12")) ** -2 + 1 - solution.m**2)
        with mpmath.workdps(32):
            assert close(gaussian_mean(lambda z, r=strength: mpmath.tanh(r + mpmath.sqrt(r) * z)), solution.m, 24)


def test_exactly_at_a_spinodal_the_pair_is_listed_once():
    solutions = Model("gaussian", p=3).solve(alpha=4, lam="sqrt(27/5)")
    assert len(solutions) == 2 and close(solutions[1].m, mpf(2) / 3, 15) and not solutions[1].stable
    assert "merge" in solutions.notes[0]


def test_large_lambda():
    assert close(Model("gaussian").solve(alpha=3, lam=1000, digits=30)[-1].mmse, 1 - gaussian_root(3, 1000), 30)
    solution, strength = Model().solve(alpha=2, lam=1000, digits=20)[-1], mpf(2_000_000)
    tail = mpmath.quad(lambda b: mpmath.npdf(b, 0, mpmath.sqrt(strength)) * mpmath.sech(b), [-90, -10, 0, 10, 90])
    assert close(solution.mmse, mpmath.exp(-strength / 2) * tail, 20)
    assert close(solution.test_mse, 2e6 * solution.mmse, 19)


def test_large_p():
    solutions = Model("gaussian", p=50).solve(alpha=200, lam=3, digits=30)
    assert [s.stable for s in solutions] == [True, False, True]
    for solution in solutions[1:]:
        root = mpmath.findroot(lambda m: 1 / (1 - m) - 200 * m**48 / (mpf(1) / 9 + 1 - m**50), solution.m)
        assert close(solution.m, root, 30)
    # The Ising state with m near 1 has the free energy of the code limit.
    assert close(Model(p=50).solve(alpha=100, lam=2).dominant.free_energy, mpmath.log(2) - mpmath.log(5), 15)


@pytest.mark.parametrize(
    ("alpha", "overlaps", "stable"),
    [
        ("0.5", [0, 1], [True, False]),
        ("1.5", [0, 0.5, 1], [False, True, False]),
        (2, [0, 1], [False, True]),
        (3, [0, 1], [False, True]),
    ],
)
def test_infinite_lambda(alpha, overlaps, stable):
    solutions = Model("gaussian").solve(alpha=alpha, lam="inf")
    assert [float(s.m) for s in solutions] == pytest.approx(overlaps, abs=1e-15)
    assert [s.stable for s in solutions] == stable == [s.dominant for s in solutions]


def test_a_thousand_digits():
    with mpmath.workdps(1020):
        assert close(Model("gaussian").solve(alpha="1.6", lam=2, digits=1000)[-1].m, gaussian_root(mpf("1.6"), 2), 1000)


@pytest.mark.parametrize(
    ("prior", "channel", "expected"),
    [("uniform", "gaussian", "0.35833188773811"), ("gaussian", "laplace", "0.34487184387349")],
)
def test_published_values_of_other_definitions(prior, channel, expected):
    assert close(Model(prior, channel).solve(alpha=2, lam="1.5")[-1].m, expected, 14)


@pytest.fixture
def through_quadrature(monkeypatch):
    """Call it to stop recognizing Gaussians, so that their integrals are done numerically."""

    def forget():
        scalar_problems.prior_sectors.cache_clear()
        scalar_problems.channel_sectors.cache_clear()
        _equations.cache_clear()

    def force():
        monkeypatch.setattr(measure, "_closed_log", lambda *_: None)
        forget()

    yield force
    forget()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "channel", "alpha", "lam"),
    [
        ("density(exp(-x^2/2))", "additive(exp(-w^2/2))", "1.6", 2),
        ("density(exp(-(x-5)^2/0.0002) + exp(-(x+5)^2/0.0002))", "gaussian(variance=1)", 3, "0.03"),
    ],
)
def test_quadrature_matches_closed_forms_to_25_digits(through_quadrature, prior, channel, alpha, lam):
    closed = Model(prior, channel).solve(alpha=alpha, lam=lam, digits=30)
    through_quadrature()
    model = Model(prior, channel)
    assert (
        scalar_problems.prior_sectors(model._shape.species[0].prior, None)[0].teacher.components[0].variable is not None
    )
    numerical = model.solve(alpha=alpha, lam=lam, digits=25)
    assert len(numerical) == len(closed) == 2
    assert all(
        close(getattr(numerical[1], name), getattr(closed[1], name), 25) for name in ("m", "mmse", "free_energy")
    )


def test_a_narrow_distant_peak_is_found_inside_one_formula():
    # The peak at 40 holds little mass and most of the variance.
    prior = "density(exp(-x^2) + 1/(1 + (1000(|x| - 40))^2)^4)"
    peak = (
        2
        * mpmath.quad(lambda t: (40 + t / 1000) ** 2 / (1 + t * t) ** 4, [-40000, -100, -1, 0, 1, 100, mpmath.inf])
        / 1000
    )
    mass = 2 * mpmath.quad(lambda t: 1 / (1 + t * t) ** 4, [-40000, -100, -1, 0, 1, 100, mpmath.inf]) / 1000
    second = (mpmath.sqrt(mpmath.pi) / 2 + peak) / (mpmath.sqrt(mpmath.pi) + mass)
    assert close(Model(prior).evolve(alpha=1, lam=1, steps=0).Q[0], second, 15)


def test_a_variance_other_than_one_is_carried_through():
    unit = Model("ising").solve(alpha=3, lam=1, digits=25)[-1]
    scaled = Model("discrete(-2:1, 2:1)").solve(alpha=3, lam="1/4", digits=25)[-1]
    assert close(scaled.m, 4 * unit.m, 24) and close(scaled.free_energy, unit.free_energy, 24)


def test_a_prior_with_a_mean_at_p_1():
    # For a Gaussian prior the mean changes nothing but the overlap.
    centred, shifted = (
        Model(prior, p=1).solve(alpha=2, lam=1)[0] for prior in ("gaussian", "density(exp(-(x-1)^2/2))")
    )
    assert close(shifted.mmse, centred.mmse, 15) and close(shifted.m, centred.m + 1, 15)


@pytest.mark.parametrize(
    ("channel", "same"),
    [
        ("binary(Phi(z))", "probit"),
        ("binary((1 + erf(z/sqrt(2)))/2)", "probit"),
        ("ratings(0)", "sign"),
        ("binary((1 + tanh(z/2))/2)", "logistic"),
        ("deterministic(3z + 1)", "deterministic(z)"),
        ("additive(laplace)", "laplace"),
    ],
)
def test_one_channel_written_in_two_ways(channel, same):
    first, second = (
        Model("gaussian", name).solve(alpha="1.8" if "det" in name else 5, lam=2, digits=10)[1]
        for name in (channel, same)
    )
    assert close(first.m, second.m, 10) and close(first.free_energy, second.free_energy, 10)


def test_numbers_are_exact_however_they_are_given():
    forms = ["1.6", 1.6, "8/5", Fraction(8, 5), Decimal("1.6"), np.float64(1.6), "16e-1"]
    assert len({Model("gaussian").solve(alpha=alpha, lam=2, digits=40)[-1].m for alpha in forms}) == 1


def test_no_global_state_changes():
    before = mpmath.mp.prec, flint.ctx.prec, random.getstate(), np.random.get_state()[1].tolist(), np.geterr()
    model = Model(alpha=2, lam=2)
    (
        model.solve(digits=40),
        model.transitions(),
        model.amp(n=60, rank=4, steps=2, instances=1, backend="numpy"),
    )
    assert before == (
        mpmath.mp.prec,
        flint.ctx.prec,
        random.getstate(),
        np.random.get_state()[1].tolist(),
        np.geterr(),
    )


def test_digits_that_cannot_be_had_are_refused(monkeypatch):
    monkeypatch.setattr("numerics.integration.error_sizes._error_ball", lambda _: flint.arb(0, 1e-12))
    with pytest.raises(NoAnswerError, match="could be confirmed"):
        Model().solve(alpha=2, lam=2, digits=30)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "channel", "lam"),
    [
        ("gaussian", "logistic", 30),
        ("density(1/sqrt(1 - x^2), -1, 1)", "gaussian", 2),
        ("ising", "additive(1/(1 + w^2))", 2),
    ],
    ids=["wide kernel", "singular edges", "heavy tails"],
)
def test_hard_integrands_give_a_fixed_point_of_the_message_passing_functions(prior, channel, lam):
    model = Model(prior, channel, alpha=3, lam=lam)
    overlap, spec = float(model.solve(digits=4).dominant.m), model._bound(None, None, {})[0].resolved()
    (species,), (interaction,), rng = spec.species, spec.interactions, np.random.default_rng(0)
    constants, size = Constants.exact(DOUBLES, spec.values()), 30_000
    variance = np.full(size, lam**2 * (float(species.prior.second_moment.evalf()) ** 2 - overlap**2))
    known = lam * overlap * rng.standard_normal(size)
    y = np.clip(
        sample_channel(interaction.channel, constants, known + variance**0.5 * rng.standard_normal(size), rng),
        -300,
        300,
    )
    strength = (
        3 * lam**2 * overlap * np.mean(OutputFunction(interaction.channel, constants)(y, known, variance)[0] ** 2)
    )
    field = strength * sample_prior(species.prior, constants, size, rng) + strength**0.5 * rng.standard_normal(size)
    assert np.mean(InputFunction(species.prior, constants)(field, np.full(size, strength))[0] ** 2) == pytest.approx(
        overlap, rel=0.03
    )


def test_power_law_tails_limit_the_series():
    specs = [Model(f"density(1/(1 + x^2)^{power})")._shape for power in (2, 3, 4, 5)]
    assert [valid_terms(spec) for spec in specs] == [0, 1, 2, 3]
    with pytest.raises(NoAnswerError, match="fourth moment"):
        Model("density(1/(1 + x^2)^2)").solve(alpha=2, lam=2)


@pytest.mark.parametrize(
    ("prior", "channel"), [("density(exp(-x^4))", "gaussian"), ("gaussian", "additive(exp(-w^4))")]
)
def test_light_tails_far_from_the_kernel(prior, channel):
    # The weight's peak then lies many deviations from the kernel's. State evolution must stay at the solution.
    model = Model(prior, channel, alpha=4, lam=4)
    overlap = model.solve().dominant.m
    assert overlap > 0 and close(model.evolve(m0=overlap, steps=1, digits=10).m[1], overlap, 10)


@pytest.mark.parametrize("lam", ["1.744148", "1.744157"])
def test_three_solutions_close_to_the_cusp(lam):
    """The spinodals are at λ = 1.7441459 and 1.7441593, and between them the roots lie very close together."""
    solutions = Model().solve(alpha="1.918", lam=lam, digits=6)
    assert [solution.stable for solution in solutions] == [False, True, False, True]
