"""The quantities that can be drawn along a branch. This module imports nothing heavy."""

from typing import Literal

Quantity = Literal[
    "m",
    "mmse",
    "mse",
    "free_energy",
    "test_mse",
    "error_rate",
    "generalization_error",
    "mutual_information",
    "entropy",
    "q",
    "Q",
    "r",
    "replicon",
    "slope",
]
