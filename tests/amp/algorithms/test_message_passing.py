import numpy as np
import pytest

from amp.algorithms import kernels
from amp.compiled import kernel_cache, numba_kernels
from replica import Instance, Model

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
    simulation = model.amp(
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
    if simulation.status == "diverged":
        return np.inf
    return max(np.abs(np.subtract(simulation.history[name], simulation.evolution[name])).max() for name in "mq")


@pytest.mark.parametrize(("model", "overlap", "steps", "tolerance"), QUICK + OTHERS, ids=repr)
def test_gamp_tracks_state_evolution(model, overlap, steps, tolerance):
    assert worst_error(model, overlap, steps) < tolerance


@pytest.mark.parametrize("term", ["reaction", "echo"])
@pytest.mark.parametrize(("model", "overlap", "steps", "tolerance"), QUICK, ids=repr)
def test_it_does_not_without_an_onsager_term(monkeypatch, term, model, overlap, steps, tolerance):
    gather, scatter = numba_kernels.Passes.gather, numba_kernels.Passes.scatter
    if term == "reaction":
        monkeypatch.setattr(numba_kernels.Passes, "gather", lambda *given: gather(*given) * [[1], [0], [1]])
    else:
        monkeypatch.setattr(
            numba_kernels.Passes, "scatter", lambda *given: (sums := scatter(*given))._replace(echo=0 * sums.echo)
        )
    assert worst_error(model, overlap, steps, backend="numba") > tolerance


@pytest.mark.parametrize("p", [1, 2, 3, 4])
@pytest.mark.parametrize(("spreading", "rank"), [("random", 11), ("random", 37), ("random", 3), ("none", 16)])
def test_kernels_against_the_formulas_and_each_other(monkeypatch, p, spreading, rank):
    rng = np.random.default_rng(p)
    edges = np.array([rng.choice(9, p, replace=False) for _ in range(30)])
    factors = rng.choice([-1, 1], (30, rank)) if spreading == "random" else np.ones((30, rank))
    (group,) = Instance.from_observations(
        edges, np.zeros(30), rank=rank, n=9, spreading=factors if spreading == "random" else None
    ).observed
    mean, variance, previous = beliefs = kernels.Beliefs(*rng.random((3, 9, rank)))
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

    gathered, scattered = np.zeros((3, 30)), np.zeros((4, 9, rank))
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
    # The fetching ahead that large graphs get.
    monkeypatch.setattr(numba_kernels, "_CACHED_BLOCK", 0 if rank == 37 else 10**9)
    for backend in (kernels, numba_kernels):
        order = backend.edge_order(group)
        passes = backend.Passes(group[order], 9, rank)
        assert passes.signal(mean) == pytest.approx(gathered[0, order], abs=1e-12)
        # Twice, as buffers are kept.
        for _ in range(2):
            assert passes.gather(beliefs) == pytest.approx(gathered[:, order], abs=1e-12)
            incoming = passes.scatter(beliefs, g[order], slope[order], previous_g[order], True)
            assert np.array(incoming) == pytest.approx(scattered, abs=1e-12)


def test_backends_and_thread_counts_give_one_run(monkeypatch):
    model = GAUSSIAN.at(p=[2, 3], alpha=[2, 2], lam=1.5)
    instance = model.instance(n=300, rank=48)
    reference, threaded = (
        model.infer(instance, steps=4, m0=0.3, backend=backend).mean for backend in ("numpy", "numba")
    )
    assert threaded == pytest.approx(reference, abs=1e-10)
    monkeypatch.setattr(kernel_cache, "_LEAST_THREADED_PRODUCTS", 0)
    for threads in "1235":
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        assert (model.infer(instance, steps=4, m0=0.3).mean == threaded).all()


@pytest.mark.slow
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


@pytest.mark.slow
def test_ising_is_recovered_from_a_random_start():
    simulation = Model(alpha="1.6", lam=3).amp(n=2000, rank=100, init="random", instances=1)
    assert simulation.status == "converged" and simulation.final["m"] > 0.99 and simulation.agrees


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "init"),
    [
        (GAUSSIAN.at(p=3, alpha=5, lam=2), "informative"),
        (GAUSSIAN.at(p=[2, 3], alpha=[2, 4], lam=1.5), "uninformative"),
    ],
    ids=["p3", "mixed"],
)
def test_damping_reaches_the_theory_where_the_plain_algorithm_diverges(model, init):
    simulation = model.amp(n=2001, rank=100, init=init, instances=1, tolerance="1e-2")
    assert simulation.status == "converged" and abs(simulation.final["m"] - model.solve().dominant.m) < 0.02


@pytest.mark.parametrize(
    ("model", "n"),
    [(GAUSSIAN.at(alpha=4, lam=2), 2000), (GAUSSIAN.at(bipartite=True, alpha=[6, 3], lam=2), 1000)],
    ids=["square", "2:1"],
)
def test_plain_matrix_completion(model, n):
    simulation = model.amp(n=n, rank=32, spreading="none", init="random", instances=1, steps=100)
    assert simulation.final["test_mse"] == pytest.approx(float(model.solve().dominant.test_mse), rel=0.05)
    assert simulation.final["m"] == pytest.approx(simulation.theory["m"], abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    "student",
    [{"student_channel": "gaussian(1.5)"}, {"prior": "ising", "student_prior": "gaussian(variance=0.8)"}],
    ids=["noise", "prior"],
)
def test_mismatched_gamp_ends_at_the_replica_solution(student):
    model = GAUSSIAN.at(alpha=3, lam=1.2, **student)
    simulation, expected = (
        model.amp(n=1500, rank=100, instances=1, m0=0.3, tolerance="2e-3"),
        model.solve().dominant,
    )
    assert all(abs(simulation.final[name] - getattr(expected, name)) < 0.02 for name in "mqQ") and simulation.agrees


@pytest.mark.slow
def test_printed_a_misses_the_replica_solution():
    simulation = GAUSSIAN.at(student_channel="gaussian(1.5)").amp(
        alpha=3, lam=1.2, n=600, rank=64, instances=1, m0=0.3, steps=40, printed_a=True
    )
    assert simulation.final["Q"] == pytest.approx(1, abs=0.02) and simulation.replica["Q"] == pytest.approx(
        0.904378, abs=1e-6
    )


@pytest.mark.slow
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
    simulation = GAUSSIAN.at(p=1, channel="abs").amp(alpha=2, n=100, rank=64, init="informative", steps=60, instances=1)
    assert simulation.theory["m"] == 1 and simulation.final["test_mse"] < 1e-4
