import itertools
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from helpers import close
from mpmath import mpf

from amp.algorithms import kernels, numba_kernels
from amp.running import parallel
from replica import InputError, Instance, Model

GAUSSIAN = Model("gaussian")
# The model, the starting overlap, the steps, and the tolerance on m and q.
QUICK = [
    (GAUSSIAN.at(alpha=4, lam=2), 0.3, 8, 0.06),
    (Model("ising", alpha=3, lam=1), 0.3, 8, 0.05),
    (GAUSSIAN.at(channel="sign", alpha=4), 0.3, 8, 0.05),
    (Model("ising", p=3, alpha=5, lam=1), 0.9, 5, 0.04),
    (GAUSSIAN.at(p=3, alpha=5, lam=2), 0.7, 4, 0.2),
    (GAUSSIAN.at(p=[2, 3], alpha=[2, 4], lam=1.5), 0.4, 5, 0.1),
]
# Neither the paper nor, for the last two, any closed form covers these.
OTHERS = [
    (Model("sparse-ising(0.7)", "laplace", alpha=3, lam=1), 0.3, 6, 0.06),
    (Model("uniform", "ratings(-1, 0, 1, noise=0.3)", alpha=4, lam=1.5), 0.3, 6, 0.05),
    (Model("density(exp(-x^4/9))", alpha=4, lam=1), 0.3, 6, 0.05),
    (GAUSSIAN.at(channel="logistic", alpha=4, lam=4), 0.3, 6, 0.05),
]


def worst_error(model, overlap, steps, **options):
    spreading = "none" if model.settings["p"] == "3" else "random"
    found = model.amp(
        n=600,
        rank=64,
        m0=overlap,
        steps=steps,
        damping=1,
        tolerance=0,
        instances=1,
        spreading=spreading,
        **options,
    )
    if found.status == "diverged":
        return np.inf
    return max(np.abs(np.subtract(found.history[name], found.evolution[name])).max() for name in "mq")


@pytest.mark.parametrize(("model", "overlap", "steps", "tolerance"), QUICK + OTHERS, ids=repr)
def test_gamp_tracks_state_evolution(model, overlap, steps, tolerance):
    assert worst_error(model, overlap, steps) < tolerance


@pytest.mark.parametrize("term", ["reaction", "echo"])
@pytest.mark.parametrize(("model", "overlap", "steps", "tolerance"), QUICK, ids=repr)
def test_it_does_not_without_an_onsager_term(monkeypatch, term, model, overlap, steps, tolerance):
    gather, scatter = numba_kernels.gather, numba_kernels.scatter
    if term == "reaction":
        monkeypatch.setattr(numba_kernels, "gather", lambda *given: gather(*given) * [[1], [0], [1]])
    else:
        monkeypatch.setattr(numba_kernels, "scatter", lambda *given: scatter(*given)._replace(echo=0))
    assert worst_error(model, overlap, steps, backend="numba") > tolerance


@pytest.mark.parametrize("p", [1, 2, 3, 4])
@pytest.mark.parametrize("spreading", ["random", "none"])
def test_kernels_against_the_formulas_and_each_other(p, spreading):
    rng = np.random.default_rng(p)
    edges = np.array([rng.choice(9, p, replace=False) for _ in range(30)])
    factors = rng.choice([-1, 1], (30, 11)) if spreading == "random" else np.ones((30, 11))
    (group,) = Instance.from_observations(
        edges, np.zeros(30), rank=11, n=9, spreading=factors if spreading == "random" else None
    ).observed
    mean, variance, previous = beliefs = kernels.Beliefs(*rng.random((3, 9, 11)))
    g, slope, previous_g = rng.standard_normal((3, 30))

    def terms(members):
        reaction = sum(
            variance[j] * np.prod([mean[k] * previous[k] for k in members if k != j], axis=0) for j in members
        )
        return (
            mean[members].prod(axis=0),
            reaction,
            (mean**2 + variance)[members].prod(axis=0) - mean[members].prod(axis=0) ** 2,
        )

    gathered, scattered = np.zeros((3, 30)), np.zeros((4, 9, 11))
    for e, edge in enumerate(edges.tolist()):
        product, reaction, spread = terms(edge)
        gathered[:, e] = (factors[e] * product).sum(), reaction.sum(), spread.sum()
        for i in edge:
            product, reaction, spread = terms([j for j in edge if j != i])
            scattered[:, i] += [
                g[e] * factors[e] * product,
                -slope[e] * product**2,
                g[e] * previous_g[e] * reaction + 0 * product,
                (-slope[e] - g[e] ** 2) * spread,
            ]
    for backend in (kernels, numba_kernels):
        assert backend.gather(group, beliefs) == pytest.approx(gathered, abs=1e-12)
        assert np.array(backend.scatter(group, beliefs, g, slope, previous_g, True)) == pytest.approx(
            scattered, abs=1e-12
        )


