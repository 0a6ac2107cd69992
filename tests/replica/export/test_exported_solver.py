"""The `solve` of an exported module, against the toolkit's own and against closed forms."""

import ast
import functools
import inspect
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
import sympy

from replica import Model, Prior

slow = functools.partial(pytest.param, marks=pytest.mark.slow)

RIDGE = {"prior": "gaussian", "loss": "square", "penalty": "ridge(1)"}
TWO_SPECIES = [{"name": "a", "prior": "gaussian"}, {"name": "b", "prior": "gaussian"}]


def exported(model):
    names = {}
    exec(model.derive().to_python(), names)
    return SimpleNamespace(**names)


def overlaps(states):
    return np.array([[value for name, value in state.items() if name[0] == "m"] for state in states])


@pytest.fixture(scope="module")
def gaussian():
    return exported(Model("gaussian", alpha=4))


@pytest.fixture(scope="module")
def ising_overlap():
    return float(Model("ising", alpha=3, lam=1).solve(digits=10)[-1].m)


@pytest.mark.parametrize("lam", [0.5774, 1, 30, 3000])
def test_the_gaussian_model_has_its_closed_form(gaussian, lam):
    # m = r/(1 + r) and r = αm/(1/λ² + 1 - m²) give a quadratic equation for m.
    (solution,) = gaussian.solve(lam=lam)
    exact = 2 - np.sqrt(1 + 1 / lam**2)
    assert [solution["m"], 1 - solution["m"]] == pytest.approx([exact, 1 - exact], rel=1e-7)


def test_the_list_is_empty_below_the_transition(gaussian):
    assert gaussian.solve(lam=0.5773) == []


def test_a_solution_that_doubles_cannot_resolve_is_an_error(gaussian):
    with pytest.raises(gaussian.NoAnswerError, match="double precision"):
        gaussian.solve(lam=1e9)


@pytest.mark.parametrize("values", [{"lam": np.inf}, {"lam": np.nan}, {"lam": 0}, {"lam": 2, "alpha": -1}])
def test_a_parameter_out_of_range_is_refused(gaussian, values):
    with pytest.raises(ValueError, match=f"^{list(values)[-1]} = "):
        gaussian.solve(**values)


@pytest.mark.parametrize(
    "settings",
    [
        {"prior": "gauss-bernoulli(rho=0.01)", "alpha": 4, "lam": 2},
        slow({**RIDGE, "alpha": 4, "lam": 30}),
        slow({"prior": "gauss-bernoulli(rho=0.0001)", "alpha": "0.01", "lam": 5}),
        slow({"prior": "ising", "alpha": "1.6", "lam": 10}),
        slow({"prior": "laplace", "alpha": 3, "lam": 10}),
        slow({"prior": "gaussian", "channel": "probit", "alpha": 4, "lam": 20}),
        slow({"prior": "gaussian", "channel": "door(width=1)", "p": 1, "alpha": 3, "lam": 1}),
        slow({"prior": "gaussian", "channel": "sign", "p": 1, "alpha": 1000}),
        slow({"prior": "gauss-bernoulli(rho=0.1)", "alpha": "inf", "snr": "0.64"}),
        slow({"prior": "gaussian", "bipartite": True, "alpha": "4,3", "lam": 30}),
        slow({"prior": "gaussian", "student_channel": "gaussian(variance=1.5)", "alpha": 4, "lam": 30}),
        slow({"prior": "ising", "student_prior": "gaussian", "p": 3, "alpha": 5, "lam": 2}),
        slow({**RIDGE, "penalty": "lasso(1)", "alpha": 6, "lam": 2}),
        slow({**RIDGE, "p": 3, "alpha": 8, "lam": 2}),
        slow({**RIDGE, "penalty": "ridge(1e-8)", "p": 1, "alpha": "0.5", "lam": 1}),
        slow(
            {
                "species": TWO_SPECIES,
                "interactions": [
                    {"species": ["a", "a"], "channel": "gaussian", "alpha": 3},
                    {"species": ["a", "b", "b"], "channel": "gaussian", "alpha": 2},
                ],
                "lam": 2,
            },
            id="one species at m = 0",
        ),
    ],
    ids=lambda settings: "-".join(map(str, settings.values())),
)
def test_every_solution_of_the_toolkit_is_found(settings):
    model = Model(**settings)
    expected = np.array([np.array(solution.m, float).reshape(-1) for solution in model.solve(digits=10)])
    expected = np.array(sorted(expected[expected.any(1)].tolist()))
    assert len(expected)
    assert overlaps(exported(model).solve()) == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
