# %% [markdown]
# # The code limit
#
# With the Ising prior the model is an error-correcting code: $NM$ bits are sent as $NM\alpha/p$ noisy
# observations, at the rate $R = p/\alpha$. Let $p \to \infty$ at a fixed rate.

# %%
import matplotlib.pyplot as plt
import sympy

import replica

model = replica.Model(prior="ising", channel="gaussian", p="p")
model.derive().only("free_entropy")

# %% [markdown]
# In the limit $m^p$ vanishes for every $m < 1$, so only $m = 0$ and $m = 1$ are left. Going from one to the
# other costs the entropy of the prior, and gains $\Psi(1) - \Psi(0)$ for each observation. That difference is
# the mutual information of the channel with a Gaussian input: its capacity. The two balance where the rate
# equals the capacity, which is Shannon's bound.

# %%
limit = model.at(p=2).thresholds().only("capacity", "R_code", "lambda_code")
limit

# %% [markdown]
# ## How fast the limit is reached
#
# At finite $p$ the first-order point is solved for. It approaches the limit from below, and exponentially fast.

# %%
threshold = limit["lambda_code"].expression
(rate,) = threshold.free_symbols
orders = [3, 4, 5, 6, 8, 12]
figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for value, colour in ((sympy.Rational(1, 4), "#0072B2"), (sympy.Rational(1, 2), "#D55E00"), (1, "#009E73")):
    gaps = []
    for p in orders:
        found = model.at(p=p).transitions("lam", alpha=p / sympy.S(value), digits=30)
        (point,) = (transition.value for transition in found if transition.kind == "first_order")
        gaps.append(float(1 - point / threshold.subs(rate, value)))
    ax.semilogy(orders, gaps, "o-", color=colour, label=f"R = {value}")
ax.set(xlabel="$p$", ylabel="relative distance from the limit")
legend = ax.legend(frameon=False)

# %% [markdown]
# The bound is met by the dominant state. Message passing does not find that state, because $m = 0$ stays stable.

# %%
model.at(p=12).solve(alpha=24, lam="1.1", digits=8)
