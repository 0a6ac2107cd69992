"""Parameters for which the one equation of state can be solved, as a function of r."""

from sympy import Symbol

from numerics.equations.equation_system import EquationSystem
from numerics.equations.evaluator import Evaluator
from symbolic.ansatz.equations import Equations
from symbolic.ansatz.selection import equations
from symbolic.sharing import recent_models
from symbolic.theory.explicit_curve import parameter_along_r


@recent_models
def explicit_parameter(own: Equations, parameter: Symbol) -> Evaluator | None:
    formula = parameter_along_r(own, parameter)
    return None if formula is None else Evaluator(own, {"solved": [formula]})


def is_explicit(system: EquationSystem, index: int = 0) -> bool:
    return system.spec.is_scalar and explicit_parameter(equations(system.spec), system.axes[index].symbol) is not None
