"""The steps at a finite number n of replicas: the entropic term S(n) and the interaction term I(n)."""

from sympy import Function, Symbol, exp, log, sqrt

from symbolic.algebra.gaussian import GaussianAverage, gaussian_average
from symbolic.algebra.symbols import B, h, n, r, x_star, y, z
from symbolic.algebra.tidying import tidy
from symbolic.ansatz.replicas import OVERLAPS, REPLICATED, coupling, exponent, signal_covariance
from symbolic.derivation.general_writer import General
from symbolic.derivation.writer import BRIEF, chain, channel_mean, if_readable, prior_mean, subscript
from symbolic.printing.latex import as_latex
from symbolic.printing.marks import Mark, Mean, over
from symbolic.printing.names import latex_name
from symbolic.printing.polishing import polished
from symbolic.printing.steps import Formula, Line, Step, line

_OVERLAP, _CONJUGATE = Mark("O_{ab}"), Mark(r"\hat{O}_{ab}")
_ANYTHING = Mark(r"\cdots")


def _entropic_in_general(assumed: str) -> Line:
    measure = rf"\int\! dx_0\, P(x_0) \prod_{{a=1}}^{{n}} dx_a\, {assumed}(x_a)\,"
    tie, weight = (over(r"\sum_{a,b}", _CONJUGATE * factor) / 2 for factor in (_OVERLAP, Mark("x_a x_b")))
    return line(Function("S")(n), -tie + log(over(measure, exp(weight))))


def entropic_step(writer: General, in_general: bool = False) -> Step:
    """`in_general` leaves out the model's explicit functions, for a student whose Z is known only at T → 0."""
    total, squares = Symbol("t"), over(r"\sum_{a=1}^{n}", Mark("x_a") ** 2)
    decoupled = exp(sqrt(r) * z * total)
    brackets, terms = [], list[Formula | Line]()
    # The replicated terms are written at T > 0, so they have Q even where the equations at T = 0 have v.
    order_parameters = (*OVERLAPS, *writer.equations.conjugate_names)
    for index in range(len(writer.spec.species)):
        tag = writer.species_tag(index)
        tagged = {symbol: writer.of_species(symbol, index) for symbol in order_parameters}
        measure = rf"\int\! dx_0\, {latex_name('P' + tag)}(x_0) \int\!\mathcal{{D}}z\,"
        brackets.append(line(Mean(_ANYTHING, subscript("x", tag)), over(measure, _ANYTHING)))
        brackets.append(line(writer.of_species(B, index), tagged[h] * x_star + sqrt(tagged[r]) * z))
        tie = coupling().xreplace(tagged)
        if in_general:
            terms.append(line(Function(f"S{tag}")(n), tie + polished(log(prior_mean(REPLICATED, tag)))))
            continue
        average = writer.prior(index, REPLICATED)
        sides = [
            tie + polished(log(side)) for side in (prior_mean(REPLICATED, tag), *if_readable(average, limit=BRIEF))
        ]
        terms.append(chain(f"entropic{tag}", Function(f"S{tag}")(n), tie + log(average), *sides))
    differs = any(species.student != species.prior for species in writer.spec.species)
    return Step(
        "The entropic term at finite n",
        (
            "Take the teacher, $a = 0$, and $n$ students, $a = 1, \\ldots, n$. Fix the overlap $O_{ab}$ of each pair, "
            "the mean of $x_a x_b$ over all components, by a conjugate $\\hat{O}_{ab}$. The components then decouple"
            + (", and each species gives:" if len(terms) > 1 else ":"),
            _entropic_in_general(r"\tilde{P}" if differs else "P"),
            "Under replica symmetry a student has overlap $m$ with the teacher, $q$ with another student and $Q$ with "
            "itself. Their conjugates are $h$, $r$ and $r - A$. With $t$ the sum of the students' $x_a$, the exponent "
            "holds one square, which a standard Gaussian $z$ undoes (the Hubbard-Stratonovich step):",
            line(over(r"\sum_{a,b}", _CONJUGATE * Mark("x_a x_b")) / 2, exponent(x_star, total, squares)),
            line(gaussian_average(decoupled, z), GaussianAverage(decoupled, z)),
            "Each student is now alone in the field $B$, and gives a factor $Z_{\\mathrm{in}}(B, A)$.",
            *brackets,
            *terms,
        ),
    )


def interaction_step(writer: General, in_general: bool = False) -> Step:
    covariances, fields, terms = [], [], list[Formula | Line]()
    count = len(writer.spec.species)
    overlaps = [Mark(f"O_{{ab}}^{{({i + 1})}}" if count > 1 else "O_{ab}") for i in range(count)]
    for index, interaction in enumerate(writer.spec.interactions):
        tag = writer.tag(index)
        covariances.append(
            line(
                Mark(r"\mathbb{E}\, " + " ".join(rf"\zeta_{a}{writer.superscript(index)}" for a in "ab")),
                writer.shown(signal_covariance(interaction, overlaps)),
            )
        )
        teacher_slope, teacher_width, slope, width = writer.fields(index)
        values = {"omega_0": teacher_slope * z, "V_0": teacher_width, "omega": slope * z, "V": width}
        fields += [line(Symbol(name + tag), polished(tidy(value))) for name, value in values.items()]
        teacher = "Z_0" if interaction.student not in (None, interaction.channel) else "Z_out"
        weight = Function(teacher + tag)(y, Symbol(f"omega_0{tag}"), Symbol(f"V_0{tag}"))
        measure = rf"\int\!\mathcal{{D}}z \int\! dy\, {as_latex(weight)}\,"
        fields.append(line(Mean(_ANYTHING, subscript("y", tag)), over(measure, _ANYTHING)))
        if in_general:
            terms.append(line(Function(f"I{tag}")(n), polished(log(channel_mean(REPLICATED, tag)))))
            continue
        average = writer.channel(index, REPLICATED)
        sides = [polished(log(side)) for side in (channel_mean(REPLICATED, tag), *if_readable(average))]
        terms.append(chain(f"interaction{tag}", Function(f"I{tag}")(n), log(average), *sides))
    differs = any(k.student not in (None, k.channel) for k in writer.spec.interactions)
    assumed = r"\tilde{P}" if differs else "P"
    students = over(r"\prod_{a=1}^{n}", Mark(rf"{assumed}_{{\mathrm{{out}}}}(y \mid \zeta_a)"))
    whole = over(r"\int\! dy\, \mathbb{E}\, P_{\mathrm{out}}(y \mid \zeta_0)", students)
    is_discrete = any(
        output.value is not None or output.counts for channel in writer.spec.channels for output in channel.outputs
    )
    return Step(
        "The interaction term at finite n",
        (
            "In the dense limit only one diagram of the cumulant expansion survives, the second cumulant of one "
            "observation. So the replicas' signals $\\zeta_a$ are Gaussian, with its weight as their covariance. "
            "With $\\mathbb{E}$ the average over them,",
            line(Function("I")(n), log(whole)),
            *covariances,
            "Write each signal as a shared mean, carried by $z$, plus private noise: $\\omega_0$ and $V_0$ are the "
            "teacher's mean and variance, $\\omega$ and $V$ a student's. Each student's noise then gives a factor "
            "$Z_{\\mathrm{out}}(y, \\omega, V)$."
            + (" Over discrete outputs $\\int\\! dy$ is a sum." if is_discrete else ""),
            *fields,
            *terms,
        ),
    )
