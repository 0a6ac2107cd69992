"""What a solution reports beside its overlaps, where the model has it: entropy, information and error rates."""

from collections.abc import Sequence
from itertools import cycle

from flint import arb

from numerics.equations.coordinates import Family, as_batch
from numerics.equations.equation_system import EquationSystem
from numerics.methods.arithmetic import Arithmetic, sign_of
from numerics.scalar.error_rates import error_rate, error_rate_at_recovery, has_error_rate
from symbolic.averages.entropy import has_entropy, has_log_likelihood, meets_exact_observations
from symbolic.averages.scalar_problems import Arguments
from symbolic.theory.recovery import signal_variance


def entropy(system: EquationSystem, arithmetic: Arithmetic, family: Family, point: Sequence[arb]) -> list[arb]:
    """None for a student who is not discrete; and none where it is lost in the difference that gives it."""
    if not has_entropy(system.spec):
        return []
    if meets_exact_observations(system.spec) and not family.perfect:
        return [arb("-inf")]
    (found,) = system.state(arithmetic, family, as_batch(point), "entropy")["entropy"][0]
    return [found] if sign_of(found) or found.is_zero() else []


def mutual_information(
    system: EquationSystem, arithmetic: Arithmetic, family: Family, point: Sequence[arb]
) -> list[arb]:
    if system.spec.mismatched or not has_log_likelihood(system.spec):
        return []
    if family.perfect and system.recovery is not None and system.recovery.unknowns != 0:
        return [arb("inf")]
    if meets_exact_observations(system.spec) and not family.perfect:
        return [arb("inf")]
    return list(system.state(arithmetic, family, as_batch(point), "mutual_information")["mutual_information"][0])


def error_rates(system: EquationSystem, arithmetic: Arithmetic, family: Family, point: Sequence[arb]) -> list[arb]:
    """For each interaction, if all have finitely many outputs. At low rank one entry cannot be predicted at all."""
    spec, constants = system.spec, system.constants(arithmetic)
    if spec.low_rank or not all(has_error_rate(own.channel) for own in spec.interactions):
        return []
    if family.perfect:
        return [error_rate_at_recovery(own.channel, signal_variance(spec, own), constants) for own in spec.interactions]
    signals = system.state(arithmetic, family, as_batch(point), "signals")["signals"].reshape(
        -1, len(Arguments._fields)
    )
    rates = [
        error_rate(own.channel, own.student or own.channel, spec.minimizes, constants, Arguments(*at))
        for own, at in zip(cycle(spec.interactions), signals)
    ]
    return [system.classes.chances(arithmetic) @ rates] if system.classes else rates


# These are given up, where the others would fail the whole solution.
EXTRAS = {"mutual_information": mutual_information, "error_rate": error_rates}
