"""Regular graphs, and the instances drawn on them."""

import re

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from replica import InputError, Model

MODEL = Model("gaussian", alpha=4, lam=2)


def edge_set(edges):
    return {frozenset(edge) for edge in edges.tolist()}


@settings(max_examples=40)
@given(
    p=st.integers(2, 4),
    n=st.integers(4, 40),
    rank=st.integers(1, 12),
    alpha=st.sampled_from(["1", "1.5", "3"]),
    seed=st.integers(0, 9),
)
def test_graphs_are_regular_and_simple_or_refused_with_sizes_that_work(p, n, rank, alpha, seed):
    model, sizes = Model(p=p, alpha=alpha, lam=1), {"n": n, "rank": rank}
    for _ in range(3):
        try:
            instance = model.instance(seed=seed, **sizes)
            break
        except InputError as error:
            name, value = re.search(r"use (n|rank) (?:= )?(\d+)", str(error)).groups()
            sizes[name] = int(value)
    (observed,), (held_out,) = instance.observed, instance.held_out
    assert set(np.bincount(observed.edges.ravel(), minlength=sizes["n"])) == {float(alpha) * sizes["rank"]}
    assert len(edge_set(observed.edges)) == len(observed) and {len(edge) for edge in edge_set(observed.edges)} == {p}
    assert not edge_set(observed.edges) & edge_set(held_out.edges)


def test_a_rectangular_instance():
    instance = Model(bipartite=True).instance(alpha=[3, 1.5], lam=1, n=40, rank=8)
    edges = instance.observed[0].edges
    assert instance.sizes == (40, 80) and edges[:, 0].max() < 40 <= edges[:, 1].min()
    assert np.bincount(edges.ravel()).tolist() == [24] * 40 + [12] * 80


def test_a_seed_fixes_the_instance():
    first, again, other = (MODEL.instance(n=60, rank=5, seed=seed).observed[0] for seed in (3, 3, 4))
    assert (
        (first.values == again.values).all()
        and (first.edges == again.edges).all()
        and (first.values != other.values).all()
    )
