"""The steps from belief propagation to r-BP, to G-AMP, and to state evolution."""

from dataclasses import replace

from sympy import Add, Expr, Function, Mul, Poly, S, Symbol, expand

from symbolic.algebra.symbols import Q, V, omega, x, y
from symbolic.ansatz.replicas import OVERLAPS
from symbolic.derivation.general import CHANNEL_AVERAGES
from symbolic.derivation.general_writer import General
from symbolic.derivation.writer import chain
from symbolic.errors import InputError, NoAnswerError
from symbolic.models.spec import Spec
from symbolic.printing.marks import Call, Mark, over
from symbolic.printing.steps import Formula, Part, Step, line
from symbolic.sharing import recent_models
from symbolic.theory.cavity import CHI, EPSILON, FACTOR, LAST_SCORE, M_HAT, Q_HAT, SCORE, SLOPE, Observation, Terms

# The expanded variance has 2ᵖ terms, so the derivation is limited to this p.
MOST_VECTORS = 6
_SUMS = Terms(*[r"\sum_{\mu}"] * 2, *[r"\sum_{\square}"] * 2)
_SHOWN = {SLOPE: Mark("g'"), SCORE: Mark("g"), LAST_SCORE: Mark(r"\bar{g}")}


def _shown(term: Expr, observation: Observation) -> list[Expr]:
    """Its parts by powers of ε and by output functions, with Π(x̂² + v) - Πx̂² left as those two products."""
    parts, outputs = [], Poly(term, EPSILON, FACTOR, *_SHOWN)
    for powers, coefficient in outputs.terms():
        common = Mul(*(symbol**power for symbol, power in zip(outputs.gens, powers, strict=True)))
        number, rest = coefficient.as_content_primitive()
        number, rest = (-number, -rest) if rest.could_extract_minus_sign() else (number, rest)
        squares = [Mul(*(mean**2 for mean in observation.means[first:])) for first in (0, 1)]
        forms = [rest.factor(), *((rest + square).factor() - square for square in squares)]
        parts.append(Mul(number, common.xreplace(_SHOWN), min(forms, key=lambda form: form.count_ops())))
    return parts


def _sums(prefix: str, terms: Terms, observation: Observation) -> list[Formula]:
    formulas = []
    for name, mark, term in zip(Terms._fields, _SUMS, terms, strict=True):
        # Factors that are the same in every term are written before the sum.
        constants = (EPSILON, *_SHOWN.values()) if name in ("omega", "V") else (EPSILON,)
        parts = (
            part.as_independent(*(part.free_symbols - set(constants)), as_Add=False)
            for part in _shown(term, observation)
        )
        summed = Add(*(outside * over(mark, inside) for outside, inside in parts))
        formulas.append(Formula(f"{prefix}_{name}", Symbol(name), term, (Symbol(name), summed)))
    return formulas


def _belief_propagation(observation: Observation) -> Step:
    order = len(observation.means)
    others = Mark(" ".join(f"x_{{{j}}}" for j in range(2, order + 1))) if order > 1 else S.One
    moved = Function("Z_out")(y, omega + EPSILON * FACTOR * x * others, V)
    left, message = Call(Mark(r"\ln \nu"), x), observation.log_message()
    return Step(
        "Belief propagation",
        (
            f"Take one observation $y$ of ${order}$ vectors, and one component $\\mu$ of each. With "
            "$\\epsilon = \\lambda/\\sqrt{M}$, they add $\\epsilon F$ times their product to the signal. In belief "
            "propagation each component sends a distribution, of mean $\\hat{x}_j$ and variance $v_j$, and all are "
            "independent. So the other components add up to a Gaussian, of mean $\\omega$ and variance $V$, which "
            "turns the likelihood into $Z_{\\mathrm{out}}$. With $\\mathbb{E}$ the average over $j > 1$, the message "
            "$\\nu$ to the component $x$ of the first vector is",
            line(Call(Mark(r"\nu"), x), over(r"\mathbb{E}\,", moved)),
            "Write $g$ and $g'$ for the first two derivatives of $\\ln Z_{\\mathrm{out}}$ in $\\omega$. To order "
            "$\\epsilon^2$, and up to a constant,",
            chain("log_message", left, message, Add(*_shown(message, observation))),
        ),
    )


def _relaxed(observation: Observation) -> Step:
    return Step(
        "Relaxed belief propagation",
        (
            "That is a Gaussian in $x$. The product of a component's messages is then $\\exp(Bx - Ax^2/2)$, and with "
            "the prior it has the mean $f_{\\mathrm{in}}(B, A)$ and the variance $v_{\\mathrm{in}}(B, A)$. Sums run "
            "over the components $\\mu$ of an observation, or the observations $\\square$ of a vector, and in r-BP "
            "each leaves out the one that receives the result.",
            *_sums("rbp", observation.relaxed, observation),
            "The part of $A$ with the variances in it averages to zero for a Bayes-optimal student, for whom "
            "$g' + g^2$ does.",
        ),
    )


