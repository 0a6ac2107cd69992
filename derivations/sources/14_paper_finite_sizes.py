# %% [markdown]
# # The paper's studies of r-BP and of finite sizes
#
# These are the figures of Appendix F of arXiv:2510.17886, drawn as in [the last notebook](13_paper_simulations.ipynb).
# r-BP keeps a message on every edge, and so needs $M$ times the memory of G-AMP. Its systems here are small, and many
# are too small for the theory. Each stands beside a larger one that agrees.

# %%
import matplotlib.pyplot as plt
from simulations import by_step, series, titled

import replica

ising = replica.Model(prior="ising", channel="gaussian", p=2)
gaussian = ising.at(prior="gaussian")
sign = gaussian.at(channel="sign")

small, large = {"n": 500, "rank": 40, "instances": 2}, {"n": 1600, "rank": 160, "instances": 3}
small_tensor, large_tensor = {**small, "n": 300, "rank": 30}, {**small, "n": 1260, "rank": 120}
paper, paper_tensor = {"n": 5000, "rank": 400, "instances": 5}, {"n": 5040, "rank": 400, "instances": 5}
undamped, damped = {"damping": 1, "steps": 50}, {"damping": 0.5, "steps": 50, "init": "informative", "m0": 0.99}


def with_r_bp(model, vary, values, sizes, paper_sizes, **options):
    """r-BP and G-AMP on the same small instances, and G-AMP on large ones."""
    halved = {**paper_sizes, "n": paper_sizes["n"] // 2, "rank": paper_sizes["rank"] // 2}
    by_step(
        series(model, vary, values, halved, **sizes[0], **options, algorithm="rbp"),
        series(model, vary, values, halved, **sizes[0], **options),
        series(model, vary, values, paper_sizes, **sizes[1], **options),
    )


# %% [markdown]
# ## r-BP beside G-AMP: the Ising prior (Figs. 18 and 19)

# %% tags=["simulation"]
with_r_bp(ising.at(alpha="1.6"), "lam", [2, 3], (small, large), paper, **undamped, m0=0.1)

# %% tags=["simulation"]
options = {**undamped, "steps": 25, "init": "informative", "m0": 0.7}
with_r_bp(ising.at(p=3, alpha=5), "lam", ["0.9", "1.2"], (small_tensor, large_tensor), paper_tensor, **options)

# %% [markdown]
# ## The Gaussian prior (Figs. 20 and 22)

# %% tags=["simulation"]
with_r_bp(gaussian.at(alpha="1.6"), "lam", [3, 6], (small, large), paper, **undamped, init="informative", m0=0.9)

# %% tags=["simulation"]
with_r_bp(gaussian.at(p=3, alpha=5), "lam", ["1.8", 3], (small_tensor, large_tensor), paper_tensor, **damped)

# %% [markdown]
# ## The sign channel (Figs. 23 and 24)

# %% tags=["simulation"]
sizes = {**small, "n": 300, "rank": 24}, {**small, "n": 1200, "rank": 120}
with_r_bp(sign, "alpha", [3, 6], sizes, paper, **{**damped, "steps": 40})

# %% [markdown]
# In the limit a Bayes-optimal student has $Q = 1$ at every step. For r-BP at finite $M$ it has not, and the gap narrows
# as $M$ grows. At $\alpha = 6$ it is still wide in the paper, at $M = 200$; G-AMP above has no such gap.

# %% tags=["simulation"]
figure, axes = plt.subplots(1, 2, figsize=(9.5, 3.8), layout="constrained", sharey=True)
for ax, alpha in zip(axes, (3, 6), strict=True):
    sizes = {"values": [100, 200, 300], "n": 2500}
    options = {**damped, "steps": 40, "n": 300, "instances": 2, "algorithm": "rbp"}
    ranks = series(sign.at(alpha=alpha), "rank", [12, 24, 48], sizes, **options)
    for rank, run in zip(ranks.values, ranks.simulations, strict=True):
        ax.plot(run.history["Q"], label=f"$M$ = {rank}")
    ax.axhline(1, color="grey", linestyle="--", linewidth=1, label="theory")
    ax.set(xlabel="step", ylabel="$Q$")
    titled(ax, ranks)
legend = figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)

# %% [markdown]
# ## Finite N and M near a continuous transition (Fig. 21)
#
# At $\alpha = 1.6$ the transition is at $\lambda = 1.29$. Close to it the overlap falls short of the theory, and it is
# $M$ that must grow (1, 2). More vectors at a fixed $M$ do not help (3).

# %% tags=["simulation"]
near, options = gaussian.at(alpha="1.6", lam="1.5"), {**undamped, "init": "informative", "m0": 0.5, "instances": 2}
ranks, counts = {"values": [100, 200, 400], "n": 5000}, {"values": [1250, 2500, 5000], "rank": 400}
by_step(
    series(near, "rank", [40, 80, 320], ranks, n=1600, **options),
    series(near.at(lam=2), "rank", [40, 80, 320], ranks, n=1600, **options),
    series(near.at(lam=2), "n", [400, 1600, 6400], counts, rank=40, **options),
)

# %% [markdown]
# ## Finite N and M near a spinodal (Fig. 25)
#
# For the sign channel at $p = 3$ the state of high overlap ends just below $\alpha = 5.5$. The paper's sizes reach
# $\alpha = 5.7$, and ours need 6.5. At small $M$ the run overshoots (1), and at small $N$ it falls short (2). Only
# the largest system of all agrees.

# %% tags=["simulation"]
near, options = sign.at(p=3), {**damped, "alpha": "6.5", "steps": 80, "instances": 2}
ranks = {"alpha": "5.7", "values": [100, 200, 400], "n": 5040}
counts = {"alpha": "5.7", "values": [1260, 2520, 5040], "rank": 400}
by_step(
    series(near, "rank", [20, 60, 180], ranks, n=1260, **options),
    series(near, "n", [150, 600, 2400], counts, rank=60, **options),
)
