"""What one species, or one interaction, contributes to a state in which vectors are recovered exactly.

A `sign` of -1 stands for a student who recovers the mirror image of the teacher's vectors, or of their signal.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from sympy import Expr, S, Symbol, limit, log, oo, sqrt

from symbolic.algebra.functions import elementary, normal_density, stable_log
from symbolic.algebra.pieces import Piece, cut_at_zeros, inner_point, smooth_pieces, switches
from symbolic.algebra.symbols import x, y, z
from symbolic.averages.entropy import likelihood_of_signal, mean_log_likelihood
from symbolic.averages.kinks import free_directions, mean_of
from symbolic.averages.scalar_problems import matching_output
from symbolic.models.channels import Channel
from symbolic.models.measure import Measure, piece_integral
from symbolic.models.parameters import typical_values
from symbolic.models.spec import Interaction, Spec, Species
from symbolic.theory.sharpness import exact_fraction, is_sharp, signal_variance

# Two exact numbers that agree to this many decimal places are taken to be equal.
_EQUAL_DIGITS = 40


class NotExaminedError(Exception):
    """Whether this student can recover the teacher exactly is not derived here."""


class SpeciesPart(NamedTuple):
    # This is the fraction of its components that remain continuous unknowns once the others are fixed at atoms.
    unknowns: Expr
    # This is its free energy per component, without any part that diverges.
    free_energy: Expr


def of_species(spec: Spec, species: Species, sign: int) -> SpeciesPart | None:
    """The contribution of one species; None if the student's prior rules out some of the teacher's values."""
    teacher = species.prior.measure if sign > 0 else species.prior.measure.reflected()
    if spec.minimizes:
        return _of_a_minimizer(spec, teacher)
    student = (species.student or species.prior).measure
    if student == teacher:
        return SpeciesPart(species.prior.continuous_weight, -sum((w * log(w) for _, w in teacher.atoms), S.Zero))
    unknowns, free_energy = species.prior.continuous_weight, S.Zero
    for place, weight in teacher.atoms:
        assumed = [chance for atom, chance in student.atoms if _is_zero(spec, atom - place)]
        if assumed:
            free_energy -= weight * log(sum(assumed))
        elif _covers(spec, student, place, place):
            unknowns += weight
        else:
            return None
    is_covered = all(_covers(spec, student, *piece.ends) for piece in teacher.pieces)
    return SpeciesPart(unknowns, free_energy) if is_covered else None


def _of_a_minimizer(spec: Spec, teacher: Measure) -> SpeciesPart:
    assert spec.penalty is not None
    values = typical_values(spec.parameters)
    pieces = smooth_pieces(spec.penalty, x, -oo, oo, values)
    unknowns = free_directions(teacher, pieces, values)
    if unknowns != 1 and not spec.is_linear:
        raise NotExaminedError
    return SpeciesPart(unknowns, mean_of(teacher, pieces, values))


def _given_values(spec: Spec) -> dict[Symbol, Expr]:
    return {parameter.symbol: parameter.value for parameter in spec.parameters if parameter.value is not None}


def _is_zero(spec: Spec, difference: Expr) -> bool:
    """Whether the difference vanishes for all values of the free parameters."""
    number = difference.subs(_given_values(spec))
    return bool(number.is_number and abs(number.evalf(_EQUAL_DIGITS + 10)) < S(10) ** -_EQUAL_DIGITS)


def _covers(spec: Spec, student: Measure, low: Expr, high: Expr) -> bool:
    """Whether the student's density is positive from `low` to `high`; for an atom, on both sides of it."""
    if not student.pieces or any(piece.ends == (-oo, oo) for piece in student.pieces):
        return bool(student.pieces)
    values = _given_values(spec)
    intervals = [[end.subs(values) for end in piece.ends] for piece in student.pieces]
    low, high = low.subs(values), high.subs(values)
    if any(end.free_symbols for ends in (*intervals, (low, high)) for end in ends):
        raise NotExaminedError
    if low == high:
        sides = any(a < low <= b for a, b in intervals), any(a <= low < b for a, b in intervals)
        if sides[0] != sides[1]:
            # An atom on the edge of the support absorbs some of the noise, as a kink of a penalty does.
            raise NotExaminedError
        return sides[0]
    for start, end in sorted(intervals):
        low = max(low, end) if start <= low else low
    return bool(low >= high)


def exact_share(spec: Spec, interaction: Interaction, sign: int) -> Expr:
    """The fraction of its observations that are exact constraints for the student, and that the teacher satisfies."""
    teacher, student = interaction.channel, interaction.student or interaction.channel
    if spec.minimizes:
        return S(int(sign > 0 and _fits_exactly(spec, teacher)))
    share = exact_fraction(student, signal_variance(spec, interaction))
    if share != 0 and not _is_matched(teacher, student, sign):
        raise NotExaminedError
    return share


