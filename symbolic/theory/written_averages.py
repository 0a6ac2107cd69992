"""The averages of a prior or a channel written out as a physicist would, for reading and for closed forms."""

import sympy
from sympy import (
    Add,
    Dummy,
    Expr,
    S,
    Symbol,
    cosh,
    exp,
    expand,
    expand_log,
    expand_power_base,
    log,
    oo,
    pi,
    powdenest,
    powsimp,
    sinh,
    sqrt,
    tanh,
)  # fmt: skip

from symbolic.algebra.code_printing import Integral
from symbolic.algebra.functions import elementary
from symbolic.algebra.gaussian import GaussianAverage, closed_integral, gaussian_average, slope_and_curvature
from symbolic.algebra.pieces import Piece
from symbolic.algebra.symbols import A, B, V, n, omega, u, x, x_star, y, z
from symbolic.algebra.tidying import tidy
from symbolic.ansatz.replicas import REPLICATED
from symbolic.averages.calculus import KAPPA, TEACHER, order
from symbolic.averages.scalar_problems import matching_output
from symbolic.models.channels import Channel
from symbolic.models.measure import Component, Measure, gaussian_shape, smoothed, tilted
from symbolic.models.outputs import Output
from symbolic.models.priors import Prior
from symbolic.sharing import recent_expressions, recent_models
from symbolic.theory.written_minimizers import by_regime, by_tails, with_limits


def _value(term: Component) -> Expr:
    if term.variable is not None:
        return _as_integral(term)
    parts = Add.make_args(expand_log(elementary(term.log_mass)))
    return tidy(_product(parts))


def _product(parts: tuple[Expr, ...]) -> Expr:
    value = exp(Add(*(part for part in parts if not part.has(log))))
    for part in parts:
        value *= exp(part) if part.has(log) else 1
    return value


def _as_integral(term: Component) -> Expr:
    assert isinstance(term.source, Piece)
    constant, shape = term.source.formula.as_independent(x, as_Add=False)
    if term.narrow is not None and term.is_smooth and not term.log_mass.has(B):
        return constant * GaussianAverage(shape.subs(x, omega + sqrt(V) * u), u)
    kernel = (
        exp(B * x - A * x**2 / 2) if term.log_mass.has(B) else exp(-((x - omega) ** 2) / (2 * V)) / sqrt(2 * pi * V)
    )
    return constant * Integral(shape * kernel, (x, term.source.low, term.source.high))


@recent_models
def prior_partition(prior: Prior) -> Expr:
    """Z(B, A), with each pair of opposite atoms as a cosh."""
    atoms, total = dict(prior.measure.atoms), S.Zero
    for place, weight in list(atoms.items()):
        if place != 0 and place in atoms and atoms.get(-place) == weight:
            total += 2 * weight * exp(-A * place**2 / 2) * cosh(B * place)
            del atoms[place], atoms[-place]
    return total + Add(*map(_value, tilted(Measure(tuple(atoms.items()), prior.measure.pieces))))


@recent_models
def channel_partition(output: Output, blur: Expr) -> Expr:
    """Z(y; ω, V) for one output."""
    total = Add(*map(_value, smoothed(output.measure))).subs(V, V + blur)
    return total.subs(omega, omega - y) if output.is_additive else total


def _logarithm(partition: Expr) -> Expr:
    return expand_log(log(partition), force=True) if not partition.is_Add else log(partition)


@recent_expressions
def log_derivative(partition: Expr, field: Symbol, k: int) -> Expr:
    if k == 0:
        return _logarithm(partition)
    derivative = log_derivative(partition, field, k - 1).diff(field)
    if not partition.is_Add:
        derivative = derivative.replace(sinh, lambda t: tanh(t) * cosh(t))
    return tidy(derivative)


def _merged(terms: list[Expr], variable: Symbol) -> Expr:
    """Σ ∫Dz terms, in which terms that agree after z → -z are counted together."""
    counted: dict[Expr, Expr] = {}
    for term in terms:
        factor, body = tidy(term).as_independent(variable, as_Add=False)
        mirrored = tidy(body.subs(variable, -variable))
        other_factor, other = mirrored.as_independent(variable, as_Add=False)
        if other in counted:
            counted[other] += factor * other_factor
        else:
            counted[body] = counted.get(body, S.Zero) + factor
    return Add(*(factor * gaussian_average(body, variable) for body, factor in counted.items()))


def over_teacher(prior: Prior, body: Expr, signal: Expr, noise: Expr) -> Expr:
    """E body(x₀, B) with B = signal·x₀ + √noise·z and x₀ from the prior."""
    atoms = sorted(prior.measure.atoms, key=lambda atom: atom[0].could_extract_minus_sign())
    total = _merged([w * body.subs({x_star: a, B: signal * a + sqrt(noise) * z}) for a, w in atoms], z)
    for piece in prior.measure.pieces:
        shape = gaussian_shape(piece)
        if shape and (piece.low, piece.high) == (-oo, oo) and body.is_polynomial(x_star):
            # The field is a sum of two Gaussians, so it is Gaussian, and so is x₀ conditioned on it.
            slope, curvature = slope_and_curvature(shape[1], x)
            mean, variance = slope / curvature, 1 / curvature
            spread = sqrt(signal**2 * variance + noise)
            given = mean + signal * variance / spread * z + sqrt(variance * noise) / spread * u
            weight = (piece.formula.subs(x, mean) * sqrt(2 * pi * variance)).simplify()
            inner = Add(*(c * gaussian_average(expand(given**k), u) for k, c in enumerate(_coefficients(body, x_star))))
            total += weight * gaussian_average(tidy(inner.subs(B, signal * mean + spread * z)), z)
        else:
            inner = gaussian_average(body.subs(B, signal * x_star + sqrt(noise) * z), z)
            constant, density = piece.formula.as_independent(x, as_Add=False)
            total += constant * Integral(density.subs(x, x_star) * inner, (x_star, piece.low, piece.high))
    return tidy(total)