def _approximate(observation: Observation) -> Step:
    cavity = observation.cavity_means()[0]
    return Step(
        "Approximate message passing",
        (
            "A message differs from the whole sum by one term of order $\\epsilon$. With a bar for the previous "
            "step, and likewise for the other vectors,",
            chain("cavity_mean", Mark(r"\hat{x}_{1 \to \square}"), cavity, Add(*_shown(cavity, observation))),
            chain(
                "cavity_score",
                Mark(r"g_{\square \to \mu}"),
                observation.cavity_score(),
                Add(*_shown(observation.cavity_score(), observation)),
            ),
            "Put these into r-BP, and keep the order $\\epsilon^2$, of which there are $M$ terms of one sign. The "
            "sums are now whole, and this is G-AMP. The terms in $\\bar{g}$ are the two Onsager terms.",
            *_sums("gamp", observation.approximate(), observation),
        ),
    )


def _saddle_point(spec: Spec) -> dict[str, Expr]:
    """The covariances and conjugates of the replica theory, in terms of the averages of the channel."""
    writer = General(spec)
    (averages,) = writer.equations.channels
    for name, polynomial in CHANNEL_AVERAGES.items():
        writer.define(averages, polynomial, Symbol(name), Symbol(name))
    cross, shared, whole = averages.coordinates
    conjugates = zip(writer.equations.conjugate_names, writer.equations.image, strict=True)
    values = {"C_m": cross, "C_q": shared, "V": whole - shared} | {symbol.name: image for symbol, image in conjugates}
    return {name: writer.shown(value) for name, value in values.items()}


def _state_evolution(observation: Observation, spec: Spec) -> Step:
    evolved, replica = observation.state_evolution(spec.degree(spec.interactions[0], 0)), _saddle_point(spec)
    if any(expand(evolved[name] - value) != 0 for name, value in replica.items()):
        raise NoAnswerError("state evolution differs from the saddle-point equations for this model")
    formulas = [chain(f"se_{name}", Symbol(name), value, _collected(value)) for name, value in evolved.items()]
    evolution: tuple[Part, ...] = (
        "In r-BP the terms of a sum are independent. Average each over the instance, with $m$, $q$ and $Q$ the means "
        "of $x_0 \\hat{x}$, $\\hat{x}^2$ and $\\hat{x}^2 + v$, where $x_0$ is the teacher's component. Then $\\omega$ "
        "is Gaussian, with variance $C_q$ and covariance $C_m$ with the true signal:",
        *formulas[:3],
        "The field is $B = h x_0 + \\sqrt{r} z$, with $z$ a standard Gaussian. Write $\\hat{m}$ for the mean slope of "
        "$g$ in the true signal, $\\hat{q}$ for the mean of $g^2$ and $\\chi$ for that of $-g'$. Over $\\alpha M$ "
        "observations,",
        *formulas[3:],
        "The next $m$, $q$ and $Q$ are those of $\\hat{x} = f_{\\mathrm{in}}(B, A)$ and $v = v_{\\mathrm{in}}(B, A)$. "
        "Each of the six expressions, less its counterpart from differentiating the replica-symmetric free energy, "
        "expands to zero. So a fixed point of state evolution is a saddle point, and the converse.",
    )
    return Step("State evolution", evolution)


def _collected(value: Expr) -> Expr:
    common, rest = value.factor().as_independent(*OVERLAPS, CHI, Q_HAT, M_HAT, as_Add=False)
    sign = -1 if common.could_extract_minus_sign() else 1
    return sign * common * expand(sign * rest).collect(Q)


@recent_models
def _derive(spec: Spec) -> tuple[Step, ...]:
    observation = Observation(int(spec.interactions[0].order))
    return (
        _belief_propagation(observation),
        _relaxed(observation),
        _approximate(observation),
        _state_evolution(observation, spec),
    )


def derive_message_passing(spec: Spec) -> tuple[Step, ...]:
    order = spec.interactions[0].order
    if len(spec.kinds) > 1 or len(spec.interactions) > 1 or not (order.is_Integer and order <= MOST_VECTORS):
        raise InputError(
            f"message passing is derived for one species at one p up to {MOST_VECTORS}, without classes; give one, as "
            "--p 3. In a mixed model each interaction adds its terms to B and A"
        )
    spec = replace(spec, minimizes=False)
    return _derive((spec.with_loads_named("alpha") if spec.low_rank else spec).structure)
