# %% [markdown]
# # The general derivation
#
# There are $N$ vectors of $M$ components, drawn from a prior. An observation joins $p$ of them, and is drawn
# from a channel given the signal $\zeta$, a scaled sum over components of their product. Each vector is in
# $\alpha M$ observations, and $N \gg M \gg 1$. The model is that of arXiv:2510.17886.
#
# This notebook follows the part of the calculation that is the same for every prior and channel, and then
# applies it. $\int\!\mathcal{D}z$ averages over a standard Gaussian $z$.

# %%
import sympy
from IPython.display import Math, display

import replica
from symbolic.algebra import symbols
from symbolic.ansatz import replicas
from symbolic.averages import calculus

# %% [markdown]
# ## The ansatz
#
# To average $\ln Z$ we average $Z^n$: the teacher and $n$ students. Their overlaps form a matrix, and replica
# symmetry gives it three free entries. Here it is for three students, beside the matrix of its conjugates.
# The modules imported from `symbolic` are the toolkit's internals, opened here to show the steps.

# %%
overlaps = replicas.overlaps(sympy.Symbol("Q_0"))
sympy.Tuple(overlaps.explicit(3), replicas.CONJUGATES.explicit(3))

# %% [markdown]
# The two are tied by half the sum of the products of their entries. Counting the entries makes that a
# polynomial in $n$, and the free energy needs only its slope at $n = 0$.

# %%
display(replicas.coupling().expand())
replicas.coupling_limit()

# %% [markdown]
# ## One calculus for every model
#
# Once the students are decoupled, the prior and the channel each leave a scalar partition function. Write
# $\kappa_0$ for its logarithm, $\kappa_k$ for the $k$-th derivative of that in the field, and $T_k$ for the
# teacher's $k$-th derivative divided by its own partition function.
#
# Differentiating an average brings down powers of $z$, which integration by parts removes, and derivatives in
# the width, which the heat equation turns into derivatives in the field. So the derivative of an average of a
# polynomial is again the average of a polynomial. These are the derivatives of the prior's $E\,\kappa_0$:


# %%
def show(left, polynomial):
    display(Math(rf"{left} = E\left[{replica.as_latex(polynomial)}\right]"))


for conjugate in (symbols.h, symbols.r, symbols.A):
    show(rf"\partial_{conjugate} E\,\kappa_0", calculus.d_prior(calculus.KAPPA[0], conjugate))

# %% [markdown]
# And these are the channel's, in the covariances of the signals: teacher with student, student with student,
# and a student with itself.

# %%
for name, covariance in zip("mqQ", (calculus.C_M, calculus.C_Q, calculus.C_SELF), strict=True):
    show(rf"\partial_{{c_{name}}} E\,\kappa_0", calculus.d_channel(calculus.KAPPA[0], covariance))

# %% [markdown]
# A Bayes-optimal student makes the teacher one more sample of the posterior, and then everything depends on
# one parameter $r$. The derivatives of the prior's potential $\psi(r)$ give the overlap, the slope that decides
# stability, and the higher orders that locate spinodals and cusps. The channel's potential has the same ones.

# %%
for k in range(1, 5):
    assert calculus.prior_jet(k) == calculus.channel_jet(k)
    show(rf"\psi^{{({k})}}(r)", calculus.prior_jet(k))

# %% [markdown]
# ## Applied to a model
#
# A model only has to supply its two partition functions. With the Ising prior, Gaussian noise and symbolic
# $p$, the whole derivation reads:

# %%
replica.Model(prior="ising", channel="gaussian", p="p").derive()
