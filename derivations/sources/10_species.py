# %% [markdown]
# # Rectangular matrices
#
# Rows and columns are two species. A row is in $\alpha_1 M$ observations and a column in $\alpha_2 M$; as both
# count the same observations, their ratio is the shape of the matrix. Each species has its own overlap, and
# learns from the other's.

# %%
import replica

model = replica.Model("gaussian", "gaussian", bipartite=True)
model.derive().only("free_entropy", "r_1")

# %% [markdown]
# A small overlap passes from rows to columns and back, so it grows by the geometric mean of the two gains.
# Without noise, $m = 1$ is stable once there are more observations than unknowns.

# %%
model.thresholds().only("slope_at_zero", "lambda_c", "alpha2_r")

# %%
model.check("lambda_c = 1/sqrt(sqrt(alpha1 alpha2) - 1)")

# %% [markdown]
# ## A matrix with twice as many columns as rows
#
# The rows are seen more often, and are known better.

# %%
ax = model.branches("lam", alpha=[4, 2], range="0:4", digits=6).plot()
model.solve(alpha=[4, 2], lam=2, digits=8)

# %% [markdown]
# Plain matrix completion, without spreading factors and from a random start, reaches the predicted test error.

# %% tags=["simulation"]
model.amp(alpha=[4, 2], lam=2, n=1000, rank=40, spreading="none", init="random", steps=150, instances=2)

# %% [markdown]
# ## Different priors
#
# Each species has a prior of its own. With binary rows and Gaussian columns the instability stays where it was,
# since it sees only variances, but the rows are then recovered almost exactly.

# %%
ax = model.at(prior=["ising", "gaussian"]).branches("lam", alpha=[4, 2], range="0:4", digits=6).plot()
