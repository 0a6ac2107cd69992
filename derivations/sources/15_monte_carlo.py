# %% [markdown]
# # Monte Carlo: is it the theory or the algorithm?
#
# When G-AMP misses the theory on a finite system, either the posterior of that system differs from its limit, or G-AMP
# does not find the posterior. Sampling tells which. The sampler uses the prior's density and the channel's likelihood,
# and nothing that was derived from them.

# %%
import matplotlib.pyplot as plt
from simulations import by_step, report, series, titled

import replica

model = replica.Model("gaussian", "gaussian", p=2, alpha="1.6", lam=4)
model.solve(digits=6)

# %% [markdown]
# ## Small M
#
# The teacher is an exact sample of the posterior, so two chains that start there are in equilibrium at once. They
# forget it as far as the data allow, and $m$ is the level at which their overlap with it stays. $q$ is their overlap
# with each other, and must end equal to $m$. On the same instances G-AMP (1) ends far below the sampler (2).

# %% tags=["simulation"]
options = {"n": 1200, "instances": 3, "init": "informative"}
sampled = series(model, "rank", [15, 30, 60], **options, algorithm="mc")
by_step(series(model, "rank", [15, 30, 60], **options, steps=300), sampled)

# %% [markdown]
# ## As M grows
#
# Both approach the theory in $1/M$, the sampler with a much smaller slope. So most of the gap at small $M$ is
# G-AMP's own. Its line is fitted from $M = 60$ on, as it is far from straight below.

# %% tags=["simulation"]
passed = series(model, "rank", [60, 120, 240], **options, steps=150)
figure, ax = plt.subplots(figsize=(6.5, 4.6), layout="constrained")
for name, found in (("G-AMP", passed), ("Monte Carlo", sampled)):
    found.plot(ax=ax)
    print(f"{name}: {found.extrapolation.verdict}")
titled(ax, passed, sampled)
report(passed, sampled)
