"""The steps for a Bayes-optimal student: the free energy, the equation of state and its slope."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from sympy import Eq, Expr, Function, Piecewise, S, Symbol, sqrt

from symbolic.algebra import symbols
from symbolic.algebra.symbols import V, lam, lam2, m, omega, r, s, z
from symbolic.algebra.tidying import natural
from symbolic.averages.average_symbols import Averages
from symbolic.averages.calculus import KAPPA, TEACHER, nishimori
from symbolic.averages.weak_signal import WeakAverages
from symbolic.derivation.writer import Writer, chain, channel_mean, explicit, if_readable, prior_mean
from symbolic.models.spec import Spec
from symbolic.printing.latex import as_latex
from symbolic.printing.marks import Call, Mark, primed
from symbolic.printing.ordering import INTEGRALS
from symbolic.printing.polishing import polished, up_to_a_constant
from symbolic.printing.steps import Formula, Line, Part, Step, line
from symbolic.theory import series, written_averages
from symbolic.theory.sharpness import signal_variance


class _Triple(NamedTuple):
    """A potential, twice its slope, and the slope of that: ψ, ℳ, ℳ' for a prior and Ψ, G, G' for a channel."""

    potential: Formula
    response: Formula
    slope: Formula


def _function(name: str, tag: str, primes: int = 0) -> Callable[[Expr], Expr]:
    """M is the rank, so the function of that name is set in script."""
    return partial(Call, Mark(primed(name + tag, primes).name.replace("M", r"\mathcal{M}")))


class BayesOptimal(Writer):
    """The equations with m = q, in the functions ψ, ℳ, Ψ and G."""

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.triples = [
            *map(self._of_prior, range(len(spec.species))),
            *map(self._of_channel, range(len(spec.interactions))),
        ]

    def _of_prior(self, index: int) -> _Triple:
        prior, tag, strength = self.spec.species[index].prior, self.species_tag(index), self.of_species(r, index)
        # On the Nishimori line E[f²] = E[x₀ f], and the second is the customary form.
        polynomials = (KAPPA[0], TEACHER[1] * KAPPA[1], KAPPA[2] ** 2)
        values = [
            written_averages.prior_average(prior, prior, polynomial, (strength,) * 3) for polynomial in polynomials
        ]
        means = [prior_mean(polynomial, tag) for polynomial in polynomials]
        return self._triple(("psi", "M"), tag, values, means, self.equations.priors[index], strength, strength, S.One)

    def fields(self, index: int) -> tuple[Expr, Expr]:
        """ω/z and V, which are the teacher's too."""
        whole = self.shown(signal_variance(self.spec, self.spec.interactions[index]) / lam2)
        return lam * sqrt(s), lam**2 * (whole - s)

    def _of_channel(self, index: int) -> _Triple:
        channel, tag, averages = self.spec.interactions[index].channel, self.tag(index), self.equations.channels[index]
        polynomials = (KAPPA[0], KAPPA[1] ** 2, KAPPA[2] ** 2)
        at = self.shown(averages.coordinates[0] / lam2)
        if isinstance(averages, WeakAverages):
            values = list(map(replace(averages, coordinates=(s,)).limit, polynomials))
            return self._triple(("Psi", "G"), tag, values, values, averages, s, at, S.One)
        fields, units = self.fields(index) * 2, [lam ** (2 * k) for k in range(3)]
        values = [
            written_averages.channel_average(channel, channel, unit * polynomial, fields)
            for unit, polynomial in zip(units, polynomials, strict=True)
        ]
        means = [unit * channel_mean(polynomial, tag) for unit, polynomial in zip(units, polynomials, strict=True)]
        return self._triple(("Psi", "G"), tag, values, means, averages, s, at, lam**2)

    def _triple(
        self,
        letters: tuple[str, str],
        tag: str,
        values: list[Expr],
        means: list[Expr],
        averages: Averages,
        variable: Symbol,
        at: Expr,
        unit: Expr,
    ) -> _Triple:
        """Defines the three functions of `variable`, which the equations use `at` a point."""
        potential, response = letters
        names = (potential + tag, response + tag, f"d{response}{tag}")
        functions = (_function(potential, tag), _function(response, tag), _function(response, tag, primes=1))
        formulas = []
        for k, (name, function, value, mean) in enumerate(zip(names, functions, values, means, strict=True)):
            self.define(averages, KAPPA[k] ** (2 if k else 1), function(at), value.subs(variable, at), unit**k)
            doubled = [2 * _function(potential, tag, primes=1)(variable)] if k == 1 else []
            sides = tuple(dict.fromkeys((function(variable), *doubled, mean, *if_readable(value))))
            formulas.append(Formula(name, Function(name)(variable), value, sides))
        return _Triple(*formulas)

    def in_full(self, formula: Formula) -> Formula:
        """The formula with the model's explicit functions substituted as a last side, if that is short."""
        return explicit(formula.name, formula.left, formula.expression, *formula.sides[1:])


