# %% [markdown]
# # Message passing against theory
#
# G-AMP estimates every component with the input and output functions of the derivation. As the sizes grow, its
# overlaps follow state evolution: the saddle-point equations, iterated.
# [The paper's simulations](13_paper_simulations.ipynb) have a notebook of their own.

# %%
from simulations import report, series, titled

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
# ## Damping
#
# Damping takes part of each step, and must be applied to the Onsager memories too. It changes the path and leaves
# the fixed points alone, so the theory predicts only where the run ends. Here inference is hard: the run stays in a
# metastable state, far below the dominant solution.

# %% tags=["simulation"]
run = ising.amp(alpha="1.2", lam=4, n=1200, rank=100, m0=0.5, steps=150, instances=2)
axes = run.plot()
run

# %% [markdown]
# ## Across a transition
#
# The points are the ends of runs, on the branches of the replica solution. Still closer to the transition they need a
# larger $M$; [Monte Carlo](15_monte_carlo.ipynb) shows why.

# %% tags=["simulation"]
sweep = series(gaussian.at(alpha=3), "lam", ["0.5", "1.1", "1.5", 2, 3], n=1200, rank=80, m0=0.1, steps=100)
titled(sweep.plot(ax=gaussian.branches("lam", alpha=3, range="0:3.2", digits=6).plot()), sweep)
report(sweep)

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
model.amp(n=2000, rank=32, spreading="none", init="random", instances=2)
