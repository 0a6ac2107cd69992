"""The cumulant expansion, against exact enumeration and against drawn graphs."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
import sympy
from scipy import sparse
from sympy import Rational, Symbol

import replica
from replica import InputError, Model
from symbolic.algebra.symbols import lam
from symbolic.expansion.plefka import second_order

SKEWED = "discrete(-1/2:4/5, 2:1/5)"
ATOMS = {"ising": {-1: Rational(1, 2), 1: Rational(1, 2)}, SKEWED: {Rational(-1, 2): Rational(4, 5), 2: Rational(1, 5)}}


def sizes(expansion):
    return {diagram.name: (diagram.n_power, diagram.m_power, diagram.fate) for diagram in expansion}


def test_the_table_of_diagrams_at_p_2():
    either = {
        "one observation taken twice": ("0", "0", "survives"),
        "one observation taken 4 times": ("0", "-1", "vanishes"),
        "2 doubled observations sharing a vector": ("0", "0", "cancelled"),
        "a loop of 3 doubled observations": ("-1", "0", "vanishes"),
    }
    loops = {f"a loop of {length} observations": ("-1", str(Rational(length, 2)), "vanishes") for length in range(3, 7)}
    plain, random = (Model("gaussian").expand(6, spreading=spreading) for spreading in ("none", "random"))
    assert sizes(plain).items() >= {**either, **loops}.items() and plain.exponent == "3"
    assert sizes(random).items() >= either.items() and not set(loops) & set(sizes(random))
    assert random.corrections == (("0", "-1"), ("-1", "0"))


@pytest.mark.parametrize("p", [1, 2, 3, 4])
def test_only_the_second_cumulant_survives_at_any_p(p):
    expansion = Model(SKEWED, p=p).expand(4, spreading="random")
    assert [(diagram.multiplicities, diagram.weight) for diagram in expansion if diagram.survives] == [((2,), lam**2)]
    (fourth,) = (diagram for diagram in expansion if diagram.multiplicities == (4,))
    x2, x4, f4 = sympy.symbols("x2 x4 F4")
    assert sympy.expand(fourth.general_weight - lam**4 * (f4 * x4**p - 3 * x2 ** (2 * p))) == 0
    (reducible,) = (diagram for diagram in expansion if diagram.cancelled)
    assert sympy.expand(reducible.general_weight + reducible.counterterm) == 0 != reducible.counterterm


@pytest.mark.parametrize("p", [3, 4])
def test_beyond_p_2_more_vectors_than_components_suffice(p):
    expansion = Model(p=p).expand(4)
    assert 0 < Rational(expansion.exponent) < 1 and sum(diagram.survives for diagram in expansion) == 1
    plain = [
        Counter(itertools.chain(*diagram.observations)) for diagram in expansion if max(diagram.multiplicities) == 1
    ]
    assert plain and all(set(counts.values()) <= {2, 4} for counts in plain)


@pytest.mark.slow
def test_a_skewed_prior_has_a_correction_of_its_own_only_without_random_factors():
    expansion = Model(SKEWED).expand(6)
    assert ("0", "-1/2") in expansion.corrections and sum(diagram.survives for diagram in expansion) == 1
    assert (
        next(diagram.weight for diagram in expansion if diagram.multiplicities == (3,)) == lam**3 * Rational(3, 2) ** 2
    )
    assert ("0", "-1/2") not in Model(SKEWED).expand(6, spreading="random").corrections


def canonical(observations, multiplicities):
    """The same for diagrams that differ only in their labels."""
    vectors = set(itertools.chain(*observations))
    return min(
        (
            tuple(multiplicities[k] for k in order),
            tuple(sorted(tuple(vector in observations[k] for k in order) for vector in vectors)),
        )
        for order in itertools.permutations(range(len(observations)))
    )


def series_of_log(moments):
    """The Taylor coefficients of ln Σ momentₖ tᵏ/k!."""
    small = 1 - sympy.Poly([moment / math.factorial(k) for k, moment in enumerate(moments)][::-1], Symbol("t"))
    return sum(-(small**k) * Rational(1, k) for k in range(1, len(moments))).all_coeffs()[::-1][: len(moments)]


@pytest.mark.parametrize(
    ("prior", "p", "size", "order", "spreading"),
    [
        ("ising", 2, 4, 6, "none"),
        ("ising", 2, 5, 6, "none"),
        ("ising", 2, 4, 6, "random"),
        ("ising", 3, 6, 4, "none"),
        ("ising", 4, 6, 4, "none"),
        (SKEWED, 2, 4, 6, "none"),
        (SKEWED, 3, 5, 4, "none"),
    ],
)
def test_the_diagrams_add_up_to_the_exact_free_energy(prior, p, size, order, spreading):
    """On the complete graph of a few vectors of one component, with a different coupling on each observation."""
    edges = list(itertools.combinations(range(size), p))
    couplings = [Rational(k + 2, 3) * (-1) ** k for k in range(len(edges))]
    signs = list(itertools.product((1, -1) if spreading == "random" else (1,), repeat=len(edges)))
    moments = [Rational(0)] * (order + 1)
    for state, factors in itertools.product(itertools.product(ATOMS[prior], repeat=size), signs):
        chance = math.prod(ATOMS[prior][value] for value in state) / len(signs)
        products = (math.prod(state[i] for i in edge) for edge in edges)
        energy = sum(map(math.prod, zip(factors, couplings, products, strict=True)))
        moments = [moment + chance * energy**k for k, moment in enumerate(moments)]
    expansion = Model(prior, p=p).expand(order, spreading=spreading)
    weights = {
        canonical(diagram.observations, diagram.multiplicities): diagram.weight.subs(lam, 1) for diagram in expansion
    }
    totals = [0] * (order + 1)
    for count in range(1, order + 1):
        for chosen in map(Counter, itertools.combinations_with_replacement(range(len(edges)), count)):
            degrees = Counter(i for k in chosen.elements() for i in edges[k]).values()
            if min(degrees) > 1 and not (prior == "ising" and any(degree % 2 for degree in degrees)):
                weight = weights.get(canonical([edges[k] for k in chosen], list(chosen.values())), 0)
                totals[count] += weight * math.prod(couplings[k] ** n / math.factorial(n) for k, n in chosen.items())
    assert totals == series_of_log(moments)


def test_the_transform_matches_one_done_by_numbers():
    """Two tripled observations of a three-valued prior: a reducible diagram that is only partly cancelled."""
    values, chances = np.array([-1.0, 0, 3]), np.array([3, 4, 1]) / 8
    (diagram,) = (
        candidate for candidate in Model("discrete(-1:3, 0:4, 3:1)").expand(6) if candidate.multiplicities == (3, 3)
    )
    moments = {k: chances @ values**k for k in range(2, 15)}
    left = (diagram.general_weight + diagram.counterterm).subs({lam: 1, **{f"x{k}": v for k, v in moments.items()}})
    grid = np.array(list(itertools.product(range(3), repeat=3)))
    states, weights = values[grid], chances[grid].prod(axis=1)

    def transform(first, second):
        fields, energy = np.zeros(3, complex), states[:, 0] * (first * states[:, 1] + second * states[:, 2])
        for _ in range(40):
            tilted = weights * np.exp(energy + states**2 @ fields)
            fields -= (tilted @ states**2 / tilted.sum() - moments[2]) / (moments[4] - moments[2] ** 2)
        return np.log(tilted.sum()) - fields.sum() * moments[2]

    circle = 0.02 * np.exp(2j * np.pi * np.arange(12) / 12)
    coefficient = np.mean([transform(a, b) / (a * b) ** 3 for a in circle for b in circle])
    assert not diagram.cancelled and 36 * coefficient.real == pytest.approx(float(left), rel=1e-4)
    assert abs(left - diagram.weight.subs(lam, 1)) > 1


def test_the_second_order_of_any_legendre_transform():
    field, potentials = Symbol("e"), sympy.symbols("G0:3", cls=sympy.Function)
    first, second, third = (potential(field) for potential in potentials)
    assert second_order(potentials, field) == third - second.diff(field) ** 2 / first.diff(field, 2)


def expected(expansion, name, size, degree):
    (copies,) = (diagram.copies for diagram in expansion if diagram.name == name)
    return pytest.approx(float(copies.subs({s: size if s.name == "N" else degree for s in copies.free_symbols})), 0.06)


def incidence(p, size, degree):
    (group,) = Model("gaussian", p=p, alpha=1, lam=1).instance(n=size, rank=degree).observed
    rows = np.repeat(np.arange(len(group.edges)), p)
    return sparse.csr_array((np.ones(len(rows)), (rows, group.edges.ravel())))


@pytest.mark.parametrize("size", [1000, 4000])
def test_loops_are_as_frequent_as_in_drawn_graphs(size):
    table, expansion = incidence(2, size, 32), Model().expand(4)
    adjacency = table.T @ table - 32 * sparse.csr_array(sparse.identity(size))
    paths = adjacency @ adjacency
    assert (paths * adjacency).sum() / 6 == expected(expansion, "a loop of 3 observations", size, 32)
    assert ((paths * paths).sum() - size * 32 * 63) / 8 == expected(expansion, "a loop of 4 observations", size, 32)
    assert table.shape[0] == expected(expansion, "one observation taken twice", size, 32)


def test_overlapping_observations_are_as_frequent_as_in_drawn_hypergraphs():
    table, expansion = incidence(3, 3000, 45), Model(p=3).expand(4, spreading="random")
    shared = np.bincount(sparse.triu(table @ table.T, 1).data.astype(int))
    assert shared[1] == expected(expansion, "2 doubled observations sharing a vector", 3000, 45)
    assert shared[2] == expected(expansion, "2 doubled observations on 4 vectors", 3000, 45)


def test_the_command_saves_what_opens_again_and_draws(run_json, tmp_path):
    data = run_json("expand", "--p", 2, "--order", 4, "--spreading", "none", "--plot", tmp_path / "diagrams.svg")
    loop = next(diagram for diagram in data["diagrams"] if diagram["order"] == 3)
    assert (loop["n_power"], loop["m_power"], loop["survives"]) == ("-1", "3/2", False)
    assert sympy.sympify(loop["weight"]) == Symbol("lam") ** 3 and (tmp_path / "diagrams.svg").stat().st_size
    Model().expand().to_json(tmp_path / "saved.json")
    opened = replica.load_result(tmp_path / "saved.json")
    assert opened.to_dict() == data and "a loop of 3" in repr(opened)


@pytest.mark.parametrize(
    ("settings", "order", "reason"),
    [
        ({}, 7, "up to order 6"),
        ({"p": 3}, 5, "up to order 4"),
        ({"p": 9}, 2, "up to p = 8"),
        ({"p": "2,3"}, 4, "one p"),
        ({"p": 1}, 4, "--spreading random"),
        ({"prior": "discrete(0:1, 1:1)"}, 4, "mean"),
    ],
)
def test_what_is_out_of_reach_is_refused(settings, order, reason):
    with pytest.raises(InputError, match=reason):
        Model(**settings).expand(order)


def test_a_moment_without_a_closed_form_stays_a_symbol():
    assert Model("density(exp(-x^4))").expand(2)[0].weight == lam**2 * Symbol("x2") ** 2