def _nishimori_identities(writer: Writer) -> Iterator[Line]:
    tags = writer.species_tag(0), writer.tag(0)
    for polynomial in (TEACHER[1] * KAPPA[1], TEACHER[2]):
        yield line(prior_mean(polynomial, tags[0]), prior_mean(nishimori(polynomial), tags[0]))
    # The teacher's Z integrates to 1 over y, so Z''/Z averages to 0.
    paired = TEACHER[1] * KAPPA[1]
    yield line(
        *(
            channel_mean(polynomial, tags[1])
            for polynomial in (paired, nishimori(paired), nishimori(paired - TEACHER[2]))
        )
    )


def free_energy_step(writer: BayesOptimal) -> Step:
    fields = [
        f"$s = {as_latex(writer.shown(averages.coordinates[0] / lam2))}$" for averages in writer.equations.channels
    ]
    moments = []
    for index in range(0 if writer.spec.low_rank else len(fields)):
        slope, width = writer.fields(index)
        moments += [line(omega, slope * z), line(V, polished(width))]
    whole = writer.formula("free_entropy", -Symbol("f"), writer.equations.free_entropy)
    short = if_readable(up_to_a_constant(whole.expression, {m, r})) if len(writer.spec.species) == 1 else ()
    return Step(
        "The Bayes-optimal free energy",
        (
            "To a student who knows the model, the teacher is one more sample of the posterior. Hence the Nishimori "
            "identities:",
            *_nishimori_identities(writer),
            "So $q = m$, $Q$ is the prior's second moment, and $h = r = A$. A prior is left with one function of $r$, "
            f"and a channel with one of the signals' overlap {' or '.join(fields)}.",
            *dict.fromkeys(moments),
            *(triple.potential for triple in writer.triples),
            chain(whole.name, whole.left, whole.expression, *whole.sides, *short),
        ),
    )


def state_step(writer: BayesOptimal) -> Step:
    system, strengths, overlaps = writer.equations, list[Formula](), list[Formula]()
    for index, (strength, overlap) in enumerate(zip(writer.of_each(r), writer.of_each(m), strict=True)):
        strengths.append(writer.in_full(writer.formula(strength.name, strength, system.image[index])))
        overlaps.append(writer.formula(overlap.name, overlap, system.overlap_values[system.overlaps[index][m]]))
    parts: list[Part] = [
        "The slopes of the potentials are",
        *(triple.response for triple in writer.triples),
        "and stationarity in $r$ and in $m$ gives",
        *overlaps,
        *strengths,
    ]
    if len(overlaps) == 1:
        whole = overlaps[0].expression.xreplace({r: strengths[0].expression})
        is_one_fraction = whole.is_rational_function(m) and len(writer.spec.interactions) == 1
        whole = natural(whole.factor()) if is_one_fraction else whole
        # With an average or a sum of fractions in it, it would only repeat the two equations above.
        shown = () if whole.has(*INTEGRALS) or len(writer.spec.interactions) > 1 else if_readable(whole)
        parts += ["Together,", chain("map", m, whole, *shown)] if shown else [Formula("map", m, whole, ())]
    return Step("The equation of state", tuple(parts))


def _slope_at_zero(spec: Spec) -> Expr | None:
    if all(k.order.is_Integer for k in spec.interactions):
        return series.slope_at_zero(spec) if series.has_paramagnet(spec) else None
    if spec.interactions[0].order != symbols.p:
        return None
    return Piecewise((series.slope_at_zero(spec.at_order(2)), Eq(symbols.p, 2)), (0, symbols.p > 2))


def stability_step(writer: BayesOptimal, has_series: bool) -> Step:
    entries = zip(writer.pairs(), writer.equations.jacobian, strict=True)
    slopes = [writer.formula(f"slope{tag}", Symbol(f"J{tag}"), entry) for tag, entry in entries]
    condition = "the largest eigenvalue of the matrix $J$" if len(slopes) > 1 else "the slope $J$ of that map"
    parts: list[Part] = [
        f"A solution is stable when one pass through the equations shrinks a small change: when {condition} is "
        "below 1.",
        *(triple.slope for triple in writer.triples),
        *slopes,
    ]
    at_zero = _slope_at_zero(writer.spec)
    at_zero = at_zero if at_zero is None else at_zero.xreplace({lam: writer.strength})
    if at_zero is not None and not has_series:
        parts.append(
            "The prior's fourth moment is infinite. Its largest components then stand out of any noise, the map is "
            "not linear at $m = 0$, and no slope is given there."
        )
    elif at_zero is not None:
        in_names = slopes[0].shown.subs(symbols.p, 2).subs({m: 0, r: 0}) if len(slopes) == 1 else at_zero
        in_names = Piecewise((in_names, at_zero.args[0].cond), at_zero.args[1]) if at_zero.is_Piecewise else in_names
        parts.append("At $m = 0$ it is $J_0$, so that solution is stable while $J_0 < 1$.")
        parts.append(chain("slope_at_zero", Symbol("J_0"), at_zero, *if_readable(at_zero) or [in_names]))
    return Step("Stability of a solution", tuple(parts))
