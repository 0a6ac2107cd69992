"""The replica-symmetric ansatz at T = 0, as the limit of that at T > 0 with Q = q + Tv.

The conjugates stand for Th, T²r and TA, and the free entropy for -Tf, all of which stay finite.
"""

from sympy import Expr, Symbol

from symbolic.algebra.symbols import Q, m, q, v
from symbolic.ansatz.replicas import coupling_limit, signal_covariance
from symbolic.ansatz.symmetric_equations import ReplicaSymmetricEquations
from symbolic.averages.zero_temperature import T, d_cold_channel, d_cold_prior, limit, warm_conjugates
from symbolic.models.spec import Interaction


class ZeroTemperatureEquations(ReplicaSymmetricEquations):
    overlap_names = (m, q, v)
    keeps_largest_term = True

    def _prior_derivative(self, polynomial: Expr, index: int) -> Expr:
        return d_cold_prior(polynomial, index)

    def _channel_derivative(self, polynomial: Expr, index: int) -> Expr:
        return d_cold_channel(polynomial, index)

    def _width(self, interaction: Interaction) -> Expr:
        """V/T, which is the first order in T of the covariance of a student's signal with itself."""
        self_overlaps = [overlaps[q] + T * overlaps[v] for overlaps in self.overlaps]
        return signal_covariance(interaction, self_overlaps).diff(T).subs(T, 0)

    def _student_variances(self, interaction: Interaction, shared: list[Expr]) -> tuple[Expr, Expr]:
        symbols = (*self.of_each_species(q), *self.of_each_species(v))
        values = dict(zip(symbols, (*shared, *self.variances), strict=True))
        return signal_covariance(interaction, shared), self._width(interaction).xreplace(values)

    def _covariances(self, interaction: Interaction) -> tuple[Expr, ...]:
        with_teacher, between = (signal_covariance(interaction, self.of_each_species(name)) for name in (m, q))
        return with_teacher, between, self._width(interaction)

    def _coupling(self, index: int) -> Expr:
        conjugates, overlaps = self.conjugates[index], self.overlaps[index]
        coupling = coupling_limit().xreplace({Q: q + T * v}).xreplace({**conjugates, **overlaps})
        return limit(T * coupling.xreplace(warm_conjugates(conjugates)))

    def reported_overlap(self, name: Symbol) -> list[Expr]:
        return self.of_each_species(q if name == Q else name)
