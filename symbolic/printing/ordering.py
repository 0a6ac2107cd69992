"""How sums and products are arranged for a reader, whatever they are then printed in."""

import math
import re
from collections.abc import Callable
from enum import IntEnum, auto
from itertools import permutations
from typing import NamedTuple

from sympy import Abs, Add, Derivative, Expr, Function, Integer, Integral, Mul, Pow, S, degree, denom, exp, log
from sympy.core.relational import Relational

from symbolic.algebra.gaussian import GaussianAverage
from symbolic.algebra.symbols import m
from symbolic.printing.marks import Call, Mark, Mean, Operator

INTEGRALS = (GaussianAverage, Integral, Operator, Derivative)
# This stands for the additive constants that a formula omits.
CONSTANT = Mark(r"\mathrm{const}")
# In a product the parameters come first, then the order parameters, and last the variables of integration.
_SYMBOL_ORDER = ("alpha", "snr", "lambda", "n", "p", "y", "epsilon", "F", "", *"hrABmqQs", "omega", "V", "chi", "E")
# An exponent with more operations than this is too small to read as a superscript.
_LONGEST_SUPERSCRIPT = 7
# These symbols come first in a sum, which gives x + 1 and not 1 + x.
_LEADING = ("x", "y", "zeta", "omega", "B")
_VARIABLES = ("z", "u", "x", "zeta", "t")


class _Kind(IntEnum):
    """The kinds of factor, in the order in which they are written in a product."""

    NUMBER = auto()
    SYMBOL = auto()
    ROOT = auto()
    VARIABLE = auto()
    SUM = auto()
    MARK = auto()
    EXPONENTIAL = auto()
    FUNCTION = auto()
    LONG_SUM = auto()
    LOGARITHM = auto()
    INTEGRAL = auto()


def _stem(symbol: Expr) -> str:
    return re.split(r"[_\d]", symbol.name)[0]


def _has_functions(expression: Expr) -> bool:
    return expression.has(Function, Call, Mean, *INTEGRALS)


def ordered_terms(total: Expr) -> list[Expr]:
    """The terms of a sum with the positive ones first. Numbers lead, and terms with a Gaussian variable come last."""
    terms, remainder = total.as_ordered_terms(), total.getO()
    if remainder is not None:
        powers = sorted(set(terms) - {remainder}, key=lambda term: term.as_coeff_exponent(remainder.variables[0])[1])
        return [*powers, remainder]
    variable = m if total.has(m) else next(iter(total.free_symbols)) if len(total.free_symbols) == 1 else None
    if len(terms) > 3 and variable is not None and not _has_functions(total) and not total.has(Mark):
        # A long polynomial is written in descending powers, after any term with a root.
        terms.sort(key=lambda term: -degree(term, variable) if term.is_polynomial(variable) else -math.inf)
        if not terms[0].could_extract_minus_sign():
            return terms

    # In a sum such as 1 - ρ + ρ cosh B, the terms without functions stay together.
    plain_first = any(term.is_number and term.is_positive for term in terms)

    def place(term: Expr) -> tuple[bool, ...]:
        has_noise = any(symbol.name in ("z", "u") for symbol in term.free_symbols)
        return (
            term == CONSTANT,
            plain_first and _has_functions(term),
            term.could_extract_minus_sign(),
            term.has(*INTEGRALS, log),
            not (term.is_Symbol and term.name in _LEADING),
            not term.is_number,
            not term.has(Mark, Call) or term.has(Mean),
            has_noise,
            any(power.base.is_Symbol and power.base.name in ("m", "epsilon") for power in term.atoms(Pow)),
        )

    return sorted(terms, key=place)


def _rank(factor: Expr) -> tuple[int, float, str]:
    base, exponent = factor.args if factor.is_Pow else (factor, S.One)
    if isinstance(base, INTEGRALS):
        kind = _Kind.INTEGRAL
    elif isinstance(base, log):
        kind = _Kind.LOGARITHM
    elif base.is_number and not isinstance(base, Function):
        # Rational numbers come first, then other constants such as roots, then π, and then e.
        place = 0 if factor.is_Rational else {S.Pi: 2, S.Exp1: 3}.get(base, 1)
        return _Kind.NUMBER, place, str(factor)
    elif _has_functions(base):
        kind = _Kind.EXPONENTIAL if isinstance(base, exp) else _Kind.LONG_SUM if base.is_Add else _Kind.FUNCTION
    elif _is_root(factor):
        kind = _Kind.ROOT
    elif isinstance(base, Mark) or not base.is_Symbol:
        kind = _Kind.MARK if base.is_Symbol else _Kind.SUM
    else:
        stem = _stem(base)
        place = _SYMBOL_ORDER.index(stem if stem in _SYMBOL_ORDER else "")
        if "_hat" in base.name:
            place += len(_SYMBOL_ORDER)
        return _Kind.VARIABLE if stem in _VARIABLES else _Kind.SYMBOL, place, base.name
    return kind, factor.count_ops() if kind == _Kind.SUM else 0, str(base) + str(exponent)


def _is_root(factor: Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Rational and factor.exp.q == 2)


class Product(NamedTuple):
    """± (numerator/denominator) tail. The tail holds what is too large to sit in a fraction with its coefficient."""

    negative: bool
    numerator: list[Expr]
    denominator: list[Expr]
    tail: list[Expr]


