"""A student who minimizes a loss and a penalty, as a mismatched one with the weight exp(-(loss + penalty)/T)."""

from dataclasses import replace

from sympy import Expr, S, exp, oo

from symbolic.algebra.pieces import Piece
from symbolic.algebra.symbols import x, y, z
from symbolic.errors import InputError
from symbolic.models.channels import Channel
from symbolic.models.notation import Cost, read_cost
from symbolic.models.parameters import Parameter
from symbolic.models.priors import Prior
from symbolic.models.spec import TEMPERATURE, Interaction, Spec, is_reserved


def with_costs(spec: Spec, loss: object, penalty: object) -> Spec:
    """Every interaction has the one loss, and every species the one penalty, unless its student has a prior."""
    if loss is None:
        raise InputError("a penalty goes with a loss; add one, as --loss square")
    if any(part.student for part in spec.interactions):
        raise InputError("a loss takes the place of the student's channel; give only one of them")
    has_priors = any(species.student for species in spec.species)
    if has_priors and penalty is not None:
        raise InputError("a penalty takes the place of the student's prior; give only one of them")
    if any(parameter.name == TEMPERATURE.name for parameter in spec.parameters):
        raise InputError("a loss has a temperature of its own; give your parameter another name")
    of_loss = _renamed(read_cost(loss, "loss"), "loss", spec.parameters)
    if not of_loss.formula.has(z):
        raise InputError("a loss is a formula in y and z, as (y-z)^2/2")
    parameters = (*spec.parameters, *of_loss.parameters)
    of_penalty = _renamed(read_cost("none" if penalty is None else penalty, "penalty"), "penalty", parameters)
    weight = _as_prior(of_penalty.formula, of_penalty.parameters, "the penalty")
    return replace(
        spec,
        species=tuple(replace(species, student=species.student if has_priors else weight) for species in spec.species),
        interactions=tuple(_with_loss(part, of_loss) for part in spec.interactions),
        parameters=(*parameters, *of_penalty.parameters, TEMPERATURE),
        loss=of_loss.formula,
        penalty=None if has_priors else of_penalty.formula,
    )


def _renamed(cost: Cost, role: str, taken: tuple[Parameter, ...]) -> Cost:
    names = {TEMPERATURE.name, *(parameter.name for parameter in taken)}
    new = [
        replace(parameter, name=f"{role}_{parameter.name}")
        if parameter.name in names or is_reserved(parameter.name)
        else parameter
        for parameter in cost.parameters
    ]
    mapping = {old.symbol: renamed.symbol for old, renamed in zip(cost.parameters, new, strict=True)}
    return Cost(cost.formula.xreplace(mapping), tuple(new))


def _weight(cost: Expr) -> Expr:
    return exp(-cost / TEMPERATURE.symbol)


def _as_prior(cost: Expr, parameters: tuple[Parameter, ...], label: str) -> Prior:
    return Prior(label, (), ((S.One, Piece(_weight(cost), -oo, oo)),), (*parameters, TEMPERATURE), is_weight=True)


def _with_loss(part: Interaction, loss: Cost) -> Interaction:
    teacher, student = part.channel, Channel("the loss", parameters=(*loss.parameters, TEMPERATURE), is_weight=True)
    if teacher.function == z and teacher.blur == 0:
        # Written as additive noise that is always 0, the channel needs no integral over y in its averages.
        teacher = replace(teacher, function=None, noise=Prior.discrete({0: 1}))
    values = [output.value for output in teacher.outputs]
    if not (of_residual := loss.formula.subs(y, z + x)).has(z):
        student = replace(student, noise=_as_prior(of_residual, loss.parameters, student.label))
    elif all(value is not None and value.is_number for value in values):
        student = replace(student, chances=tuple((value, _weight(loss.formula.subs(y, value))) for value in values))
    else:
        student = replace(student, law=Piece(_weight(loss.formula), -oo, oo))
    return replace(part, channel=teacher, student=student)
