"""All solutions of a model at fixed parameters, each described to the digits asked for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import arb

from numerics.equations.conditions import INDICATOR_NOISE, Condition, is_trusted
from numerics.equations.coordinates import Family, as_batch
from numerics.equations.equation_system import EquationSystem
from numerics.equations.free_energy import diverges, free_energy
from numerics.methods.arithmetic import DOUBLES, Arithmetic, balls, correct_digits, floats, to_mpf
from numerics.methods.linear import leading_eigenvalue, square
from numerics.methods.precision import precision_limit, to_digits
from numerics.progress import doing, track
from numerics.solutions import multistart
from numerics.solutions.observables import EXTRAS, entropy
from numerics.solutions.records import Each, Solution
from numerics.solutions.scan import Root
from numerics.solutions.searching import find_roots, zero_digits
from symbolic.errors import NoAnswerError
from symbolic.models.spec import TEMPERATURE
from symbolic.theory.equations import equations

# Named outputs at one solution: a ball for each species or interaction, or none where there is no value.
Numbers = dict[str, list[arb]]
# A polished paramagnet is the one that doubles found if their coordinates are this close.
_SAME_ROOT = 1e-6
# A ball around 0 is taken for a zero only if it has lost no more than so many of the working digits.
_DIGITS_LOST = 6
# With so many digits more than were asked for, an extra that still lacks the second number more is given up.
_PATIENCE, _CERTAIN = 12, 2


def each(values: Sequence[arb], digits: int) -> Each:
    numbers = tuple(to_mpf(value, digits) for value in values)
    return numbers[0] if len(numbers) == 1 else numbers


def _above_paramagnet(system: EquationSystem, arithmetic: Arithmetic, family: Family, point: Sequence[arb]) -> arb:
    """f(m) - f(0). For a mismatched student the state m = q = 0 has an A of its own, which is solved for."""
    own = free_energy(system, arithmetic, family, as_batch(point))[0]
    if not system.spec.mismatched or system.spec.loss is not None:
        return own
    paramagnet, axes = system.families()[0], list(point[family.size :])
    values = system.axis_values([floats(entry) for entry in axes])
    roots = multistart.rough_roots(system.pinned(dict(enumerate(map(float, values)))), paramagnet)
    if not roots:
        return own
    guess = min(roots, key=lambda root: np.abs(root).sum())
    if family == paramagnet and np.allclose(floats(point[: family.size]), guess, atol=_SAME_ROOT):
        return arb(0)
    reference = Condition.solution(paramagnet).polished_at(system, list(guess), axes, arithmetic.digits)
    return own - free_energy(system, arithmetic, paramagnet, as_batch(reference))[0]


def _temperature(system: EquationSystem, arithmetic: Arithmetic, axes: Sequence[arb]) -> arb:
    """A loss's free energy is given times T, which makes it an energy at T = 0."""
    if system.spec.loss is None or system.spec.minimizes:
        return arb(1)
    varied = {axis.symbol: own[0] for axis, own in zip(system.axes, system.axis_values(as_batch(axes)), strict=True)}
    return {**system.constants(arithmetic), **varied}[TEMPERATURE.symbol]


def describe(
    system: EquationSystem, arithmetic: Arithmetic, family: Family, point: Sequence[arb], names: tuple[str, ...]
) -> Numbers:
    """Named outputs at a solution, with what vanishes in its family set to exactly 0."""
    asked = tuple(dict.fromkeys((*names, "m", "mmse", "Q")))
    state = system.state(arithmetic, family, as_batch(point), *asked)
    numbers = {name: list(state[name][:, 0]) for name in asked}
    conjugates = {"m": system.signal_indices, **({"q": system.noise_indices} if system.spec.mismatched else {})}
    for index, species in enumerate(system.spec.kinds):
        if not system.spec.mismatched and numbers["mmse"][index] < numbers["m"][index]:
            # Of m and ⟨x²⟩ - m, the smaller is known to more places.
            numbers["m"][index] = numbers["Q"][index] - numbers["mmse"][index]
        for name in conjugates.keys() & numbers.keys():
            has_no_field = not (family.active[conjugates[name][index]] or family.perfect)
            if has_no_field and (species.prior.measure.is_even or numbers[name][index].contains(0)):
                numbers[name][index] = arb(0)
    if "free_energy" in names:
        energy = _above_paramagnet(system, arithmetic, family, point)
        numbers["free_energy"] = [energy * _temperature(system, arithmetic, point[family.size :])]
    return {name: numbers[name] for name in names}


