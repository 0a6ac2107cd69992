"""What a solution reports beside its overlaps, where the model has it: entropy, information and error rates."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from flint import arb
from sympy import Symbol

from numerics.compile.compiled import value_of
from numerics.compile.constants import Constants
from numerics.equations.conditions import has_finite_entropy
from numerics.equations.coordinates import Family, as_batch
from numerics.equations.equation_system import EquationSystem
from numerics.methods.arithmetic import Arithmetic, sign_of
from numerics.scalar.error_rates import ErrorRates, error_rates
from symbolic.averages.entropy import has_entropy, has_log_likelihood
from symbolic.averages.labels import errors_at_recovery, has_labels
from symbolic.averages.scalar_problems import Arguments
from symbolic.models.spec import Interaction
from symbolic.theory.recovery import signal_sign
from symbolic.theory.sharpness import signal_variance


def varied_values(system: EquationSystem, point: Sequence[arb]) -> dict[Symbol, arb]:
    values = system.axis_values(as_batch(point))
    return {axis.symbol: value for axis, (value,) in zip(system.axes, values, strict=True)}


def entropy(system: EquationSystem, arithmetic: Arithmetic, family: Family, point: Sequence[arb]) -> list[arb]:
    """None for a student who is not discrete; and none where it is lost in the difference that gives it."""
    if not has_entropy(system.spec):
        return []
    if not has_finite_entropy(system, family):
        return [arb("-inf")]
    (found,) = system.state(arithmetic, family, as_batch(point), "entropy")["entropy"][0]
    return [found] if sign_of(found) or found.is_zero() else []


def mutual_information(
    system: EquationSystem, arithmetic: Arithmetic, family: Family, point: Sequence[arb]
) -> list[arb]:
    if system.spec.mismatched or not has_log_likelihood(system.spec):
        return []
    exact = system.recovery(family)
    if (exact is not None and exact.unknowns != 0) or not has_finite_entropy(system, family):
        return [arb("inf")]
    return list(system.state(arithmetic, family, as_batch(point), "mutual_information")["mutual_information"][0])


def label_errors(
    system: EquationSystem, arithmetic: Arithmetic, family: Family, point: Sequence[arb]
) -> dict[str, list[arb]]:
    """For each interaction, if all have finitely many outputs. At low rank one entry cannot be predicted at all."""
    spec, found = system.spec, {name: list[arb]() for name in ErrorRates._fields}
    if spec.low_rank or not all(has_labels(interaction.channel) for interaction in spec.interactions):
        return found
    constants = system.constants(arithmetic, varied_values(system, point))
    if family.perfect:
        rates = [_at_recovery(system, family, interaction, constants) for interaction in spec.interactions]
    else:
        # With the test error asked for too, λ keeps its value even where it is only a unit.
        signals = system.state(arithmetic, family, as_batch(point), "signals", "test_mse")["signals"]
        rows = signals.reshape(-1, len(Arguments._fields) + 1)
        rates = [
            _at_recovery(system, family, interaction, constants)
            if is_known
            else error_rates(interaction, spec.minimizes, constants, Arguments(*at), correlation < 0)
            for interaction, (*at, correlation), is_known in zip(cycle(spec.interactions), rows, _known(system, family))
        ]
    for name, column in zip(found, zip(*rates, strict=True), strict=True):
        if not any(rate is None for rate in column):
            is_averaged = system.classes and not family.perfect
            found[name] = [system.classes.chances(arithmetic) @ column] if is_averaged and system.classes else [*column]
    return found


def _known(system: EquationSystem, family: Family) -> list[bool]:
    """For each interaction, or each kind of observation of classes, whether all its vectors are recovered exactly."""
    if system.classes:
        return list(np.array(system.families.recovered(family))[system.classes.members].all(axis=0))
    return [not is_open for is_open in system.unrecovered(family)]


def _at_recovery(system: EquationSystem, family: Family, interaction: Interaction, constants: Constants) -> ErrorRates:
    spec, teacher = system.spec, interaction.channel
    sign = signal_sign(spec, interaction, system.families.recovered(family))
    formulas = errors_at_recovery(teacher, interaction.student or teacher, sign, signal_variance(spec, interaction))
    if formulas is None:
        return ErrorRates(None, None)
    return ErrorRates(*(value_of(formula, constants.arithmetic, constants) for formula in formulas))
