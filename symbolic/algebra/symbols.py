"""The symbols every derived expression is written in."""

from sympy import Symbol, symbols

# x: a component of a vector. z: a standard Gaussian, and the signal in a channel's definition.
x, y, z, u, w = symbols("x y z u w", real=True)
x_star = Symbol("x_0", real=True)

m, q, Q, s = symbols("m q Q s", positive=True)
# (Q - q)/T, at T = 0.
v = Symbol("v", positive=True)
n = Symbol("n", real=True)
p = Symbol("p", positive=True, integer=True)
lam = Symbol("lambda", positive=True)
# The numerics work in λ², in which the equations are rational.
lam2 = Symbol("lambda_squared", positive=True)

# The numbers of vectors, and of components in each.
SIZE, RANK = symbols("N M", positive=True)

# The scalar problem of a prior has weight exp(Bx - Ax²/2), with B = h x₀ + √r z.
B, h = symbols("B h", real=True)
A, r = symbols("A r", positive=True)

# The scalar problem of a channel sees the signal as N(ω, V).
omega = Symbol("omega", real=True)
V = Symbol("V", positive=True)

RESERVED = frozenset(
    {"x", "y", "z", "u", "w", "x_0", "m", "q", "Q", "s", "n", "p", "lambda", "lam", "lambda_squared"}
    | {"alpha", "B", "h", "A", "r", "omega", "V", "f", "G", "M", "R"}
)
