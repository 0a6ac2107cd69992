"""Writing the module: the quadrature, one function for each formula, and a `solve` that ties them together."""

import ast
import inspect
import keyword
import re
import textwrap
from collections.abc import Collection, Iterable, Mapping
from types import ModuleType

from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef
from sympy.printing.numpy import SciPyPrinter

from replica.export import (
    standalone_equations,
    standalone_newton,
    standalone_scan,
    standalone_signs,
    standalone_solver,
    standalone_starts,
)
from symbolic.algebra import in_doubles, scaled_arrays
from symbolic.algebra.code_printing import without_overflow
from symbolic.errors import InputError, NoAnswerError
from symbolic.models.parameters import Parameter
from symbolic.models.spec import Spec
from symbolic.theory.sharpness import exact_fraction, is_sharp, signal_variance

# Long formulas and the title are wrapped at this width, which keeps the module's lines within 120 characters.
_WIDTH = 116
_QUADRATURE = (scaled_arrays, in_doubles)
_SOLVER = (
    standalone_equations,
    standalone_scan,
    standalone_newton,
    standalone_signs,
    standalone_starts,
    standalone_solver,
)
# The variables come first in a signature, in this order, and then the parameters.
_VARIABLES = ("x", "y", "z", "u", "B", "n", "m", "q", "Q", "v", "s", "h", "r", "A", "omega", "V")
# A parameter of one of these names gains an underscore. Users' programs rely on that, so the list must not change.
_RENAMED = frozenset(
    re.findall(
        r"\w+",
        """abs functools inspect numpy scipy Any Callable Functions Mapping count_sum evaluated factorial fixed_points
        found gaussian_between gaussian_mean gaussian_tail integral own parameters refined solve spike DAMPING FLOOR
        GAUSSIAN_REACH MOST_ENTRIES NEGLIGIBLE PASSES REACH RESIDUAL SAME_ROOT SCANNED SCOUTING STARTS STEPS TERMS
        TOLERANCE""",
    )
)
_IMPORTS = """import copy
import functools
import inspect
import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy
import scipy.constants
import scipy.optimize
import scipy.special"""
# No argument starts with an underscore, so none can hide the one global name that `solve` uses.
_SOLVE = '''_solve = functools.partial(
    fixed_points,
    {overlaps},
    {conjugates},
    outputs={outputs},
    constants={constants},
    domains={domains},
    is_noisy={is_noisy},
)


def solve({signature}):
    """The solutions with m ≠ 0, as dictionaries in order of increasing overlap. Perfect recovery is not listed.

{search}

    Raises ValueError for a parameter that is out of range. Raises NoAnswerError, an ArithmeticError, if the list
    would be incomplete or inaccurate. The error's `solutions` then holds those that were found.
    """
    return _solve({parameters})'''
_SCANNED = """\
    All of 0 < r < ∞ is searched, so an empty list means that there is no other solution."""
_FROM_STARTS = """\
    Newton's method runs from many starting points, and the fixed-point indices of the solutions must sum to 1
    (Poincaré-Hopf). That check cannot notice a missing pair. Solutions with m = 0 for only some species are listed,
    and so are those of a mismatched student with m < 0. Of two mirror images, only the one whose first field h is
    positive is listed."""


class _Printer(SciPyPrinter):
    """Prints the body of a function. A global name that an argument hides is reached through an alias."""

    def __init__(self, arguments: Collection[str]) -> None:
        super().__init__({"fully_qualified_modules": True})
        self.arguments, self.hidden = arguments, set[str]()

    def _module_format(self, fqn: str, register: bool = True) -> str:
        name = super()._module_format(fqn, register)
        for module in _QUADRATURE:
            name = name.removeprefix(f"{module.__name__}.")
        if (head := name.partition(".")[0]) not in self.arguments:
            return name
        self.hidden.add(head)
        return f"_{name}"


def _source(module: ModuleType) -> str:
    """The source code of a module, from the end of its imports."""
    text = inspect.getsource(module)
    imports = [node for node in ast.parse(text).body if isinstance(node, ast.Import | ast.ImportFrom)]
    return "\n".join(text.splitlines()[imports[-1].end_lineno :]).strip()


def _argument_names(symbols: Iterable[Symbol]) -> dict[str, str]:
    """A Python identifier for the name of each symbol, with no two the same."""
    names = sorted({symbol.name for symbol in symbols})
    identifiers: dict[str, str] = {}
    for name in names:
        argument = re.sub(r"[^A-Za-z0-9_]", "_", "lam" if name == "lambda" else name)
        # A SymPy symbol can have any name, and the module keeps those that start with an underscore for itself.
        argument = argument if argument[:1].isalpha() else f"parameter{argument}"
        taken = {*_RENAMED, *identifiers.values(), *(other for other in names if other != name)}
        while keyword.iskeyword(argument) or argument in taken:
            argument += "_"
        identifiers[name] = argument
    return identifiers


def _in_order(symbols: Iterable[Symbol]) -> list[Symbol]:
    def sort_key(symbol: Symbol) -> tuple[int, str]:
        stem = re.sub(r"_\d+$", "", symbol.name)
        return _VARIABLES.index(stem) if stem in _VARIABLES else len(_VARIABLES), symbol.name

    return sorted(symbols, key=sort_key)


