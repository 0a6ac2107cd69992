# %% [markdown]
# # The dense limit
#
# The replica calculation needs the joint distribution of the signals. Each is a sum over $M$ components, so one
# signal is Gaussian, but signals that share vectors are correlated. This notebook counts those correlations, and
# shows that none is left when $N \gg M \gg 1$.
#
# The logarithm of the signals' generating function is a sum of joint cumulants. Components are independent, so all
# signals in one cumulant use the same component, and they must be joined through shared vectors. Such a set is a
# diagram. Below, a circle is a vector, and a square is an observation, with the number of its signals.

# %%
import matplotlib.pyplot as plt
import sympy
from IPython.display import Math

import replica

model = replica.Model("gaussian", p=2)
expansion = model.expand(order=4, spreading="none")
figure = expansion.plot()
expansion

# %% [markdown]
# ## Counting
#
# Each signal brings $\lambda/\sqrt{M}$. Each further observation at a vector is one of $c = \alpha M$, and to close a
# loop it must hit a given vector, which has a chance of order $1/N$. So a random graph holds a number of loops that
# does not grow with $N$, and they count for nothing in a free energy of order $NM$. For triangles the mean number is

# %%
triangle = next(diagram for diagram in expansion if diagram.order == 3)
Math(replica.as_latex(triangle.copies))

# %% [markdown]
# ## The Legendre transform
#
# Power counting leaves one more diagram: two doubled observations that share a vector. Through it, one observation
# only changes the overlap that the other sees at that vector. The replica calculation fixes the overlaps, by a
# Legendre transform, and then this change is undone. Here the transform has been carried out on the series, for any
# even prior: its counterterm is the weight with the opposite sign.

# %%
reducible = next(diagram for diagram in expansion if diagram.cancelled)
assert sympy.expand(reducible.general_weight + reducible.counterterm) == 0

# %% [markdown]
# What survives is the second cumulant of one observation. For two replicas its weight is $\lambda^2$ times the $p$-th
# power of their overlap, and the interaction term starts from there.

# %%
model.derive().only("interaction")

# %% [markdown]
# ## How large N must be
#
# With $F = 1$ a loop of length $l$ has size $M^{l/2}/N$, so by power counting $N$ must outgrow every power of $M$.
# That may ask too much: a single signal on an observation comes with the mean of the output function, which is zero
# for a Bayes-optimal student. That $N \gg M$ suffices is a conjecture, which
# [simulations support](16_orders_of_corrections.ipynb). Random factors remove these loops outright.

# %%
random = model.expand(order=6, spreading="random")
figure = random.plot()
random

# %% [markdown]
# For $p \ge 3$ a plain loop would leave vectors with a single signal, whose mean is zero. Covering each vector twice
# takes more coincidences, so $N \gg M$ is enough even with $F = 1$.

# %%
cubic = model.at(p=3).expand(order=4)
figure = cubic.plot()
cubic

# %% [markdown]
# A skewed prior with $F = 1$ has a third cumulant, and so a larger correction.

# %%
model.at(prior="discrete(-1/2:4/5, 2:1/5)").expand(order=3)

# %% [markdown]
# ## Why this is not rank one
#
# Gaussian signals might suggest $M$ independent problems of rank one. Section 3.6 of arXiv:2510.17886 explains why
# not. With Gaussian noise the log-likelihood of a signal $\zeta$ is $y\zeta - \zeta^2/2$. When all entries are
# observed, each signal is tiny, the square drops out, and the linear term is a sum over components that leaves them
# independent. Here a signal is of order 1. The square stays, and through it the other components act on each one as
# extra noise, of variance $\lambda^2(1 - m^p)$. It is the denominator of $r$:

# %%
ising = replica.Model("ising", "gaussian", p=2)
ising.derive().only("r")

# %% [markdown]
# That noise fades as $m$ grows, a feedback which rank one lacks. It can fold the branch into a first-order
# transition. With more observations that are each weaker, at a fixed $\alpha\lambda^2$, it disappears, and the curve
# tends to that of rank one, whose transition at $\alpha\lambda^2 = 1$ is continuous.

# %%
figure, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
for alpha, colour in (("1.6", "#0072B2"), ("3", "#D55E00"), ("100", "#009E73")):
    largest = (10 / float(alpha)) ** 0.5
    for branch in ising.branches("lam", alpha=alpha, range=f"0:{largest:.3f}", digits=6):
        strengths = [float(alpha) * float(point.value) ** 2 for point in branch.points]
        style = {"dominant": "-", "metastable": "--", "unstable": ":"}[branch.state]
        ax.plot(strengths, [float(point.m) for point in branch.points], style, color=colour)
    ax.plot([], [], color=colour, label=f"α = {alpha}")
for style, state in (("--", "metastable"), (":", "unstable")):
    ax.plot([], [], style, color="grey", label=state)
ax.set(xlabel=r"$\alpha\lambda^2$", ylabel="$m$", xlim=(0, 10))
legend = ax.legend(frameon=False)
