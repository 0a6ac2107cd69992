"""The choices that fix one run."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec

from amp.algorithms import kernels
from amp.algorithms.kernels import Kernels
from amp.instances.finite_system import FiniteSystem
from amp.option_names import Algorithm, Backend, Start
from amp.sampling.posterior import Posterior
from amp.sampling.updates import GroupSweeps, Sweeps
from numerics.methods.arithmetic import Array
from symbolic.errors import InputError, excerpt

NOT_INSTALLED = "Numba is not installed"


@dataclass(frozen=True)
class Options:
    algorithm: Algorithm
    init: Start
    # The starting overlap, as a fraction of the prior's second moment.
    m0: float
    damping: float
    steps: int
    tolerance: float
    seed: int
    backend: Backend
    printed_a: bool
    sign_repair: bool
    # A run may lower its damping and raise its steps to these limits. Where the user chose a value, it is the limit.
    least_damping: float
    most_steps: int


def follows_state_evolution(algorithm: str, init: str, damping: float) -> bool:
    """Whether state evolution predicts every step of such a run. Otherwise it predicts only where the run ends."""
    return algorithm != "mc" and damping == 1 and init != "random"


@cache
def numba_fault() -> str | None:
    """Why Numba cannot be used, if it cannot. An installed one may still refuse this NumPy, or lack a library."""
    if find_spec("numba") is None:
        return NOT_INSTALLED
    try:
        kernels_of("numba")
    except Exception as error:
        return f"Numba cannot be imported ({type(error).__name__}: {excerpt(str(error))})"
    return None


def kernels_of(backend: Backend) -> Kernels:
    if backend == "numpy":
        return kernels
    from amp.compiled import numba_kernels

    return numba_kernels


def sweeps_of(backend: Backend) -> Callable[[Posterior], GroupSweeps]:
    if backend == "numpy":
        return Sweeps
    from amp.compiled import numba_updates

    return numba_updates.Sweeps


def teacher_for(instance: FiniteSystem, options: Options) -> Array:
    if instance.teacher is None:
        raise InputError(
            f"an {options.init} start is built from the teacher, and this instance has none; use init random"
        )
    return instance.teacher
