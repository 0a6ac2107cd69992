"""What a solution reports beside its overlaps, where the model has it: entropy, information and error rates."""

from collections.abc import Sequence
from itertools import cycle

from flint import arb
from sympy import Symbol

from numerics.compile.compiled import value_of
from numerics.compile.constants import Constants
from numerics.equations.derived_problem import DerivedProblem
from numerics.methods.arithmetic import Arithmetic, sign_of
from numerics.problem.coordinates import Family, as_batch
from numerics.scalar.error_rates import ErrorRates, error_rates
from symbolic.ansatz.selection import equations_class
from symbolic.averages.entropy import has_entropy, has_exact_observations, has_log_likelihood
from symbolic.averages.labels import errors_at_recovery, has_labels
from symbolic.averages.scalar_problems import Arguments
from symbolic.models.spec import Interaction
from symbolic.theory.recovery import signal_sign
from symbolic.theory.sharpness import signal_variance


def varied_values(problem: DerivedProblem, point: Sequence[arb]) -> dict[Symbol, arb]:
    values = problem.axis_values(as_batch(point))
    return {axis.symbol: value for axis, (value,) in zip(problem.axes, values, strict=True)}


def has_finite_entropy(problem: DerivedProblem, family: Family) -> bool:
    """False if an exact observation involves a vector that is not recovered."""
    interactions = zip(problem.spec.interactions, problem.pattern.unrecovered(family), strict=True)
    return not any(is_open and has_exact_observations(interaction) for interaction, is_open in interactions)


def entropy(problem: DerivedProblem, arithmetic: Arithmetic, family: Family, point: Sequence[arb]) -> list[arb]:
    """None for a student who is not discrete; and none where it is lost in the difference that gives it."""
    if not has_entropy(problem.spec):
        return []
    if not has_finite_entropy(problem, family):
        return [arb("-inf")]
    (value,) = problem.state(arithmetic, family, as_batch(point), "entropy")["entropy"][0]
    return [value] if sign_of(value) or value.is_zero() else []


def mutual_information(
    problem: DerivedProblem, arithmetic: Arithmetic, family: Family, point: Sequence[arb]
) -> list[arb]:
    if not has_log_likelihood(problem.spec):
        return []
    exact = problem.recovery(family)
    if (exact is not None and exact.unknowns != 0) or not has_finite_entropy(problem, family):
        return [arb("inf")]
    return list(problem.state(arithmetic, family, as_batch(point), "mutual_information")["mutual_information"][0])


def label_errors(
    problem: DerivedProblem, arithmetic: Arithmetic, family: Family, point: Sequence[arb]
) -> dict[str, list[arb]]:
    """For each interaction, if all have finitely many outputs. At low rank one entry cannot be predicted at all."""
    spec, errors = problem.spec, {name: list[arb]() for name in ErrorRates._fields}
    if spec.signal_unit == 0 or not all(has_labels(interaction.channel) for interaction in spec.interactions):
        return errors
    constants = problem.constants(arithmetic, varied_values(problem, point))
    if family.perfect:
        rates = [_at_recovery(problem, family, interaction, constants) for interaction in spec.interactions]
    else:
        rates = _from_signals(problem, family, point, constants)
    for name, column in zip(errors, zip(*rates, strict=True), strict=True):
        if not any(rate is None for rate in column):
            errors[name] = list(column) if family.perfect else problem.pattern.by_interaction(arithmetic, column)
    return errors


def _from_signals(
    problem: DerivedProblem, family: Family, point: Sequence[arb], constants: Constants
) -> list[ErrorRates]:
    """For each kind of observation."""
    # With the test error asked for too, λ keeps its value even where it is only a unit.
    signals = problem.state(constants.arithmetic, family, as_batch(point), "signals", "test_mse")["signals"]
    rows, known = signals.reshape(-1, len(Arguments._fields) + 1), problem.pattern.known_observations(family)
    keeps_largest_term = equations_class(problem.spec).keeps_largest_term
    return [
        _at_recovery(problem, family, interaction, constants)
        if is_known
        else error_rates(interaction, keeps_largest_term, constants, Arguments(*arguments), correlation < 0)
        for interaction, (*arguments, correlation), is_known in zip(cycle(problem.spec.interactions), rows, known)
    ]


def _at_recovery(problem: DerivedProblem, family: Family, interaction: Interaction, constants: Constants) -> ErrorRates:
    spec, teacher = problem.spec, interaction.channel
    sign = signal_sign(spec, interaction, problem.pattern.families.recovered(family))
    formulas = errors_at_recovery(teacher, interaction.student or teacher, sign, signal_variance(spec, interaction))
    if formulas is None:
        return ErrorRates(None, None)
    return ErrorRates(*(value_of(formula, constants.arithmetic, constants) for formula in formulas))
