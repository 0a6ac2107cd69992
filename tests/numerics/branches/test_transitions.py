import mpmath
import numpy as np
import pytest
from helpers import CASES, case_id, close, flags
from hypothesis import given, settings
from hypothesis import strategies as st
from mpmath import mpf

from numerics.methods.continuation import StepControl
from replica import Model


def of_kind(transitions, kind):
    return [transition for transition in transitions if transition.kind == kind]


@pytest.mark.parametrize("case", [case for case in CASES if "transitions" in case], ids=case_id)
def test_reference_transitions(run_json, case):
    kinds = ("spinodal",) if case["p"] == "1" or case.get("lambda") == "inf" else ("spinodal", "first_order")
    transitions = [
        t for t in run_json("transitions", *flags(case), "--digits", 30)["transitions"] if t["kind"] in kinds
    ]
    expected = sorted(case["transitions"], key=lambda t: mpf(t["value"]))
    assert [t["kind"] for t in transitions] == [t["kind"] for t in expected]
    assert all(
        close(transition[name], other[name], 30)
        for transition, other in zip(transitions, expected, strict=True)
        for name in ("value", "m")
    )


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (Model("ising", "sign", 1), {"first_order": "1.2446839899", "spinodal": "1.4926318182"}),
        (
            Model("gauss-bernoulli(0.3)", p=1, lam="inf"),
            {"spinodal": "0.4802094689", "recovery": "0.3000000000"},
        ),
        (Model("gaussian", "abs", 1), {"instability": "0.500000", "spinodal": "1.12847"}),
    ],
    ids=["perceptron", "compressed sensing", "phase retrieval"],
)
def test_published_thresholds_of_linear_models(model, expected):
    transitions = model.transitions("alpha", digits=12)
    for kind, value in expected.items():
        (transition,) = of_kind(transitions, kind)
        assert round(float(transition.value), len(value) - 2) == float(value)


@pytest.mark.parametrize(
    ("model", "vary"),
    [(Model(alpha="1.6"), "lam"), (Model("gaussian", "sign", 3), "alpha"), (Model(alpha="1.9186"), "lam")],
)
def test_arclength_agrees_with_the_explicit_curve(model, vary):
    explicit, traced = (model.transitions(vary, digits=20, explicit=choice) for choice in (True, False))
    assert len(explicit) >= 2 and explicit.rows() == traced.rows()


def test_just_short_of_the_cusp_and_just_past_it():
    transitions = Model().transitions(alpha="1.9186")
    assert [t.kind for t in transitions] == ["instability", "spinodal", "first_order", "spinodal"]
    assert 0 < transitions[3].value - transitions[1].value < 2e-7
    assert len(Model().solve(alpha="1.9186", lam=transitions[2].value)) == 4
    assert [t.kind for t in Model().transitions(alpha="1.9187")] == ["instability"]


@pytest.mark.parametrize("excess", ["0.001", "1e-5", "1e-9"])
def test_just_past_the_tricritical_point(excess):
    model = Model("gaussian", p=[2, 3], alpha=[2, f"2 + {excess}"])
    fold, meeting, instability = model.transitions(digits=30)
    assert [t.kind for t in (fold, meeting, instability)] == ["spinodal", "first_order", "instability"]
    assert instability.value == 1 and instability.continuous is False
    assert float(meeting.m / fold.m) == pytest.approx(4 / 3, rel=1e-2)
    assert len(model.solve(lam=(fold.value + meeting.value) / 2)) == 3


def test_on_and_before_the_tricritical_point():
    for second in (2, "1.999"):
        (only,) = Model("gaussian", p=[2, 3]).transitions(alpha=[2, second])
        assert only.continuous is True


def test_a_spinodal_close_to_its_asymptote():
    assert of_kind(Model().transitions(alpha="1.2775"), "spinodal")[-1].value > 200
    assert len(of_kind(Model().transitions(alpha="1.2774"), "spinodal")) == 1


def test_a_parameter_of_the_channel():
    (transition,) = Model("gaussian", "sign").transitions("flip", alpha=4, digits=25)
    assert close(transition.value, (1 - mpmath.sqrt(mpmath.pi / 8)) / 2, 25)


@pytest.mark.slow
def test_a_parameter_of_the_prior_inverts_a_transition_in_alpha():
    model = Model("gauss-bernoulli", p=1, lam="inf")
    (fold,) = of_kind(model.transitions("alpha", rho="0.3", digits=25), "spinodal")
    (back,) = of_kind(model.transitions("rho", alpha=fold.value, range="0.1:0.9", digits=20), "spinodal")
    assert close(back.value, "0.3", 20)


def test_no_transition_says_so(run):
    result = run("transitions", "--prior", "gaussian", "--p", 3, "--alpha", 2)
    assert result.exit_code == 0 and "No transition" in result.stdout