def _numbers(system: EquationSystem, root: Root, working: int) -> Numbers:
    """All that a Solution reports, with each matrix replaced by its leading eigenvalue."""
    point, family, mismatched = root.locate(working), root.family, system.spec.mismatched
    # Noise with heavy tails can give a loss an infinite mean, and leave its slope a finite one.
    has_energy = system.spec.loss is None or np.isfinite(free_energy(system, DOUBLES, family, as_batch(root.rough))[0])
    names = ("jacobian", *["free_energy"] * bool(has_energy), "m", "mmse", "test_mse", "Q") + (
        "q",
        "replicon",
    ) * mismatched
    with balls(working) as arithmetic:
        numbers = {"free_energy": [], **describe(system, arithmetic, family, point, names)}
        for name in numbers.keys() & {"jacobian", "replicon"}:
            (value,) = leading_eigenvalue(square(np.array(numbers[name])))
            # An eigenvalue that vanishes by symmetry comes out as a ball around 0.
            numbers[name] = [arb(0) if family != system.full and _vanishes(value, working) else value]
        if working >= zero_digits(system) and has_energy and _vanishes(numbers["free_energy"][0], working):
            numbers["free_energy"] = [arb(0)]
        unknowns = system.unknowns(arithmetic, family, as_batch(point))
        numbers["r"] = [arb("inf") if family.perfect else unknowns[index][0] for index in system.noise_indices]
        numbers["entropy"] = entropy(system, arithmetic, family, point)
        numbers |= {name: own(system, arithmetic, family, point) for name, own in EXTRAS.items()}
        if system.spec.noiseless and not family.perfect:
            numbers["test_mse"] = [arb("inf")] * len(numbers["test_mse"])
        if diverges(system, family) and (numbers["jacobian"][0] - 1).contains(0):
            numbers["free_energy"] = _marginal_free_energy(system, arithmetic)
    return numbers


def _vanishes(value: arb, working: int) -> bool:
    return bool(value.contains(0) and value.rad() < arb(10) ** (_DIGITS_LOST - working))


def _marginal_free_energy(system: EquationSystem, arithmetic: Arithmetic) -> list[arb]:
    """With as many equations as unknowns f(1) is finite. It is found as a limit where the averages close."""
    if not (system.spec.is_scalar and equations(system.spec).closes):
        return []
    # It is approached as 1/r, so ln r a little above ln 10 times the digits is far enough.
    far = arithmetic.array(2.4 * arithmetic.digits)
    return [free_energy(system, arithmetic, system.full, [far])[0] + arb(0, arb(10) ** -arithmetic.digits)]


def _lowest(roots: list[Root], described: list[Numbers]) -> list[int]:
    """The stable solutions that could have the lowest free energy."""
    stable = [i for i, root in enumerate(roots) if root.stable]
    unknown = [i for i in stable if not described[i]["free_energy"]]
    energies = {i: described[i]["free_energy"][0] for i in stable if i not in unknown}
    return [i for i in energies if not any(other < energies[i] for other in energies.values())] + unknown


class Solved(NamedTuple):
    # By rising m.
    solutions: list[Solution]
    # On anything that was not clear-cut.
    notes: list[str]
    # Why these cannot be all the solutions, if so.
    fault: str | None


