"""The parameter as an explicit function of r, where the equation of state is linear in it."""

from sympy import Dummy, Expr, Symbol

from symbolic.algebra.pieces import Piece
from symbolic.algebra.symbols import lam, lam2
from symbolic.ansatz.equations import Equations


def parameter_along_r(equations: Equations, parameter: Symbol) -> Expr | None:
    """The value of `parameter` (of λ², for λ) at which r solves the equation; None if it is not explicit.

    That is so for any α, and for λ or the noise variance with one interaction and Gaussian noise.
    """
    unknown = lam2 if parameter == lam else parameter
    (image,), (strength,) = equations.output("image"), equations.unknowns
    for problem in (*equations.priors, *equations.channels):
        sides = [sector.teacher for sector in problem.sectors]
        inside = [
            *problem.arguments,
            *(s.width for s in sides),
            *(term.log_mass for s in sides for term in s.components),
        ]
        inside += [
            end for sector in problem.sectors if sector.output for end in (sector.output.low, sector.output.high)
        ]
        inside += [
            end for s in sides for term in s.components if isinstance(term.source, Piece) for end in term.source.ends
        ]
        needs_quadrature = any(problem.closed(symbol) is None for symbol in problem.polynomials)
        if needs_quadrature and any(entry.has(unknown) for entry in inside):
            return None
    # Each subexpression that is free of the parameter is replaced by one symbol, which keeps the algebra small.
    hidden: dict[Expr, Expr] = {}

    def hide(node: Expr) -> Expr:
        if not node.has(unknown):
            return node if node.is_Atom else hidden.setdefault(node, Dummy())
        return node.func(*map(hide, node.args)) if node.args else node

    polynomial = (hide(image) - strength).together().as_numer_denom()[0].as_poly(unknown)
    if polynomial is None or polynomial.degree() != 1:
        return None
    slope, constant = polynomial.all_coeffs()
    return (-constant / slope).xreplace({symbol: node for node, symbol in hidden.items()})
