# %% [markdown]
# # Deriving message passing
#
# Belief propagation passes a whole distribution along every link. Each link is weak, of strength $\lambda/\sqrt{M}$,
# so an expansion in that strength reduces it to two numbers (r-BP), and then to no messages at all (G-AMP). The
# expansion needs only $p$: the prior and the channel enter through their input and output functions.

# %%
import numpy as np
import sympy
from IPython.display import Markdown

import replica

model = replica.Model("gaussian", "gaussian", p=2, alpha=4, lam=2)
steps = model.derive_message_passing()
steps

# %% [markdown]
# ## Three vectors to an observation
#
# The same expansion at $p = 3$. Each Onsager term now has a part for every vector whose estimate had heard from this
# observation one step before.

# %%
model.at(p=3).derive_message_passing().only("gamp_omega")

# %% [markdown]
# ## From formulas to a program
#
# Each expression is one term of a sum, and `sympy.lambdify` turns it into a function of arrays. With the input and
# output functions of the replica derivation, that is the whole algorithm. Below it runs on one instance, once as
# derived, and once with $\bar{g} = 0$, which drops both Onsager terms.
#
# This student is Bayes-optimal, so the part of $A$ with $v_2$ in it is left out, as `replica amp` leaves it out. Its
# mean is zero, and at this $M$ its noise alone would throw the run off.

# %%
formulas = {**model.derive(), **steps}
instance = model.instance(n=1200, rank=64)
(observed,), teacher = instance.observed, instance.teacher
constants = {"epsilon": 2 / np.sqrt(64), "F": observed.factors(64), "y": observed.values[:, None]}


def value(name, **given):
    symbols = list(formulas[name].free_symbols)
    return sympy.lambdify(symbols, formulas[name])(*({**constants, **given}[symbol.name] for symbol in symbols))


def overlaps(onsager, start=0.1, count=10):
    noise = np.random.default_rng(0).normal(size=teacher.shape)
    mean, variance = start * teacher + np.sqrt(start - start**2) * noise, np.full(teacher.shape, 1 - start)
    last, g = np.zeros_like(mean), 0
    for _ in range(count + 1):
        yield np.mean(mean * teacher)
        arrays = {"x_hat": mean, "v": variance, "x_bar": last}
        # Each observation is seen from either of its ends.
        views = [
            {f"{name}_{j}": own[ends] for name, own in arrays.items() for j, ends in enumerate(order, 1)}
            for order in (observed.edges.T, observed.edges.T[::-1])
        ]
        g_bar = g * onsager
        omega, width = (value(name, g_bar=g_bar, **views[0]).sum(1, keepdims=True) for name in ("gamp_omega", "gamp_V"))
        g, dg = (value(name, omega=omega, V=width) for name in ("g_out", "dg_out"))
        field, precision = np.zeros((2, *teacher.shape))
        for ends, view in zip(observed.edges.T, views, strict=True):
            np.add.at(field, ends, value("gamp_B", g=g, dg=dg, g_bar=g_bar, **view))
            np.add.at(precision, ends, value("gamp_A", g=g, dg=dg, **{**view, "v_2": 0}))
        last, mean, variance = mean, value("f_in", B=field, A=precision), value("v_in", A=precision)


# %% tags=["simulation"]
columns = {
    "state evolution": model.evolve(m0="0.1", steps=10, digits=6).m,
    "as derived": list(overlaps(onsager=True)),
    "without Onsager terms": list(overlaps(onsager=False)),
}
assert np.allclose(columns["as derived"], np.array(columns["state evolution"], float), atol=0.05)
rows = [["m at step", *range(0, 11, 2)], ["---"] * 7]
rows += [[name, *(f"{float(m):.3f}" for m in values[::2])] for name, values in columns.items()]
Markdown("\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows))
