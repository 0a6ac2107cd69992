# %% [markdown]
# # Adding your own model
#
# A prior is a distribution and a channel a likelihood. Stating them is all the work: here, a skewed prior with
# a parameter, observed through ratings on a scale of three.

# %%
import sympy

import replica

a = sympy.Symbol("a", positive=True)
height = sympy.sqrt(1 - a) / sympy.sqrt(a)
prior = replica.Prior.discrete({height: a, -1 / height: 1 - a}, a="0.15")
model = replica.Model(prior, "ratings(-1, 1, noise=0.5)", p=2)
model.derive().only("prior", "Z_in")

# %% [markdown]
# ## What skewness does
#
# The instability depends on the prior only through its variance. The bend of the map also holds the third
# moment, so a prior that is skewed enough turns the transition first order. With Gaussian noise:

# %%
plain = model.at(channel="gaussian")
plain.thresholds().only("lambda_c", "bend", "continuous")

# %% [markdown]
# Any parameter can be an axis. The tricritical point is where that bend vanishes.

# %%
diagram = plain.phase_diagram("a", "lam", alpha=2, x_range="0.02:0.5", y_range="0.4:1.3")
ax = diagram.plot()
diagram

# %% [markdown]
# ## With the ratings

# %%
ax = model.branches("lam", alpha=2, range="0.5:1.6", digits=6).plot()
model.solve(alpha=2, lam="1.4")

# %% [markdown]
# The teacher is sampled from the same definitions, and the denoisers are derived from them, so message passing
# runs at once.

# %% tags=["simulation"]
model.amp(alpha=4, lam="0.8", n=2000, rank=160, init="informative", instances=1, steps=100)

# %% [markdown]
# ## When an integral does not close
#
# It stays in the derivation, and is evaluated by nested quadrature. This density does not have unit variance,
# and the theory carries that along.

# %%
quartic = replica.Model("density(exp(-x^4))", "gaussian", p=2)
quartic.derive().only("prior", "Z_in")

# %%
quartic.solve(alpha=3, lam=5)
