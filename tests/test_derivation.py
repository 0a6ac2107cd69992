"""The derived equations against printed formulas, and against explicit sums at finite n."""

import itertools
import shutil
import subprocess

import mpmath
import pytest
import sympy
from helpers import CHANNELS, PRIORS, at, close, gaussian_mean, number
from mpmath import mpf
from sympy import Rational, S, log, pi, sqrt, tanh

import replica
from replica import GaussianAverage, H, Model
from symbolic.algebra.symbols import A, Q, h, lam, m, n, p, q, r, s, z
from symbolic.theory import replicas

alpha = sympy.Symbol("alpha", positive=True)
OVERLAPS = {"m": Rational(3, 10), "q": Rational(2, 5), "Q": Rational(9, 10), "lam": Rational(6, 5)}
CONJUGATES = {"h": Rational(1, 10), "r": Rational(3, 20), "A": Rational(7, 10)}


def same(first, second):
    return sympy.simplify(first - second) == 0


def test_ising_with_gaussian_noise():
    found = Model("ising", "gaussian", "p").derive()
    assert found["M"] == GaussianAverage(tanh(r + sqrt(r) * z), z)
    assert found["psi"] == GaussianAverage(log(sympy.cosh(r + sqrt(r) * z)), z) - r / 2
    assert same(found["G"], 1 / (1 / lam**2 + 1 - s))
    assert same(found["r"], alpha * lam**2 * m ** (p - 1) / (1 + lam**2 * (1 - m**p)))
    expected = found["psi"] - r * m / 2 - alpha / (2 * p) * log(1 + lam**2 * (1 - m**p))
    assert not sympy.expand(found["free_entropy"] - expected).has(m, r)
    assert "∫Dz [tanh(r + √r z)]" in repr(found)


def test_gaussian_with_gaussian_noise():
    found = Model("gaussian", "gaussian", "p").derive()
    gain = alpha * lam**2 * m ** (p - 1)
    assert same(found["map"], gain / (1 + lam**2 * (1 - m**p) + gain))
    expected = (m + log(1 - m)) / 2 - alpha / (2 * p) * log(1 + lam**2 * (1 - m**p))
    assert same((found["free_entropy"].subs(r, m / (1 - m)) - expected).diff(m), 0)


def test_mixed_model():
    found = Model("gaussian", "gaussian", [2, 3]).derive()
    a, b = sympy.symbols("alpha1 alpha2", positive=True)
    assert same(found["r"], a * m / (1 / lam**2 + 1 - m**2) + b * m**2 / (1 / lam**2 + 1 - m**3))
    assert same(found["slope_at_zero"], a * lam**2 / (1 + lam**2))


def test_sign_channel_at_thirty_digits():
    found = Model("gaussian", "sign", 2).derive()
    assert not found["G"].has(lam)
    assert found["slope_at_zero"] == 2 * alpha / pi
    ratio = mpmath.sqrt(mpf(3) / 7)
    gain = 2 / mpf("0.7") * gaussian_mean(lambda t: mpmath.npdf(ratio * t) ** 2 / mpmath.ncdf(-ratio * t))
    entropy = 2 * gaussian_mean(lambda t: mpmath.ncdf(ratio * t) * mpmath.log(mpmath.ncdf(ratio * t)))
    assert close(number(found["G"], s="3/10"), gain, 30)
    assert close(number(found["Psi"], s="3/10"), entropy, 30)


def test_general_saddle_point_and_replicon():
    found = Model("gaussian", "gaussian", "p", student_channel="gaussian(variance=2)").derive()
    chi, m_hat, q_hat = found["chi"], found["m_hat"], found["q_hat"]
    gain = alpha * lam**2
    assert same(found["rs_h"], gain * m ** (p - 1) * m_hat)
    assert same(found["rs_r"], gain * q ** (p - 1) * q_hat)
    assert same(found["rs_A"], gain * (q ** (p - 1) * chi + (Q ** (p - 1) - q ** (p - 1)) * (chi - q_hat)))
    bracket = (p - 1) * q ** (p - 2) * q_hat + lam**2 * p * q ** (2 * p - 2) * chi**2
    assert same(found["replicon"], gain * bracket / (1 + A) ** 2)


def test_two_species():
    found = Model("gaussian", bipartite=True).derive()
    values = {"alpha1": 3, "alpha2": 5, "m_1": "1/3", "m_2": "1/7", "lam": 2}
    gain = 1 / (S(1) / 4 + 1 - S(1) / 21)
    assert (at(found["r_1"], **values), at(found["r_2"], **values)) == (3 * gain / 7, 5 * gain / 3)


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
    found, small = Model(prior, channel).derive(), Rational(1, 10**12)
    values = {**OVERLAPS, **CONJUGATES, "alpha": 3}
    replicated = found["entropic"] + alpha / 2 * found["interaction"]
    assert close(number(replicated / n, n=small, **values), number(found["rs_free_entropy"], **values), 10)


