# %% [markdown]
# # A mismatched student
#
# The noise level is rarely known. A student who assumes the wrong one is no longer a copy of the teacher, so
# $m$, $q$ and $Q$ all differ, and the full saddle-point equations are needed.

# %%
import matplotlib.pyplot as plt

import replica

model = replica.Model("gaussian", "gaussian", p=2, student_channel="gaussian(variance=1.5)", alpha=3, lam="1.2")
model.derive().only("rs_A", "replicon")

# %% [markdown]
# Besides the magnetized solution there is a glass, with $m = 0$ and $q > 0$: students who agree with each other
# and not with the teacher. A solution describes the system only if its replicon is below one.

# %%
model.solve(digits=5)

# %% [markdown]
# ## Too much and too little confidence
#
# A student who overstates the noise gives up and ends at $m = 0$. One who understates it freezes: replica
# symmetry breaks at the cross, and the faint curve beyond it is not to be trusted. At the triangle its entropy
# turns negative too.

# %%
ising = model.at(prior="ising", alpha="2.5")
figure, (left, right) = plt.subplots(1, 2, figsize=(12.5, 4.2), layout="constrained")
curves = ising.branches("student.variance", range="0.5:2.5", digits=6, points=100)
curves.plot(ax=left)
ising.phase_diagram("student.variance", "lam", x_range="0.4:2", y_range="0.5:1.3").plot(ax=right)
curves

# %% [markdown]
# ## Message passing
#
# The precision $A$ has a term in $\chi - \hat{q}$ that vanishes for a Bayes-optimal student. The paper's
# algorithms leave it out. With it, G-AMP ends at the replica solution.

# %% tags=["simulation"]
model.amp(n=1500, rank=100, instances=2)

# %% [markdown]
# Without it, G-AMP follows a recursion of its own, to a point that is not stationary for the free energy.

# %% tags=["simulation"]
model.amp(n=1500, rank=100, instances=2, printed_a=True)
