"""The equations of a model under the ansatz that it names. They are derived once and kept."""

from symbolic.ansatz.bayes_equations import BayesOptimalEquations
from symbolic.ansatz.equations import Equations
from symbolic.ansatz.ground_state_equations import ZeroTemperatureEquations
from symbolic.ansatz.symmetric_equations import ReplicaSymmetricEquations
from symbolic.models.spec import Ansatz, Spec
from symbolic.sharing import recent_models

EQUATIONS: dict[Ansatz, type[Equations]] = {
    Ansatz.BAYES_OPTIMAL: BayesOptimalEquations,
    Ansatz.REPLICA_SYMMETRIC: ReplicaSymmetricEquations,
    Ansatz.FINITE_TEMPERATURE: ReplicaSymmetricEquations,
    Ansatz.ZERO_TEMPERATURE: ZeroTemperatureEquations,
}


def equations_class(spec: Spec) -> type[Equations]:
    return EQUATIONS[spec.ansatz]


@recent_models
def _equations(structure: Spec, zeros: tuple[bool, ...]) -> Equations:
    return equations_class(structure)(structure, zeros)


def equations(spec: Spec, zeros: tuple[bool, ...] | None = None) -> Equations:
    """They know nothing of classes, whose equations come from `one_observation`."""
    count = len(spec.species) * len(equations_class(spec).conjugate_names)
    return _equations(spec.structure, zeros or (False,) * count)
