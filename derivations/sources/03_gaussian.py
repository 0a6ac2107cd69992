# %% [markdown]
# # The Gaussian prior with Gaussian noise
#
# Here every average closes, and the equation of state is rational in $m$.

# %%
import matplotlib.pyplot as plt

import replica

model = replica.Model(prior="gaussian", channel="gaussian", p=2)
model.at(p="p").derive().only("free_entropy", "map")

# %% [markdown]
# ## $p = 2$
#
# Removing the root $m = 0$ leaves a quadratic. It is negative at $m = 1$, so $1$ lies between its roots and
# only the smaller can be physical. That root is positive where the quadratic is positive at $m = 0$, which is
# the condition shown. Without noise, $m > 0$ appears at `alpha_s` and reaches $1$ at `alpha_r`.

# %%
model.thresholds().only("polynomial", "m", "lambda_c", "dm_dlambda", "alpha_s", "alpha_r")

# %% [markdown]
# The other root fails the same checker that proves the first.

# %%
for sign in "-+":
    print(model.check(rf"m = \frac{{\alpha}}{{2}} {sign} \frac12 \sqrt{{(\alpha - 2)^2 + 4/\lambda^2}}"))

# %%
colours = ["#0072B2", "#D55E00", "#009E73", "#CC79A7"]
figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4), layout="constrained")
for alpha, colour in zip(["1.2", "1.6", "2", "4"], colours, strict=False):
    model.branches("lam", alpha=alpha, range="0:6", digits=6).plot(ax=left, color=colour, label=f"α = {alpha}")
ax = model.phase_diagram(y_range="0:4").plot(ax=right)

# %% [markdown]
# ## $p = 3$
#
# The polynomial is now a cubic, but it is linear in $1/\lambda^2$, so the branch is explicit as $\lambda(m)$.
# The spinodal is the least $\lambda$ along it, and that condition is a quadratic again.

# %%
cubic = model.at(p=3)
cubic.thresholds().only("lambda_of_m", "m_d", "lambda_d", "lambda_d_large_alpha", "alpha_s", "lambda_c")

# %% [markdown]
# The first-order point involves logarithms and has no closed form, so it is solved for.

# %%
cubic.transitions("lam", alpha=5, digits=25)

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4), layout="constrained")
for alpha, colour in zip(["3.5", "5", "10"], colours, strict=False):
    cubic.branches("lam", alpha=alpha, range="0:6", digits=6).plot(ax=left, color=colour, label=f"α = {alpha}")
ax = cubic.phase_diagram().plot(ax=right)
