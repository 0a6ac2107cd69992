# %% [markdown]
# # The mixed model
#
# With $p = 3$ alone, $m = 0$ is always stable and message passing cannot start. Adding observations with
# $p = 2$ destabilizes it. Each kind of observation adds its own term to the free energy, and so to $r$.

# %%
import matplotlib.pyplot as plt
import numpy as np
import sympy

import replica

model = replica.Model(prior="gaussian", channel="gaussian", p=[2, 3])
derivation = model.derive()
derivation.only("map")

# %% [markdown]
# ## The order of the transition
#
# Only the pairs enter the linear term of the map, so only $\alpha_1$ sets the instability. The triples enter
# the quadratic term. Where that bend changes sign the branch leaves $m = 0$ backward, and the transition
# becomes first order.

# %%
model.thresholds().only("lambda_c", "bend", "continuous", "alpha2_t", "dm_dlambda")

# %% [markdown]
# The gain of one step, $\mathcal{M}(r(m)) - m$, shows it directly. Below the tricritical point it first touches zero at
# $m = 0$; above it, at a positive $m$.

# %%
gain = derivation["map"]
named = {symbol.name: symbol for symbol in gain.free_symbols}
function = sympy.lambdify([named[name] for name in ("m", "alpha1", "alpha2", "lambda")], gain - named["m"])
overlaps = np.linspace(0, 0.6, 200)
figure, axes = plt.subplots(1, 2, figsize=(11, 3.6), layout="constrained", sharey=True)
for ax, alpha2, strengths in zip(axes, (1.5, 4), ((0.95, 1, 1.1), (0.85, 0.875, 0.9)), strict=True):
    for lam, colour in zip(strengths, ("#0072B2", "#D55E00", "#009E73"), strict=True):
        ax.plot(overlaps, function(overlaps, 2, alpha2, lam), color=colour, label=f"λ = {lam}")
    ax.axhline(0, color="black", linewidth=0.5)
    ax.set(xlabel="$m$", title=f"α₁ = 2, α₂ = {alpha2}", ylim=(-0.02, 0.012))
    ax.legend(frameon=False)
label = axes[0].set_ylabel(r"$\mathcal{M}(r(m)) - m$")

# %% [markdown]
# ## Branches and the phase diagram

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4), layout="constrained")
model.branches("lam", alpha=[2, 4], range="0.7:1.4", digits=6).plot(ax=left)
diagram = model.phase_diagram("alpha2", "lam", alpha1=2, x_range="0:8", y_range="0.5:1.3")
diagram.plot(ax=right)
diagram

# %% [markdown]
# Just past the tricritical point the jump is tiny and looks continuous, but it is there.

# %%
model.transitions("lam", alpha=[2, "2.001"])
