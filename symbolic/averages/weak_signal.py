"""A channel's averages in the low-rank limit, where α → ∞ at fixed αλ².

Each derivative in the field comes with a factor λ. So in α E[P] the terms with two derivatives stay finite, and are
evaluated at zero signal. Those with more vanish, and ln Z itself reduces to its first order in the covariances.

There is one exception. At T = 0 a kink of the loss pins the fitted signal on an interval of the field of length ∝ V,
where ∂g = -1/V. So E(∂g)² grows as 1/V ∝ 1/λ², and that term with four derivatives stays finite too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from sympy import Add, Dummy, Expr, Integral, S, Symbol, bell, exp, factorial, log, powsimp

from symbolic.algebra.functions import elementary, stable_log
from symbolic.algebra.pieces import Piece, cut_at_zeros, inner_point
from symbolic.algebra.symbols import V, omega, x, y, z
from symbolic.averages.average_symbols import Averages
from symbolic.averages.calculus import KAPPA, TEACHER
from symbolic.averages.scalar_problems import matching_output
from symbolic.errors import InputError
from symbolic.models.channels import Channel
from symbolic.models.measure import disjoint, piece_integral, smoothed
from symbolic.models.outputs import Output
from symbolic.models.parameters import typical_values
from symbolic.sharing import recent_expressions


@dataclass(eq=False, kw_only=True)
class WeakAverages(Averages):
    """The averages in units of λ², without the part of ln Z that is independent of the signal."""

    teacher: Channel
    student: Channel
    minimizes: bool

    @property
    def closes(self) -> bool:
        return True

    def closed(self, symbol: Symbol) -> Expr:
        return self.limit(self.polynomials[symbol])

    def limit(self, polynomial: Expr) -> Expr:
        if polynomial == KAPPA[0]:
            return Add(*(coordinate * self.limit(slope) for coordinate, slope in self._first_order()))
        strength = Dummy()
        scaled = {jets[k]: strength**k * jets[k] for jets in (KAPPA, TEACHER) for k in range(1, len(jets))}
        terms = polynomial.xreplace(scaled).expand().coeff(strength, 2).as_coefficients_dict()
        smooth = (
            factor * at_no_signal(self.teacher, self.student, monomial) for monomial, factor in terms.items() if factor
        )
        return Add(*smooth, self._from_kinks(polynomial))

    def _from_kinks(self, polynomial: Expr) -> Expr:
        if not self.minimizes or self.arguments.width == 0:
            return S.Zero
        factors = polynomial.expand().as_coefficients_dict()
        # Integration by parts shows that g ∂²g diverges as -(∂g)² does.
        weight = factors[KAPPA[2] ** 2] - factors[KAPPA[1] * KAPPA[3]]
        return weight and weight * density_at_kinks(self.teacher, self.student) / self.coordinates[2]

    def mean_log_likelihood(self) -> Expr:
        """A mismatched student's posterior mean of ln P: the slope of ln Z as P is raised to a power."""
        power = Dummy()
        raised = {kappa: power * kappa for kappa in KAPPA}
        slopes = (
            (coordinate, slope.xreplace(raised).diff(power).subs(power, 1)) for coordinate, slope in self._first_order()
        )
        return Add(*(coordinate * self.limit(slope) for coordinate, slope in slopes))

    def _first_order(self) -> Iterator[tuple[Expr, Expr]]:
        return ((coordinate, self.differentiate(KAPPA[0], index)) for index, coordinate in enumerate(self.coordinates))


def _not_smooth(channel: Channel) -> InputError:
    return InputError(
        f"the low-rank limit needs a likelihood that is smooth in z at 0, and that of {channel} is not; "
        "add noise, or give a finite alpha"
    )


def _near_zero(channel: Channel, output: Output) -> list[Piece]:
    """The likelihood at a small signal ω, as pieces on intervals of y."""
    values = typical_values(channel.parameters)
    if channel.blur != 0:
        terms = (elementary(term.log_mass.xreplace({V: channel.blur})) for term in smoothed(output.measure))
        return [Piece(Add(*(exp(term) for term in terms)), output.low, output.high)]
    has_integral_norm = any(
        x in integral.free_symbols for piece in output.measure.pieces for integral in piece.formula.atoms(Integral)
    )
    if has_integral_norm:
        raise InputError(f"the low-rank limit needs {channel} to have a closed normalization; give a finite alpha")
    if output.measure.atoms or any(end.has(y) for piece in output.measure.pieces for end in piece.ends):
        raise _not_smooth(channel)
    pieces = disjoint(output.measure, values)
    if output.is_additive:
        return [Piece(piece.formula.subs(x, omega - y), -piece.high, -piece.low) for piece in pieces]
    if any(end == 0 for piece in pieces for end in piece.ends):
        raise _not_smooth(channel)
    around = (piece for piece in pieces if piece.low.subs(values) < 0 < piece.high.subs(values))
    return [Piece(piece.formula.subs(x, omega), output.low, output.high) for piece in around]


