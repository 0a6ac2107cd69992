# %% [markdown]
# # Uneven degrees, and the forecast for a pattern
#
# In real data a few rows hold most of the observations. Each observation then has its own $G$, and no single overlap
# closes the equations.
#
# ## Two classes
#
# Four fifths of the vectors have $\alpha = 0.5$, and the rest $\alpha = 4$.

# %%
import matplotlib.pyplot as plt
import numpy as np
from simulations import SIZES

import replica
from replica.plots import style

classes = replica.Model("gaussian", "gaussian", p=2, degrees="0.5:0.8, 4:0.2")
classes.derive().only("term_of_r")

# %% [markdown]
# The busy vectors learn from each other first, and then teach the rest. So the threshold lies far below that of a
# regular graph with the same mean, $\alpha = 1.2$.

# %%
print(classes.check("λ_c = 1/√(⟨α²⟩/⟨α⟩ − 1)").verdict)
ax = classes.branches("lam", range=(0, 4), digits=6, points=60).plot()
ax = (
    classes.at(alpha="1.2")
    .branches("lam", range=(0, 4), digits=6, points=40)
    .plot(ax=ax, color=style.GREEN, label="regular graph")
)

# %% [markdown]
# ## A pattern, row by row
#
# Here the rows and columns of a matrix have log-normal numbers of observations. `forecast` sees only which entries
# are observed. It says which ranks they can support, before anything is fitted.

# %% tags=["simulation"]
rng, (rows, columns), rank, lam = np.random.default_rng(0), (600, 2400), 32, 2
weights = np.outer(rng.lognormal(0, 1, rows), rng.lognormal(0, 1, columns)).ravel()
chosen = rng.choice(weights.size, 100_000, replace=False, p=weights / weights.sum())
edges = rng.permutation(np.column_stack([chosen // columns, rows + chosen % columns]))
teacher = rng.normal(size=(rows + columns, rank))
signal = lam / np.sqrt(rank) * teacher[edges].prod(axis=1).sum(axis=1)
y, cut = signal + rng.normal(size=len(signal)), len(edges) // 5
instance = replica.Instance.from_observations(
    edges[cut:], y[cut:], rank=rank, n=(rows, columns), held_out=(edges[:cut], signal[:cut])
)

model = replica.Model("gaussian", "gaussian", bipartite=True, lam=lam)
forecast = model.forecast(instance, rank=[rank, 64, 128])
forecast

# %% [markdown]
# On the left each point is one row, with the error of its components once the estimate has been rotated onto the
# teacher. It scatters because a row has only $M$ components. On the right the held-out entries are grouped by their
# forecast. The regular theory gives every row, and every entry, the same error.

# %% tags=["simulation"]
run = model.infer(instance, steps=2 if SIZES == "trial" else None)
left, _, right = np.linalg.svd(run.mean.T @ teacher)
errors = ((run.mean @ left @ right - teacher) ** 2).mean(axis=1)[:rows]
regular = model.solve(alpha=[f"{len(y) - cut}/{size * rank}" for size in (rows, columns)], digits=4).dominant
groups = np.argsort(forecast.entry_mse).reshape(16, -1)
expected, squares = np.take(forecast.entry_mse, groups), ((run.predict(edges[:cut]) - signal[:cut]) ** 2)[groups]
by_chance = squares.std(axis=1) / np.sqrt(squares.shape[1])

with style.drawn(None, None, (9.5, 4.2)) as figure:
    first, second = figure.subplots(1, 2)
    observations = forecast.observations[:rows]
    first.semilogx(observations, errors, "o", color=style.SKY, markersize=3, label="G-AMP")
    first.semilogx(observations, forecast.mse[:rows], ".", color="black", markersize=2, label="forecast")
    first.axhline(float(regular.mmse[0]), color=style.GREY, linestyle="--", label="regular theory")
    first.set(xlabel="observations of the row", ylabel="error of its components")
    first.legend(frameon=False, markerscale=2)
    second.errorbar(expected.mean(axis=1), squares.mean(axis=1), by_chance, fmt="o", color=style.BLUE, markersize=4)
    second.axhline(float(regular.test_mse), color=style.GREY, linestyle="--")
    second.axline((1, 1), slope=1, color="black", linewidth=1)
    second.set(xlabel="test error, forecast", ylabel="test error, G-AMP")
    figure.suptitle(f"Gaussian prior and channel, {rows} × {columns}, M = {rank}, λ = {lam}, F = 1", fontsize=10)
plt.show()
print(
    f"Test error: G-AMP {run.history['test_mse'][-1]:.3f}, forecast {forecast.test_mse:.3f}, "
    f"regular theory {float(regular.test_mse):.3f}."
)

# %% [markdown]
# ## The same entries as a table
#
# `complete` is told only the rank. It learns offsets, $\lambda$ and the noise, here 2 and 1. Its errors include that
# noise. [The benchmarks](../docs/benchmarks.md#real-tables) have it on real ratings.

# %% tags=["simulation"]
kept = 1000 if SIZES == "trial" else len(y)
replica.complete(np.column_stack([edges, y])[:kept], columns=[1, 2, 3], rank=rank)
