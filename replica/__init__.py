"""Replica theory of sparse-sampled tensor factorization in the dense limit: derive, solve, simulate, check.

Everything public is listed here. Each name is imported when first used, so that importing is quick.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_EXPORTS = {
    "replica.model": ("Model",),
    "symbolic.models.priors": ("Prior",),
    "symbolic.models.channels": ("Channel",),
    "symbolic.errors": ("ReplicaError", "InputError", "NoAnswerError"),
    "symbolic.algebra.functions": ("H",),
    "symbolic.algebra.gaussian": ("GaussianAverage",),
    "symbolic.printing.latex": ("as_latex",),
    "symbolic.printing.text": ("as_text",),
    "numerics.solutions.records": ("Solution", "Transition", "Branch", "BranchPoint", "Line", "SpecialPoint", "Region"),
    "amp.instances": ("Instance",),
    "amp.runs": ("Run",),
    "replica.results": ("Solutions", "Transitions", "Branches", "Landscape", "PhaseDiagram"),
    "replica.derivation": ("Derivation",),
    "numerics.claims.thresholds": ("Threshold",),
    "replica.closed_forms": ("Thresholds", "Verdicts"),
    "replica.simulation": ("Evolution", "Simulation", "Sweep"),
    "numerics.claims.verdicts": ("Verdict",),
    "replica.claims.files": ("check_file",),
    "replica.loading": ("load_result",),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'replica' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
