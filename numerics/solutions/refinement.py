"""All solutions of a model at fixed parameters, each described to the digits asked for."""

from typing import Any, NamedTuple

import numpy as np
from flint import arb

from numerics.equations.conditions import INDICATOR_NOISE, is_trusted
from numerics.equations.coordinates import Family, as_batch
from numerics.equations.equation_system import EquationSystem
from numerics.equations.free_energy import Energy, free_energy, rough_energy
from numerics.methods.arithmetic import DOUBLES, balls
from numerics.methods.precision import precision_limit, to_digits
from numerics.progress import doing, track
from numerics.solutions.caveats import unlisted_states
from numerics.solutions.description import Numbers, as_fields, describe_fully, give_up
from numerics.solutions.records import Solution
from numerics.solutions.scan import Root
from numerics.solutions.searching import find_roots, zero_digits
from symbolic.errors import NoAnswerError

# These are given up where they cannot be confirmed. Any other number would fail the whole solution.
_OPTIONAL = ("mutual_information", "error_rate", "generalization_error")


def _least(values: dict[int, arb]) -> list[int]:
    return [index for index, value in values.items() if not any(other < value for other in values.values())]


def _lowest(system: EquationSystem, roots: list[Root], described: list[Numbers], digits: int) -> list[int]:
    """The stable solutions that could have the lowest free energy."""
    stable = [i for i, root in enumerate(roots) if root.stable]
    unknown = [i for i in stable if not described[i]["free_energy"]]
    lowest = _least({i: described[i]["free_energy"][0] for i in stable if i not in unknown})
    if len(lowest) > 1 and not described[lowest[0]]["free_energy"][0].is_finite():
        # All are -∞. The one that diverges fastest wins, and then the one with the least finite part.
        points = {i: (roots[i].family, as_batch(roots[i].locate(digits))) for i in lowest}
        with balls(digits) as arithmetic:
            lowest = _least({i: -system.of_recovered(arithmetic, *points[i], "surplus")[0] for i in lowest})
            lowest = _least({i: free_energy(system, arithmetic, *points[i])[0] for i in lowest})
    return lowest + unknown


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
            f"{fault}, from many starts or by continuation from a student who knows the model. Extreme parameters can "
            "be beyond the range of double precision"
        )
    limit = precision_limit(digits, system.input_digits)
    unresolved: dict[str, None] = {}

    def described(root: Root, wanted: int) -> Numbers:
        def attempt(working: int) -> tuple[Numbers, list[arb]]:
            point = root.locate(working)
            with balls(working) as arithmetic:
                numbers = describe_fully(system, arithmetic, root.family, point)
            unresolved.update(dict.fromkeys(give_up(numbers, _OPTIONAL, working, wanted)))
            return numbers, [value for values in numbers.values() for value in values]

        return to_digits(attempt, wanted, limit + wanted - digits, "a solution did not converge")

    found = [described(root, digits) for root in track(roots, "Refining solutions")]
    notes = [root.note for root in roots if root.note]
    notes += [f"where {name} is left out, it is too close to 0 or could not be confirmed" for name in unresolved]
    energies = (own["free_energy"] for root, own in zip(roots, found, strict=True) if not any(root.family.zeros))
    if any(energy.is_zero() for own in energies for energy in own):
        notes.append(f"a free energy vanishes to {zero_digits(system)} digits, and is given as 0")
    lowest = _lowest(system, roots, found, digits)
    if len(lowest) > 1 and all(found[i]["free_energy"] for i in lowest):
        for index in lowest:
            found[index] = described(roots[index], digits + zero_digits(system))
        lowest = _lowest(system, roots, found, digits + zero_digits(system))
    if len(lowest) > 1:
        notes.append("several solutions have free energies that cannot be told apart; each is marked dominant")
    notes += unlisted_states(system)
    order = sorted(range(len(roots)), key=lambda i: _rank(found[i]))
    solutions = [
        _solution(found[i], roots[i].stable, i in lowest, system.spec.mismatched and not system.spec.is_convex, digits)
        for i in order
    ]
    return Solved(solutions, notes, fault)


def _rank(numbers: Numbers) -> tuple[float, list[arb]]:
    return float(sum(numbers["m"])), [value.mid() for value in numbers["r"]]


def _solution(numbers: Numbers, stable: bool, dominant: bool, may_break: bool, digits: int) -> Solution:
    values: dict[str, Any] = as_fields(numbers, digits)
    trusted = not may_break or (numbers["replicon"][0] < 1 and not any(own < 0 for own in numbers["entropy"]))
    return Solution(stable=stable, dominant=dominant, trusted=trusted, digits=digits, **values)


class RoughState(NamedTuple):
    """A solution in doubles, with its overlaps averaged over the species."""

    family: Family
    point: tuple[float, ...]
    trusted: bool
    m: float
    q: float
    free_energy: Energy
    # Whether some field carries a signal, and whether there is any at all.
    has_signal: bool
    has_field: bool


def rough_stable_states(system: EquationSystem, only_if_all: bool = False) -> list[RoughState]:
    """By rising |m|."""
    (roots, fault), states = find_roots(system), []
    if fault and only_if_all:
        raise NoAnswerError(fault)
    for root in roots:
        if root.stable:
            point = as_batch(root.rough)
            state = system.state(DOUBLES, root.family, point, "m", "q")
            trusted = bool(is_trusted(system, root.family, point, INDICATOR_NOISE)[0])
            energy = rough_energy(system, root.family, point)
            zeros = np.array(root.family.zeros)
            fields = (not zeros[indices].all() for indices in (system.signal_indices, system.noise_indices))
            overlaps = float(state["m"].mean()), float(state["q"].mean())
            states.append(RoughState(root.family, root.rough, trusted, *overlaps, energy, *fields))
    # Overlaps that are 0 but for rounding must tie, so that q decides.
    return sorted(states, key=lambda state: (abs(state.m) * state.has_signal, state.q))
