"""The saddle-point equations of a model, by differentiating its free energy.

The unknowns are the conjugate parameters. One pass through the equations goes from them to the overlaps
(the priors' averages) and on to new conjugates, their `image` (the channels' averages).
"""

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import NamedTuple

from sympy import Dummy, Expr, Matrix, S, Symbol, expand, linear_eq_to_matrix, log

from symbolic.algebra.symbols import A, Q, h, lam2, m, q, r
from symbolic.averages import calculus, scalar_problems
from symbolic.averages.average_symbols import Averages, closed_in, without_field
from symbolic.averages.calculus import C_M, C_Q, C_SELF, KAPPA, TEACHER, d_channel, d_prior
from symbolic.averages.entropy import mean_log_likelihood, with_log_likelihood, with_log_prior
from symbolic.averages.scalar_problems import Arguments, Sector
from symbolic.averages.weak_signal import WeakAverages
from symbolic.averages.zero_temperature import T, d_cold_channel, d_cold_prior, limit, warm_conjugates
from symbolic.models.spec import Interaction, Spec
from symbolic.sharing import recent_models
from symbolic.theory.replicas import LOG_PARTITION, conjugate_response, coupling_limit, signal_covariance


class _Product(NamedTuple):
    """A product of second moments, the same product of overlaps, and their difference without cancellation."""

    full: Expr
    part: Expr
    gap: Expr

    def times(self, other: "_Product") -> "_Product":
        return _Product(self.full * other.full, self.part * other.part, self.gap * other.part + self.full * other.gap)

    def power(self, count: Expr) -> "_Product":
        if count == 1:
            return self
        if not count.is_Integer:
            return _Product(self.full**count, self.part**count, self.full**count - self.part**count)
        half = self.power(count // 2)
        squared = _Product(half.full**2, half.part**2, half.gap * (half.full + half.part))
        return squared.times(self) if count % 2 else squared


def _joined(interaction: Interaction, factors: Sequence[_Product]) -> _Product:
    return reduce(_Product.times, (factors[index].power(count) for index, count in interaction.members))


def _unexplained(whole: Expr, part: Expr, shared: Expr, error: Expr, excess: Expr) -> Expr:
    """⟨x₀²⟩ - m²/q, written in two ways. Each has little weight where it would lose its digits."""
    return (whole * (error - excess**2 / shared) + error * (whole - part)) / (whole + error)


class Equations:
    """The equations of one model. `zeros` marks the unknowns that are exactly 0.

    Each species has the unknown r in the Bayes-optimal case, and (h, r, A) under mismatch. At T = 0 the
    place of Q among the overlaps is taken by v = (Q - q)/T. The symbols h and m are declared positive, so that
    √(h²/r) becomes h/√r and a closed form holds for either sign.
    """

    def __init__(self, spec: Spec, zeros: tuple[bool, ...]) -> None:
        self.spec = spec
        conjugate_names, overlap_names = ([h, r, A], [m, q, Q]) if spec.mismatched else ([r], [m])
        self.conjugates = [{c: Dummy(c.name, positive=True) for c in conjugate_names} for _ in spec.species]
        self.overlaps = [{o: Dummy(o.name, positive=True) for o in overlap_names} for _ in spec.species]
        self.unknowns = [symbol for own in self.conjugates for symbol in own.values()]
        self.vanishing = {symbol: S.Zero for symbol, zero in zip(self.unknowns, zeros, strict=True) if zero}
        self.priors = [self._prior_averages(index) for index in range(len(spec.species))]
        self.variances = [averages(KAPPA[2]) for averages in self.priors]
        # E(x₀ - f)² and E f(f - x₀) of each species, which stay exact where m and q are both close to ⟨x₀²⟩.
        self.errors = [(Dummy("error", positive=True), Dummy("excess", real=True)) for _ in spec.species]
        self.channels = [self._channel_averages(interaction) for interaction in spec.interactions]
        if spec.low_rank:
            self.channels = [
                WeakAverages(
                    **{**vars(own), "sectors": ()},
                    teacher=k.channel,
                    student=k.student or k.channel,
                    minimizes=spec.minimizes,
                )
                for k, own in zip(spec.interactions, self.channels, strict=True)
            ]
        # Those that only the entropy needs, once it has been asked for.
        self.log_probabilities: list[Averages] = []

    def _prior_averages(self, index: int) -> Averages:
        species, own = self.spec.species[index], self.conjugates[index]
        coordinates = tuple(own.values())
        if not self.spec.mismatched:
            sectors = scalar_problems.prior_sectors(species.prior, None)
            averages = Averages(sectors, Arguments(*[own[r]] * 4), coordinates, lambda P, _: calculus.along_prior(P))
            if own[r] in self.vanishing:
                # κ₀ stands for log_density, whose average at r = 0 is -1/2.
                averages.specialize = lambda P: without_field(P, species.prior, -S.Half)
            return averages
        blind = own[h] in self.vanishing
        student = species.student or species.prior
        cold = self.spec.minimizes
        sectors = (
            scalar_problems.blind_sectors(student, cold)
            if blind
            else scalar_problems.prior_sectors(species.prior, student, cold)
        )
        power = S.One if blind else own[h] ** 2 / own[r]
        rule = d_cold_prior if cold else lambda P, i: d_prior(P, (h, r, A)[i])
        averages = Averages(sectors, Arguments(power, power, own[r], own[A]), coordinates, rule, correlation=own[h])

        def without_teacher(polynomial: Expr) -> Expr:
            # The teacher's mean multiplies an odd function, which an even student averages to 0.
            mean = S.Zero if species.is_student_even else species.prior.moment(1)
            polynomial = polynomial.xreplace({TEACHER[1]: mean, TEACHER[2]: species.prior.moment(2)})
            is_prior_alone = own[A] in self.vanishing and not student.is_weight
            return without_field(polynomial, student, S.Zero) if is_prior_alone else polynomial

        if blind:
            averages.specialize = without_teacher
        return averages

    def _channel_averages(self, interaction: Interaction) -> Averages:
        second = [species.prior.second_moment for species in self.spec.species]
        of = {name: [own[name] for own in self.overlaps] for name in self.overlaps[0]}
        if not self.spec.mismatched:
            known = _joined(interaction, list(map(_Product, second, of[m], self.variances)))
            arguments = Arguments(*(lam2 * known.part, lam2 * known.gap) * 2)
            sectors = scalar_problems.channel_sectors(interaction.channel, None)
            return Averages(
                sectors, arguments, (signal_covariance(interaction, of[m]),), lambda P, _: calculus.along_channel(P)
            )
        explained, shared = [], []
        for species, own, overlap in zip(self.spec.species, self.conjugates, self.overlaps, strict=True):
            # Priors with a mean have overlaps even where their fields vanish.
            has_q = own[r] not in self.vanishing or species.is_student_biased
            has_means = has_q and not (species.is_student_even or species.prior.is_centred)
            explained.append(overlap[m] ** 2 / overlap[q] if own[h] not in self.vanishing or has_means else S.Zero)
            shared.append(overlap[q] if has_q else S.Zero)
        gaps = [
            whole if part == 0 else _unexplained(whole, part, overlap[q], *errors)
            for whole, part, overlap, errors in zip(second, explained, self.overlaps, self.errors, strict=True)
        ]
        teacher = _joined(interaction, list(map(_Product, second, explained, gaps)))
        student = _joined(interaction, list(map(_Product, of[Q], shared, self.variances)))
        assumed = interaction.student or interaction.channel
        sectors = scalar_problems.channel_sectors(interaction.channel, assumed, self.spec.minimizes)
        arguments = Arguments(lam2 * teacher.part, lam2 * teacher.gap, lam2 * student.part, lam2 * student.gap)
        cross, between, itself = (signal_covariance(interaction, of[name]) for name in (m, q, Q))
        if not self.spec.minimizes:
            covariances = (C_M, C_Q, C_SELF)
            return Averages(
                sectors,
                arguments,
                (cross, between, itself),
                lambda P, i: d_channel(P, covariances[i]),
                correlation=cross,
            )
        warm = signal_covariance(interaction, [own[q] + T * own[Q] for own in self.overlaps])
        width = warm.diff(T).subs(T, 0)
        averaged = dict(zip((*of[q], *of[Q]), (*shared, *self.variances), strict=True))
        arguments = arguments._replace(width=width.xreplace(averaged))
        return Averages(sectors, arguments, (cross, between, width), d_cold_channel, correlation=cross)

    def derivative(self, expression: Expr, variable: Symbol) -> Expr:
        """The chain rule through every average."""
        total = expression.diff(variable)
        for averages in (*self.priors, *self.channels):
            for symbol, polynomial in list(averages.polynomials.items()):
                if not expression.has(symbol):
                    continue
                for i, coordinate in enumerate(averages.coordinates):
                    if coordinate.has(variable):
                        change = averages(averages.differentiate(polynomial, i)) * coordinate.diff(variable)
                        total += expression.diff(symbol) * change
        return total

    def _along_map(self, expression: Expr, unknown: Symbol) -> Expr:
        """The derivative in an unknown, with the overlaps following it."""
        total = self.derivative(expression, unknown)
        for overlap, value in self.overlap_values.items():
            total += self.derivative(expression, overlap) * self.derivative(value, unknown)
        return total

    @cached_property
    def closes(self) -> bool:
        """Whether every average has a closed form."""
        return all(own.closes for own in (*self.priors, *self.channels))

    @cached_property
    def from_overlaps(self) -> "FromOverlaps":
        return FromOverlaps(self)

    @cached_property
    def free_entropy(self) -> Expr:
        """-f, in overlaps and conjugates; -T f at T = 0."""
        tie = coupling_limit() if self.spec.mismatched else coupling_limit().subs({h: r, A: r, q: m})
        total = sum(
            k.density * averages(LOG_PARTITION)
            for k, averages in zip(self.spec.interactions, self.channels, strict=True)
        )
        for species, averages, own, overlap in zip(
            self.spec.species, self.priors, self.conjugates, self.overlaps, strict=True
        ):
            tied = expand(tie).xreplace({**own, **overlap})
            if self.spec.minimizes:
                tied = limit(T * tied.xreplace({**warm_conjugates(own), overlap[Q]: overlap[q] + T * overlap[Q]}))
            total += species.share * (averages(LOG_PARTITION) + tied)
        return total

    def _stationary(self, varied: list[Symbol], solved: list[Symbol]) -> list[Expr]:
        matrix, right = linear_eq_to_matrix([self.derivative(self.free_entropy, v) for v in varied], solved)
        inverse = matrix.inv()
        return [
            sum(
                (
                    (entry * term).factor()
                    for entry, side in zip(inverse.row(i), right, strict=True)
                    for term in side.expand(deep=False).as_ordered_terms()
                ),
                S.Zero,
            )
            for i in range(len(solved))
        ]

    @cached_property
    def overlap_values(self) -> dict[Symbol, Expr]:
        """The overlaps from the conjugates: stationarity in the conjugates."""
        symbols = [symbol for own in self.overlaps for symbol in own.values()]
        values = dict(zip(symbols, self._stationary(self.unknowns, symbols), strict=True))
        # Collecting each into one average keeps a small q from being the difference of two large numbers.
        return {
            symbol: averages(expand(values[symbol].xreplace(averages.polynomials)))
            for own, averages in zip(self.overlaps, self.priors, strict=True)
            for symbol in own.values()
        }

    @cached_property
    def image(self) -> list[Expr]:
        """The conjugates from the overlaps: stationarity in the overlaps."""
        return self._stationary(list(self.overlap_values), self.unknowns)

    @cached_property
    def jacobian(self) -> list[Expr]:
        return [self._along_map(entry, unknown) for entry in self.image for unknown in self.unknowns]

    @cached_property
    def second_derivative(self) -> list[Expr]:
        return [self._along_map(self.jacobian[0], self.unknowns[0])]

    @cached_property
    def third_derivative(self) -> list[Expr]:
        return [self._along_map(self.second_derivative[0], self.unknowns[0])]

    @cached_property
    def free_energy(self) -> list[Expr]:
        entropy = self.free_entropy
        if not self.spec.mismatched:
            # The numerics average log_density = ln Z - B²/2r, which stays finite as r grows; with
            # m = ⟨x²⟩ - mmse the terms of order r then cancel exactly.
            for index, species in enumerate(self.spec.species):
                second, strength = species.prior.second_moment, self.conjugates[index][r]
                linear = strength * entropy.diff(strength)
                moved = linear.subs(self.overlaps[index][m], second - self.variances[index])
                entropy += -linear + expand(moved + species.share * (1 + strength * second) / 2)
        return [-entropy]

    @cached_property
    def entropy(self) -> list[Expr]:
        """Of a discrete student's posterior: -f, less the posterior means of ln P(x) and ln P(y | z)."""
        total, mismatched = -self.free_energy[0], self.spec.mismatched
        for species, own in zip(self.spec.species, self.priors, strict=True):
            student = species.student or species.prior
            if mismatched:
                total -= species.share * self._mean_log(with_log_prior(own.sectors, student), own.arguments, own)
            else:
                total -= species.share * sum(weight * log(weight) for _, weight in student.measure.atoms)
        return [total - self._mean_log_likelihood]

    @cached_property
    def mutual_information(self) -> list[Expr]:
        """Between a Bayes-optimal teacher and the observations, per component: H(y) - H(y | z)."""
        return [self.free_energy[0] + self._mean_log_likelihood]

    @cached_property
    def _mean_log_likelihood(self) -> Expr:
        """The posterior mean of ln P(y | z), per component."""
        total, mismatched = S.Zero, self.spec.mismatched
        for k, own in zip(self.spec.interactions, self.channels, strict=True):
            # By the Nishimori identity the mean is the teacher's in every state, and m = 0 is the simplest.
            whole = signal_covariance(k, [species.prior.second_moment for species in self.spec.species])
            if isinstance(own, WeakAverages):
                mean = (
                    own.mean_log_likelihood() if mismatched else own.limit(own.differentiate(LOG_PARTITION, 0)) * whole
                )
            elif not mismatched and k.channel.noise is not None:
                mean = mean_log_likelihood(k.channel, whole)
            else:
                arguments = own.arguments if mismatched else Arguments(S.Zero, whole, S.Zero, whole)
                mean = self._mean_log(with_log_likelihood(k.channel, k.student or k.channel), arguments, own)
            total += k.density * mean
        return total

    @cached_property
    def signals(self) -> list[Expr]:
        """For each channel in turn, the arguments of its averages and then their `correlation`."""
        return [entry for averages in self.channels for entry in (*averages.arguments, averages.correlation)]

    def _mean_log(self, sectors: tuple[Sector, ...], arguments: Arguments[Expr], like: Averages) -> Expr:
        self.log_probabilities.append(Averages(sectors, arguments, (), lambda *_: S.NaN, correlation=like.correlation))
        return self.log_probabilities[-1](KAPPA[1])

    @cached_property
    def priors_free_energy(self) -> list[Expr]:
        """f without the channels' terms."""
        return [self.free_energy[0].xreplace({averages(LOG_PARTITION): S.Zero for averages in self.channels})]

    @cached_property
    def channels_gradient(self) -> list[Expr]:
        """The derivatives of those terms in the overlaps."""
        terms = zip(self.spec.interactions, self.channels, strict=True)
        part = -sum(interaction.density * averages(LOG_PARTITION) for interaction, averages in terms)
        return [self.derivative(part, overlap) for own in self.overlaps for overlap in own.values()]

    @cached_property
    def replicon(self) -> list[Expr]:
        """How a replicon perturbation of the overlaps between students returns after one pass, by species."""
        shared = [own.get(q, own[m]) for own in self.overlaps]
        response = calculus.replicon_polynomial()
        matrix = Matrix.zeros(len(shared))
        for interaction, averages in zip(self.spec.interactions, self.channels, strict=True):
            covariance = signal_covariance(interaction, shared)
            change = conjugate_response(covariance, shared, averages(KAPPA[1] ** 2), averages(response))
            matrix += interaction.density * change
        weights = [averages(response) / s.share for averages, s in zip(self.priors, self.spec.species, strict=True)]
        return list(Matrix.diag(*weights) * matrix)

    @cached_property
    def mmse(self) -> list[Expr]:
        return [error for error, _ in self.errors] if self.spec.mismatched else self.variances

    @cached_property
    def _errors_as_averages(self) -> dict[Symbol, Expr]:
        polynomials = (TEACHER[2] - 2 * TEACHER[1] * KAPPA[1] + KAPPA[1] ** 2, KAPPA[1] ** 2 - TEACHER[1] * KAPPA[1])
        pairs = zip(self.errors, self.priors, strict=True) if self.spec.mismatched else ()
        return {
            name: own(polynomial) for names, own in pairs for name, polynomial in zip(names, polynomials, strict=True)
        }

    @cached_property
    def errors_in_overlaps(self) -> dict[Symbol, Expr]:
        found: dict[Symbol, Expr] = {}
        for (error, excess), species, own in zip(self.errors, self.spec.species, self.overlaps, strict=True):
            if self.spec.mismatched:
                found |= {error: species.prior.second_moment - 2 * own[m] + own[q], excess: own[q] - own[m]}
        return found

    @cached_property
    def test_mse(self) -> list[Expr]:
        """The error of the predicted signal on unobserved entries, for each interaction."""
        if not self.spec.mismatched:
            return [averages.arguments.teacher_width for averages in self.channels]
        second = [species.prior.second_moment for species in self.spec.species]
        return [
            signal_covariance(interaction, second) - 2 * averages.coordinates[0] + averages.coordinates[1]
            for interaction, averages in zip(self.spec.interactions, self.channels, strict=True)
        ]

    def output(self, name: str) -> list[Expr]:
        """A named list of expressions in the unknowns, the parameters and the symbols of averages."""
        if name in ("m", "q", "Q"):
            named = {"m": m, "q": q, "Q": q if self.spec.minimizes else Q}[name]
            fallback = [
                s.prior.second_moment if name == "Q" else o[m]
                for s, o in zip(self.spec.species, self.overlaps, strict=True)
            ]
            entries = [own.get(named, other) for own, other in zip(self.overlaps, fallback, strict=True)]
        else:
            entries = getattr(self, name)
        return [self.closed(entry) for entry in entries]

    def closed(self, expression: Expr) -> Expr:
        """`expression` in the unknowns, with every average that has a closed form replaced by it."""
        expression = closed_in(expression, [*self.log_probabilities, *self.channels])
        expression = closed_in(expression.xreplace(self.overlap_values | self._errors_as_averages), self.priors)
        return expression.xreplace(self.vanishing)


class FromOverlaps:
    """The second half of a pass, from given overlaps and variances to the conjugates: a step of state evolution."""

    def __init__(self, whole: Equations) -> None:
        self.whole, self.spec, self.channels = whole, whole.spec, whole.channels
        self.priors: list[Averages] = []
        self.log_probabilities: list[Averages] = []
        self.unknowns = [
            symbol
            for own, variance in zip(whole.overlaps, whole.variances, strict=True)
            for symbol in (*own.values(), variance)
        ]

    def output(self, name: str) -> list[Expr]:
        if name == "printed_image":
            # The paper's algorithms leave out the part of A that is proportional to Q^(p-1) - q^(p-1).
            entries = [entry.xreplace({own[Q]: own[q] for own in self.whole.overlaps}) for entry in self.whole.image]
        else:
            entries = getattr(self.whole, name)
        return [self.closed(entry) for entry in entries]

    def closed(self, expression: Expr) -> Expr:
        return closed_in(expression, self.channels).xreplace(self.whole.errors_in_overlaps)


@recent_models
def _equations(structure: Spec, zeros: tuple[bool, ...]) -> Equations:
    return Equations(structure, zeros)


def equations(spec: Spec, zeros: tuple[bool, ...] | None = None) -> Equations:
    """They know nothing of classes, whose equations come from `one_observation`."""
    return _equations(spec.structure, zeros or (False,) * len(spec.species) * (3 if spec.mismatched else 1))
