"""The options of a search: they reach every call, decide what is found, and never change a digit."""

from dataclasses import fields

import numpy as np
import pytest
from helpers import ROOT

from numerics.ansatz.problems import problem_for
from replica import InputError, Model, SolverOptions

FINE = SolverOptions(scan_step=0.1, explicit_step=0.05, continuation_step=0.1, starts=np.arange(-6, 6, 0.4))
# No curve can be traced in so few steps.
CRIPPLED = SolverOptions(continuation_points=3, retries=0)
TRACED = Model("gaussian", p=[2, 3], alpha=[2, 4])


@pytest.mark.parametrize("model", [Model(alpha="1.6"), TRACED, Model("gaussian", bipartite=True, alpha=[2, 3])])
def test_a_finer_search_gives_the_same_digits(model):
    assert model.solve(lam=2, options=FINE).rows() == model.solve(lam=2).rows()
    assert model.transitions(range="0.3:4", options=FINE).rows() == model.transitions(range="0.3:4").rows()


@pytest.mark.parametrize(
    "call",
    [
        lambda: TRACED.transitions(options=CRIPPLED),
        lambda: TRACED.branches(range="0.3:3", points=5, options=CRIPPLED),
        lambda: TRACED.thresholds(options=CRIPPLED),
        lambda: Model("gaussian").phase_diagram(x_range="1.5:3", y_range="0.5:2", options=CRIPPLED),
    ],
)
def test_a_search_that_is_cut_short_says_so(call):
    result = call()
    assert not result.complete and any("could not be followed" in note for note in result.notes)


def test_they_reach_the_check_of_a_claim():
    claim = f"lambda_it ≈ {float(next(one.value for one in TRACED.transitions() if one.kind == 'first_order')):.5f}"
    assert TRACED.check(claim).holds and TRACED.check(claim, options=CRIPPLED).verdict == "undecided"


def test_the_reach_and_the_range_of_r_are_those_asked_for():
    model = Model("gaussian", alpha=3, lam=2)
    near, far = (model.transitions(options=SolverOptions(explicit_reach=reach)).searched for reach in (100, 10**4))
    assert (near[0], far[0], far[1] / near[1]) == (0.01, 0.0001, 100)
    firsts = [model.landscape(points=2, options=SolverOptions(range_below=below)).points[0] for below in (5, 12)]
    assert [float(point.value) for point in firsts] == pytest.approx(np.exp([-5, -12]))


def test_a_costly_model_is_searched_more_coarsely_only_where_nothing_was_asked():
    def used(**given):
        spec, _ = Model("density(exp(-x^4))", alpha=3, lam=2)._bound(None, None, {})
        options = problem_for(spec, options=SolverOptions(**given)).options
        return options.seed_slices, options.boundary_samples

    assert (used(), used(seed_slices=30), used(economize=False)) == ((7, 40), (30, 40), (21, 120))


@pytest.mark.parametrize("name", [option.name for option in fields(SolverOptions)])
def test_each_option_is_checked_and_is_read_by_the_solvers(name):
    for bad in (-1, float("nan"), float("inf"), "3", None, [], ["a"], [1e9], {1: 2}, 2j):
        with pytest.raises(InputError, match=name):
            SolverOptions(**{name: bad})
    sources = (path.read_text(encoding="utf-8") for path in (ROOT / "numerics").rglob("*.py"))
    assert any(f"options.{name}" in source for source in sources)


def test_a_parameter_may_still_be_named_options():
    with pytest.raises(InputError, match="must be a SolverOptions"):
        Model().solve(alpha=2, lam=2, options={"scan_step": 0.1})
    named, plain = (Model(f"discrete(-{name}:1, {name}:1, {name}=1)", alpha=2, lam=1) for name in ("options", "a"))
    assert named.solve(options=2).rows() == plain.solve(a=2).rows()
