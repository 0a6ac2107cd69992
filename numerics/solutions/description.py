"""The numbers that are reported of a solution, in interval arithmetic."""

from collections.abc import Iterable, Sequence

import numpy as np
from flint import arb

from numerics.equations.conditions import Condition
from numerics.equations.coordinates import Family, as_batch
from numerics.equations.equation_system import EquationSystem
from numerics.equations.free_energy import diverges, free_energy
from numerics.methods.arithmetic import DOUBLES, Arithmetic, correct_digits, floats, to_mpf
from numerics.methods.linear import leading_eigenvalue, square
from numerics.solutions import multistart
from numerics.solutions.observables import entropy, label_errors, mutual_information, varied_values
from numerics.solutions.records import Each
from numerics.solutions.searching import zero_digits
from symbolic.ansatz.selection import equations
from symbolic.models.spec import TEMPERATURE

# Named outputs at one solution: a ball for each species or interaction, or none where there is no value.
Numbers = dict[str, list[arb]]
# A polished paramagnet is the one that doubles found if their coordinates are this close.
_SAME_ROOT = 1e-6
# A ball around 0 is taken for a zero only if it has lost no more than so many of the working digits.
_DIGITS_LOST = 6
# A quantity that is not essential is given up once this many more digits than were asked for have not sufficed.
_PATIENCE = 12
# So many digits beyond those asked for must be certain, for the last one to be rounded rightly.
_CERTAIN = 2
# f(1) is approached as 1/r, so that ln r a little above ln 10 for each digit is far enough.
_LOG_R_FOR_A_DIGIT = 2.4


def each(values: Sequence[arb], digits: int) -> Each:
    numbers = tuple(to_mpf(value, digits) for value in values)
    return numbers[0] if len(numbers) == 1 else numbers


def as_fields(numbers: Numbers, digits: int) -> dict[str, Each | None]:
    return {name: each(values, digits) if values else None for name, values in numbers.items()}


def give_up(numbers: Numbers, optional: Iterable[str], working: int, digits: int) -> list[str]:
    """Empty the `optional` quantities that more working digits are unlikely to confirm, and return their names."""
    if working <= digits + _PATIENCE:
        return []
    lost = [name for name in optional if any(correct_digits(value) < digits + _CERTAIN for value in numbers[name])]
    numbers.update({name: [] for name in lost})
    return lost


def _above_paramagnet(system: EquationSystem, arithmetic: Arithmetic, family: Family, point: Sequence[arb]) -> arb:
    """f(m) - f(0). For a mismatched student the state m = q = 0 has an A of its own, which is solved for."""
    energy = free_energy(system, arithmetic, family, as_batch(point))[0]
    if not system.spec.mismatched or system.spec.loss is not None:
        return energy
    paramagnet, axes = system.families.least_informed, list(point[family.size :])
    values = system.axis_values([floats(entry) for entry in axes])
    roots = multistart.rough_roots(system.pinned(dict(enumerate(map(float, values)))), paramagnet)
    if not roots:
        return energy
    guess = min(roots, key=lambda root: np.abs(root).sum())
    if family == paramagnet and np.allclose(floats(point[: family.size]), guess, atol=_SAME_ROOT):
        return arb(0)
    reference = Condition.solution(paramagnet).polished_at(system, list(guess), axes, arithmetic.digits)
    return energy - free_energy(system, arithmetic, paramagnet, as_batch(reference))[0]


def _temperature(system: EquationSystem, arithmetic: Arithmetic, axes: Sequence[arb]) -> arb:
    """A loss's free energy is given times T, which makes it an energy at T = 0."""
    if system.spec.loss is None or system.spec.minimizes:
        return arb(1)
    return {**system.constants(arithmetic), **varied_values(system, axes)}[TEMPERATURE.symbol]


def _reported_energy(system: EquationSystem, arithmetic: Arithmetic, family: Family, point: Sequence[arb]) -> list[arb]:
    if diverges(system, family):
        (slope,) = system.of_recovered(arithmetic, family, as_batch(point), "slope")
        return [arb("-inf")] if slope < 1 else [arb("inf")] if slope > 1 else _marginal_free_energy(system, arithmetic)
    energy = _above_paramagnet(system, arithmetic, family, point)
    return [energy * _temperature(system, arithmetic, point[family.size :])]