@recent_expressions
def at_no_signal(teacher: Channel, student: Channel, monomial: Expr) -> Expr:
    """E[monomial] at ω = V = 0."""
    values, total = typical_values((*teacher.parameters, *student.parameters)), S.Zero
    if monomial == KAPPA[2] and teacher.noise is not None and student.noise is not None:
        # Integrating by parts in y also accounts for the kinks of the student's likelihood.
        return -at_no_signal(teacher, student, TEACHER[1] * KAPPA[1])
    for output in teacher.outputs:
        partner = output if student == teacher else matching_output(output, teacher, student)
        sides = _near_zero(teacher, output), _near_zero(student, partner)
        ends = [y - end for side in sides for piece in side for end in piece.ends if end.is_finite]
        if output.value is None and monomial == KAPPA[2] and len(sides[1]) > 1:
            raise _not_smooth(student)
        intervals = cut_at_zeros(ends, y, output.low, output.high, values) if output.value is None else [None]
        for interval in intervals:
            point = inner_point(*interval or (output.value, output.value)).subs(values)
            true_pieces, assumed_pieces = (
                [p for p in side if p.low.subs(values) < point < p.high.subs(values)] for side in sides
            )
            if true_pieces and not assumed_pieces:
                raise _not_smooth(student)
            if true_pieces:
                integrand = _weighted(true_pieces[0].formula, assumed_pieces[0].formula, monomial)
                total += integrand.subs(y, output.value) if interval is None else _over_y(integrand, interval, teacher)
    return total if total.has(Integral) else total.factor()


@recent_expressions
def density_at_kinks(teacher: Channel, student: Channel) -> Expr:
    """The density of y at each kink of the loss, times the jump of the loss's slope there, summed over the kinks."""
    if teacher.noise is None or student.noise is None:
        # At T = 0 any other loss in pieces comes with finitely many outputs, and has no kink at z = 0.
        return S.Zero
    values, total = typical_values((*teacher.parameters, *student.parameters)), S.Zero
    noise, weight = (
        sorted(_near_zero(channel, channel.outputs[0]), key=lambda piece: piece.low.subs(values))
        for channel in (teacher, student)
    )
    for below, above in pairwise(weight):
        kink = below.high
        jump = (stable_log(below.formula, y) - stable_log(above.formula, y)).diff(y)
        for piece in noise:
            if piece.low.subs(values) < kink.subs(values) <= piece.high.subs(values):
                total += elementary((jump * piece.formula).subs({omega: 0, y: kink}))
    return total.factor()


def _weighted(likelihood: Expr, assumed: Expr, monomial: Expr) -> Expr:
    log_likelihood, log_assumed = (stable_log(formula, omega) for formula in (likelihood, assumed))
    jets = {
        TEACHER[1]: log_likelihood.diff(omega),
        KAPPA[1]: log_assumed.diff(omega),
        KAPPA[2]: log_assumed.diff(omega, 2),
    }
    return elementary((likelihood * monomial.xreplace(jets)).subs(omega, 0))


def _over_y(integrand: Expr, interval: tuple[Expr, Expr], teacher: Channel) -> Expr:
    if teacher.rate is None:
        return piece_integral(Piece(integrand.subs(y, x), *interval))
    rate = teacher.rate.subs(z, 0)
    body = powsimp(integrand * factorial(y) * exp(rate - y * log(rate)), force=True).simplify()
    if not body.is_polynomial(y):
        raise InputError(
            "the low-rank limit of counts needs a student who is Gaussian or counts too; give a finite alpha"
        )
    # The moments of a Poisson distribution are the Bell (Touchard) polynomials in its rate.
    return Add(*(factor * bell(power, rate) for (power,), factor in body.as_poly(y).terms()))