@pytest.mark.slow
@settings(max_examples=20)
@given(
    prior=st.sampled_from(["ising", "gaussian", "gauss-bernoulli(0.1)", "discrete(-1/3:9/10, 3:1/10)"]),
    p=st.sampled_from([2, 3]),
    alpha=st.integers(60, 500),
    probes=st.lists(st.floats(-1.5, 3), min_size=4, max_size=4),
)
def test_solutions_change_only_at_reported_transitions(prior, p, alpha, probes):
    model = Model(prior, p=p, alpha=f"{alpha}/100")
    transitions = model.transitions(digits=10)
    beside = [float(t.value) * factor for t in transitions for factor in (1 - 1e-5, 1 + 1e-5)]
    strengths = sorted([*beside, *np.exp(probes)])
    solved = [model.solve(lam=lam, digits=3) for lam in strengths]
    for index in range(len(strengths) - 1):
        kinds = [t.kind for t in transitions if strengths[index] < t.value < strengths[index + 1]]
        before, after = solved[index : index + 2]
        if len(kinds) < 2:
            assert abs(len(after) - len(before)) == sum(
                {"instability": 1, "spinodal": 2}.get(kind, 0) for kind in kinds
            )
        if len(before) == len(after) and len(kinds) < 2:
            assert ([s.dominant for s in before] != [s.dominant for s in after]) == (kinds == ["first_order"])


@pytest.mark.parametrize("explicit", [True, False])
def test_every_point_of_a_branch_is_a_solution_to_its_digits(explicit):
    branches = Model("gaussian", p=3).branches(alpha=5, range="0:4", digits=30, points=25, explicit=explicit)
    magnetized = [branch for branch in branches if branch.points[0].m > 0]
    assert sorted(branch.state for branch in magnetized) == ["dominant", "metastable", "unstable"]
    assert [branch.state for branch in branches if branch not in magnetized] == ["dominant", "metastable"]
    for point in (point for branch in magnetized for point in branch.points):
        assert close(point.value, (point.m**3 - 5 * point.m**2 + 5 * point.m - 1) ** -0.5, 28)
    assert max(point.value for branch in magnetized for point in branch.points) == 4


def test_a_branch_starts_where_it_leaves_zero():
    branches = Model(alpha="1.6").branches(points=20, digits=8)
    low = next(b for b in branches if b.state == "dominant" and b.points[0].m == 0 and b.points[-1].m > 0)
    assert close(low.points[0].value, mpf("0.6") ** -0.5, 8)
    assert low.points[-1].m == of_kind(branches.transitions, "first_order")[0].m_other


def test_the_landscape_is_the_printed_free_energy():
    for point in Model("gaussian", p=3).landscape(alpha=5, lam=2, points=8, digits=20).points:
        expected = -(point.m + mpmath.log(point.mmse)) / 2 + mpmath.log(1 - 4 * point.m**3 / 5) * 5 / 6
        assert abs(point.free_energy - expected) < 1e-19


def test_an_unfinished_trace_is_reported(run, monkeypatch):
    monkeypatch.setattr("numerics.branches.curves.step_control", lambda _: StepControl(most_points=5))
    result = run("transitions", "--prior", "gaussian", "--p", "2,3", "--alpha", "2,4")
    assert (
        result.exit_code == 3
        and "could not be followed beyond lambda" in result.stderr
        and "instability" in result.stdout
    )


SKEWED = Model("discrete(-1:a, a:1, a=a)", lam=1)


def test_three_stable_states_along_a_parameter_of_the_prior():
    transitions = SKEWED.transitions("a", alpha="1.05", range="2:6", digits=8)
    assert [t.kind for t in transitions] == ["spinodal", "first_order", "spinodal", "spinodal", "instability"]
    assert len({t.value for t in transitions}) == 5


def test_a_branch_is_not_cut_by_a_transition_between_two_others():
    branches = Model("discrete(-10:1, -1:100, 1:100, 10:1)", lam=5).branches("alpha", points=30, digits=6)
    for branch in branches:
        overlaps = [point.m for point in branch.points]
        assert overlaps in (sorted(overlaps), sorted(overlaps, reverse=True))


def test_a_spinodal_below_the_samples():
    model = Model("sparse-ising(1e-6)", lam=2)
    *_, instability, fold = model.transitions("alpha", digits=25)
    assert (instability.kind, fold.kind) == ("instability", "spinodal")
    assert len(model.solve(alpha=(instability.value + fold.value) / 2, digits=4)) == 4


def test_transitions_that_coincide_are_both_reported():
    transitions = Model(student_prior="gaussian").transitions("alpha", lam=3, range="0.5:2", digits=10)
    assert sorted(t.kind for t in transitions) == ["instability", "replicon"]
    assert all(close(t.value, mpf(10) / 9, 10) for t in transitions)