def _coefficients(body: Expr, variable: Symbol) -> list[Expr]:
    """The coefficients of a polynomial, each left unexpanded."""
    coefficients: list[Expr] = []
    while body != 0:
        coefficients.append(body.subs(variable, 0))
        body = body.diff(variable) / len(coefficients)
    return coefficients


def _jets(polynomial: Expr, partition: Expr, field: Symbol) -> dict[Expr, Expr]:
    """What the symbols of a polynomial stand for, given Z."""
    if polynomial == REPLICATED:
        return {REPLICATED: powdenest(expand_power_base(partition**n, force=True), force=True)}
    present = [k for k in range(order(polynomial) + 1) if polynomial.has(KAPPA[k])]
    return {KAPPA[k]: log_derivative(partition, field, k) for k in present}


def prior_average(
    teacher: Prior, student: Prior, polynomial: Expr, conjugates: tuple[Expr, Expr, Expr], minimizes: bool = False
) -> Expr:
    """E[polynomial] of symbolic.averages.calculus, at the conjugates (h, r, A)."""
    polynomial, total = polynomial.xreplace({TEACHER[k]: x_star**k for k in (1, 2)}), S.Zero
    bodies = (
        by_regime(polynomial, student.measure, B)
        if minimizes
        else [polynomial.xreplace(_jets(polynomial, prior_partition(student), B))]
    )
    for body in bodies:
        free, bound = body.subs(A, conjugates[2]).as_independent(B, x_star, as_Add=True)
        total += free + with_limits(over_teacher(teacher, bound, *conjugates[:2]))
    return by_tails(total) if minimizes else total


def channel_average(
    teacher: Channel, student: Channel, polynomial: Expr, fields: tuple[Expr, Expr, Expr, Expr], minimizes: bool = False
) -> Expr:
    """∫Dz ∫dy Z₀(y; a₀z, V₀)·polynomial(y; az, V), for fields (a₀, V₀, a, V)."""
    # A second moment that is an integral would be expanded repeatedly, so a symbol stands in for it.
    constants = {integral: Dummy(positive=True) for field in fields for integral in field.atoms(sympy.Integral)}
    teacher_slope, teacher_width, slope, width = (field.xreplace(constants) for field in fields)
    discrete, total = [], S.Zero
    for output in sorted(
        teacher.outputs, key=lambda o: -float(o.value) if o.value is not None and o.value.is_number else 0
    ):
        partition = channel_partition(output, teacher.blur)
        partner = output if student == teacher else matching_output(output, teacher, student)
        at_student, at_teacher = {omega: slope * z, V: width}, {omega: teacher_slope * z, V: teacher_width}
        is_additive = output.is_additive and partner.is_additive
        if is_additive:
            # Only y - ω matters, and its spread under the teacher includes that of ω₀ - ω.
            at_student = {omega: S.Zero, V: width}
            at_teacher = {omega: S.Zero, V: expand(teacher_width + (teacher_slope - slope) ** 2)}
        if minimizes:
            bodies = [
                body.subs(at_student)
                for body in by_regime(polynomial, partner.measure, omega, y if partner.is_additive else S.Zero)
            ]
        else:
            jets = _jets(polynomial, channel_partition(partner, student.blur), omega)
            bodies = [polynomial.xreplace({k: v.subs(at_student) for k, v in jets.items()})]
        for weight in (_teacher_weight(body, partition, at_teacher) for body in bodies):
            if output.value is not None:
                discrete.append(tidy(weight.subs(y, output.value)))
            elif is_additive:
                total += _over_noise(weight, partition.subs(at_teacher))
            else:
                total += gaussian_average(output.over_y(tidy(weight)), z)
    total = tidy(with_limits(total + _merged(discrete, z)))
    return (by_tails(total) if minimizes else total).xreplace(
        {dummy: integral for integral, dummy in constants.items()}
    )


def _teacher_weight(body: Expr, partition: Expr, at: dict[Symbol, Expr]) -> Expr:
    """Z₀·body, with each TEACHER[k] as the k-th derivative of Z₀."""
    present = [k for k in (1, 2) if body.has(TEACHER[k])]
    total = body.subs({TEACHER[k]: 0 for k in present}) * partition.subs(at)
    return total + sum(body.diff(TEACHER[k]) * partition.diff(omega, k).subs(at) for k in present)


def _over_noise(integrand: Expr, weight: Expr) -> Expr:
    """∫dy integrand, which has a closed form when its weight is one Gaussian and the rest is a polynomial."""
    if weight.is_Mul and (curvature := -_logarithm(weight).diff(y, 2)) != 0 and not curvature.has(y):
        rest = powsimp((integrand / weight).expand(mul=True, multinomial=False, power_exp=False, log=False, deep=False))
        centre, standard = _logarithm(weight).diff(y).subs(y, 0) / curvature, Dummy(real=True)
        if rest.is_polynomial(y):
            constant, varying = expand(rest, log=False).as_independent(y, as_Add=True)
            moved = gaussian_average(expand(varying.subs(y, centre + standard / sqrt(curvature))), standard)
            logs, plain = constant.as_independent(log, as_Add=True)[::-1]
            return tidy(logs + (plain + moved).factor())
    closed = None if integrand.is_Add else closed_integral(integrand, y, -oo, oo)
    return Integral(tidy(integrand), (y, -oo, oo)) if closed is None else closed
