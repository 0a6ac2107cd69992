"""Explicit branches and spinodals, where the equation of state is rational in m."""

from itertools import combinations

from sympy import Add, Dummy, Expr, Mul, S, false, linear_eq_to_matrix, sqrt
from sympy.logic.boolalg import Boolean

from symbolic.algebra.symbols import lam, m, r
from symbolic.algebra.tidying import natural
from symbolic.ansatz.selection import equations
from symbolic.closed.closed_form import ClosedForm, in_units, none, root, solved_for
from symbolic.closed.domains import all_positive, deciding_part
from symbolic.derivation.bayes import BayesOptimal
from symbolic.models.spec import Spec, is_alpha
from symbolic.theory.series import simplest


def written_out(spec: Spec) -> dict[str, Expr]:
    """The Bayes-optimal M(r), r(m) and -f(m, r), as the derivation writes them."""
    writer = BayesOptimal(spec.structure)
    system = writer.equations
    parts = {
        "M": system.overlap_values[system.overlaps[0][m]],
        "r": system.image[0],
        "free_entropy": system.free_entropy,
    }
    return {name: in_units(spec, writer.formula(name, m, part).expression) for name, part in parts.items()}


def is_algebraic(spec: Spec) -> bool:
    return spec.is_scalar and equations(spec).closes


def vanishing_factors(expression: Expr, top: Expr) -> set[Expr]:
    """The factors of a numerator that can vanish for 0 < m < top."""
    t = Dummy(positive=True)
    factors = (factor.as_base_exp()[0] for factor in Mul.make_args(expression.together().as_numer_denom()[0].factor()))
    return {f for f in factors if f.has(m) and not deciding_part(f.subs(m, top * t / (1 + t))).is_number}


def state_polynomial(spec: Spec) -> Expr:
    """The equation of state as a polynomial, without its roots at m = 0 and m = ⟨x²⟩."""
    formulas = written_out(spec)
    return Mul(*vanishing_factors(formulas["M"].subs(r, formulas["r"]) - m, spec.species[0].prior.second_moment))


def physical_roots(spec: Spec, polynomial: Expr, positive: Expr = S.One) -> list[tuple[Expr, Boolean]] | None:
    """The roots in 0 < m < ⟨x²⟩, each with the condition for it to lie there; None above degree 2.

    For a quadratic the signs at the two ends decide: a sign change holds one root, and which one is known.
    A root counts only where `positive`, an expression in m, is positive at it.
    """
    top, coefficients = spec.species[0].prior.second_moment, polynomial.as_poly(m).all_coeffs()
    if len(coefficients) not in (2, 3):
        return None if len(coefficients) > 3 else []
    monic = polynomial / coefficients[0]
    first, last, centre = (
        monic.subs(m, 0),
        monic.subs(m, top),
        (-coefficients[1] / coefficients[0] / (len(coefficients) - 1)).factor(),
    )
    if len(coefficients) == 2:
        cases = [(natural(centre), [centre, top - centre])]
    else:
        square = (centre**2 - first).expand()
        constant, varying = square.as_independent(lam, as_Add=True)
        spread = sqrt(natural((4 * constant).factor()) + 4 * varying) / 2 if varying else sqrt(natural(square.factor()))
        both = [first, last, square, centre, top - centre]
        cases = [
            (centre - spread, [first, -last]),
            (centre + spread, [-first, last]),
            (centre - spread, both),
            (centre + spread, both),
        ]
    possible = [(place, signs) for place, signs in cases if all_positive(signs, spec.parameters) != false]
    roots = [
        (place, all_positive([*signs, positive.subs(m, place).expand()], spec.parameters)) for place, signs in possible
    ]
    return [(place, condition) for place, condition in roots if condition != false]


