"""The choices that fix one run."""

from dataclasses import dataclass
from importlib.util import find_spec

from amp.algorithms import kernels
from amp.algorithms.kernels import Kernels
from amp.option_names import Algorithm, Backend, Start
from symbolic.errors import InputError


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


def default_backend() -> Backend:
    return "numba" if find_spec("numba") else "numpy"


def kernels_of(backend: Backend) -> Kernels:
    if backend == "numpy":
        return kernels
    if default_backend() != "numba":
        raise InputError("the numba backend needs the extra 'fast': install it, or use the numpy backend")
    from amp.algorithms import numba_kernels

    return numba_kernels
