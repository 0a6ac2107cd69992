"""All solutions of a model at fixed parameters, each described to the digits asked for."""

from typing import Any, NamedTuple

import numpy as np
from flint import arb

from numerics.methods.arithmetic import DOUBLES, balls
from numerics.methods.precision import precision_limit, to_digits
from numerics.problem.coordinates import Family, as_batch
from numerics.problem.fixed_point_problem import Numbers, Problem, Role
from numerics.problem.stability import Energy, rough_energy
from numerics.problem.transition_kind import INDICATOR_NOISE
from numerics.progress import doing, track
from numerics.solutions.description import as_fields, give_up
from numerics.solutions.records import Solution
from numerics.solutions.scan import Root
from numerics.solutions.searching import find_roots
from symbolic.errors import InputError, NoAnswerError

# These are given up where they cannot be confirmed. Any other number would fail the whole solution.
_OPTIONAL = ("mutual_information", "error_rate", "generalization_error")


def _least(values: dict[int, arb]) -> list[int]:
    return [index for index, value in values.items() if not any(other < value for other in values.values())]


def _lowest(problem: Problem, roots: list[Root], described: list[Numbers], digits: int) -> list[int]:
    """The stable solutions that could have the lowest free energy."""
    stable = [i for i, root in enumerate(roots) if root.stable]
    unknown = [i for i in stable if not described[i]["free_energy"]]
    lowest = _least({i: described[i]["free_energy"][0] for i in stable if i not in unknown})
    if len(lowest) > 1 and not described[lowest[0]]["free_energy"][0].is_finite():
        # All are -∞. The one that diverges fastest wins, and then the one with the least finite part.
        points = {i: (roots[i].family, as_batch(roots[i].locate(digits))) for i in lowest}
        with balls(digits) as arithmetic:
            lowest = _least({i: problem.divergence(arithmetic, *points[i])[0] for i in lowest})
            lowest = _least({i: problem.free_energy(arithmetic, *points[i])[0] for i in lowest})
    return lowest + unknown


class Solved(NamedTuple):
    # They are sorted by rising m.
    solutions: list[Solution]
    # These tell of marginal solutions, ties and numbers that are left out.
    notes: list[str]
    # If solutions must be missing, this says why.
    fault: str | None


@np.errstate(all="ignore")
def solve(problem: Problem, digits: int) -> Solved:
    if problem.axes:
        raise InputError(f"{problem.axes[0].name} has no value; give one, or vary it")
    with doing("Looking for solutions"):
        roots, fault = find_roots(problem)
    if not roots:
        raise NoAnswerError(
            f"{fault}. Neither the many starts nor a homotopy reached a solution; extreme parameters can be beyond the "
            "range of double precision"
        )
    limit = precision_limit(digits, problem.input_digits)
    unresolved: dict[str, None] = {}

    def described(root: Root, wanted: int) -> Numbers:
        def attempt(working: int) -> tuple[Numbers, list[arb]]:
            point = root.locate(working)
            with balls(working) as arithmetic:
                numbers = problem.describe_fully(arithmetic, root.family, point)
            unresolved.update(dict.fromkeys(give_up(numbers, _OPTIONAL, working, wanted)))
            return numbers, [value for values in numbers.values() for value in values]

        return to_digits(attempt, wanted, limit + wanted - digits, "a solution did not converge")

    descriptions = [described(root, digits) for root in track(roots, "Refining solutions")]
    notes = [root.note for root in roots if root.note]
    notes += [f"where {name} is left out, it is too close to 0 or could not be confirmed" for name in unresolved]
    interior = (numbers for root, numbers in zip(roots, descriptions, strict=True) if not any(root.family.zeros))
    if any(energy.is_zero() for numbers in interior for energy in numbers["free_energy"]):
        notes.append(f"a free energy vanishes to {problem.zero_digits} digits, and is given as 0")
    lowest = _lowest(problem, roots, descriptions, digits)
    if len(lowest) > 1 and all(descriptions[i]["free_energy"] for i in lowest):
        for index in lowest:
            descriptions[index] = described(roots[index], digits + problem.zero_digits)
        lowest = _lowest(problem, roots, descriptions, digits + problem.zero_digits)
    if len(lowest) > 1:
        notes.append("several solutions have free energies that cannot be told apart; each is marked dominant")
    notes += problem.unlisted_states()
    order = sorted(range(len(roots)), key=lambda i: _rank(descriptions[i]))
    solutions = [_solution(problem, descriptions[i], roots[i].stable, i in lowest, digits) for i in order]
    return Solved(solutions, notes, fault)


def _rank(numbers: Numbers) -> tuple[float, list[arb]]:
    return float(sum(numbers["m"])), [value.mid() for value in numbers["r"]]


def _solution(problem: Problem, numbers: Numbers, stable: bool, dominant: bool, digits: int) -> Solution:
    values: dict[str, Any] = as_fields(numbers, ("mmse", "test_mse", "free_energy", "q", "Q", "replicon"), digits)
    return Solution(stable=stable, dominant=dominant, trusted=problem.trusts(numbers), digits=digits, **values)


class RoughState(NamedTuple):
    """A solution in double precision, with its overlaps averaged over the species."""

    family: Family
    point: tuple[float, ...]
    trusted: bool
    m: float
    # This is defined by Problem.order_parameter.
    order_parameter: float
    free_energy: Energy
    # This is whether some field is correlated with the teacher.
    has_signal: bool
    # This is whether there is any field, be it only a random one.
    has_field: bool


def rough_stable_states(problem: Problem, only_if_all: bool = False) -> list[RoughState]:
    """The stable solutions by rising |m|. With `only_if_all`, an incomplete search raises NoAnswerError."""
    (roots, fault), states = find_roots(problem), []
    if fault and only_if_all:
        raise NoAnswerError(fault)
    for root in roots:
        if root.stable:
            point = as_batch(root.rough)
            overlap = float(problem.state(DOUBLES, root.family, point, "m")["m"].mean())
            size = float(problem.order_parameter(root.family, point)[0])
            trusted = bool(problem.is_trusted(root.family, point, INDICATOR_NOISE)[0])
            energy, zeros = rough_energy(problem, root.family, point), np.array(root.family.zeros)
            has_signal = not zeros[problem.signal_indices].all()
            has_field = has_signal or not zeros[problem.indices_of(Role.NOISE)].all()
            states.append(RoughState(root.family, root.rough, trusted, overlap, size, energy, has_signal, has_field))
    # Overlaps that are 0 but for rounding must tie, so that the field decides.
    return sorted(
        states, key=lambda state: (abs(state.m) if state.has_signal else 0, state.has_field, state.order_parameter)
    )
