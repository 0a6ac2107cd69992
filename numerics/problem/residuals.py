"""The equations in coordinates: ln R(r) - ln r for a positive unknown, and the same in asinh for a signed one."""

from collections.abc import Sequence

import numpy as np

from numerics.methods.arithmetic import Arithmetic, Array
from numerics.methods.linear import block, square
from numerics.problem.coordinates import Coordinates, Family, stretch, to_coordinate
from numerics.problem.fixed_point_problem import DERIVATIVES, Problem, State


def residual(problem: Problem, family: Family, point: Coordinates, image: Array) -> list[Array]:
    """For each active unknown, the coordinate of its image less its own."""
    units = problem.units(family, point)
    return [
        to_coordinate(image[index] * units[index], problem.signed[index]) - coordinate
        for index, coordinate in zip(family.indices, point, strict=False)
    ]


@np.errstate(all="ignore")
def residual_jacobian(
    problem: Problem, arithmetic: Arithmetic, family: Family, point: Coordinates, state: State
) -> Array:
    """[equation, coordinate, point], from a state with the image and the Jacobian."""
    unknowns, units = problem.unknown_values(arithmetic, family, point), problem.units(family, point)
    active = family.indices

    def stretched(values: Sequence[Array] | Array) -> Array:
        return np.array([stretch(values[k] * units[k], problem.signed[k]) / units[k] for k in active])

    scaled = block(square(state["jacobian"]), active) * stretched(unknowns) / stretched(state["image"])[:, None]
    return scaled - np.eye(len(active))[..., None]


@np.errstate(all="ignore")
def log_derivatives(problem: Problem, arithmetic: Arithmetic, point: Coordinates, highest: int) -> list[Array]:
    """With one unknown: ln(R/r), and its derivatives in ln r up to the `highest`."""
    names = DERIVATIVES[: highest + 1]
    state, strength = problem.state(arithmetic, problem.full, point, *names), np.exp(point[0])
    image = state["image"][0]
    # rᵏR⁽ᵏ⁾/R for k = 1, 2, 3, with 0 for those that are not needed.
    a, b, c = ([state[name][0] * strength**k / image for k, name in enumerate(names) if k] + [0] * 3)[:3]
    derivatives = [np.log(image) - point[0], a - 1, a + b - a * a, a + 3 * b + c - 3 * a * (a + b) + 2 * a * a * a]
    return derivatives[: highest + 1]
