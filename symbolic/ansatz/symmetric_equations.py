"""The replica-symmetric ansatz for a student who differs from the teacher:

-f = ext[Φ_in(h, r, A) - hm + rq/2 - (r - A)Q/2 + (α/p) Φ_out(mᵖ, qᵖ, Qᵖ)].
"""

from functools import cached_property
from typing import NamedTuple

from sympy import Dummy, Expr, S, Symbol

from symbolic.algebra.symbols import A, Q, h, lam2, m, q, r
from symbolic.ansatz.equations import Equations
from symbolic.ansatz.products import product_over
from symbolic.ansatz.replicas import OVERLAPS, coupling_limit, signal_covariance
from symbolic.averages import scalar_problems
from symbolic.averages.average_symbols import Averages, without_field
from symbolic.averages.calculus import C_M, C_Q, C_SELF, KAPPA, TEACHER, d_channel, d_prior
from symbolic.averages.entropy import with_log_likelihood, with_log_prior
from symbolic.averages.scalar_problems import Arguments
from symbolic.averages.weak_signal import WeakAverages
from symbolic.models.spec import Interaction


class _Errors(NamedTuple):
    """Two averages of a species' estimate f, which keep their digits where m and q are both close to ⟨x₀²⟩."""

    # E(x₀ - f)²
    mean_square: Symbol
    # E f(f - x₀), which is q - m.
    excess: Symbol


