"""The symbols every derived expression is written in."""

from sympy import Symbol, symbols

# x is a component of a vector. z is a standard Gaussian variable, and also the signal in a channel's definition.
x, y, z, u, w = symbols("x y z u w", real=True)
x_star = Symbol("x_0", real=True)

m, q, Q, s = symbols("m q Q s", positive=True)
# At T = 0 the order parameter v = (Q - q)/T takes the place of Q.
v = Symbol("v", positive=True)
n = Symbol("n", real=True)
p = Symbol("p", positive=True, integer=True)
lam = Symbol("lambda", positive=True)
# The numerics work in λ², in which the equations are rational.
lam2 = Symbol("lambda_squared", positive=True)

# There are N vectors, each with M components.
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
