"""The first steps of a derivation: the model, its two scalar problems and their derivatives."""

from collections.abc import Iterator
from dataclasses import replace

from sympy import (
    Add,
    And,
    Derivative,
    DiracDelta,
    Eq,
    Expr,
    Function,
    Piecewise,
    Symbol,
    log,
    sqrt,
)
from sympy.logic.boolalg import Boolean

from symbolic.algebra import symbols
from symbolic.algebra.symbols import A, B, V, omega, x, y, z
from symbolic.derivation.steps import Formula, Step
from symbolic.derivation.writer import READABLE, Writer, stated
from symbolic.models.channels import Channel
from symbolic.models.priors import Prior
from symbolic.theory.written_averages import channel_partition, log_derivative, prior_partition


def _inside(variable: Symbol, low: Expr, high: Expr) -> Boolean:
    return And(*(bound for bound, end in ((variable > low, low), (variable < high, high)) if not end.is_infinite))


def _density(prior: Prior) -> Expr:
    atoms = (weight * DiracDelta(x - place) for place, weight in prior.measure.atoms)
    pieces = (
        Piecewise((piece.formula, _inside(x, piece.low, piece.high)), (0, True)) for piece in prior.measure.pieces
    )
    return Add(*atoms, *pieces)


def _likelihoods(channel: Channel, tag: str, name: str = "P") -> Iterator[Formula]:
    if channel.noise is not None:
        yield stated(f"likelihood{tag}", Function(f"{name}_out{tag}")(y, z), _density(channel.noise).subs(x, y - z))
        return
    blurred = {z: z + sqrt(channel.blur) * symbols.u}
    if channel.function is not None:
        yield stated(f"likelihood{tag}", y, channel.function.xreplace(blurred))
    for index, (value, chance) in enumerate(channel.chances):
        yield stated(f"likelihood{tag}_{index + 1}", Function(f"{name}_out{tag}")(value, z), chance.xreplace(blurred))


def _by_output(channel: Channel, derivative: int | None = None) -> Expr:
    """Z, or a derivative of ln Z, by cases of y."""
    cases = []
    for output in channel.outputs:
        partition = channel_partition(output, channel.blur)
        where = _inside(y, output.low, output.high) if output.value is None else Eq(y, output.value)
        cases.append((partition if derivative is None else log_derivative(partition, omega, derivative), where))
    return Piecewise(*cases) if len(cases) > 1 else cases[0][0]


def scalar_problems(writer: Writer) -> Iterator[Step]:
    spec, definitions, partitions, functions = writer.spec, [], [], []
    for index, species in enumerate(spec.species):
        tag, student = writer.species_tag(index), species.student or species.prior
        definitions.append(stated(f"prior{tag}", Function(f"P{tag}")(x), _density(species.prior)))
        if student != species.prior:
            definitions.append(stated(f"student_prior{tag}", Function(f"P_student{tag}")(x), _density(student)))
        partition = prior_partition(student)
        partitions.append(stated(f"Z_in{tag}", Function(f"Z_in{tag}")(B, A), partition))
        for k, name in ((1, "f_in"), (2, "v_in")):
            full, left = log_derivative(partition, B, k), Function(name + tag)(B, A)
            short = log(partitions[-1].left)
            functions.append(
                stated(name + tag, left, full, Derivative(short, (B, k)) if full.count_ops() > READABLE else None)
            )
    for index, interaction in enumerate(spec.interactions):
        tag, student_channel = writer.tag(index), interaction.student or interaction.channel
        definitions += _likelihoods(interaction.channel, tag)
        if student_channel != interaction.channel:
            definitions += [
                replace(f, name=f"student_{f.name}") for f in _likelihoods(student_channel, tag, "P_student")
            ]
            partitions.append(
                stated(
                    f"Z_0{tag}",
                    Function(f"Z_0{tag}")(y, omega, V),
                    _by_output(interaction.channel),
                )
            )
        partitions.append(stated(f"Z_out{tag}", Function(f"Z_out{tag}")(y, omega, V), _by_output(student_channel)))
        for k, name in ((1, "g_out"), (2, "dg_out")):
            full = _by_output(student_channel, k)
            short = Derivative(log(partitions[-1].left), (omega, k)) if full.count_ops() > READABLE else None
            functions.append(stated(name + tag, Function(name + tag)(y, omega, V), full, short))
    blurred = any(channel.blur != 0 for channel in spec.channels)
    yield Step(
        "The model",
        "Components $x$ follow the prior, and an observation $y$ follows the channel given its signal $z$."
        + " Here $u$ is standard Gaussian noise." * blurred
        + " The channel is shown in its limit of infinite $\\lambda$, where $\\lambda = 1$ sets the unit."
        * spec.noiseless,
        tuple(definitions),
    )
    yield Step(
        "Two scalar problems",
        "Integrate the prior against $\\exp(Bx - Ax^2/2)$, and the likelihood against a Gaussian signal of mean "
        "$\\omega$ and variance $V$. Everything below is an average of these two functions.",
        tuple(partitions),
    )
    yield Step(
        "Input and output functions",
        "Differentiate their logarithms once and twice, in $B$ and in $\\omega$. These are the posterior mean and "
        "variance, and the output function with its slope, that message passing uses.",
        tuple(functions),
    )