def arranged(product: Expr) -> Product:
    factors = list(Mul.make_args(product))
    coefficient = Mul(*(factor for factor in factors if factor.is_Rational))
    factors = [factor for factor in factors if not factor.is_Rational]
    negative = bool(coefficient < 0)
    coefficient, factors = _with_roots_gathered(abs(coefficient), factors)
    numerator, denominator = [Integer(coefficient.p)], [Integer(coefficient.q)]
    for factor in factors:
        if factor.is_Pow and factor.exp.as_coeff_Mul()[0].is_negative:
            denominator.append(factor.base if factor.exp == -1 else Pow(factor.base, -factor.exp, evaluate=False))
        elif factor.is_Number and factor.is_negative:
            negative, numerator = not negative, [*numerator, -factor]
        else:
            numerator.append(factor)
    numerator, denominator = (
        sorted((factor for factor in side if factor != 1), key=_rank) for side in (numerator, denominator)
    )
    if any(map(_is_large, denominator)):
        tail = (
            []
            if any(factor.has(*INTEGRALS) for factor in denominator)
            else [f for f in numerator if isinstance(f, INTEGRALS)]
        )
    else:
        tail = [factor for factor in numerator if _is_large(factor) and not (factor.is_number and len(numerator) > 1)]
    if denominator and all(factor.is_Integer for factor in denominator):
        # The root of a fraction stands beside a number, and not over it.
        tail = [
            factor
            for factor in numerator
            if factor in tail or (_is_root(factor) and factor.base.is_Mul and denom(factor.base) != 1)
        ]
    return Product(negative, [factor for factor in numerator if factor not in tail], denominator, tail)


def _is_large(factor: Expr) -> bool:
    has_functions = bool(factor.atoms(Function, Call, Mean, *INTEGRALS) - factor.atoms(Abs))
    return has_functions or isinstance(factor.as_base_exp()[0], Mark)


def _with_roots_gathered(coefficient: Expr, factors: list[Expr]) -> tuple[Expr, list[Expr]]:
    """√2/(2√π√V) is 1/√(2πV), and m^(3/2)/√(1 - m³) is √(m³/(1 - m³))."""
    roots = [factor for factor in factors if _is_root(factor) and not _has_functions(factor)]
    powers = {abs(root.exp) for root in roots}
    power = powers.pop() if len(powers) == 1 else S.Half
    gathered = [root for root in roots if abs(root.exp) == power or (root.base.is_Atom and power == S.Half)]
    # If two bases may both be negative, the product of their roots is not the root of their product.
    if sum(not root.base.is_positive for root in gathered) > 1:
        gathered = [root for root in gathered if root.base.is_positive]
    rest = [factor for factor in factors if factor not in gathered]
    number = Mul(*(root.base for root in gathered if root.base.is_Integer and root.exp == S.Half))
    under = [root.base ** (root.exp / power) for root in gathered if not (root.base.is_Integer and root.exp == S.Half)]
    if number != 1 and coefficient.q % number == 0:
        coefficient, number = coefficient * number, 1 / number
    elif number != 1 and under and not rest and all(radicand.is_Pow and radicand.exp < 0 for radicand in under):
        coefficient, number = S.One, number * coefficient**2
    inside = [*([number] if number != 1 else []), *under]
    if len(gathered) < 2 and number == 1:
        return coefficient, factors
    below = all(
        radicand.p == 1 if radicand.is_Rational else radicand.is_Pow and radicand.exp < 0 for radicand in inside
    )
    inside = [1 / radicand for radicand in inside] if below else inside
    return coefficient, [*rest, Pow(Mul(*inside, evaluate=False), -power if below else power, evaluate=False)]


def signed_terms(total: Expr, write: Callable[[Product | Expr], str]) -> list[str]:
    """The terms of a sum written in order, each with its sign, which the first has only if it is negative."""
    shown: list[str] = []
    for term in ordered_terms(total) if isinstance(total, Add) else [total]:
        product = arranged(term) if term.is_Mul or term.is_Number else term
        is_negative = isinstance(product, Product) and product.negative
        minus, plus = ("- ", "+ ") if shown else ("-", "")
        sign = minus if is_negative else plus
        shown.append(sign + write(product._replace(negative=False) if is_negative else product))
    return shown


def needs_brackets_as_base(base: Expr) -> bool:
    is_plain_number = base.is_Integer and base >= 0
    if isinstance(base, Mark):
        return " " in base.name
    return not is_plain_number and (base.is_Number or isinstance(base, (Add, Mul, Pow, log, *INTEGRALS)))


def is_bare_in_logarithm(argument: Expr) -> bool:
    """ln H(X) and ln 2 need no brackets."""
    return bool(argument.is_Atom and (argument.is_Integer or not argument.is_Number)) or isinstance(
        argument, Function | Mean | GaussianAverage
    )


def oriented(relation: Relational) -> Relational:
    """The relation with its variable on the left, as in y = -k and not k = -y."""
    for side, turned in ((relation.rhs, relation.reversed), (-relation.rhs, relation.reversed.reversedsign)):
        if side.is_Symbol and side.name in _LEADING and not relation.lhs.has(side):
            return turned
    return relation


def as_chain(conditions: Expr) -> tuple[Expr, Expr, Expr] | None:
    """(a, x, b), if the conditions say just a < x < b."""
    if len(conditions.args) == 2 and all(
        getattr(condition, "rel_op", None) in ("<", ">") for condition in conditions.args
    ):
        for lower, upper in permutations(map(oriented, conditions.args)):
            if lower.gts == upper.lts:
                return lower.lts, lower.gts, upper.gts
    return None


def is_short_exponent(argument: Expr) -> bool:
    divided_by_sum = any(power.base.is_Add and power.exp.is_negative for power in argument.atoms(Pow))
    return argument.count_ops() <= _LONGEST_SUPERSCRIPT and not divided_by_sum
