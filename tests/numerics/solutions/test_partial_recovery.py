"""States in which some classes or species are recovered exactly, against reference values and counting."""

import math

import mpmath
import pytest
from helpers import close
from mpmath import mpf

from numerics.ansatz.problems import problem_for
from replica import Model

SIGNS = Model("ising", "sign", degrees="0.5:0.9, 8:0.1")
NOISELESS = Model("gaussian", degrees="1:0.7, 6:0.3", lam="inf")


def two_species(prior, channel, within, between, **more):
    joined = ((["u", "u"], within), (["v", "u"], between))
    return Model(
        species=[{"name": name, "prior": prior} for name in "uv"],
        interactions=[{"species": names, "channel": channel, "alpha": alpha} for names, alpha in joined],
        **more,
    )


def test_one_class_is_recovered_from_signs():
    solutions = SIGNS.solve(digits=12)
    state = solutions.dominant
    assert solutions.complete and state.m[1] == 1 and state.mmse[1] == 0 and state.r[1] == mpmath.inf
    assert close(state.m[0], "0.2114072188", 10) and close(state.free_energy, "-0.1185508839", 10)
    assert close(state.mutual_information, "0.3146661040", 10) and state.mutual_information < 1.25 / 2 * math.log(2)


@pytest.mark.parametrize("model", [SIGNS, NOISELESS.at(degrees="0.8:0.7, 4.8:0.3")], ids=["signs", "noiseless"])
def test_state_evolution_passes_through_the_recovery_of_a_class(model):
    end, state = model.evolve(m0="0.1", steps=90, digits=6).m[-1], model.solve(digits=6).dominant
    assert state.m[1] == 1 and close(end[0], state.m[0], 6) and close(end[1], 1, 6)


@pytest.mark.slow
def test_a_continuous_class_is_recovered_when_its_own_observations_outnumber_its_unknowns():
    transitions = NOISELESS.transitions("alpha", digits=12)
    # A vector of an observation is of the second class with the chance 18/25.
    assert transitions.complete and [transition.kind for transition in transitions] == [
        "instability",
        "recovery",
        "recovery",
    ]
    assert (
        close(transitions[1].value, 2 * mpf("0.3") / (mpf(18) / 25) ** 2, 12)
        and transitions[1].m[0] < transitions[1].m[1] == 1
    )
    assert close(transitions[2].value, 2 * mpf("0.7") / (1 - (mpf(18) / 25) ** 2), 12)


@pytest.mark.slow
def test_thresholds_tell_a_partial_recovery_from_the_whole():
    thresholds = NOISELESS.thresholds(digits=6)
    values = {threshold.name: threshold.value for threshold in thresholds}
    assert (
        thresholds.complete
        and close(values["alpha_r_partial"], "1.15741", 6)
        and close(values["alpha_r"], "2.90698", 6)
    )


def test_the_other_class_solves_the_equation_typed_in():
    def residual(m):
        field = mpf("0.8") * (mpf(7) / 25 * m / (1 - m * m) + mpf(18) / 25 / (1 - m))
        return field / (1 + field) - m

    state = NOISELESS.at(degrees="0.8:0.7, 4.8:0.3").solve(digits=25).dominant
    assert close(state.m[0], mpmath.findroot(residual, 0.6), 25) and state.free_energy == -mpmath.inf


@pytest.mark.parametrize(
    ("prior", "channel", "more"), [("ising", "sign", {}), ("gaussian", "gaussian", {"lam": "inf"})]
)
def test_a_species_with_known_partners_is_a_problem_at_p_1(prior, channel, more):
    state = two_species(prior, channel, 6, "0.6", **more).solve(digits=12).dominant
    assert state.m[0] == 1 and close(state.m[1], Model(prior, channel, 1, alpha="0.6", **more).solve().dominant.m, 12)


@pytest.mark.slow
def test_a_mismatched_student_recovers_a_species_too():
    student = "sign(flip=0.1)"
    alone = Model("ising", "sign", 1, student_channel=student, alpha="0.6").solve(digits=8)
    joined = ((["u", "u"], 8), (["v", "u"], "0.6"))
    both = Model(
        species=[{"name": name, "prior": "ising"} for name in "uv"],
        interactions=[{"species": s, "channel": "sign", "student_channel": student, "alpha": a} for s, a in joined],
    ).solve(digits=8)
    assert both.dominant.m[0] == 1 and close(both.dominant.m[1], alone.dominant.m, 8)


@pytest.mark.slow
def test_the_last_class_is_recovered_at_a_first_order_point():
    branches = Model("ising", "sign", degrees="1:0.7, 3:0.3").branches("alpha", range="0.9:3", points=20, digits=11)
    first, last = (transition for transition in branches.transitions if transition.kind == "first_order")
    assert branches.complete and close(last.value, "2.3635984394", 11) and last.m == (1, 1) and last.m_other[1] == 1
    spans = sorted(sorted(branch.points[k].value for k in (0, -1)) for branch in branches if branch.state == "dominant")
    assert [high for _, high in spans[:-1]] == [low for low, _ in spans[1:]] and spans[2][0] == first.value


@pytest.mark.slow
def test_a_diagram_names_the_partly_recovered_region():
    model = Model("gauss-bernoulli(rho)", degrees="1:0.7, 6:0.3", lam="inf")
    diagram = model.phase_diagram("alpha", "rho", x_range="1.3:3.2", y_range="0.85:0.99", digits=6)
    assert diagram.complete and {"partly recovered", "perfect"} <= {region.dominant for region in diagram.regions}


def test_a_student_equal_to_the_teacher_has_its_stable_states_under_hard_constraints():
    optimal = Model("ising", "sign", alpha="0.884")
    mismatched, expected = (
        student.solve(digits=6) for student in (optimal.at(student_prior="mixture(ising:1)"), optimal)
    )
    assert mismatched.complete
    assert [(solution.m, solution.free_energy) for solution in mismatched if solution.stable] == [
        (solution.m, solution.free_energy) for solution in expected if solution.stable
    ]


def test_of_many_classes_the_least_observed_is_the_one_that_is_not_recovered():
    """At α = 1 a vector has as many exact observations as components, and its partners have more."""
    degrees = [(alpha, "1/6") for alpha in (3, 1, 6, 2, 5, 4)]
    solutions = Model("gaussian", degrees=degrees, lam="inf").solve(digits=5)
    assert solutions.complete and "are not sought" in solutions.notes[0]
    assert [overlap == 1 for overlap in solutions.dominant.m] == [True, False, True, True, True, True]


@pytest.mark.parametrize(("alpha", "may_recover"), [("0.5", False), (3, True)])
def test_a_recovery_that_is_not_examined_matters_only_where_the_bayes_optimal_student_has_it(alpha, may_recover):
    """Gaussian components need α > 1 exact observations."""
    spec, _ = Model("gaussian", "abs", 1, student_channel="relu", alpha=alpha, lam=1)._bound(None, None, {})
    problem = problem_for(spec)
    assert "m = 1 is not examined" in problem.unlisted_states()[0]
    assert (problem.unexamined_rival() is not None) == may_recover