def _fits_exactly(spec: Spec, teacher: Channel) -> bool:
    """The teacher fits exact data, and a penalty does not bias the estimate only if the fit is a hard constraint."""
    assert spec.loss is not None and spec.penalty is not None
    if teacher.noise is None or teacher.noise.measure != Measure(((S.Zero, S.One),)):
        return False
    return spec.noiseless or (
        not spec.penalty.has(x) and spec.loss.diff(z).subs(y, z) == 0 and not switches(spec.loss, z)
    )


def _is_matched(teacher: Channel, student: Channel, sign: int) -> bool:
    has_same_noise = teacher.noise and student.noise and teacher.noise.measure == student.noise.measure
    return bool(teacher == student or has_same_noise) and (sign > 0 or teacher.is_even)


def pins_atoms(spec: Spec, interaction: Interaction, sign: int) -> bool:
    """Whether jumps of the likelihood hold a discrete component at the teacher's value.

    Moving one component carries about √M signals across a jump, so it is enough that this costs likelihood on average.
    """
    teacher, student = interaction.channel, interaction.student or interaction.channel
    if spec.minimizes or not (is_sharp(student) and is_sharp(teacher)):
        return False
    if _is_matched(teacher, student, sign):
        return True
    values, cost = typical_values(spec.parameters), S.Zero
    for intervals in _paired(spec, interaction, sign):
        for (below, assumed_below), (above, assumed_above) in pairwise(intervals):
            edge = below.high.subs(values)
            left, assumed_left = (
                limit(formula.subs(values), x, edge, "-") for formula in (below.formula, assumed_below)
            )
            right, assumed_right = (limit(formula.subs(values), x, edge) for formula in (above.formula, assumed_above))
            if not (_is_zero(spec, left - right) or _is_zero(spec, assumed_left - assumed_right)):
                logs = [log(height) if height != 0 else -oo for height in (assumed_left, assumed_right)]
                cost += (left - right) * (logs[0] - logs[1])
    return bool(cost.is_extended_positive)


def observation_cost(spec: Spec, interaction: Interaction, sign: int) -> Expr:
    """-E ln P(y | z) of the student, or the mean loss, at the true signal. It is ∞ if the student rules out some y."""
    teacher, student = interaction.channel, interaction.student or interaction.channel
    if spec.minimizes:
        assert spec.loss is not None
        if exact_share(spec, interaction, sign) == 0:
            raise NotExaminedError
        return S.Zero if spec.noiseless else spec.loss.subs({y: 0, z: 0})
    variance = signal_variance(spec, interaction)
    if exact_share(spec, interaction, sign) != 0:
        # It diverges, in the same way for all states that satisfy these equations.
        return S.Zero
    if _is_matched(teacher, student, sign) and teacher.blur == 0:
        return -mean_log_likelihood(teacher, variance)
    weight, cost = normal_density(x / sqrt(variance)) / sqrt(variance), S.Zero
    for piece, assumed in (pair for intervals in _paired(spec, interaction, sign) for pair in intervals):
        if piece.formula != 0 and assumed == 0:
            return oo
        if piece.formula != 0:
            cost -= piece_integral(piece, weight * stable_log(assumed, x))
    return cost


def _paired(spec: Spec, interaction: Interaction, sign: int) -> Iterator[list[tuple[Piece, Expr]]]:
    """For each y, the teacher's likelihood on successive intervals of the signal, each paired with the student's."""
    teacher, student = interaction.channel, interaction.student or interaction.channel
    values = typical_values(spec.parameters)
    for output in teacher.outputs:
        if output.value is None:
            raise NotExaminedError
        partner = matching_output(output, teacher, student)
        if partner.is_additive:
            partner = replace(partner, measure=partner.measure.shifted(output.value))
        true, assumed = likelihood_of_signal(output, teacher), likelihood_of_signal(partner, student)
        sides = true.pieces, (assumed if sign > 0 else assumed.reflected()).pieces
        edges = [x - end for pieces in sides for piece in pieces for end in piece.ends if end.is_finite]
        intervals = []
        for low, high in cut_at_zeros(edges, x, -oo, oo, values):
            point = inner_point(low, high).subs(values)
            formula, other = (
                sum((elementary(p.formula) for p in pieces if p.low.subs(values) < point < p.high.subs(values)), S.Zero)
                for pieces in sides
            )
            intervals.append((Piece(formula, low, high), other))
        yield intervals
