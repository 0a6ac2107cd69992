# %% [markdown]
# # The orders of the corrections, measured
#
# [The cumulant expansion](11_dense_limit.ipynb) says how fast a finite system approaches the theory. This notebook
# tests that by Monte Carlo, so that no algorithm's own error enters. It measures the test error, which needs no
# alignment with the teacher: with $F = 1$, the best rotation would itself add to an overlap at order $M/N$.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import curve_fit
from simulations import series, titled

import replica

model = replica.Model("gaussian", "gaussian", p=2, alpha=3, lam="1.5")
model.expand(order=4, spreading="random")

# %%
model.expand(order=4, spreading="none")

# %% [markdown]
# ## Random F: 1/M, and nothing from N


# %% tags=["simulation"]
def sampled(vary, values, **options):
    return series(model, vary, values, algorithm="mc", tolerance=0.02, **options)


def shifts(*sweeps):
    """M, N, the test error's distance from the theory, and its standard error."""
    runs = [run for sweep in sweeps for run in sweep.simulations]
    rows = [
        (
            *map(run.settings.get, ("rank", "n")),
            run.final["test_mse"] - run.theory["test_mse"],
            run.standard_error["test_mse"],
        )
        for run in runs
    ]
    return np.array(rows).T


def fitted(law, data, guess):
    """The parameters and their errors, which grow if the law fits badly."""
    rank, n, shift, error = data
    values, covariance = curve_fit(law, (rank, n), shift, guess, error, absolute_sigma=True, maxfev=10_000)
    misfit = np.sum(((law((rank, n), *values) - shift) / error) ** 2) / max(len(shift) - len(guess), 1)
    return values, np.sqrt(np.diag(covariance) * max(misfit, 1)), misfit


ranks = sampled("rank", [3, 4, 6, 8, 12, 16], n=3000, instances=10)
counts = sampled("n", [64, 128, 256, 512, 1024], rank=8, instances=24)
(_, power), (_, power_error), _ = fitted(lambda size, a, b: a * size[0] ** b, shifts(ranks), (1, -1))
(slope,), (slope_error,), _ = fitted(lambda size, a: a / size[0], shifts(ranks), (1,))
print(f"The shift goes as M to the power {power:.2f} ± {power_error:.2f}.")
print(f"As 1/M it is ({slope:.2f} ± {slope_error:.2f})/M.")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained", sharey=True)
rank, _, shift, error = shifts(ranks)
left.errorbar(1 / rank, shift, error, fmt="o", label="Monte Carlo")
left.plot([0, 1 / 3], [0, slope / 3], color="grey", label=f"{slope:.2f}/$M$")
left.set(xlabel="$1/M$", ylabel="test error − theory")
_, n, shift, error = shifts(counts)
right.errorbar(1 / n, shift, error, fmt="o")
right.axhline(slope / 8, color="grey")
right.set(xlabel="$1/N$")
titled(left, ranks)
titled(right, counts)
legend = figure.legend(loc="outside lower center", ncols=2, frameon=False)

# %% [markdown]
# ## F = 1: M/N, or a higher power of M?
#
# Counting powers, a loop of three observations has size $M^{3/2}/N$ and one of four $M^2/N$. The conjecture is that
# only $M/N$ is left. Below, the term in $1/M$ is taken off, and the rest is drawn against each of the three. The true
# one brings all ranks onto one curve.

# %% tags=["simulation"]
plain = [
    sampled("n", [8 * rank, 16 * rank, 32 * rank], rank=rank, instances=instances, spreading="none")
    for rank, instances in ((8, 40), (16, 16), (32, 6), (64, 3))
]
figure, axes = plt.subplots(1, 3, figsize=(12, 4.2), layout="constrained", sharey=True)
data = shifts(*plain)
data[2] -= slope / data[0]
for ax, (power, label) in zip(axes, {1: "$M/N$", 1.5: "$M^{3/2}/N$", 2: "$M^2/N$"}.items(), strict=True):
    for own in np.unique(data[0]):
        rank, n, shift, error = data[:, data[0] == own]
        ax.errorbar(rank**power / n, shift, error, fmt="o-", linewidth=1, label=f"$M$ = {own:.0f}")
    ax.axhline(0, color="grey", linewidth=1)
    ax.set(xlabel=label, xlim=(0, None))
axes[0].set_ylabel("test error − theory − term in $1/M$")
titled(axes[1], *plain)
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)

(_, up, down), (_, up_error, down_error), misfit = fitted(
    lambda size, c, a, b: c * size[0] ** a / size[1] ** b, data, (-1, 1, 1)
)
print(f"A fit of Mᵃ/Nᵇ gives a = {up:.2f} ± {up_error:.2f} and b = {down:.2f} ± {down_error:.2f}.")
print(f"Its χ² is {misfit:.1f} per degree of freedom.")
statuses = [own for sweep in (ranks, counts, *plain) for run in sweep.simulations for own in run.statuses]
print(f"{statuses.count('converged')} of {len(statuses)} pairs of chains passed the tests of equilibrium.")

# %% [markdown]
# ## What this tells
#
# **What the data can tell.** With random $F$ the shift falls as $1/M$, within the error of its power, and shows no
# trend with $N$. With $F = 1$ there is a further shift. For $M$ from 8 to 64 and $N/M$ from 8 to 32 it goes as $M/N$,
# and the powers $3/2$ and 2 of $M$ are many errors away.
#
# **What they cannot.** A term in $M^{3/2}/N$ or $M^2/N$ with a small coefficient would be hidden at these ranks, and
# would win at larger ones. So the data support the conjecture and do not establish it. They are for one model and one
# observable, and they see only the sum of all diagrams, never the order of a single one. The terms beyond the leading
# one, and the much smaller ones in $N$ at $p \ge 3$, are not measured.