def test_backends_and_thread_counts_give_one_run(monkeypatch):
    model = GAUSSIAN.at(p=[2, 3], alpha=[2, 2], lam=1.5)
    instance = model.instance(n=300, rank=48)
    reference, threaded = (
        model.infer(instance, steps=4, m0=0.3, backend=backend).mean for backend in ("numpy", "numba")
    )
    assert threaded == pytest.approx(reference, abs=1e-10)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    assert (model.infer(instance, steps=4, m0=0.3).mean == threaded).all()


@pytest.mark.parametrize(
    "model",
    [
        GAUSSIAN.at(alpha=4, lam=2),
        Model(p=3, alpha=5, lam=1.2),
        GAUSSIAN.at(alpha=5, lam=1.5, student_channel="gaussian(1.5)"),
    ],
    ids=repr,
)
def test_rbp_agrees_with_gamp(model):
    instance = model.instance(n=300, rank=32)
    gamp, rbp = (model.infer(instance, algorithm=name, m0=0.8, steps=20, damping=0.7) for name in ("gamp", "rbp"))
    assert all(abs(gamp.history[name][-1] - rbp.history[name][-1]) < 0.03 for name in "mqQ")
    assert np.corrcoef(gamp.mean.ravel(), rbp.mean.ravel())[0, 1] > 0.98


@pytest.mark.parametrize(
    "model",
    [Model(alpha="1.2", lam=4), GAUSSIAN.at(p=3, alpha=5, lam=2), Model(channel="sign", p=1, alpha="1.3")],
    ids=repr,
)
def test_fixed_points_of_state_evolution_are_the_stable_solutions(model):
    low, high = (solution.m for solution in model.solve() if solution.stable)
    ends = [model.evolve(m0=start, steps=steps, digits=8).m[-1] for start, steps in (("0.14", 150), ("0.99", 70))]
    assert close(ends[0], low, 7) and close(ends[1], high, 7)


def test_state_evolution_is_right_to_its_digits(run_json):
    found = run_json(
        "evolve",
        "--prior",
        "gaussian",
        "--alpha",
        4,
        "--lambda",
        2,
        "--m0",
        0.01,
        "--steps",
        20,
        "--digits",
        40,
    )
    overlap = Fraction(1, 100)
    for printed in found["m"][:8]:
        assert close(printed, mpf(overlap.numerator) / overlap.denominator, 40)
        overlap = 16 * overlap / (5 - 4 * overlap**2 + 16 * overlap)
    assert len(found["m"]) == 21 and found["q"] == found["m"] and {float(value) for value in found["Q"]} == {1}


def test_ising_is_recovered_from_a_random_start():
    found = Model(alpha="1.6", lam=3).amp(n=2000, rank=100, init="random", instances=1)
    assert found.status == "converged" and found.final["m"] > 0.99 and found.agrees


@pytest.mark.parametrize(
    ("model", "init"),
    [
        (GAUSSIAN.at(p=3, alpha=5, lam=2), "informative"),
        (GAUSSIAN.at(p=[2, 3], alpha=[2, 4], lam=1.5), "uninformative"),
    ],
    ids=["p3", "mixed"],
)
def test_damping_reaches_the_theory_where_the_plain_algorithm_diverges(model, init):
    found = model.amp(n=2001, rank=100, init=init, instances=1, tolerance="1e-2")
    assert found.status == "converged" and abs(found.final["m"] - model.solve().dominant.m) < 0.02


@pytest.mark.parametrize(
    ("model", "n"),
    [(GAUSSIAN.at(alpha=4, lam=2), 2000), (GAUSSIAN.at(bipartite=True, alpha=[6, 3], lam=2), 1000)],
    ids=["square", "2:1"],
)
def test_plain_matrix_completion(model, n):
    found = model.amp(n=n, rank=32, spreading="none", init="random", instances=1, steps=100)
    assert found.final["test_mse"] == pytest.approx(float(model.solve().dominant.test_mse), rel=0.05)
    assert found.final["m"] == pytest.approx(found.theory["m"], abs=0.03)


@pytest.mark.parametrize(
    "student",
    [{"student_channel": "gaussian(1.5)"}, {"prior": "ising", "student_prior": "gaussian(variance=0.8)"}],
    ids=["noise", "prior"],
)
def test_mismatched_gamp_ends_at_the_replica_solution(student):
    model = GAUSSIAN.at(alpha=3, lam=1.2, **student)
    found, expected = (
        model.amp(n=1500, rank=100, instances=1, m0=0.3, tolerance="2e-3"),
        model.solve().dominant,
    )
    assert all(abs(found.final[name] - getattr(expected, name)) < 0.02 for name in "mqQ") and found.agrees


