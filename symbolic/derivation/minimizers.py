"""The steps for a student at T = 0: the limit, the proximal operators, and the equations in them."""

from collections.abc import Iterator

from sympy import Derivative, Eq, Function, Piecewise, Symbol

from symbolic.algebra.symbols import A, B, Q, V, omega, q, x, y
from symbolic.averages.proximal import Proximal, proximal
from symbolic.derivation.definitions import SIGNAL
from symbolic.derivation.writer import Writer, if_readable
from symbolic.models.outputs import Output
from symbolic.printing.marks import Mark, named, over
from symbolic.printing.steps import Formula, Line, Step, line
from symbolic.theory.written_minimizers import envelope_derivative


def _of_penalty(own: Proximal, tag: str) -> Iterator[Formula | Line]:
    objective = Function("penalty")(x) + A * x**2 / 2 - B * x
    general = (over(r"\mathrm{argmin}_{x}", objective), Derivative(named(f"f_in{tag}"), B))
    for k, name in enumerate(("f_in", "v_in"), 1):
        left = Function(name + tag)(B, A)
        if own.closes:
            closed = envelope_derivative(own, k)
            yield Formula(name + tag, left, closed, (left, general[k - 1], closed))
        else:
            yield line(left, general[k - 1])


def _of_loss(outputs: tuple[Output, ...], tag: str) -> Iterator[Formula | Line]:
    objective = Function("loss")(y, SIGNAL) + (SIGNAL - omega) ** 2 / (2 * V)
    left, nearest = Function(f"g_out{tag}")(y, omega, V), Mark(r"\hat{\zeta}")
    yield line(nearest, over(r"\mathrm{argmin}_{\zeta}", objective))
    operators = [proximal(output.measure, omega) for output in outputs]
    if not all(own.closes for own in operators):
        yield line(left, (nearest - omega) / V)
        return
    cases = [
        (
            envelope_derivative(own, 1).subs(omega, omega - y * int(output.is_additive)),
            output.value is None or Eq(y, output.value),
        )
        for own, output in zip(operators, outputs, strict=True)
    ]
    closed = Piecewise(*cases)
    shown = [closed] if len(cases) == 1 else if_readable(closed)
    yield Formula(f"g_out{tag}", left, closed, (left, (nearest - omega) / V, *shown))


def proximal_step(writer: Writer) -> Step:
    parts: list[Formula | Line] = []
    for index, species in enumerate(writer.spec.species):
        assert species.student is not None
        parts += _of_penalty(proximal(species.student.measure, B), writer.species_tag(index))
    for index, interaction in enumerate(writer.spec.interactions):
        assert interaction.student is not None
        parts += _of_loss(interaction.student.outputs, writer.tag(index))
    tie = Formula("cold_variance", Symbol("v"), (Q - q) / Symbol("T"), (Symbol("v"), (Q - q) / Symbol("T")))
    return Step(
        "The limit of zero temperature",
        (
            "As $T \\to 0$ all students draw together, and what stays finite is",
            tie,
            "From here on $f$, $\\ln Z$, $h$, $A$, $B$ and $g_{\\mathrm{out}}$ stand for $T$ times themselves, $r$ for "
            "$T^2 r$, and $V$ and $v_{\\mathrm{in}}$ for $V/T$ and $v_{\\mathrm{in}}/T$. Each $Z$ is then its largest "
            "term, so the input and output functions are proximal operators:",
            *parts,
        ),
    )
