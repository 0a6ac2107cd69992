"""The names of what can be chosen about a run. This module imports nothing heavy."""

from typing import Literal

Algorithm = Literal["gamp", "rbp", "mc"]
Start = Literal["informative", "uninformative", "random"]
Backend = Literal["numpy", "numba"]
Spreading = Literal["random", "none"]