def test_a_student_skewed_the_other_way_has_a_negative_overlap():
    """Reversing the student's prior reverses m, so the toolkit finds the same solution at m > 0."""
    teacher, point = "discrete(-0.8:1/1.64, 1.25:0.64/1.64)", {"alpha": 4, "lam": 1}
    student = "mixture(discrete({}0.8:1/1.64, {}1.25:0.64/1.64):0.5, gaussian:0.5)"
    model, mirrored = (Model(teacher, student_prior=student.format(*signs), **point) for signs in ("+-", "-+"))
    highest = [max(float(solution.m) for solution in either.solve(digits=10)) for either in (model, mirrored)]
    negative, positive = exported(model).solve()
    assert [positive["m"], -negative["m"]] == pytest.approx(highest, rel=1e-8)
    assert negative["free_entropy"] > positive["free_entropy"]


@pytest.mark.slow
@pytest.mark.parametrize("factor", ["1e-8", "1e8"])
def test_a_common_factor_of_loss_and_penalty_changes_no_overlap(factor):
    model = Model(**RIDGE, alpha=4, lam=2)
    scaled = model.at(loss=f"{factor}*(y-z)^2/2", penalty=f"ridge({factor})")
    expected = sorted(float(solution.m) for solution in model.solve(digits=10) if solution.m)
    assert overlaps(exported(scaled).solve())[:, 0] == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
def test_two_species_below_their_transition_have_no_solution():
    model = Model("gaussian", student_channel="gaussian(variance=2)", bipartite=True, alpha="0.6,3", lam="1.1")
    assert [solution.m for solution in model.solve()] == [(0, 0)]
    assert exported(model).solve() == []


@pytest.mark.slow
def test_a_state_in_which_one_species_is_exact_is_an_error():
    species = [{"name": "a", "prior": "ising"}, {"name": "b", "prior": "gaussian"}]
    interactions = [{"species": [name, name], "channel": "sign", "alpha": 3} for name in "ab"]
    module = exported(Model(species=species, interactions=interactions))
    with pytest.raises(module.NoAnswerError, match="only some of the species"):
        module.solve()


@pytest.mark.slow
def test_a_search_that_does_not_add_up_is_an_error():
    # With fewer observations than unknowns and no penalty there is no single minimizer.
    module = exported(Model("gaussian", p=1, loss="square", lam=1))
    assert module.solve(alpha=2)[0]["m"] == pytest.approx(1)
    with pytest.raises(module.NoAnswerError, match="do not add up"):
        module.solve(alpha=0.5)


def test_the_module_needs_no_long_doubles_and_defines_no_name_twice():
    text = Model("gaussian", alpha=4).derive().to_python()
    assert "longdouble" not in text
    defined = Counter()
    for node in ast.parse(text).body:
        targets = node.targets if isinstance(node, ast.Assign) else []
        defined.update(name.id for target in targets for name in ast.walk(target) if isinstance(name, ast.Name))
        defined.update([node.name] if isinstance(node, ast.FunctionDef | ast.ClassDef) else [])
    assert [name for name, count in defined.items() if count > 1] == []


@pytest.mark.parametrize(
    ("name", "keyword"),
    [
        ("v", "v"),
        ("FORMULAS", "FORMULAS"),
        *(slow(name, name) for name in ("np", "Scaled", "map", "float", "max", "slope", "second_moment")),
        *(slow(name, name + "_") for name in ("solve", "class", "None", "abs", "numpy")),
    ],
)
def test_a_parameter_may_have_any_name(name, keyword, ising_overlap):
    module = exported(Model(f"discrete(-{name}:1/2, {name}:1/2, {name}=2)", alpha=3, lam=1))
    assert module.solve(**{keyword: 1})[0]["m"] == pytest.approx(ising_overlap)


@pytest.mark.slow
def test_a_parameter_named_v_is_not_the_variance_at_zero_temperature():
    point = {"loss": "square", "penalty": "ridge(1)", "p": 1, "alpha": 2, "lam": 1}
    (solution,) = exported(Model("discrete(-v:1/2, v:1/2, v=1)", **point)).solve(prior_v=1.5)
    (expected,) = Model("discrete(-1.5:1/2, 1.5:1/2)", **point).solve(digits=10)
    assert [solution["m"], solution["q"]] == pytest.approx([float(expected.m), float(expected.q)])


@pytest.mark.slow
@pytest.mark.parametrize("names", [("_solve", "_step"), ("ä", "ö"), ("2a", "a b")])
def test_symbols_whose_names_are_not_identifiers_get_distinct_arguments(names, ising_overlap):
    first, second = (sympy.Symbol(name) for name in names)
    half = sympy.Rational(1, 2)
    module = exported(Model(Prior.discrete({-first: half, second: half}), alpha=3, lam=1))
    keywords = [name for name in inspect.signature(module.solve).parameters if name not in ("alpha", "lam")]
    (solution,) = module.solve(**dict.fromkeys(keywords, 1))
    assert len(keywords) == 2
    assert solution["m"] == pytest.approx(ising_overlap)
