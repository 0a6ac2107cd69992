"""The choices that fix one run."""

from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec

from amp.algorithms import kernels
from amp.algorithms.kernels import Kernels
from amp.option_names import Algorithm, Backend, Start
from symbolic.errors import excerpt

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
    # How far a run may change these by itself. Where the user chose one, it may not.
    least_damping: float
    most_steps: int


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