@pytest.mark.parametrize(
    ("prior", "channel"), [("sparse-ising(0.3)", "probit"), ("gauss-bernoulli(0.2)", "sign(flip=0.05)")]
)
def test_written_equations_hold_at_the_solvers_solution(prior, channel):
    model = Model(prior, channel, alpha=4, lam=2)
    solution, found = model.solve(digits=25)[-1], model.derive()
    values = {"alpha": 4, "lam": 2, "flip": "1/20", "rho": "3/10" if "ising" in prior else "1/5"}
    values.update(m=Rational(str(solution.m)), r=Rational(str(solution.r)))
    assert close(number(found["M"], 22, **values), solution.m, 18)
    assert close(number(found["r"], 22, **values), solution.r, 18)


def test_gaussian_average_is_an_expression():
    average = GaussianAverage(tanh(r + sqrt(r) * z), z)
    assert average.free_symbols == {r}
    assert average.series(r, 0, 4).removeO() == r - r**2 + 5 * r**3 / 3
    slope = gaussian_mean(lambda t: mpmath.sech(1 + t) ** 4)
    assert close(number(average.diff(r), r=1), slope, 28)
    assert sympy.latex(average).startswith(r"\int\!\mathcal{D}z")
    assert GaussianAverage(z**4 + h * z**2, z).doit() == 3 + h
    assert close(number(H(S(30))), mpmath.ncdf(-30), 30)


def test_a_prior_defined_here_needs_nothing_else():
    prior = replica.Prior.discrete({-3 / sqrt(5): 1, -1 / sqrt(5): 1, 1 / sqrt(5): 1, 3 / sqrt(5): 1})
    model = Model(prior, "gaussian", 2, alpha=3, lam=1)
    solution, levels = model.solve(digits=20)[-1], [k / mpmath.sqrt(5) for k in (-3, -1, 1, 3)]

    def mean(field):
        weights = [mpmath.exp(field * x - solution.r * x**2 / 2) for x in levels]
        return mpmath.fdot(weights, levels) / sum(weights)

    with mpmath.workdps(25):
        overlap = (
            sum(
                x * gaussian_mean(lambda t, x=x: mean(solution.r * x + mpmath.sqrt(solution.r) * t)) for x in levels[2:]
            )
            / 2
        )
    assert close(solution.m, overlap, 19)
    assert close(solution.r, 3 * solution.m / (2 - solution.m**2), 19)
    assert model.derive()["Z_in"].count(sympy.cosh) == 2


def test_json_reads_back_with_plain_sympy(run_json):
    expressions = run_json("derive", "--prior", "gaussian", "--channel", "sign")["expressions"]
    read = {name: sympy.sympify(text) for name, text in expressions.items()}
    assert read["slope_at_zero"] == 2 * sympy.Symbol("alpha") / pi
    assert sympy.Symbol("Q") in read["rs_A"].free_symbols
    assert close(number(read["G"], 15, s=0), 2 / mpmath.pi, 12)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize(
    "settings",
    [
        {"prior": "gauss-bernoulli(ρ=0.2)", "channel": "sign,laplace", "p": "2,3"},
        {"prior": "density(exp(-|x|^β_1), β_1=3/2)", "channel": "relu"},
        {
            "species": [{"name": r"\input{/x} $%&#_^~ é", "prior": "uniform", "student_prior": "ising"}],
            "interactions": [{"channel": "gaussian"}],
        },
    ],
)
def test_latex_compiles(tmp_path, settings):
    text = Model(**settings).derive().to_latex(tmp_path / "derivation.tex")
    assert r"\input" not in text
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "derivation.tex"],
        cwd=tmp_path,
        capture_output=True,
    )
    assert done.returncode == 0, done.stdout[-1500:]


@pytest.mark.parametrize(("prior", "channel"), list(itertools.zip_longest(PRIORS, CHANNELS, fillvalue="ising")))
def test_every_entry_of_the_catalogue_prints_in_every_format(prior, channel):
    found = Model(prior, channel).derive()
    assert "Stability of a solution" in repr(found) and found.to_latex().endswith("\\end{document}\n")
    assert set(found.to_dict()["expressions"]) == set(found)


def test_a_ratio_of_integrals_is_typeset_as_one():
    first, second = (sympy.Integral(sympy.exp(-(z**k)), (z, 0, 1)) for k in (3, 4))
    assert replica.as_latex(first / second).startswith(r"\frac{1}{\int") and "- \\int" not in replica.as_latex(
        1 / second
    )


def test_a_mean_that_only_looks_like_it_is_not_zero():
    model = Model("discrete(sqrt((1-a)/a):a, -sqrt(a/(1-a)):1-a, a=0.1)")
    assert model.derive()["slope_at_zero"] == Model().derive()["slope_at_zero"]
