# %% [markdown]
# # The paper's simulations
#
# This notebook redraws the figures of G-AMP in the main text of arXiv:2510.17886, and its comparison of starts.
# [The next one](14_paper_finite_sizes.ipynb) has those of r-BP and of finite sizes. The systems here are smaller than
# the paper's, which each call gives as `paper`; [one command](README.md#at-the-papers-sizes) reruns all at those.
#
# Points are means over instances, with their standard errors. A run without damping is predicted at every step, by
# the solid line of state evolution. Of a damped run only the end is predicted, by a dashed line. $D$ is the paper's
# convergence parameter, the mean size of a full step's change in the estimates. Values of $\lambda$ and $\alpha$
# are ours where the paper's text does not give them.

# %%
from simulations import by_step, series

import replica

ising = replica.Model(prior="ising", channel="gaussian", p=2)
gaussian = ising.at(prior="gaussian")
sign = gaussian.at(channel="sign")

# The overlap of a start must stand out from 1/√N in each component, so it is 0.1 here and 0.01 in the paper.
matrix = {"n": 1600, "rank": 160, "instances": 3, "damping": 1, "steps": 50, "m0": 0.1}
tensor = {"n": 1260, "rank": 120, "instances": 2, "damping": 1, "steps": 25, "m0": 0.99, "init": "informative"}
damped = {**tensor, "damping": 0.5, "steps": 50}
informed = {**matrix, "init": "informative", "m0": 0.9}
large = {"n": 5000, "rank": 400, "instances": 5}
uninformed = {**large, "m0": 0.01, "steps": 100}

# %% [markdown]
# ## Ising prior, p = 2 (Fig. 5)
#
# At $\alpha = 1.6$ an uninformed start finds the state of low overlap, and beyond its spinodal the one near $m = 1$.
# At $\alpha = 1.2$ and $0.9$ that state is found only from nearby, and only if $\lambda$ is large enough.

# %% tags=["simulation"]
by_step(
    series(ising.at(alpha="1.6"), "lam", [1, 2, 3], uninformed, **matrix),
    series(ising.at(alpha="1.2"), "lam", [2, 3, 4], large, **{**informed, "m0": 0.8}),
    series(ising.at(alpha="0.9"), "lam", [4, 10], large, **informed),
)

# %% [markdown]
# ## Ising prior, p = 3 (Fig. 7)
#
# For $p \ge 3$ the state $m = 0$ is always stable, so the start must be informed.

# %% tags=["simulation"]
sizes = {"n": 2520, "rank": 200, "instances": 10}
by_step(series(ising.at(p=3, alpha=5), "lam", ["0.7", "0.9", "1.2", "1.5"], sizes, **{**tensor, "m0": 0.7}))

# %% [markdown]
# ## Gaussian prior, p = 2 (Fig. 9)
#
# The transition is continuous, and both starts lead to the same state. Closer to it, at $\lambda = 1.5$ and 2, a larger
# $M$ is needed, as the next notebook shows.

# %% tags=["simulation"]
model, values = gaussian.at(alpha="1.6"), [1, 3, 6]
by_step(
    series(model, "lam", values, {**large, "n": 2500}, **informed),
    series(model, "lam", values, uninformed, **matrix),
)

# %% [markdown]
# ## Gaussian prior, p = 3 (Fig. 11)
#
# With a Gaussian prior and triples, an undamped run strays from the line $m = q$, $Q = 1$ and oscillates. These runs
# are damped, as the paper's are.

# %% tags=["simulation"]
sizes = {"n": 5040, "rank": 400, "instances": 10}
by_step(series(gaussian.at(p=3, alpha=5), "lam", ["1.2", "1.8", 2, 3], sizes, **damped))

# %% [markdown]
# ## The mixed model, p = 2 + 3 (Fig. 14)
#
# The pairs make $m = 0$ unstable, and the triples then carry an uninformed start to a high overlap.

# %% tags=["simulation"]
model, sizes = gaussian.at(p=[2, 3], alpha=[2, 4]), {**uninformed, "n": 5040}
by_step(series(model, "lam", ["0.7", "1.2", "1.5", 2], sizes, **{**damped, "init": None, "m0": 0.1}))

# %% [markdown]
# ## Sign channel, p = 2 and 3 (Figs. 16 and 17)

# %% tags=["simulation"]
values, shorter = ["1.25", "2.5", 3, 4], {"n": 1200, "rank": 120, "steps": 30}
by_step(
    series(sign, "alpha", values, {**large, "instances": 10}, **{**informed, **shorter}),
    series(sign, "alpha", values, {**uninformed, "instances": 10}, **{**matrix, **shorter}),
    series(sign.at(p=3), "alpha", [4, "6.5", 8], {**large, "n": 5040}, **damped),
)

# %% [markdown]
# ## A start that knows nothing (Fig. 26)
#
# The uninformative start still has a small overlap with the teacher. A random one has none, and each component takes
# a sign of its own, which the overlap allows for. The signal then grows out of fluctuations, at a time that state
# evolution cannot tell, and ends at the same level.

# %% tags=["simulation"]
values, longer = ["2.5", 3, 4], {**matrix, **shorter, "damping": 0.5, "steps": 120, "instances": 2}
by_step(
    series(sign, "alpha", values, {**large, "steps": 300}, **{**longer, "m0": 0.01}),
    series(sign, "alpha", values, {**large, "steps": 300}, **{**longer, "init": "random", "m0": None}),
)

# %% [markdown]
# ## F = 1 against random F (Sec. 5.4)
#
# The theory is the same for both. The paper finds that G-AMP fails to converge at $p = 2$ with $F = 1$. Undamped it
# diverges here too, at $\lambda = 1$ (2). The theory is not at fault: at a smaller $M/N$, which is what matters with
# $F = 1$, the sampler finds its overlap (3).

# %% tags=["simulation"]
model, values = gaussian.at(alpha=3), [1, 2]
undamped = {"n": 2000, "rank": 40, "instances": 2, "m0": 0.1, "damping": 1, "steps": 40}
plain = {"n": 8000, "rank": 32, "instances": 2, "spreading": "none"}
by_step(
    series(model, "lam", values, large, **undamped),
    series(model, "lam", values, large, **undamped, spreading="none"),
    series(model, "lam", values, None, **plain, algorithm="mc"),
)

# %% [markdown]
# With our damping, which covers the memory terms too, G-AMP converges with $F = 1$, even from a random start (1). At
# $p = 3$ the paper itself uses $F = 1$, and the result (2) is that of random $F$ in Fig. 11 above.

# %% tags=["simulation"]
by_step(
    series(model, "lam", ["1.5", 2], large, **plain, init="random", steps=150),
    series(gaussian.at(p=3, alpha=5), "lam", [2, 3], {**large, "n": 5040}, **damped, spreading="none"),
)
