"""Writing the module: the quadrature, one function for each formula, and a `solve` that ties them together."""

import inspect
import keyword
import re
import textwrap
from collections.abc import Iterable, Mapping
from types import ModuleType

from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef
from sympy.printing.numpy import SciPyPrinter

from replica.export import standalone_solver
from symbolic.algebra import in_doubles
from symbolic.errors import InputError

_WIDTH = 116
# The variables come first in a signature, in this order, and then the parameters.
_VARIABLES = ("x", "y", "z", "u", "B", "n", "m", "q", "Q", "v", "s", "h", "r", "A", "omega", "V")
_IMPORTS = """import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy
import scipy.constants
import scipy.optimize
import scipy.special"""
_SOLVE = """def solve({signature}):
    \"\"\"The solutions with m > 0 and finite conjugates that were found, by rising overlap, as dictionaries.

    One equation is searched between the conjugates SCANNED, so two roots closer than that grid are missed.
    Several are solved from STARTS. Neither m = 0 nor perfect recovery is listed.
    \"\"\"
    parameters = {parameters}
    found = fixed_points({overlaps}, {conjugates}, parameters)
    return [{{**own, **evaluated({more}, {{**parameters, **own}})}} for own in found]"""


class _Printer(SciPyPrinter):
    def _module_format(self, fqn: str, register: bool = True) -> str:
        """The quadrature is in the module itself."""
        return super()._module_format(fqn, register).removeprefix(f"{in_doubles.__name__}.")


def _source(module: ModuleType) -> str:
    """What follows its imports."""
    return re.split(r"^import scipy\.\w+\n", inspect.getsource(module), flags=re.MULTILINE)[-1].strip()


def _argument(symbol: Symbol) -> str:
    """A name that is a Python identifier, and hides nothing that the module uses."""
    name = re.sub(r"[^A-Za-z0-9_]", "_", "lam" if symbol.name == "lambda" else symbol.name)
    is_taken = keyword.iskeyword(name) or hasattr(in_doubles, name) or hasattr(standalone_solver, name)
    return name + "_" * (is_taken or name in ("abs", "functools", "parameters", "found", "own", "solve"))


def _in_order(symbols: Iterable[Symbol]) -> list[Symbol]:
    def place(symbol: Symbol) -> tuple[int, str]:
        stem = re.sub(r"_\d+$", "", symbol.name)
        return _VARIABLES.index(stem) if stem in _VARIABLES else len(_VARIABLES), symbol.name

    return sorted(symbols, key=place)


def _function(name: str, expression: Expr) -> str:
    symbols = _in_order(expression.free_symbols)
    renamed = {own: Symbol(_argument(own), **own.assumptions0) for own in symbols if _argument(own) != own.name}
    code = _Printer({"fully_qualified_modules": True}).doprint(expression.xreplace(renamed))
    head = f"def {name}({', '.join(map(_argument, symbols))}):\n    return "
    if len(code) < _WIDTH - len("    return "):
        return head + code
    lines = textwrap.wrap(code, _WIDTH - 8, break_long_words=False, break_on_hyphens=False)
    return head + "\n        ".join(["(", *lines]) + "\n    )"


def _table(formulas: Iterable[str], pattern: str) -> str:
    """The functions whose names match, each under its name less the prefix rs_. A parameter may hide one."""
    names = [name for name in formulas if re.fullmatch(rf"({pattern})(_\d+)?", name)]
    return "{" + ", ".join(f"{name.removeprefix('rs_')!r}: FORMULAS[{name!r}]" for name in names) + "}"


def _solve(formulas: Mapping[str, Expr], values: Mapping[str, Expr]) -> str:
    patterns = (
        ("m", "r", "free_entropy|slope")
        if "free_entropy" in formulas
        else ("rs_[mqQv]", "rs_[hrA]", "rs_free_entropy|replicon")
    )
    used = {
        own
        for name, formula in formulas.items()
        if re.fullmatch(rf"({'|'.join(patterns)})(_\d+)?", name)
        for own in formula.free_symbols
    }
    parameters = [own for own in _in_order(used) if re.sub(r"_\d+$", "", own.name) not in _VARIABLES]
    defaults = {own: f"={float(values[own.name])!r}" if own.name in values else "" for own in parameters}
    overlaps, conjugates, more = (_table(formulas, pattern) for pattern in patterns)
    return _SOLVE.format(
        signature=", ".join(["*"] * bool(parameters) + [_argument(own) + default for own, default in defaults.items()]),
        parameters="{" + ", ".join(f"{_argument(own)!r}: {_argument(own)}" for own in parameters) + "}",
        overlaps=overlaps,
        conjugates=conjugates,
        more=more,
    )


def python_module(formulas: Mapping[str, Expr], title: str, values: Mapping[str, Expr]) -> str:
    """`title` goes into a comment, on one line. `values` become the defaults of `solve`."""
    if any(own.atoms(AppliedUndef) for own in formulas.values()):
        raise InputError("a proximal operator here has no closed form to export; give a small temperature instead")
    head = (
        '"""Derived formulas as functions of NumPy arrays, in double precision. Written by replica.\n\n'
        "A value that cannot be had, as an integral does not converge or overflows, is NaN.\n"
        '"""\n\n' + "\n".join(f"# {line}" for line in textwrap.wrap(" ".join(title.split()), _WIDTH))
    )
    parts = [head + "\n\n" + _IMPORTS, _source(in_doubles), *(_function(*own) for own in formulas.items())]
    parts.append("FORMULAS = {\n" + "".join(f"    {name!r}: {name},\n" for name in formulas) + "}")
    if {"prior", "prior_1"} & set(formulas) and any(name.startswith("replicon") for name in formulas):
        parts += [_source(standalone_solver), _solve(formulas, values)]
    return "\n\n\n".join(parts) + "\n"
