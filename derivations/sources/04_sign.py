# %% [markdown]
# # The sign channel
#
# Only the sign of the signal is observed. Smoothing a step by a Gaussian gives the Gaussian tail $H$, and
# $\lambda$ drops out of everything that follows, since a sign has no scale.

# %%
import matplotlib.pyplot as plt

import replica

model = replica.Model(prior="gaussian", channel="sign", p=2)
model.derive().only("Z_out", "free_entropy", "map")

# %% [markdown]
# ## Thresholds
#
# At $m = 0$ the remaining integral closes, so the instability has a closed form. Flipping the sign at random,
# or adding Gaussian noise before it is taken, moves the threshold.

# %%
model.thresholds().only("alpha_c", "series", "continuous", "alpha_r")

# %%
model.at(channel="sign(flip)").thresholds().only("alpha_c")

# %%
model.at(channel="probit").thresholds().only("lambda_c")

# %% [markdown]
# ## The overlap
#
# The transition is continuous for $p = 2$ and of first order for $p = 3$. Signs never fix real numbers exactly,
# so $m$ reaches $1$ only as $\alpha \to \infty$.

# %%
figure, ax = plt.subplots(figsize=(7.5, 4), layout="constrained")
for p, colour in ((2, "#0072B2"), (3, "#D55E00")):
    model.at(p=p).branches("alpha", range="0:12", digits=6).plot(ax=ax, color=colour, label=f"p = {p}")

# %%
model.at(p=3).transitions("alpha", digits=25)

# %% [markdown]
# ## A check against the perceptron
#
# With $p = 1$ the model is a generalized linear model, and the Ising prior makes it the binary perceptron.
# There signs do fix the components: $m = 1$ is a state of its own, which takes over at the first-order point.

# %%
replica.Model(prior="ising", channel="sign", p=1).transitions("alpha")
