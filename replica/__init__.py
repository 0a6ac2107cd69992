"""Replica theory of sparse-sampled tensor factorization in the dense limit: derive, solve, simulate, check.

Everything public is listed in __init__.pyi, where editors and type checkers read it. Each name is imported from
there when first used, so that importing is quick.
"""

import ast as _ast
from importlib import import_module as _import_module

__version__ = "0.1.0"

_STUB = _ast.parse(__spec__.loader.get_data(f"{__path__[0]}/__init__.pyi"))
_HOMES = {name.name: line.module for line in _STUB.body if isinstance(line, _ast.ImportFrom) for name in line.names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'replica' has no attribute '{name}'")
    return getattr(_import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
