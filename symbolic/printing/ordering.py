"""The order in which the terms of a sum are printed."""

import sympy
from sympy import Expr


def ordered_terms(expression: Expr) -> list[Expr]:
    """Positive terms first, and among them numbers, then the plain, then those with a Gaussian variable."""
    terms, remainder = expression.as_ordered_terms(), expression.getO()
    if remainder is not None:
        powers = sorted(set(terms) - {remainder}, key=lambda term: term.as_coeff_exponent(remainder.variables[0])[1])
        return [*powers, remainder]
    return sorted(
        terms,
        key=lambda t: (
            t.could_extract_minus_sign(),
            not t.is_number or t.has(sympy.log),
            any(s.name == "z" for s in t.free_symbols),
        ),
    )