class ReplicaSymmetricEquations(Equations):
    conjugate_names = (h, r, A)
    overlap_names = OVERLAPS

    @cached_property
    def _errors(self) -> list[_Errors]:
        return [_Errors(Dummy("error", positive=True), Dummy("excess", real=True)) for _ in self.spec.species]

    def _prior_derivative(self, polynomial: Expr, index: int) -> Expr:
        """The derivative of a prior's average in the conjugate of this index."""
        return d_prior(polynomial, self.conjugate_names[index])

    def _channel_derivative(self, polynomial: Expr, index: int) -> Expr:
        """The derivative of a channel's average in the covariance of this index."""
        return d_channel(polynomial, (C_M, C_Q, C_SELF)[index])

    def _prior_averages(self, index: int) -> Averages:
        species, conjugates = self.spec.species[index], self.conjugates[index]
        student, has_signal = species.student or species.prior, conjugates[h] not in self.vanishing
        if has_signal:
            sectors = scalar_problems.prior_sectors(species.prior, student, self.keeps_largest_term)
        else:
            sectors = scalar_problems.blind_sectors(student, self.keeps_largest_term)
        power = conjugates[h] ** 2 / conjugates[r] if has_signal else S.One
        arguments = Arguments(power, power, conjugates[r], conjugates[A])
        averages = Averages(
            sectors, arguments, tuple(conjugates.values()), self._prior_derivative, correlation=conjugates[h]
        )

        def without_teacher(polynomial: Expr) -> Expr:
            # The teacher's mean multiplies an odd function, which an even student averages to 0.
            mean = S.Zero if species.is_student_even else species.prior.moment(1)
            polynomial = polynomial.xreplace({TEACHER[1]: mean, TEACHER[2]: species.prior.moment(2)})
            is_prior_alone = conjugates[A] in self.vanishing and not student.is_weight
            return without_field(polynomial, student, S.Zero) if is_prior_alone else polynomial

        if not has_signal:
            averages.specialize = without_teacher
        return averages

    def _channel_averages(self, interaction: Interaction) -> Averages:
        indices = range(len(self.spec.species))
        explained, unexplained = zip(*map(self._teacher_variances, indices), strict=True)
        teacher = product_over(interaction, self.second_moments, explained, unexplained)
        field_power, width = self._student_variances(interaction, [self._student_overlap(index) for index in indices])
        assumed, covariances = interaction.student or interaction.channel, self._covariances(interaction)
        return Averages(
            scalar_problems.channel_sectors(interaction.channel, assumed, self.keeps_largest_term),
            Arguments(lam2 * teacher.part, lam2 * teacher.gap, field_power, width),
            covariances,
            self._channel_derivative,
            correlation=covariances[0],
        )

    def _student_overlap(self, index: int) -> Expr:
        """q, or 0 where it must vanish. A student with a mean has q > 0 even without a field."""
        has_field = self.conjugates[index][r] not in self.vanishing
        return self.overlaps[index][q] if has_field or self.spec.species[index].is_student_biased else S.Zero

    def _teacher_variances(self, index: int) -> tuple[Expr, Expr]:
        """m²/q, which is the part of ⟨x₀²⟩ that the student's estimate explains, and the rest."""
        species, overlaps, whole = self.spec.species[index], self.overlaps[index], self.second_moments[index]
        has_means = self._student_overlap(index) != 0 and not (species.is_student_even or species.prior.is_centred)
        if self.conjugates[index][h] in self.vanishing and not has_means:
            return S.Zero, whole
        explained, (error, excess) = overlaps[m] ** 2 / overlaps[q], self._errors[index]
        # The rest is written in two ways, each of which has little weight where it would lose its digits.
        return explained, (whole * (error - excess**2 / overlaps[q]) + error * (whole - explained)) / (whole + error)

    def _student_variances(self, interaction: Interaction, shared: list[Expr]) -> tuple[Expr, Expr]:
        """The variance of the student's field ω over the disorder, and the variance V of its signal around ω."""
        student = product_over(interaction, self.of_each_species(Q), shared, self.variances)
        return lam2 * student.part, lam2 * student.gap

    def _covariances(self, interaction: Interaction) -> tuple[Expr, ...]:
        """What a channel's averages depend on: the covariances of the signals of two replicas."""
        return tuple(signal_covariance(interaction, self.of_each_species(name)) for name in self.overlap_names)

    def _coupling(self, index: int) -> Expr:
        return coupling_limit().xreplace({**self.conjugates[index], **self.overlaps[index]})

    def _mean_log_prior(self, index: int) -> Expr:
        species, averages = self.spec.species[index], self.priors[index]
        sectors = with_log_prior(averages.sectors, species.student or species.prior)
        return self._mean_log(sectors, averages.arguments, averages)

    def _mean_log_likelihood(self, interaction: Interaction, averages: Averages) -> Expr:
        if isinstance(averages, WeakAverages):
            return averages.mean_log_likelihood()
        sectors = with_log_likelihood(interaction.channel, interaction.student or interaction.channel)
        return self._mean_log(sectors, averages.arguments, averages)

    def reported_overlap(self, name: Symbol) -> list[Expr]:
        return self.of_each_species(name)

    @cached_property
    def abbreviations(self) -> dict[Symbol, Expr]:
        teacher, estimate, definitions = TEACHER[1], KAPPA[1], {}
        for errors, averages in zip(self._errors, self.priors, strict=True):
            definitions[errors.mean_square] = averages(TEACHER[2] - 2 * teacher * estimate + estimate**2)
            definitions[errors.excess] = averages(estimate**2 - teacher * estimate)
        return definitions

    @cached_property
    def abbreviations_in_overlaps(self) -> dict[Symbol, Expr]:
        definitions = {}
        for errors, second_moment, overlaps in zip(self._errors, self.second_moments, self.overlaps, strict=True):
            definitions[errors.mean_square] = second_moment - 2 * overlaps[m] + overlaps[q]
            definitions[errors.excess] = overlaps[q] - overlaps[m]
        return definitions

    @property
    def printed_image(self) -> list[Expr]:
        """The paper's algorithms omit αλ²(Qᵖ⁻¹ - qᵖ⁻¹)(χ - q̂) from the precision A."""
        equal = dict(zip(self.reported_overlap(Q), self.reported_overlap(q), strict=True))
        return [entry.xreplace(equal) for entry in self.image]

    @property
    def mmse(self) -> list[Expr]:
        return [errors.mean_square for errors in self._errors]

    @cached_property
    def test_mse(self) -> list[Expr]:
        """The error of the predicted signal on unobserved entries, for each interaction."""
        return [
            signal_covariance(interaction, self.second_moments) - 2 * averages.coordinates[0] + averages.coordinates[1]
            for interaction, averages in zip(self.spec.interactions, self.channels, strict=True)
        ]
