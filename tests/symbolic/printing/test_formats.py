"""Derivations as text, LaTeX and JSON."""

import itertools
import shutil
import subprocess

import mpmath
import pytest
import sympy
from helpers import CHANNELS, PRIORS, close, number
from sympy import pi

import replica
from replica import Model
from symbolic.algebra.symbols import z


def test_json_reads_back_with_plain_sympy(run_json):
    expressions = run_json("derive", "--prior", "gaussian", "--channel", "sign")["expressions"]
    read = {name: sympy.sympify(text) for name, text in expressions.items()}
    assert read["slope_at_zero"] == 2 * sympy.Symbol("alpha") / pi
    assert sympy.Symbol("Q") in read["rs_A"].free_symbols
    assert close(number(read["G"], 15, s=0), 2 / mpmath.pi, 12)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize(
    "settings",
    [
        {"prior": "gauss-bernoulli(ρ=0.2)", "channel": "sign,laplace", "p": "2,3"},
        {"prior": "gaussian", "channel": "sign", "p": 3},
        {"prior": "sparse-ising(rho=0.3)", "channel": "ratings(-1, 0, 1, noise=0.5)", "bipartite": True},
        {"prior": "laplace", "channel": "gaussian(variance=2)", "student_channel": "gaussian(variance=3)", "p": "p"},
        {"prior": "density(exp(-|x|^β_1), β_1=3/2)", "channel": "relu"},
        {"prior": "gauss-bernoulli(0.1)", "p": 1, "loss": "huber(1)", "penalty": "lasso(1)"},
        {
            "species": [{"name": r"\input{/x} $%&#_^~ é", "prior": "uniform", "student_prior": "ising"}],
            "interactions": [{"channel": "gaussian"}],
        },
    ],
)
def test_latex_compiles_and_fits_the_page_unshrunk(tmp_path, settings):
    text = Model(**settings).derive().to_latex(tmp_path / "derivation.tex")
    assert r"\input" not in text and "resizebox" not in text and "variance_" not in text
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "derivation.tex"],
        cwd=tmp_path,
        capture_output=True,
    )
    assert done.returncode == 0 and b"Overfull" not in done.stdout, done.stdout[-1500:]


@pytest.mark.slow
@pytest.mark.parametrize(("prior", "channel"), list(itertools.zip_longest(PRIORS, CHANNELS, fillvalue="ising")))
def test_every_entry_of_the_catalogue_prints_in_every_format(prior, channel):
    derivation = Model(prior, channel).derive()
    assert "Stability of a solution" in repr(derivation) and derivation.to_latex().endswith("\\end{document}\n")
    assert set(derivation.to_dict()["expressions"]) == set(derivation)


def test_a_ratio_of_integrals_is_typeset_as_one():
    first, second = (sympy.Integral(sympy.exp(-(z**k)), (z, 0, 1)) for k in (3, 4))
    assert replica.as_latex(first / second) == rf"\frac{{{replica.as_latex(first)}}}{{{replica.as_latex(second)}}}"
