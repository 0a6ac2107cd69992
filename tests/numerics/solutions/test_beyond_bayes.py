"""Mismatched students and several species."""

import mpmath
import pytest
from helpers import CHANNELS, PRIORS, ROOT, close

from replica import InputError, Model


@pytest.mark.parametrize(
    ("prior", "alpha", "variance", "expected"),
    [
        ("ising", 2.5, 1, ("0.530166886970", "0.530166886970", "1", "0.825686384577")),
        ("ising", 2.5, 1.5, ("0.352126696065", "0.272411927449", "1", "0.634492949372")),
        ("gaussian", 3, 1.5, ("0.402717911528", "0.318292808628", "0.904378291637", "0.558003982662")),
    ],
)
def test_mismatch_table(run_json, prior, alpha, variance, expected):
    solutions = run_json(
        "solve",
        "--prior",
        prior,
        "--alpha",
        alpha,
        "--lambda",
        1.2,
        "--student-channel",
        f"gaussian(variance={variance})",
    )
    *others, best = solutions["solutions"]
    assert best["dominant"] and best["trusted"] and not solutions["exhaustive"] and "can miss" in solutions["search"]
    assert all(close(best[name], value, 12) for name, value in zip(("m", "q", "Q", "replicon"), expected, strict=True))
    assert [(s["m"], s["q"] != "0", s["trusted"]) for s in others] == [
        ("0", False, False),
        ("0", True, False),
    ]


MATCHED = [(prior, "gaussian", 2, 2, "1.5") for prior in PRIORS] + [
    ("ising", "gaussian", 2, "1.2", 4),
    ("gaussian", "gaussian", 3, 5, 2),
]
MATCHED += [
    (
        "gaussian",
        channel,
        *(
            (1, "0.8", 1)
            if channel == "abs"
            else (1, 3, 1)
            if "door" in channel
            else (2, "1.6" if channel == "relu" else 4, 2)
        ),
    )
    for channel in CHANNELS[1:]
]


@pytest.mark.slow
@pytest.mark.parametrize(("prior", "channel", "p", "alpha", "lam"), MATCHED)
def test_a_student_equal_to_the_teacher_is_bayes_optimal(prior, channel, p, alpha, lam):
    model = Model(prior, channel, p, alpha=alpha, lam=lam)
    optimal = [s for s in model.solve(digits=8) if s.m > 0]
    general = [
        s
        for s in model.at(student_prior=prior, student_channel=channel).solve(digits=8)
        if s.m > 0 and close(s.q, s.m, 8)
    ]
    assert len(general) == len(optimal) > 0
    for solution, expected in zip(general, optimal, strict=True):
        assert (
            close(solution.m, expected.m, 8) and close(solution.Q, 1, 8) and close(solution.replicon, expected.slope, 8)
        )
        assert close(solution.free_energy, expected.free_energy, 8) and solution.stable == expected.stable


@pytest.mark.slow
def test_an_eigenvalue_below_minus_one_is_not_instability():
    model = Model("gaussian", p=3, alpha=5, lam=2, student_channel="gaussian")
    assert model.solve().dominant.m > 0.85
    # The plain iteration runs away from that solution, while a Bayes-optimal one stays on it.
    wrong = model.at(student_variance="1.001").evolve(m0="0.85", steps=14, digits=5)
    assert abs(wrong.Q[-1] - 1) > 20 * abs(wrong.Q[1] - 1)


@pytest.mark.slow
def test_a_students_parameter_crosses_the_replicon_line():
    model = Model(alpha="2.5", lam="1.2", student_channel="gaussian")
    branches = model.branches("student.variance", range="0.7:2.5", points=4, digits=12)
    assert branches.complete
    replicon, instability = branches.transitions
    assert instability.kind == "instability" and close(instability.value, "2.16", 12)
    assert replicon.kind == "replicon" and close(model.solve(student_variance=replicon.value).dominant.replicon, 1, 11)
    magnetized = [branch for branch in branches if max(point.m for point in branch.points) > 0]
    assert {b.trusted: max(p.value for p in b.points) for b in magnetized} == {
        False: replicon.value,
        True: instability.value,
    }