@np.errstate(all="ignore")
def solve(system: EquationSystem, digits: int) -> Solved:
    with doing("Looking for solutions"):
        roots, fault = find_roots(system)
    if not roots:
        raise NoAnswerError(
            f"{fault}, from many starts or by continuation from a student who knows the model. Solutions with m < 0 "
            "are not sought, and extreme parameters can be beyond the reach of doubles"
        )
    limit = precision_limit(digits, system.input_digits)

    unresolved: dict[str, bool] = {}

    def described(root: Root, wanted: int) -> Numbers:
        def attempt(working: int) -> tuple[Numbers, list[arb]]:
            numbers = _numbers(system, root, working)
            for name in EXTRAS if working > wanted + _PATIENCE else ():
                if any(correct_digits(own) < wanted + _CERTAIN for own in numbers[name]):
                    numbers[name], unresolved[name] = [], True
            return numbers, [value for values in numbers.values() for value in values]

        return to_digits(attempt, wanted, limit + wanted - digits, "a solution did not converge")

    found = [described(root, digits) for root in track(roots, "Refining solutions")]
    notes = [root.note for root in roots if root.note]
    notes += [f"where {name} is left out, it is too close to 0 or could not be confirmed" for name in unresolved]
    energies = (
        own["free_energy"]
        for root, own in zip(roots, found, strict=True)
        if root.family.perfect or root.family == system.full
    )
    if any(energy.is_zero() for own in energies for energy in own):
        notes.append(f"a free energy vanishes to {zero_digits(system)} digits, and is given as 0")
    lowest = _lowest(roots, found)
    if len(lowest) > 1 and all(found[i]["free_energy"] for i in lowest):
        for index in lowest:
            found[index] = described(roots[index], digits + zero_digits(system))
        lowest = _lowest(roots, found)
    if len(lowest) > 1:
        notes.append("several solutions have free energies that cannot be told apart; each is marked dominant")
    if system.is_singular and len(system.spec.species) > 1 and len(system.spec.interactions) > 1:
        notes.append("the state m = 1 is not examined in a model with several species and several interactions")
    if system.is_singular and system.classes:
        notes.append(
            "states in which some class is recovered exactly are not examined"
            + ", but for m = 1" * bool(system.perfect)
        )
    if system.is_singular and system.spec.mismatched and system.perfect is None:
        notes.append("the state m = 1 is not examined for a mismatched student")
    order = sorted(range(len(roots)), key=lambda i: _rank(found[i]))
    solutions = [
        _solution(found[i], roots[i].stable, i in lowest, system.spec.mismatched and not system.spec.is_convex, digits)
        for i in order
    ]
    return Solved(solutions, notes, fault)


def _rank(numbers: Numbers) -> tuple[float, list[arb]]:
    return float(sum(numbers["m"])), [value.mid() for value in numbers["r"]]


def _solution(numbers: Numbers, stable: bool, dominant: bool, may_break: bool, digits: int) -> Solution:
    values = {name: each(entries, digits) if entries else None for name, entries in numbers.items()}
    values["slope"] = values.pop("jacobian")
    values = {"q": values["m"], "replicon": values["slope"], **values}
    trusted = not may_break or (numbers["replicon"][0] < 1 and not any(own < 0 for own in numbers["entropy"]))
    return Solution(stable=stable, dominant=dominant, trusted=trusted, digits=digits, **values)


class RoughState(NamedTuple):
    """A solution in doubles, with its overlaps averaged over the species."""

    family: Family
    point: tuple[float, ...]
    trusted: bool
    m: float
    q: float
    free_energy: float
    # Whether some field carries a signal, and whether there is any at all.
    has_signal: bool
    has_field: bool


def rough_stable_states(system: EquationSystem, only_if_all: bool = False) -> list[RoughState]:
    """By rising m."""
    (roots, fault), states = find_roots(system), []
    if fault and only_if_all:
        raise NoAnswerError(fault)
    for root in roots:
        if root.stable:
            point = as_batch(root.rough)
            state = system.state(DOUBLES, root.family, point, "m", "q")
            trusted = bool(is_trusted(system, root.family, point, INDICATOR_NOISE)[0])
            energy = float(free_energy(system, DOUBLES, root.family, point)[0])
            fields = (
                root.family.perfect or any(root.family.active[i] for i in own)
                for own in (system.signal_indices, system.noise_indices)
            )
            overlaps = float(state["m"].mean()), float(state["q"].mean())
            states.append(RoughState(root.family, root.rough, trusted, *overlaps, energy, *fields))
    # Overlaps that are 0 but for rounding must tie, so that q decides.
    return sorted(states, key=lambda state: (state.m * state.has_signal, state.q))
