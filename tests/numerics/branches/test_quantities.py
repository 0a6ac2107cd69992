"""What the points of a branch report, and which branch is dominant."""

import csv
import dataclasses
import io

import mpmath
import pytest
from helpers import close

from replica import InputError, Model, Solution

PERCEPTRON = Model("gaussian", "probit", 1, lam=3)
NUMBERS = {field.name for field in dataclasses.fields(Solution)} - {"stable", "dominant", "trusted", "digits"}


@pytest.fixture(scope="module")
def learning_curve():
    return PERCEPTRON.branches("alpha", range="0.5:4", points=5, digits=10)


def test_a_point_has_every_number_of_a_solution(learning_curve):
    point, solution = learning_curve[0].points[-1], PERCEPTRON.solve(alpha=4, digits=10).dominant
    assert {name: point.to_dict()[name] for name in NUMBERS} == {name: solution.to_dict()[name] for name in NUMBERS}
    assert set(next(csv.reader(io.StringIO(learning_curve.to_csv())))) >= NUMBERS


def test_the_generalization_error_of_a_perceptron_is_an_angle(learning_curve):
    for point in learning_curve[0].points:
        assert close(point.generalization_error, mpmath.acos(mpmath.sqrt(point.m)) / mpmath.pi, 9)
        assert close(point.error_rate, mpmath.acos(mpmath.sqrt(point.m * 9 / 10)) / mpmath.pi, 9)


@pytest.mark.parametrize(
    "student", [{"student_channel": "logistic"}, {"loss": "hinge", "penalty": "ridge(1)"}], ids=["logistic", "hinge"]
)
def test_so_is_that_of_any_other_student(student):
    solution = Model("gaussian", "sign(flip=0.1)", 1, alpha=2, lam=1, **student).solve(digits=6).dominant
    assert close(solution.generalization_error, mpmath.acos(solution.m / mpmath.sqrt(solution.q)) / mpmath.pi, 5)
    assert close(solution.error_rate, 0.1 + 0.8 * solution.generalization_error, 5)


def test_a_quantity_is_drawn_or_refused(learning_curve, tmp_path):
    axis = learning_curve.plot(tmp_path / "curve.png", quantity="generalization_error")
    assert list(axis.lines[0].get_ydata()) == [float(point.generalization_error) for point in learning_curve[0].points]
    with pytest.raises(InputError, match="no finite entropy to draw; choose from m, "):
        learning_curve.plot(tmp_path / "entropy.png", quantity="entropy")


@pytest.mark.slow
def test_a_double_eigenvalue_is_given_along_a_branch():
    model = Model("laplace", p=1, loss="square", penalty="x^2/2 + x/4", temperature="0.224", lam="3.24")
    (branch,) = model.branches("alpha", range="1:4", points=5, digits=10)
    assert close(branch.points[-1].slope, model.solve(alpha=4, digits=10).dominant.slope, 10)
    assert all(point.slope is not None for point in branch.points)


def test_a_parameter_keeps_its_column_if_it_has_the_name_of_a_quantity():
    model = Model("gaussian", "binary(1/(1+exp(-slope*z)), slope=1)", 1, alpha=1, lam=1)
    row = model.branches("slope", range="1:2", points=2, digits=4).rows()[0]
    assert float(row["slope"]) == 1 and 0 < float(row["solution_slope"]) < 1


@pytest.mark.slow
@pytest.mark.parametrize("asked", [None, "1:4", "2:2.1"])
def test_a_crossing_beside_a_fold_is_found_in_any_range(asked):
    model = Model("gaussian", degrees="2:0.7,6:0.3", loss="square", penalty="ridge(1)", lam=2)
    transitions = model.transitions("alpha", range=asked, digits=11)
    (crossing,) = (transition for transition in transitions if transition.kind == "first_order")
    assert transitions.complete and close(crossing.value, "2.0391786726", 11)


def test_a_missed_crossing_makes_the_result_incomplete(monkeypatch):
    monkeypatch.setattr("numerics.branches.events._Rivals.add_crossings", lambda _: None)
    transitions = Model("gaussian", p=3, alpha=5).transitions(digits=5)
    assert not transitions.complete and "the dominant state changes" in transitions.notes[0]


def test_a_picture_refuses_an_infinite_range():
    with pytest.raises(InputError, match="needs a finite range"):
        Model(alpha=2).branches(range="1:inf")


def test_a_landscape_refuses_a_mismatched_student():
    with pytest.raises(InputError, match="is a curve only for one species"):
        Model(student_prior="gaussian", alpha=2, lam=1).landscape()
