"""The steps for a student at T = 0: the limit, the proximal operators, and the equations in them."""

from collections.abc import Callable, Iterator
from itertools import pairwise

from sympy import Derivative, Eq, Expr, Function, Piecewise, Symbol, oo

from symbolic.algebra.symbols import A, B, Q, V, omega, q, x, y
from symbolic.averages.proximal import Proximal, proximal
from symbolic.derivation.definitions import SIGNAL, inside, is_mirrored
from symbolic.derivation.writer import Writer, if_readable
from symbolic.models.channels import Channel
from symbolic.printing.marks import Mark, named, over
from symbolic.printing.polishing import with_sign_inside
from symbolic.printing.steps import Formula, Line, Step, line
from symbolic.theory.written_minimizers import envelope_derivative


def _by_cases(operator: Proximal, k: int, field: Expr, of_value: Callable[[Expr], Expr] = lambda value: value) -> Expr:
    """A derivative of the envelope at this field, as it is displayed: each case with both of its ends."""
    ends = pairwise((-oo, *(cut.factor() for cut in operator.cuts), oo))
    values = (of_value(regime.jets(k)[k].subs(regime.field, field)).factor() for regime in operator.regimes)
    cases = [(with_sign_inside(value), inside(field, *limits)) for value, limits in zip(values, ends, strict=True)]
    return Piecewise(*cases, evaluate=False) if operator.cuts else cases[0][0]


def _of_penalty(operator: Proximal, tag: str) -> Iterator[Formula | Line]:
    objective = Function("penalty")(x) + A * x**2 / 2 - B * x
    general = (over(r"\mathrm{argmin}_{x}", objective), Derivative(named(f"f_in{tag}"), B))
    for k, name in enumerate(("f_in", "v_in"), 1):
        left = Function(name + tag)(B, A)
        if operator.closes:
            yield Formula(
                name + tag, left, envelope_derivative(operator, k), (left, general[k - 1], _by_cases(operator, k, B))
            )
        else:
            yield line(left, general[k - 1])


def _of_loss(student: Channel, tag: str) -> Iterator[Formula | Line]:
    outputs = student.outputs
    objective = Function("loss")(y, SIGNAL) + (SIGNAL - omega) ** 2 / (2 * V)
    left, nearest = Function(f"g_out{tag}")(y, omega, V), Mark(r"\hat{\zeta}")
    yield line(nearest, over(r"\mathrm{argmin}_{\zeta}", objective))
    operators = [proximal(output.measure, omega) for output in outputs]
    if not all(operator.closes for operator in operators):
        yield line(left, (nearest - omega) / V)
        return
    cases = [
        (
            envelope_derivative(operator, 1).subs(omega, omega - y if output.is_additive else omega),
            output.value is None or Eq(y, output.value),
        )
        for operator, output in zip(operators, outputs, strict=True)
    ]
    closed = Piecewise(*cases)
    shown = if_readable(closed)
    if len(outputs) == 1:
        shown = (_by_cases(operators[0], 1, omega - y if outputs[0].is_additive else omega),)
    elif is_mirrored(student):
        positive = operators[[output.value for output in outputs].index(1)]
        shown = (_by_cases(positive, 1, y * omega, lambda value: (y * value).expand().subs(y**2, 1)),)
    yield Formula(f"g_out{tag}", left, closed, (left, (nearest - omega) / V, *shown))


def proximal_step(writer: Writer) -> Step:
    parts: list[Formula | Line] = []
    for index, species in enumerate(writer.spec.species):
        assert species.student is not None
        parts += _of_penalty(proximal(species.student.measure, B), writer.species_tag(index))
    for index, interaction in enumerate(writer.spec.interactions):
        assert interaction.student is not None
        parts += _of_loss(interaction.student, writer.tag(index))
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
