"""The derived message passing, lambdified, against the algorithms in amp."""

import numpy as np
import pytest
import sympy

from amp.algorithms import kernels
from amp.algorithms.gamp import Gamp
from amp.algorithms.problem import Problem
from amp.algorithms.rbp import Rbp
from replica import InputError, Model

# The number of vectors is small, since the derived and the coded steps must agree on any instance.
SIZE = 24
# The rank can be small too, since both steps are truncated at the same order in ε.
RANK = 6
# λ differs from 1, so that a wrong power of it shows.
STRENGTH = 1.5


def evaluated(expression, values):
    symbols = list(expression.free_symbols)
    return sympy.lambdify(symbols, expression)(*(values[symbol.name] for symbol in symbols))


def by_slot(first, **arrays):
    """Arrays [slot, observation, component] under their symbols' names, with the receiver first."""
    return {
        f"{name}_{j + 1}": values
        for name, slots in arrays.items()
        for j, values in enumerate(np.roll(slots, -first, 0))
    }


class Derived:
    """One instance, and steps made of nothing but derived expressions."""

    def __init__(self, p):
        model = Model("gaussian", "probit", p=p, alpha=2, lam=STRENGTH)
        instance = model.instance(n=SIZE, rank=RANK)
        self.terms, self.scalar = model.derive_message_passing(), model.derive()
        self.problem, (group,) = Problem(model._bound(None, None, {})[0].resolved(), instance), instance.observed
        self.slots = group.edges.T
        self.known = {"epsilon": STRENGTH / np.sqrt(RANK), "F": group.factors(RANK), "y": group.values[:, None]}
        rng = np.random.default_rng(p)
        self.start = rng.normal(0, 0.6, (SIZE, RANK)), rng.uniform(0.3, 0.8, (SIZE, RANK))

    def term(self, name, first=0, scalars=(), **arrays):
        return evaluated(self.terms[name], {**self.known, **dict(scalars), **by_slot(first, **arrays)})

    def outputs(self, omega, width):
        point = {**self.known, "omega": omega, "V": width}
        return {name: evaluated(self.scalar[f"{name}_out"], point) for name in ("g", "dg")}

    def inputs(self, field, precision):
        return [evaluated(self.scalar[name], {"B": field, "A": precision}) for name in ("f_in", "v_in")]

    def replies(self, prefix, scalars, **arrays):
        messages = [[self.term(prefix + name, k, scalars, **arrays) for k in range(len(self.slots))] for name in "BA"]
        totals = np.zeros((2, SIZE, RANK))
        for total, terms in zip(totals, messages, strict=True):
            np.add.at(total, self.slots, np.array(terms))
        return np.array(messages), totals


@pytest.mark.slow
@pytest.mark.parametrize("p", [2, 3, 4])
def test_the_derived_gamp_is_the_one_that_runs(p):
    derived = Derived(p)
    coded = Gamp(derived.problem, True, kernels)
    coded.start(*derived.start)
    (mean, variance), last, memory = derived.start, np.zeros((SIZE, RANK)), {"g_bar": 0}
    for _ in range(4):
        arrays = {"x_hat": mean[derived.slots], "v": variance[derived.slots], "x_bar": last[derived.slots]}
        terms = (derived.term(name, 0, memory, **arrays) for name in ("gamp_omega", "gamp_V"))
        outputs = derived.outputs(*(term.sum(1, keepdims=True) for term in terms))
        _, totals = derived.replies("gamp_", {**outputs, **memory}, **arrays)
        last, memory, (mean, variance) = mean, {"g_bar": outputs["g"]}, derived.inputs(*totals)
        coded.step(1)
        assert mean == pytest.approx(coded.mean, rel=1e-7) and variance == pytest.approx(coded.variance, rel=1e-7)


@pytest.mark.parametrize("p", [2, 3, 4])
def test_the_derived_rbp_is_the_one_that_runs(p):
    derived = Derived(p)
    coded = Rbp(derived.problem, True)
    coded.start(*derived.start)
    means, variances = (values[derived.slots] for values in derived.start)
    for _ in range(3):
        terms = (derived.term(name, x_hat=means, v=variances) for name in ("rbp_omega", "rbp_V"))
        outputs = derived.outputs(*(term.sum(1, keepdims=True) - term for term in terms))
        replies, totals = derived.replies("rbp_", outputs, x_hat=means, v=variances)
        means, variances = derived.inputs(*(totals[:, derived.slots] - replies))
        coded.step(1)
        assert derived.inputs(*totals)[0] == pytest.approx(coded.mean, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("p", [1, 2, 3, 5])
def test_state_evolution_is_the_general_saddle_point(p):
    derivation = Model(p=p).derive_message_passing()
    point = {"alpha": 3, "lambda": 2, "m": 0.3, "q": 0.4, "Q": 0.9, "m_hat": 0.5, "q_hat": 0.6, "chi": 0.7}
    precision = 0.4 ** (p - 1) * 0.7 + (0.9 ** (p - 1) - 0.4 ** (p - 1)) * (0.7 - 0.6)
    expected = [12 * 0.3 ** (p - 1) * 0.5, 12 * 0.4 ** (p - 1) * 0.6, 12 * precision]
    assert [evaluated(derivation[name], point) for name in ("se_h", "se_r", "se_A")] == pytest.approx(expected)


def test_the_command_shows_both_onsager_terms(run):
    text = run("derive", "--message-passing", "--p", 2).stdout
    rows = text[text.index("this is G-AMP") :].replace("\N{COMBINING MACRON}", "~").splitlines()
    assert all("g~" in next(row for row in rows if row.startswith(f"    {name} = ")) for name in "ωB")


@pytest.mark.parametrize("settings", [{"p": "2,3"}, {"p": "p"}, {"p": 7}, {"bipartite": True}])
def test_one_species_and_one_p_are_needed(settings):
    with pytest.raises(InputError, match="one species at one p"):
        Model(**settings).derive_message_passing()
