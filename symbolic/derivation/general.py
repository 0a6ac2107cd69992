"""The steps under the (m, q, Q) ansatz: finite n, the limit n → 0, saddle points and the replicon."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from sympy import Expr, Function, Symbol, expand, log

from symbolic.algebra.symbols import A, Q, h, lam, m, n, q, r, z
from symbolic.derivation.steps import Formula, Step
from symbolic.derivation.writer import Writer, readable, tagged
from symbolic.models.spec import Spec
from symbolic.theory import written_averages
from symbolic.theory.calculus import C_M, C_Q, C_SELF, KAPPA, TEACHER, channel_fields
from symbolic.theory.recovery import signal_variance
from symbolic.theory.replicas import REPLICATED, coupling

_CHANNEL_AVERAGES = {"m_hat": TEACHER[1] * KAPPA[1], "q_hat": KAPPA[1] ** 2, "chi": -KAPPA[2]}


class General(Writer):
    """The (m, q, Q) equations, in which the student may differ from the teacher."""

    def __init__(self, spec: Spec) -> None:
        super().__init__(replace(spec, species=tuple(replace(s, student=s.student or s.prior) for s in spec.species)))

    def prior(self, index: int, polynomial: Expr, named: bool) -> Expr:
        species = self.spec.species[index]
        conjugates = (self.of_species(h, index), self.of_species(r, index), self.of_species(A, index))
        found = written_averages.prior_average(
            species.prior, species.student or species.prior, polynomial, conjugates, named
        )
        return tagged(found, self.species_tag(index))

    def channel(self, index: int, polynomial: Expr, named: bool) -> Expr:
        interaction = self.spec.interactions[index]
        signals = (self.shown(entry) for entry in self.equations.channels[index].coordinates)
        covariances = dict(zip((C_M, C_Q, C_SELF), signals, strict=True))
        teacher, teacher_width, student, width = (field.subs(covariances) for field in channel_fields())
        teacher_width += self.shown(signal_variance(self.spec, interaction))
        fields = (teacher.diff(z), _in_lambda(teacher_width), student.diff(z), _in_lambda(width))
        found = written_averages.channel_average(
            interaction.channel, interaction.student or interaction.channel, polynomial, fields, named
        )
        return tagged(found, self.tag(index))

    def named(self, is_prior: bool, index: int, polynomial: Expr, name: str, left: Expr | None = None) -> Formula:
        build, tag = (self.prior, self.species_tag(index)) if is_prior else (self.channel, self.tag(index))
        left = Symbol(name + tag) if left is None else left
        formula = readable(name + tag, left, partial(build, index, polynomial))
        self.define(
            (self.equations.priors if is_prior else self.equations.channels)[index],
            polynomial,
            left,
            formula.expression,
        )
        return formula

    def steps(self) -> Iterator[Step]:
        species, interactions = range(len(self.spec.species)), range(len(self.spec.interactions))

        def entropic(i: int, named: bool) -> Expr:
            tie = coupling().xreplace({symbol: self.of_species(symbol, i) for symbol in (m, q, Q, h, r, A)})
            return tie + log(self.prior(i, REPLICATED, named))

        def interaction(k: int, named: bool) -> Expr:
            return log(self.channel(k, REPLICATED, named))

        yield Step(
            "The entropic term at finite n",
            "Take $n$ students with overlap $m$ to the teacher, $q$ to each other and $Q$ to themselves, and fix these "
            "by conjugates $h$, $r$ and $r - A$. One Gaussian variable $z$ decouples the students, each of whom then "
            "sees the field $B = h x_0 + \\sqrt{r} z$, with $x_0$ the teacher's component.",
            tuple(
                readable(
                    f"entropic{self.species_tag(i)}",
                    Function(f"S{self.species_tag(i)}")(n),
                    partial(entropic, i),
                )
                for i in species
            ),
        )
        yield Step(
            "The interaction term at finite n",
            "In the dense limit only the second cumulant of the signal survives. The signals of two replicas are then "
            "jointly Gaussian, with covariance $\\lambda^2$ times the product of their overlaps. Split each into a "
            "shared part, carried by $z$, and a private part, and integrate out the private ones.",
            tuple(
                readable(
                    f"interaction{self.tag(k)}",
                    Function(f"I{self.tag(k)}")(n),
                    partial(interaction, k),
                )
                for k in interactions
            ),
        )
        limits = [self.named(True, i, KAPPA[0], "Phi_in") for i in species]
        limits += [self.named(False, k, KAPPA[0], "Phi_out") for k in interactions]
        yield Step(
            "The limit of no replicas",
            "Both terms vanish at $n = 0$. Their slopes there, weighted by the numbers of components and of "
            "observations, give the replica-symmetric free energy per component.",
            (*limits, self.formula("rs_free_entropy", -Symbol("f"), self.equations.free_entropy)),
        )
        overlaps = []
        for i in species:
            for symbol, dummy in self.equations.overlaps[i].items():
                polynomial = self.equations.overlap_values[dummy].xreplace(self.equations.priors[i].polynomials)
                left = self.of_species(symbol, i)
                overlaps.append(readable(f"rs_{left.name}", left, partial(self.prior, i, polynomial)))
        hats = [self.named(False, k, P, name) for k in interactions for name, P in _CHANNEL_AVERAGES.items()]
        lefts = [self.plain[unknown] for unknown in self.equations.unknowns]
        conjugates = [
            self.formula(f"rs_{left.name}", left, entry)
            for left, entry in zip(lefts, self.equations.image, strict=True)
        ]
        yield Step(
            "The saddle-point equations",
            "Set each derivative of the free energy to zero. Gaussian integration by parts removes the factors of $z$ "
            "that come down, and the heat equation turns derivatives in $A$ and $V$ into derivatives in the fields.",
            (*overlaps, *hats, *conjugates),
        )
        squares = [self.named(True, i, KAPPA[2] ** 2, "E_in") for i in species]
        squares += [self.named(False, k, KAPPA[2] ** 2, "E_out") for k in interactions]
        several = len(species) > 1
        replicon = [
            self.formula(
                "replicon" + f"_{i + 1}{j + 1}" * several,
                Symbol("Lambda" + f"_{i + 1}{j + 1}" * several),
                self.equations.replicon[i * len(species) + j],
            )
            for i in species
            for j in species
        ]
        yield Step(
            "Stability of replica symmetry",
            "Perturb the overlaps between students in a way that averages to zero. One pass through the equations "
            "multiplies the perturbation by the replicon $\\Lambda$. Replica symmetry is stable while "
            + ("its largest eigenvalue is below 1." if several else "$\\Lambda < 1$."),
            (*squares, *replicon),
        )


def _in_lambda(width: Expr) -> Expr:
    return lam**2 * expand(width / lam**2)
