# %% [markdown]
# # Message passing against theory
#
# G-AMP estimates every component with the input and output functions of the derivation. As the sizes grow, its
# overlaps follow state evolution: the saddle-point equations, iterated. The runs here are smaller than the
# paper's, so that they take minutes.

# %%
import matplotlib.pyplot as plt

import replica

ising = replica.Model(prior="ising", channel="gaussian", p=2)
gaussian = ising.at(prior="gaussian")
ising.derive().only("f_in")

# %% [markdown]
# ## Step by step
#
# Undamped, the algorithm tracks state evolution at every step. The middle panel is the error on entries that
# were never observed.

# %% tags=["simulation"]
run = gaussian.amp(alpha=4, lam=2, n=1200, rank=64, m0=0.1, damping=1, steps=12)
axes = run.plot()
run

# %% [markdown]
# ## The paper's models
#
# Damping takes part of each step, and must be applied to the Onsager memories too. It changes the path and
# leaves the fixed points alone. Where the dotted line is out of reach, inference is hard: the run stays in the
# metastable state that its start leads to. At these sizes and numbers of steps not every run comes within the
# margin of agreement; the next section shows how the gap shrinks with $M$.

# %% tags=["simulation"]
sign = gaussian.at(channel="sign")
cases = {
    "Ising, p = 2, easy": (ising.at(alpha="1.6", lam=3), "uninformative"),
    "Ising, p = 2, hard": (ising.at(alpha="1.2", lam=4), "uninformative"),
    "Ising, p = 2, α < 1": (ising.at(alpha="0.9", lam=10), "informative"),
    "Ising, p = 3": (ising.at(p=3, alpha=5, lam="1.2"), "informative"),
    "Gaussian, p = 2": (gaussian.at(alpha="1.6", lam=4), "uninformative"),
    "Gaussian, p = 3": (gaussian.at(p=3, alpha=5, lam=2), "informative"),
    "Gaussian, p = 2 + 3": (gaussian.at(p=[2, 3], alpha=[2, 4], lam="1.5"), "uninformative"),
    "sign, p = 2": (sign.at(alpha=4), "uninformative"),
    "sign, p = 3": (sign.at(p=3, alpha=7), "informative"),
}
figure, grid = plt.subplots(3, 3, figsize=(12, 9), layout="constrained")
for ax, (title, (model, start)) in zip(grid.flat, cases.items(), strict=True):
    run = model.amp(n=1200, rank=60, init=start, steps=90, instances=2)
    run.plot(ax=ax).set_title(f"{title}, {start}", fontsize=10)
    if ax is not grid[0, 1]:
        ax.get_legend().remove()
    print(f"{title}: {run.verdict}")

# %% [markdown]
# ## Across a transition
#
# Finite $M$ shows most near a continuous transition, and fades as $M$ grows.

# %% tags=["simulation"]
figure, axes = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained", sharey=True)
theory = gaussian.branches("lam", alpha=2, range="0:4", digits=6)
for ax, rank in zip(axes, (20, 80), strict=True):
    sweep = gaussian.sweep("lam", ["0.8", "1.2", "1.5", 2, 3], alpha=2, n=15 * rank, rank=rank, steps=120, instances=2)
    sweep.plot(ax=theory.plot(ax=ax)).set_title(f"M = {rank}")

# %% [markdown]
# ## r-BP
#
# G-AMP simplifies relaxed belief propagation, which keeps a message on every edge. On one instance the two agree.

# %% tags=["simulation"]
model = gaussian.at(alpha=4, lam=2)
instance = model.instance(n=400, rank=32)
for algorithm in ("gamp", "rbp"):
    run = model.infer(instance, algorithm=algorithm, m0=0.3, damping=1, steps=8)
    print(f"{algorithm}: m = {run.history['m'][-1, 0]:.3f}, test error {run.history['test_mse'][-1].item():.3f}")

# %% [markdown]
# ## Plain matrix completion
#
# Without spreading factors the vectors can be rotated freely, so the estimate is judged by its predictions. The
# start here knows nothing of the teacher.

# %% tags=["simulation"]
model.amp(n=2000, rank=32, spreading="none", init="random", steps=150, instances=2)
