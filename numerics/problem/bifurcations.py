"""The kinds of transition that any fixed-point problem can have."""

from dataclasses import replace

from numerics.methods.arithmetic import Arithmetic, Array
from numerics.methods.linear import block, determinant, leading_eigenvalue, square
from numerics.problem.coordinates import Coordinates, Family
from numerics.problem.fixed_point_problem import Problem
from numerics.problem.residuals import log_derivatives, residual_jacobian
from numerics.problem.stability import absent_signals
from numerics.problem.transition_kind import TransitionKind


def fold(problem: Problem, arithmetic: Arithmetic, family: Family, point: Coordinates) -> Array:
    """det(J - 1), which vanishes where two solutions merge."""
    state = problem.state(arithmetic, family, point, "image", "jacobian")
    return determinant(residual_jacobian(problem, arithmetic, family, point, state))


def signal_growth(problem: Problem, arithmetic: Arithmetic, family: Family, point: Coordinates) -> Array:
    """It vanishes where a signal that the family lacks starts to grow, which at m = 0 is the Kesten-Stigum bound."""
    jacobian = square(problem.state(arithmetic, family, point, "image", "jacobian")["jacobian"])
    return leading_eigenvalue(block(jacobian, absent_signals(problem, family))) - 1


def error_growth(problem: Problem, arithmetic: Arithmetic, family: Family, point: Coordinates) -> Array:
    """It vanishes where exact recovery changes stability."""
    return problem.recovery_slope(arithmetic, family, point) - 1


def curvature(problem: Problem, arithmetic: Arithmetic, family: Family, point: Coordinates) -> Array:
    """With one unknown: the second derivative that vanishes at a cusp or, at m = 0, at a tricritical point."""
    if family.size:
        return log_derivatives(problem, arithmetic, point, 2)[2]
    return problem.state(arithmetic, family, point, "second_derivative")["second_derivative"][0]


def cubic_term(problem: Problem, arithmetic: Arithmetic, family: Family, point: Coordinates) -> Array:
    """It takes the place of the curvature at m = 0, where a symmetry makes R odd."""
    return problem.state(arithmetic, family, point, "third_derivative")["third_derivative"][0]


INSTABILITY = TransitionKind("instability", (signal_growth,), "m = 0 loses stability", "c")
SPINODAL = TransitionKind("spinodal", (fold,), "a spinodal", "d", colour="vermilion", line_style="--", marker="D")
FIRST_ORDER = TransitionKind("first_order", (), "the first-order transition", "it", colour="blue", marker="s")
RECOVERY = TransitionKind(
    "recovery", (error_growth,), "m = 1 changes stability", "r", colour="green", line_style="-.", marker="^"
)
# These need two parameters.
CUSP = TransitionKind("cusp", (fold, curvature), marker="D")
TRICRITICAL = TransitionKind("tricritical", (signal_growth, curvature))
SYMMETRIC_TRICRITICAL = replace(TRICRITICAL, indicators=(signal_growth, cubic_term))
CRITICAL_END_POINT = TransitionKind("critical_end_point", (signal_growth,), marker="s")

BIFURCATIONS = (INSTABILITY, SPINODAL, FIRST_ORDER, RECOVERY, CUSP, TRICRITICAL, CRITICAL_END_POINT)


def kinds_along(problem: Problem, family: Family) -> list[TransitionKind]:
    """The kinds of transition that a single curve of this family can have."""
    if family.perfect:
        return [RECOVERY]
    is_possible = {
        SPINODAL: family.size > 0,
        INSTABILITY: len(absent_signals(problem, family)) > 0,
        RECOVERY: bool(family.exact),
    }
    bifurcations = [] if problem.has_unique_solution else [kind for kind in is_possible if is_possible[kind]]
    return bifurcations + problem.transition_kinds(family)