def test_printed_a_gives_the_other_fixed_point():
    model = Model("gaussian", alpha=3, lam="1.2", student_channel="gaussian(1.5)")
    printed, full = (model.evolve(m0="0.4", steps=250, digits=8, printed_a=choice) for choice in (True, False))
    assert [round(float(values[-1]), 5) for values in (printed.m, printed.q, printed.Q)] == [
        0.43318,
        0.36348,
        1,
    ]
    assert close(full.m[-1], "0.402717911528", 7)


def test_a_student_must_be_able_to_explain_the_data():
    with pytest.raises(InputError, match="cannot produce"):
        Model(student_channel="sign")
    assert Model("gaussian", "sign", student_channel="gaussian").solve(alpha=5, lam=1, digits=6).dominant.m > 0.3


def test_equal_species_are_one_species():
    one, two = Model(alpha="1.2"), Model(bipartite=True, alpha=["1.2", "1.2"])
    for transition, expected in zip(two.solve(lam=4, digits=20), one.solve(lam=4, digits=20), strict=True):
        assert all(close(value, expected.m, 20) for value in transition.m) and close(
            transition.free_energy, expected.free_energy, 20
        )
        assert (transition.stable, transition.dominant) == (expected.stable, expected.dominant)
    for transition, expected in zip(two.transitions(digits=20), one.transitions(digits=20), strict=True):
        assert transition.kind == expected.kind and close(transition.value, expected.value, 20)


def test_a_rectangular_matrix(run_json):
    rows, columns = map(
        mpmath.mpf,
        run_json("solve", "--prior", "gaussian", "--bipartite", "--alpha", "3,1.5", "--lambda", 2, "--digits", 30)[
            "solutions"
        ][-1]["m"],
    )
    gain = 1 / (1.25 - rows * columns)
    assert close(rows / (1 - rows), 3 * columns * gain, 28) and close(columns / (1 - columns), 1.5 * rows * gain, 28)
    (instability,) = Model("gaussian", bipartite=True).transitions(alpha="3,1.5", digits=25)
    assert close(instability.value, (mpmath.sqrt(4.5) - 1) ** -0.5, 25) and instability.continuous


def test_named_species_reproduce_the_short_form():
    named = Model.from_file(ROOT / "examples" / "ratings.toml").solve()
    short = Model(["gaussian", "sparse-ising(rho=0.5)"], "ratings(-1, 0, 1, noise=0.5)", bipartite=True).solve(
        alpha=[6, 3], lam=2
    )
    assert named.rows() == short.rows() and len(named) == 2


def test_a_species_can_be_known_while_another_is_not():
    species = [{"name": name, "prior": "gaussian"} for name in "ab"]
    joins = [(["a", "a"], 3), (["b", "b", "a"], 2)]
    model = Model(
        species=species,
        interactions=[{"species": names, "alpha": alpha, "channel": "gaussian"} for names, alpha in joins],
    )
    known, unknown = model.solve(lam="0.8").dominant.m
    assert unknown == 0 and close(known, Model("gaussian").solve(alpha=3, lam="0.8").dominant.m, 15)


@pytest.mark.parametrize("prior", ["gaussian", "uniform"])
def test_an_overconfident_paramagnet_has_negative_precision(prior):
    # A < 0 widens the student's prior. Closed forms must neither fail there nor go on past their pole.
    solutions = Model(prior, p=3, student_channel="gaussian(0.8)").solve(alpha=1, lam="0.5", digits=8)
    assert [s.Q > 1 for s in solutions if s.q == 0][:1] == [True] and all(s.q < s.Q for s in solutions)
