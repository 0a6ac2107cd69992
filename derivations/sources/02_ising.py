# %% [markdown]
# # The Ising prior with Gaussian noise
#
# Components are $\pm 1$. The average over the prior does not close, so the equation of state keeps one
# Gaussian integral.

# %%
import matplotlib.pyplot as plt

import replica

model = replica.Model(prior="ising", channel="gaussian", p=2)
model.derive().only("free_entropy", "map", "slope")

# %% [markdown]
# ## Thresholds
#
# The instability of $m = 0$ needs only the prior's variance, so it has a closed form. The negative bend says
# that the branch leaves $m = 0$ continuously.

# %%
model.thresholds().only("lambda_c", "series", "bend", "dm_dlambda", "alpha_s", "alpha_P")

# %% [markdown]
# ## Branches for $p = 2$
#
# Further along, the branch can fold twice, so that a low and a high overlap are both stable. At the first-order
# point their free energies cross.

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(13, 4), layout="constrained")
colours = ["#0072B2", "#D55E00", "#009E73", "#CC79A7"]
for alpha, colour in zip(["0.9", "1.2", "1.6", "2.5"], colours, strict=False):
    model.branches("lam", alpha=alpha, range="0:6", digits=6).plot(ax=left, color=colour, label=f"α = {alpha}")
for lam, colour in zip(["1.5", "2", "4", "inf"], colours, strict=False):
    label = f"λ = {lam.replace('inf', '∞')}"
    model.branches("alpha", lam=lam, range="0:2.5", digits=6).plot(ax=right, color=colour, label=label)

# %%
model.transitions("lam", alpha="1.6", digits=18)

# %% [markdown]
# The free energy shows the same thing as a double well. Its two minima trade places at the first-order point.

# %%
figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for lam, colour in zip(["2", "2.12", "2.2"], colours, strict=False):
    model.landscape(alpha="1.6", lam=lam, digits=6).plot(ax=ax, color=colour, label=f"λ = {lam}")
limits = ax.set_ylim(-0.025, 0.02)

# %% [markdown]
# ## The phase diagram
#
# Inference is hard where the dominant state is not the one reached from an uninformed start. The two spinodals
# meet at a cusp, beyond which low and high are one state.

# %%
diagram = model.phase_diagram("alpha", "lam")
ax = diagram.plot()
diagram

# %% [markdown]
# ## $p = 3$
#
# With three vectors to an observation, a small overlap always shrinks. So $m = 0$ is always stable, the
# magnetized state appears at a spinodal, and there is no easy region.

# %%
cubic = model.at(p=3)
figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4), layout="constrained")
for alpha, colour in zip(["2", "3", "5"], colours, strict=False):
    cubic.branches("lam", alpha=alpha, range="0:3", digits=6).plot(ax=left, color=colour, label=f"α = {alpha}")
ax = cubic.phase_diagram().plot(ax=right)
