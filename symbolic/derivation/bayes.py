"""The steps for a Bayes-optimal student: the free energy, the equation of state and its slope."""

from collections.abc import Iterator

from sympy import Eq, Expr, Function, Piecewise, S, Symbol, sqrt

from symbolic.algebra import symbols
from symbolic.algebra.symbols import lam, lam2, m, r, s
from symbolic.algebra.tidying import natural
from symbolic.derivation.steps import Formula, Step
from symbolic.derivation.writer import READABLE, Writer, readable, stated, tagged
from symbolic.models.channels import Channel
from symbolic.models.priors import Prior
from symbolic.models.spec import Spec
from symbolic.theory import series, written_averages
from symbolic.theory.average_symbols import Averages
from symbolic.theory.calculus import KAPPA, TEACHER
from symbolic.theory.recovery import signal_variance


class BayesOptimal(Writer):
    """The equations with m = q, in the functions ψ, M, Ψ and G."""

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        own, self.potentials, self.functions = self.equations, list[Formula](), list[Formula]()
        for i, (species, averages) in enumerate(zip(spec.species, own.priors, strict=True)):
            tag, strength = self.species_tag(i), self.of_species(r, i)

            def of_prior(
                name: str,
                polynomial: Expr,
                prior: Prior = species.prior,
                tag: str = tag,
                at: Symbol = strength,
            ) -> Formula:
                return readable(
                    name + tag,
                    Function(name + tag)(at),
                    lambda named: tagged(
                        written_averages.prior_average(prior, prior, polynomial, (at,) * 3, named), tag
                    ),
                )

            # On the Nishimori line E[f²] = E[x₀ f], and the second is the customary form.
            psi, overlap = of_prior("psi", KAPPA[0]), of_prior("M", TEACHER[1] * KAPPA[1])
            self._keep(averages, psi, overlap, of_prior("dM", KAPPA[2] ** 2), strength, strength, S.One)
        for k, (interaction, averages) in enumerate(zip(spec.interactions, own.channels, strict=True)):
            tag, whole = self.tag(k), self.shown(signal_variance(spec, interaction) / lam2)

            def of_channel(
                name: str,
                polynomial: Expr,
                channel: Channel = interaction.channel,
                tag: str = tag,
                whole: Expr = whole,
            ) -> Formula:
                fields = (lam * sqrt(s), lam**2 * (whole - s)) * 2
                return readable(
                    name + tag,
                    Function(name + tag)(s),
                    lambda named: tagged(
                        written_averages.channel_average(channel, channel, polynomial, fields, named), tag
                    ),
                )

            found = (
                of_channel("Psi", KAPPA[0]),
                of_channel("G", lam**2 * KAPPA[1] ** 2),
                of_channel("dG", lam**4 * KAPPA[2] ** 2),
            )
            self._keep(averages, *found, s, self.shown(averages.coordinates[0] / lam2), lam**2)

    def _keep(
        self,
        averages: Averages,
        potential: Formula,
        first: Formula,
        second: Formula,
        variable: Symbol,
        at: Expr,
        unit: Expr,
    ) -> None:
        self.potentials.append(potential)
        self.functions += [first, second]
        for k, formula in enumerate((potential, first, second)):
            meaning = formula.expression.subs(variable, at)
            self.define(averages, KAPPA[k] ** (2 if k else 1), formula.left.subs(variable, at), meaning, unit**k)

    def steps(self) -> Iterator[Step]:
        own, count = self.equations, len(self.spec.species)
        yield Step(
            "The Bayes-optimal free energy",
            "A student who knows the model is statistically one more copy of the teacher (the Nishimori identities). "
            "So $q = m$, $Q$ is the prior's second moment, and $h = r = A$.",
            (*self.potentials, self.formula("free_entropy", -Symbol("f"), own.free_entropy, inline=True)),
        )
        strengths = [
            self.formula(f"r{self.species_tag(i)}", self.of_species(r, i), own.image[i], inline=True)
            for i in range(count)
        ]
        overlaps = [
            self.formula(
                f"m{self.species_tag(i)}",
                self.of_species(m, i),
                own.overlap_values[own.overlaps[i][m]],
                inline=True,
            )
            for i in range(count)
        ]
        formulas = [*self.functions[::2], *strengths, *overlaps]
        if count == 1:
            whole = overlaps[0].expression.subs(r, strengths[0].expression)
            whole = (
                natural(whole.factor()) if whole.is_rational_function(m) and len(self.spec.interactions) == 1 else whole
            )
            formulas.append(
                stated("map", m, whole, None if whole.count_ops() < 40 else Function("M")(Function("r")(m)))
            )
        yield Step(
            "The equation of state",
            "Stationarity in $r$ and in $m$ leaves one equation for each species, "
            "through $M = 2\\psi'$ and $G = 2\\Psi'$.",
            tuple(formulas),
        )
        several = count > 1
        slopes = [
            self.formula(
                "slope" + f"_{i + 1}{j + 1}" * several,
                Symbol("J" + f"_{i + 1}{j + 1}" * several),
                own.jacobian[i * count + j],
            )
            for i in range(count)
            for j in range(count)
        ]
        text = "A solution is stable when one pass through the equations shrinks a small change: "
        text += "when the largest eigenvalue of $J$ is below 1." if several else "when its slope $J$ is below 1."
        if all(k.order.is_Integer for k in self.spec.interactions) and series.has_paramagnet(self.spec):
            at_zero = series.slope_at_zero(self.spec)
            if at_zero is not None:
                short = None if at_zero.count_ops() <= READABLE or several else slopes[0].shown.subs({m: 0, r: 0})
                slopes.append(stated("slope_at_zero", Symbol("J_0"), at_zero, short))
                text += " So $m = 0$ is stable while $J_0 < 1$."
        elif self.spec.interactions[0].order == symbols.p:
            slopes.append(
                stated(
                    "slope_at_zero",
                    Symbol("J_0"),
                    Piecewise((series.slope_at_zero(self.spec.at_order(2)), Eq(symbols.p, 2)), (0, symbols.p > 2)),
                )
            )
            text += " So $m = 0$ is stable while $J_0 < 1$."
        yield Step("Stability of a solution", text, (*self.functions[1::2], *slopes))
