"""Exact rewritings that put a derived expression in the form that a physicist would write down."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from sympy import (
    Abs,
    Add,
    Expr,
    Function,
    Mul,
    Piecewise,
    S,
    cosh,
    exp,
    expand_log,
    log,
    pi,
    preorder_traversal,
    sinh,
    sqrt,
)

from symbolic.algebra.functions import H
from symbolic.algebra.gaussian import GaussianAverage, gaussian_average
from symbolic.algebra.symbols import p, y
from symbolic.algebra.tidying import tidy
from symbolic.printing.marks import Call, Density, Mean
from symbolic.printing.ordering import CONSTANT, INTEGRALS
from symbolic.sharing import recent_expressions


@recent_expressions
def polished(expression: Expr, beside: Expr = S.One) -> Expr:
    """Rewrite an expression for display.

    `beside` is an earlier formula. Where it has a Gaussian tail H(X), this one may be written with the density φ(X).
    """
    expression = _without_nested_fractions(expression.replace(lambda node: node.is_Add, _as_hyperbolic))
    expression = expression.replace(lambda node: isinstance(node, GaussianAverage), _with_z_reflected)
    expression = expression.replace(exp, _as_power)
    expression, beside = (
        formula.replace(H, lambda argument: H(with_sign_inside(argument))) for formula in (expression, beside)
    )
    expression = _with_densities(expression, expression.atoms(H) | beside.atoms(H))
    expression = expression.replace(lambda node: isinstance(node, log), _split_logarithm)
    return expression.replace(lambda node: node.is_Add, _gathered)


def _as_hyperbolic(total: Expr) -> Expr:
    """a(eᵗ + e⁻ᵗ) is 2a cosh t, and likewise for sinh."""
    (first, up), (second, down) = (term.as_coeff_Mul() for term in total.as_two_terms())
    if isinstance(up, exp) and isinstance(down, exp) and up.args[0] + down.args[0] == 0 and abs(first) == abs(second):
        return 2 * first * (cosh if first == second else sinh)(up.args[0])
    return total


def _as_power(exponent: Expr) -> Expr:
    """exp(y ln a + b) is aʸ exp(b)."""
    powers = [term for term in Add.make_args(exponent) if term.has(y) and isinstance(term / y, log)]
    return Mul(*((term / y).args[0] ** y for term in powers), exp(exponent - Add(*powers)))


def _without_nested_fractions(expression: Expr) -> Expr:
    """a/(b + c/d) is ad/(bd + c)."""

    def cleared(power: Expr) -> Expr:
        terms = [(term, _denominator(term)) for term in power.base.args]
        common: dict[Expr, Expr] = {}
        for _, denominator in terms:
            common |= {base: max(count, common.get(base, 0)) for base, count in denominator.items()}
        factor = Mul(*(base**count for base, count in common.items()))
        plain = Add(*(term for term, denominator in terms if not denominator and not term.atoms(Function)))
        total = Add(*(term * factor for term in Add.make_args(power.base - plain)), plain * factor)
        return total**power.exp * Mul(*(base ** (-count * power.exp) for base, count in common.items()))

    def is_nested(node: Expr) -> bool:
        if not (node.is_Pow and node.base.is_Add and node.exp.is_negative and node.exp.is_Rational):
            return False
        below = [base for term in node.base.args for base in _denominator(term)]
        # The root of a quotient may be split only if the denominator is positive.
        return any(not base.is_number for base in below) and (
            node.exp.is_Integer or all(base.is_positive for base in below)
        )

    return expression.replace(is_nested, cleared)


def _with_z_reflected(average: GaussianAverage) -> Expr:
    """Substitute z → -z if the argument of every Gaussian tail has a minus sign."""
    arguments = [tail.args[0] for tail in average.atoms(H)]
    if arguments and all(
        argument.could_extract_minus_sign() and argument.has(average.variable) for argument in arguments
    ):
        return GaussianAverage(average.body.xreplace({average.variable: -average.variable}), average.variable)
    return average


def with_sign_inside(product: Expr) -> Expr:
    """-(a - b)/c is (b - a)/c."""
    sums = [
        factor
        for factor in Mul.make_args(product)
        if factor.is_Add and any(term.as_coeff_Mul()[0] < 0 for term in factor.args)
    ]
    return Mul(-sums[0], -product / sums[0]) if sums and product.as_coeff_Mul()[0] < 0 else product


def _as_densities(exponent: Expr, arguments: Sequence[Expr]) -> Expr | None:
    """exp(exponent) as a product of normal densities, at least one of them at one of `arguments`."""

    def as_known_density(part: Expr) -> Expr | None:
        powers = ((argument, _as_number(-2 * part / argument**2)) for argument in arguments)
        return next(
            ((sqrt(2 * pi) * Density(argument)) ** power for argument, power in powers if power and power > 0), None
        )

    def as_new_density(part: Expr) -> Expr | None:
        above, below = (-2 * part).as_numer_denom()
        root = sqrt(above).replace(Abs, lambda argument: argument)
        return sqrt(2 * pi) * Density(root / sqrt(below)) if above.is_nonnegative and root.is_polynomial() else None

    if (whole := as_known_density(exponent)) is not None or not any(map(as_known_density, Add.make_args(exponent))):
        return whole
    factors = [as_known_density(term) or as_new_density(term) for term in exponent.args]
    return None if None in factors else Mul(*factors)


def _denominator(term: Expr) -> dict[Expr, Expr]:
    powers = [factor for factor in Mul.make_args(term) if factor.is_Pow and factor.exp.is_Rational and factor.exp < 0]
    return {power.base: -power.exp for power in powers}


def _with_densities(expression: Expr, tails: set[Expr]) -> Expr:
    """Write exp(-kX²/2) as φ(X)ᵏ times a constant, which then cancels, if H(X) is among the `tails`."""
    arguments = sorted(
        {tail.args[0] for tail in tails}, key=lambda argument: (argument.could_extract_minus_sign(), str(argument))
    )
    candidates = {
        exponential: _as_densities(exponential.args[0], arguments)
        for exponential in expression.atoms(exp)
        if expression.has(pi)
    }
    densities = {exponential: product for exponential, product in candidates.items() if product is not None}
    rewritten = expression.xreplace(densities)
    rewritten = rewritten.replace(
        lambda node: node.is_Add and node.has(Density) and node.has(pi), _with_constant_factored
    )
    rewritten = rewritten.replace(
        lambda node: isinstance(node, GaussianAverage), lambda node: gaussian_average(*node.args)
    )
    return rewritten if rewritten.count(pi) <= expression.count(pi) else expression


def _as_number(ratio: Expr) -> Expr | None:
    """The value of `ratio` if it is a constant integer. A test at one point rejects most ratios before any algebra."""
    point = {symbol: S(3 + 2 * index) / 29 for index, symbol in enumerate(sorted(ratio.free_symbols, key=str))}
    guess = ratio.xreplace(point)
    return guess if guess.is_Integer and (ratio - guess).together().as_numer_denom()[0].expand() == 0 else None


def _with_constant_factored(total: Expr) -> Expr:
    constants = [abs(term.as_independent(*total.free_symbols, as_Add=False)[0]) for term in total.args]
    common = constants[0] / constants[0].as_coeff_Mul()[0]
    return (
        common * Add(*(term / common for term in total.args))
        if all((constant / common).is_Rational for constant in constants)
        else total
    )


def _split_logarithm(logarithm: Expr) -> Expr:
    """Split the logarithm of a product into a sum, except for forms such as ln 2cosh and ln H.

    The formula is real, so the base of a fractional power is positive.
    """
    (argument,) = logarithm.args
    factors = [factor.as_base_exp() for factor in Mul.make_args(argument)]
    has_powers = any(count != 1 for _, count in factors) or not argument.has(H, cosh, sinh, Mean, *INTEGRALS)
    unsigned = [count for base, count in factors if not base.is_positive and count.is_integer]
    if has_powers and unsigned in ([], [1]):
        return Add(*(count * expand_log(log(base)) for base, count in factors))
    return logarithm


def _coefficients_of_logarithms(total: Expr) -> dict[Expr, Expr]:
    """The coefficient of each logarithm in a sum, by its argument. ln(a/b + c) is split if ln b also appears."""
    coefficients: dict[Expr, Expr] = defaultdict(lambda: S.Zero)
    for term in Add.make_args(total):
        logs = [factor for factor in Mul.make_args(term) if isinstance(factor, log)]
        if len(logs) == 1 and not (term / logs[0]).atoms(Function, Mean, *INTEGRALS):
            coefficients[logs[0].args[0]] += term / logs[0]
    for argument in [argument for argument in coefficients if argument.is_Add]:
        below = {base: count for term in argument.args for base, count in _denominator(term).items()}
        if below and all(base in coefficients and count == 1 for base, count in below.items()):
            coefficient = coefficients.pop(argument)
            coefficients[Add(*(term * Mul(*below) for term in argument.args))] += coefficient
            coefficients.update({base: coefficients[base] - coefficient for base in below})
    return coefficients


def _with_logarithms_gathered(total: Expr) -> Expr:
    """-½ - ½ ln 2 - ½ ln π - ½ ln V is -½ ln(2πeV)."""
    alike: dict[Expr, list[Expr]] = defaultdict(list)
    for argument, coefficient in _coefficients_of_logarithms(total).items():
        alike[coefficient.factor()].append(argument)
    terms = [term for term in total.args if not _coefficients_of_logarithms(term)]
    for coefficient, arguments in alike.items():
        merged = [argument for argument in arguments if argument.is_number]
        if merged:
            merged += [argument for argument in arguments if not argument.is_number][:1]
        if pi in merged and coefficient in terms:
            merged.append(S.Exp1)
            terms.remove(coefficient)
        terms += [coefficient * log(Mul(*merged, evaluate=False), evaluate=False)] if merged else []
        terms += [Mul(*Mul.make_args(coefficient), log(argument)) for argument in arguments if argument not in merged]
    return Add(*terms)


def _gathered(total: Expr) -> Expr:
    """A sum with its logarithms joined, or else with a factor common to all terms taken out."""
    if total.has(log, Piecewise, *INTEGRALS):
        return _with_logarithms_gathered(total)
    total = _collected_in_p(total)
    common = _common_factor(total.args) if total.is_Add else S.One
    return total if common == 1 else common * Add(*(term / common for term in total.args))


def _collected_in_p(total: Expr) -> Expr:
    """pG - G is (p - 1)G."""
    coefficients: dict[Expr, Expr] = defaultdict(lambda: S.Zero)
    for term in total.args if total.has(p) else ():
        coefficient = Mul(*(factor for factor in Mul.make_args(term) if factor.is_Rational or factor == p))
        coefficients[term / coefficient] += coefficient
    return Add(*(Mul(coefficient, rest) for rest, coefficient in coefficients.items())) if coefficients else total


def _common_factor(terms: Iterable[Expr]) -> Expr:
    """The factors that every term has, if there are two or more of them, or one that is not just a symbol."""
    shared = set.intersection(*({factor for factor in Mul.make_args(term) if not factor.is_number} for term in terms))
    is_worth_it = len(shared) > 1 or any(
        not factor.as_base_exp()[0].is_Symbol or isinstance(factor, exp) for factor in shared
    )
    return Mul(*shared) if is_worth_it else S.One


def up_to_a_constant(expression: Expr, variables: set[Expr]) -> Expr:
    """A free energy as a sum of logarithms, averages and one algebraic term, with the rest as "const"."""

    def spread(term: Expr) -> list[Expr]:
        sums = [factor for factor in Mul.make_args(term) if factor.is_Add and factor.has(log, *INTEGRALS)]
        if term.is_Add or sums:
            total = term if term.is_Add else sums[0]
            return [part for summand in total.args for part in spread(summand * (term / total))]
        return [term]

    terms = spread(expression.replace(lambda node: isinstance(node, log) and node.args[0].is_Mul, _split_logarithm))
    varying = [term for term in terms if term.free_symbols & variables]
    algebraic = [
        term for term in varying if term.is_rational_function(*variables) and not term.atoms(Function, Call, *INTEGRALS)
    ]
    joined = tidy(Add(*algebraic).factor()) if len(variables) == 2 and len(algebraic) > 1 else Add(*algebraic)
    return Add(
        joined, *(term for term in varying if term not in algebraic), CONSTANT if len(varying) < len(terms) else 0
    )


def size(expression: Expr) -> int:
    """The number of distinct subexpressions. A repeated part counts once, because it would be abbreviated."""
    return len({node for node in preorder_traversal(expression) if node.args})