def branches(spec: Spec) -> list[ClosedForm]:
    if not is_algebraic(spec):
        return []
    polynomial = state_polynomial(spec)
    if not polynomial.has(m):
        return []
    forms = [ClosedForm("polynomial", "solutions with m > 0 are the roots of this", natural(polynomial))]
    forms += [
        ClosedForm("m", "the solution with m > 0", *solution) for solution in physical_roots(spec, polynomial) or []
    ]
    curves = {}
    for parameter in spec.parameters:
        solved = (
            solved_for(parameter, polynomial, spec.parameters)
            if is_alpha(parameter) or parameter.symbol == lam
            else None
        )
        if solved is not None:
            curves[parameter.name] = solved[0]
            forms.append(ClosedForm(f"{parameter.name}_of_m", f"the branch, as {parameter.name} for each m", solved[0]))
    name = (
        next((name for name in ("lambda", "snr" if spec.low_rank else "alpha") if name in curves), None)
        if len(spec.interactions) == 1
        else None
    )
    folds = None if name is None else _spinodals(spec, name, curves[name])
    return forms + (_parametric(spec, polynomial) if folds is None else folds)


def _spinodals(spec: Spec, name: str, curve: Expr) -> list[ClosedForm] | None:
    height = curve**-2 if name == "lambda" else curve
    roots = physical_roots(spec, Mul(*vanishing_factors(height.diff(m), spec.species[0].prior.second_moment)), height)
    if roots is None:
        return None
    forms = []
    for place, condition in roots:
        value = height.subs(m, place).expand()
        forms.append(ClosedForm("m_d", "the overlap at the spinodal", place, condition))
        forms.append(
            ClosedForm(
                f"{name}_d",
                "the spinodal",
                _inverse_root(value) if name == "lambda" else value,
                condition,
            )
        )
        forms += _large_alpha(spec, value) if name == "lambda" else []
    return forms or [none(f"{name}_d", "the branch has no fold")]


def _inverse_root(value: Expr) -> Expr:
    """1/√(a + b√c), over one denominator and with b√c factored."""
    numerator, denominator = value.as_numer_denom()
    terms = Add.make_args(numerator.expand())
    surds = Add(*(term for term in terms if not term.is_polynomial()))
    if surds == 0 or not denominator.is_positive:
        return 1 / sqrt(simplest(value))
    return sqrt(denominator) / sqrt(surds.factor() + Add(*terms) - surds)


def _large_alpha(spec: Spec, inverse_square: Expr) -> list[ClosedForm]:
    alpha, small = spec.parameter("alpha").symbol, Dummy(positive=True)
    leading = (small * inverse_square.subs(alpha, 1 / small)).factor().series(small, 0, 2).removeO() / small
    return [
        ClosedForm(
            "lambda_d_large_alpha",
            "the spinodal at large alpha: 1/lambda² to order alpha⁰",
            root(1 / leading.subs(small, 1 / alpha).factor()),
        )
    ]


def _parametric(spec: Spec, polynomial: Expr) -> list[ClosedForm]:
    """The spinodal line with m as its parameter: a double root gives two equations, linear in two parameters."""
    noise = Dummy(positive=True)
    equation = polynomial.subs(lam, 1 / sqrt(noise)).together().as_numer_denom()[0]
    unknowns = {p.symbol: p.name for p in spec.parameters if is_alpha(p)} | {noise: "lambda"}
    for pair in combinations([symbol for symbol in unknowns if equation.has(symbol)], 2):
        if equation.as_poly(*pair).total_degree() == 1:
            matrix, right = linear_eq_to_matrix([equation, equation.diff(m)], pair)
            values = [simplest(value.subs(noise, lam**-2)) for value in matrix.adjugate() * right / matrix.det()]
            return [
                ClosedForm(
                    f"{unknowns[symbol]}_d_of_m",
                    "the spinodal line, with m as its parameter",
                    value**-S.Half if symbol == noise else value,
                )
                for symbol, value in zip(pair, values, strict=True)
            ]
    return []