def _function(name: str, expression: Expr, arguments: Mapping[str, str]) -> str:
    symbols = _in_order(expression.free_symbols)
    signature = [arguments[symbol.name] for symbol in symbols]
    renamed = {
        symbol: Symbol(argument, **symbol.assumptions0)
        for symbol, argument in zip(symbols, signature, strict=True)
        if argument != symbol.name
    }
    printer = _Printer(signature)
    code = printer.doprint(without_overflow(expression.xreplace(renamed)))
    aliases = "".join(f"_{hidden} = {hidden}\n\n\n" for hidden in sorted(printer.hidden))
    head = f"{aliases}def {name}({', '.join(signature)}):\n    return "
    if len(code) < _WIDTH - len("    return "):
        return head + code
    lines = textwrap.wrap(code, _WIDTH - 8, break_long_words=False, break_on_hyphens=False)
    return head + "\n        ".join(["(", *lines]) + "\n    )"


def _second_moments(spec: Spec) -> dict[str, Expr]:
    if len(spec.species) == 1:
        return {"second_moment": spec.species[0].prior.second_moment}
    return {f"second_moment_{k}": species.prior.second_moment for k, species in enumerate(spec.species, 1)}


def _is_noisy(spec: Spec) -> bool:
    """Whether the Fisher information of every channel is known to be finite."""
    try:
        return not spec.mismatched and not any(
            exact_fraction(part.channel, signal_variance(spec, part)) != 0 or is_sharp(part.channel)
            for part in spec.interactions
        )
    except NoAnswerError:
        return False


def _solve(formulas: Mapping[str, Expr], spec: Spec, values: Mapping[str, Expr], arguments: Mapping[str, str]) -> str:
    patterns = {"overlaps": "m", "conjugates": "r", "outputs": "free_entropy|slope"}
    if spec.mismatched:
        patterns = {"overlaps": "rs_[mqQv]", "conjugates": "rs_[hrA]", "outputs": "rs_free_entropy|replicon"}
    patterns["constants"] = "second_moment|slope_at_zero" if spec.is_scalar else "second_moment"
    # The solver knows each function by its name without the prefix rs_.
    tables = {
        role: {name.removeprefix("rs_"): name for name in formulas if re.fullmatch(rf"({pattern})(_\d+)?", name)}
        for role, pattern in patterns.items()
    }
    used = {symbol for table in tables.values() for name in table.values() for symbol in formulas[name].free_symbols}
    unknowns = {*tables["overlaps"], *tables["conjugates"]}
    parameters = {symbol.name: arguments[symbol.name] for symbol in _in_order(used) if symbol.name not in unknowns}
    keywords = [f"{new}={float(values[name])!r}" if name in values else new for name, new in parameters.items()]
    domains = {parameter.name: _domain(parameter) for parameter in spec.parameters}
    return _SOLVE.format(
        signature=", ".join(["*", *keywords]) if keywords else "",
        parameters=_dictionary({argument: argument for argument in parameters.values()}),
        search=_SCANNED if spec.is_scalar else _FROM_STARTS,
        domains=_dictionary({new: domains[name] for name, new in parameters.items()}),
        is_noisy=_is_noisy(spec),
        **{role: _dictionary(table) for role, table in tables.items()},
    )


def _domain(parameter: Parameter) -> str:
    """Code for the range of a parameter: its two ends, and whether each is allowed."""
    ends = (repr(float(end)).replace("inf", "numpy.inf") for end in (parameter.low, parameter.high))
    return f"({', '.join([*ends, *map(str, parameter.closed)])})"


def _dictionary(entries: Mapping[str, str]) -> str:
    return "{" + ", ".join(f"{key!r}: {code}" for key, code in entries.items()) + "}"


def python_module(formulas: Mapping[str, Expr], title: str, values: Mapping[str, Expr], spec: Spec | None) -> str:
    """The source code of the exported module.

    `title` goes into a comment. `values` become the defaults of `solve`, which is written only if `spec` is given.
    """
    if any(formula.atoms(AppliedUndef) for formula in formulas.values()):
        raise InputError("a proximal operator here has no closed form to export; give a small temperature instead")
    head = (
        '"""Derived formulas as functions of NumPy arrays, in double precision. Written by replica.\n\n'
        "The value of an integral that does not converge is NaN.\n"
        '"""\n\n' + "\n".join(f"# {line}" for line in textwrap.wrap(" ".join(title.split()), _WIDTH))
    )
    if not ({"prior", "prior_1"} & set(formulas) and any(name.startswith("replicon") for name in formulas)):
        # A selection of steps may leave out the equations.
        spec = None
    functions = {**formulas, **(_second_moments(spec) if spec else {})}
    arguments = _argument_names(symbol for formula in functions.values() for symbol in formula.free_symbols)
    parts = [head + "\n\n" + _IMPORTS, *map(_source, _QUADRATURE)]
    parts += [_function(name, formula, arguments) for name, formula in functions.items()]
    parts.append("FORMULAS = {\n" + "".join(f"    {name!r}: {name},\n" for name in formulas) + "}")
    if spec:
        parts += [*map(_source, _SOLVER), _solve(functions, spec, values, arguments)]
    return "\n\n\n".join(parts) + "\n"