def test_printed_a_misses_the_replica_solution():
    found = GAUSSIAN.at(student_channel="gaussian(1.5)").amp(
        alpha=3, lam=1.2, n=600, rank=64, instances=1, m0=0.3, steps=40, printed_a=True
    )
    assert found.final["Q"] == pytest.approx(1, abs=0.02) and found.replica["Q"] == pytest.approx(0.904378, abs=1e-6)


def test_sign_repair_frees_a_mixed_model():
    model = GAUSSIAN.at(p=[2, 3], alpha=[4, 1.5], lam=1.5)
    instance = model.instance(n=600, rank=32)
    locked, repaired = (model.infer(instance, init="random", steps=120, sign_repair=choice) for choice in (False, None))
    assert locked.history["m"][-1] < 0.5 and abs(repaired.history["m"][-1] - model.solve().dominant.m) < 0.04


def test_sign_repair_uses_a_skewed_prior():
    model = Model("discrete(-1/2:4/5, 2:1/5)", alpha=3, lam=2)
    instance = model.instance(n=400, rank=32)
    locked, repaired = (model.infer(instance, init="random", steps=100, sign_repair=choice) for choice in (False, None))
    assert locked.history["test_mse"][-1] > 0.1 > 0.01 > repaired.history["test_mse"][-1]


def test_theory_follows_a_run_to_perfect_recovery():
    found = GAUSSIAN.at(p=1, channel="abs").amp(alpha=2, n=100, rank=64, init="informative", steps=60, instances=1)
    assert found.theory["m"] == 1 and found.final["test_mse"] < 1e-4


def test_divergence_is_reported_with_advice(run):
    # This student believes in far less noise than there is.
    sizes = ["--n", 150, "--rank", 16, "--instances", 1, "--damping", 1, "--json"]
    model = ["--prior", "gaussian", "--alpha", 5, "--lambda", 2, "--channel", "gaussian(100)"]
    result = run("amp", *model, "--student-channel", "gaussian(0.01)", *sizes)
    assert result.exit_code == 3 and '"status": "diverged"' in result.stdout and "NaN" not in result.stdout
    assert "try damping 0.5" in result.stderr


def test_disagreement_is_stated():
    found = GAUSSIAN.amp(alpha=4, lam=2, n=120, rank=28, steps=2, instances=2)
    assert found.status == "out_of_steps" and found.agrees is False and "does not agree" in found.verdict
    assert "N/M = 4.29" in found.notes[-1] and "M = 28" in found.notes[-2] and found.standard_error["m"] > 0


SMALL = {"alpha": 4, "n": 120, "rank": 8, "steps": 5, "instances": 2, "backend": "numpy"}


def finals(sweep):
    return [simulation.final for simulation in sweep.simulations]


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_results_do_not_depend_on_the_workers():
    serial = finals(GAUSSIAN.sweep("lam", [1, 2], **SMALL))
    assert serial == finals(GAUSSIAN.sweep("lam", [1, 2], jobs=2, **SMALL))
    with ThreadPoolExecutor(3) as pool:
        assert serial == finals(GAUSSIAN.sweep("lam", [1, 2], executor=pool, **SMALL))
    assert serial[1] == GAUSSIAN.amp(lam=2, **SMALL).final != GAUSSIAN.amp(lam=2, seed=1, **SMALL).final


@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_gives_the_same(run_json):
    from distributed import LocalCluster

    arguments = [
        "amp",
        "--prior",
        "gaussian",
        "--lambda",
        2,
        *itertools.chain(*((f"--{k}", v) for k, v in SMALL.items())),
    ]
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        assert run_json(*arguments, "--scheduler", cluster.scheduler_address)["final"] == run_json(*arguments)["final"]


def test_finished_runs_survive_an_interruption(tmp_path, monkeypatch):
    expected, perform, done = finals(GAUSSIAN.sweep("lam", [1, 2], **SMALL)), parallel.perform, []

    def counted(task):
        done.append(task.number)
        if len(done) == 3:
            raise KeyboardInterrupt
        return perform(task)

    monkeypatch.setattr(parallel, "perform", counted)
    with pytest.raises(KeyboardInterrupt):
        GAUSSIAN.sweep("lam", [1, 2], output=tmp_path, **SMALL)
    assert finals(GAUSSIAN.sweep("lam", [1, 2], output=tmp_path, **SMALL)) == expected
    assert len(done) == 5 and len(list(tmp_path.iterdir())) == 4


def test_a_run_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match="GB of memory"):
        GAUSSIAN.amp(alpha=4, lam=2, n=10**8, rank=1000)
