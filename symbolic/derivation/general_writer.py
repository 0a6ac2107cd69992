"""The averages of a model under the (m, q, Q) ansatz, written out."""

from collections.abc import Iterator
from dataclasses import replace

from sympy import Expr, Symbol, expand

from symbolic.algebra.symbols import lam, z
from symbolic.averages.calculus import C_M, C_Q, C_SELF, KAPPA, channel_fields
from symbolic.derivation.writer import Writer, channel_mean, explicit, prior_mean
from symbolic.models.spec import Spec
from symbolic.printing.marks import named
from symbolic.printing.steps import Formula
from symbolic.theory import written_averages
from symbolic.theory.sharpness import signal_variance


class General(Writer):
    """The (m, q, Q) equations, in which the student may differ from the teacher."""

    def __init__(self, spec: Spec) -> None:
        super().__init__(replace(spec, species=tuple(replace(s, student=s.student or s.prior) for s in spec.species)))

    def prior(self, index: int, polynomial: Expr) -> Expr:
        species = self.spec.species[index]
        field, noise, precision = (self.of_species(name, index) for name in self.equations.conjugate_names)
        return written_averages.prior_average(
            species.prior, species.student or species.prior, polynomial, (field, noise, precision), self.spec.minimizes
        )

    def fields(self, index: int) -> tuple[Expr, Expr, Expr, Expr]:
        """ω₀/z, V₀, ω/z and V."""
        signals = (self.shown(entry) for entry in self.equations.channels[index].coordinates)
        covariances = dict(zip((C_M, C_Q, C_SELF), signals, strict=True))
        if self.spec.minimizes:
            covariances[C_SELF] += covariances[C_Q]
        teacher, teacher_width, student, width = (field.subs(covariances) for field in channel_fields())
        teacher_width += self.shown(signal_variance(self.spec, self.spec.interactions[index]))
        return teacher.diff(z), _in_lambda(teacher_width), student.diff(z), _in_lambda(width)

    def channel(self, index: int, polynomial: Expr) -> Expr:
        interaction = self.spec.interactions[index]
        if (limit := self.in_the_limit(index, polynomial)) is not None:
            return limit
        return written_averages.channel_average(
            interaction.channel,
            interaction.student or interaction.channel,
            polynomial,
            self.fields(index),
            self.spec.minimizes,
        )

    def of_priors(self, name: str, polynomial: Expr) -> Iterator[Formula]:
        """Gives an average of each prior a name."""
        for index, averages in enumerate(self.equations.priors):
            tag, value = self.species_tag(index), self.prior(index, polynomial)
            self.define(averages, polynomial, average_name(name + tag), value)
            yield explicit(name + tag, average_name(name + tag), value, prior_mean(polynomial, tag))

    def of_channels(self, name: str, polynomial: Expr) -> Iterator[Formula]:
        for index, averages in enumerate(self.equations.channels):
            tag, value = self.tag(index), self.channel(index, polynomial)
            self.define(averages, polynomial, average_name(name + tag), value)
            is_rescaled = self.spec.low_rank and polynomial in (KAPPA[0], KAPPA[2] ** 2)
            general = [] if is_rescaled else [channel_mean(polynomial, tag)]
            yield explicit(name + tag, average_name(name + tag), value, *general)


def _in_lambda(width: Expr) -> Expr:
    return lam**2 * expand(width / lam**2)


def average_name(name: str) -> Symbol:
    return named(name) if name.startswith("Phi") else Symbol(name)