def _has_energy(system: EquationSystem, family: Family, point: Sequence[arb]) -> bool:
    """Noise with heavy tails can give a loss an infinite mean, and leave its slope a finite one."""
    return system.spec.loss is None or bool(np.isfinite(free_energy(system, DOUBLES, family, as_batch(floats(point)))))


def _marginal_free_energy(system: EquationSystem, arithmetic: Arithmetic) -> list[arb]:
    """With as many equations as unknowns f(1) is finite. It is found as a limit where the averages close."""
    if system.axes or not (system.spec.is_scalar and equations(system.spec).closes):
        return []
    far = arithmetic.array(_LOG_R_FOR_A_DIGIT * arithmetic.digits)
    return [free_energy(system, arithmetic, system.full, [far])[0] + arb(0, arb(10) ** -arithmetic.digits)]


def describe(
    system: EquationSystem, arithmetic: Arithmetic, family: Family, point: Sequence[arb], names: tuple[str, ...]
) -> Numbers:
    """Named outputs at a solution, with what vanishes in its family set to exactly 0."""
    has_energy = "free_energy" in names and _has_energy(system, family, point)
    # An average that diverges would spoil those that are computed with it.
    asked = tuple(name for name in dict.fromkeys((*names, "m", "mmse", "Q")) if has_energy or name != "free_energy")
    state = system.state(arithmetic, family, as_batch(point), *asked)
    numbers = {name: list(state[name][:, 0]) for name in asked}
    conjugates = {"m": system.signal_indices, **({"q": system.noise_indices} if system.spec.mismatched else {})}
    for index, species in enumerate(system.spec.kinds):
        if not system.spec.mismatched and numbers["mmse"][index] < numbers["m"][index]:
            # Of m and ⟨x²⟩ - m, the smaller is known to more places.
            numbers["m"][index] = numbers["Q"][index] - numbers["mmse"][index]
        for name in conjugates.keys() & numbers.keys():
            has_no_field = family.zeros[conjugates[name][index]]
            if has_no_field and (species.prior.measure.is_even or numbers[name][index].contains(0)):
                numbers[name][index] = arb(0)
    numbers["free_energy"] = _reported_energy(system, arithmetic, family, point) if has_energy else []
    return {name: numbers[name] for name in names}


def describe_fully(system: EquationSystem, arithmetic: Arithmetic, family: Family, point: Sequence[arb]) -> Numbers:
    """Every number of a Solution, under the name of its field."""
    mismatched, working = system.spec.mismatched, arithmetic.digits
    names = ("jacobian", "free_energy", "m", "mmse", "test_mse", "Q", *(("q", "replicon") if mismatched else ()))
    numbers = describe(system, arithmetic, family, point, names)
    for name in numbers.keys() & {"jacobian", "replicon"}:
        (value,) = leading_eigenvalue(square(np.array(numbers[name])))
        # An eigenvalue that vanishes by symmetry comes out as a ball around 0.
        numbers[name] = [arb(0) if not all(family.active) and _vanishes(value, working) else value]
    numbers["slope"] = numbers.pop("jacobian")
    if not mismatched:
        # These are Nishimori identities.
        numbers |= {"q": numbers["m"], "replicon": numbers["slope"]}
    if working >= zero_digits(system) and any(_vanishes(energy, working) for energy in numbers["free_energy"]):
        numbers["free_energy"] = [arb(0)]
    if system.spec.noiseless:
        errors = zip(numbers["test_mse"], system.unrecovered(family), strict=True)
        numbers["test_mse"] = [arb("inf") if is_open else error for error, is_open in errors]
    unknowns = system.unknowns(arithmetic, family, as_batch(point))
    numbers["r"] = [arb("inf") if index in family.exact else unknowns[index][0] for index in system.noise_indices]
    numbers["entropy"] = entropy(system, arithmetic, family, point)
    numbers["mutual_information"] = mutual_information(system, arithmetic, family, point)
    return numbers | label_errors(system, arithmetic, family, point)


def _vanishes(value: arb, working: int) -> bool:
    return bool(value.contains(0) and value.rad() < arb(10) ** (_DIGITS_LOST - working))
