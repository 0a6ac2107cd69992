"""The replicated terms against explicit sums at finite n."""

import itertools

import mpmath
import pytest
import sympy
from helpers import at, close, number
from sympy import Rational, S, log, pi, sqrt

from replica import Model
from symbolic.algebra.symbols import n
from symbolic.ansatz import replicas

alpha = sympy.Symbol("alpha", positive=True)
OVERLAPS = {"m": Rational(3, 10), "q": Rational(2, 5), "Q": Rational(9, 10), "lam": Rational(6, 5)}


CONJUGATES = {"h": Rational(1, 10), "r": Rational(3, 20), "A": Rational(7, 10)}


@pytest.mark.parametrize("count", [1, 2, 3])
class TestFiniteN:
    @staticmethod
    def matrices(count):
        return at(replicas.overlaps(S.One).explicit(count), **OVERLAPS), at(
            replicas.CONJUGATES.explicit(count), **CONJUGATES
        )

    def entropic(self, prior, count):
        overlaps, conjugates = self.matrices(count)
        derived = number(Model(prior).derive()["entropic"], n=count, **OVERLAPS, **CONJUGATES)
        return derived + number((overlaps * conjugates).trace() / 2), conjugates

    @pytest.mark.parametrize(
        ("prior", "atoms"),
        [("ising", {1: S.Half, -1: S.Half}), ("discrete(-1/2:4/5, 2:1/5)", {-S.Half: S(4) / 5, 2: S(1) / 5})],
    )
    def test_entropic_term_is_the_sum_over_replicas(self, count, prior, atoms):
        derived, conjugates = self.entropic(prior, count)
        total = sum(
            sympy.prod(atoms[value] for value in values)
            * sympy.exp((sympy.Matrix([values]) * conjugates).dot(values) / 2)
            for values in itertools.product(atoms, repeat=count + 1)
        )
        assert close(derived, number(log(total)), 28)

    def test_entropic_term_is_a_determinant(self, count):
        derived, conjugates = self.entropic("gaussian", count)
        assert close(derived, number(-log((sympy.eye(count + 1) - conjugates).det()) / 2), 28)

    def covariance(self, count):
        return OVERLAPS["lam"] ** 2 * self.matrices(count)[0].applyfunc(lambda entry: entry**2)

    def test_gaussian_interaction_is_a_determinant(self, count):
        # ∫dy of the density of n + 1 noisy signals that all equal y.
        noisy = self.covariance(count) + sympy.eye(count + 1)
        expected = -log((2 * pi) ** count * noisy.det() * sum(noisy.inv())) / 2
        assert close(number(Model().derive()["interaction"], n=count, **OVERLAPS), number(expected), 28)

    def test_sign_interaction_is_an_orthant_probability(self, count):
        covariance = self.covariance(count)
        derived = mpmath.exp(number(Model(channel="sign").derive()["interaction"], n=count, **OVERLAPS))
        if count == 3:
            from scipy.stats import multivariate_normal

            chance = multivariate_normal(cov=sympy.matrix2numpy(covariance, float), seed=0).cdf([0] * 4)
            assert abs(derived - 2 * chance) < 1e-4
            return
        pairs = itertools.combinations(range(count + 1), 2)
        angles = sum(sympy.asin(covariance[a, b] / sqrt(covariance[a, a] * covariance[b, b])) for a, b in pairs)
        assert close(derived, number(2 * (S.Half ** (count + 1) + angles / (2**count * pi))), 28)


@pytest.mark.parametrize(("prior", "channel"), [("ising", "gaussian"), ("gaussian", "sign")])
def test_free_energy_is_the_slope_at_no_replicas(prior, channel):
    derivation, small = Model(prior, channel).derive(), Rational(1, 10**12)
    values = {**OVERLAPS, **CONJUGATES, "alpha": 3}
    replicated = derivation["entropic"] + alpha / 2 * derivation["interaction"]
    assert close(number(replicated / n, n=small, **values), number(derivation["rs_free_entropy"], **values), 10)
