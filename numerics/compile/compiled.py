"""SymPy expressions as functions of arrays, in either arithmetic."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy
import sympy
from flint import arb
from sympy import Expr, Function, Integral, Symbol
from sympy.printing.str import StrPrinter

from numerics.compile import window_jets
from numerics.methods.arithmetic import Arithmetic, Array, Real
from symbolic.algebra.functions import H, Least, Logistic, Softplus, Tilt, Window
from symbolic.errors import InputError
from symbolic.sharing import recent_expressions

# The value of each symbol and definite integral: a number of either arithmetic, or an array of them.
Lookup = Mapping[Expr, Any]

_ELEMENTARY = ("exp", "log", "log1p", "expm1", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_JETS, _PICK, _LOG1P = Function("jets"), Function("pick"), Function("log1p")


def _integer_power(base: Array, exponent: int) -> Array:
    """By repeated squaring: Arb's power is undefined on an interval around 0, and NumPy's is slow."""
    if exponent == 1:
        return base
    half = _integer_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def _common_functions(jets: Callable[..., window_jets.Jets]) -> dict[str, Any]:
    return {"ipow": _integer_power, "jets": jets, "pick": lambda derivatives, kind, k: derivatives[kind][k], "oo": None}


def _elementwise(method: Callable[..., arb], arity: int = 1) -> np.ufunc:
    return np.frompyfunc(method, arity, 1)


_DOUBLES = {
    **_common_functions(window_jets.in_doubles),
    **{name: getattr(np, name) for name in (*_ELEMENTARY, "sign")},
    "atan": np.arctan,
    "Abs": np.abs,
    # SciPy loads a module when it is first used, and many models never need this one.
    "erf": lambda t: scipy.special.erf(t),
    "erfc": lambda t: scipy.special.erfc(t),
    "loggamma": lambda t: scipy.special.gammaln(t),
    "power": np.power,
    "Logistic": lambda t: 1 / (1 + np.exp(-t)),
    "Softplus": lambda t: np.maximum(t, 0) + np.log1p(np.exp(-np.abs(t))),
    "Min": np.minimum,
    "Max": np.maximum,
}
_BALLS = {
    **_common_functions(window_jets.in_balls),
    **{name: _elementwise(getattr(arb, name)) for name in (*_ELEMENTARY, "atan", "erf", "erfc")},
    "sign": _elementwise(arb.sgn),
    "loggamma": _elementwise(arb.lgamma),
    "Abs": np.abs,
    "power": _elementwise(lambda a, b: a**b, 2),
    "Min": _elementwise(lambda a, b: arb(a).min(b), 2),
    "Max": _elementwise(lambda a, b: arb(a).max(b), 2),
}


def _exponential(exponent: Expr) -> Expr:
    """exp(exponent). Arb cannot overflow, so one exponential serves an argument and its negative."""
    return 1 / Function("exp")(-exponent) if exponent.could_extract_minus_sign() else Function("exp")(exponent)


class _Printer(StrPrinter):
    def _print_Pow(self, power: Expr, rational: bool = False) -> str:
        base, exponent = self._print(power.base), power.exp
        root, count = (f"({base})", abs(exponent)) if exponent.is_Integer else (f"sqrt({base})", abs(exponent.p))
        text = root if count == 1 else f"ipow({root}, {count})"
        return text if exponent > 0 else f"(1/{text})"

    def _print_NegativeInfinity(self, _: Expr) -> str:
        return "oo"


class _Code(NamedTuple):
    """A function of the variables, then of the symbols to look up, and then of the exact numbers in it."""

    function: Callable[..., list[Any]]
    looked_up: list[Expr]
    numbers: list[Expr]


class Compiled:
    """A list of expressions, called with arrays for `variables` and a mapping for all other symbols.

    The mapping also gives the value of each definite Integral, and of each Least.
    """

    def __init__(self, variables: Sequence[Symbol], expressions: Sequence[Expr]) -> None:
        self.variables = tuple(variables)
        self.expressions = [sympy.S(expression) for expression in expressions]
        self._code: dict[bool, _Code] = {}

    def __call__(self, arithmetic: Arithmetic, constants: Lookup, *values: Array | Real) -> list[Array]:
        """One array for each expression, all of the shape that the values broadcast to."""
        if arithmetic.precise not in self._code:
            self._code[arithmetic.precise] = self._build(arithmetic.precise)
        function, looked_up, numbers = self._code[arithmetic.precise]
        arguments = [*values, *(constants[key] for key in looked_up)]
        with np.errstate(all="ignore"):
            results = function(*arguments, *map(arithmetic.number, numbers))
        shapes = {a.shape for a in arguments if isinstance(a, np.ndarray)} - {(1,), ()}
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes((1,), *shapes) if shapes else (1,)
        return [
            r if isinstance(r, np.ndarray) and r.shape == shape else np.full(shape, arithmetic.array(r))
            for r in results
        ]

    def _build(self, precise: bool) -> _Code:
        names = {variable: Symbol(f"v{i}") for i, variable in enumerate(self.variables)}
        looked_up: dict[Expr, Symbol] = {}
        numbers: dict[Expr, Symbol] = {}
        top = max((int(w.args[0]) for e in self.expressions for w in e.atoms(Window)), default=0)
        tilted = int(any(expression.has(Tilt) for expression in self.expressions))

        @cache
        def lower(node: Expr) -> Expr:
            if node in names:
                return names[node]
            if node.is_Symbol or isinstance(node, Integral | Least):
                return looked_up.setdefault(node, Symbol(f"c{len(looked_up)}"))
            if node in (sympy.oo, -sympy.oo) or (node.is_Integer and abs(node) < 2**53):
                return node
            if not node.free_symbols and not node.has(Integral, Least, Window, Softplus, Logistic):
                return numbers.setdefault(node, Symbol(f"n{len(numbers)}"))
            if node.is_Pow and (2 * node.exp).is_Integer:
                return sympy.Pow(lower(node.base), node.exp)
            if node.is_Add and len(node.args) == 2 and node.args[0] in (1, -1):
                # 1 - exp(t) keeps its digits as t → 0.
                exponential = -node.args[0] * node.args[1]
                if isinstance(exponential, sympy.exp):
                    return -node.args[0] * Function("expm1")(lower(exponential.args[0]))
            if node.is_Add or node.is_Mul:
                number, rest = node.as_independent(*node.free_symbols, Integral, Least, Window, as_Add=node.is_Add)
                parts = [number, *node.func.make_args(rest)] if rest != node else node.args
                return node.func(*map(lower, parts))
            if precise and isinstance(node, Softplus) and isinstance(-node.args[0], sympy.Abs):
                exponential = _exponential(lower((-node.args[0]).args[0]))
                return _LOG1P(Function("Min")(exponential, 1 / exponential))
            parts = [lower(argument) for argument in node.args]
            if isinstance(node, Window):
                return _PICK(_JETS(top, tilted, *parts[1:]), int(isinstance(node, Tilt)), parts[0])
            if isinstance(node, H):
                # SymPy's erfc is avoided, since it would turn erfc(-x) into 2 - erfc(x) and lose the tail.
                return Function("erfc")(parts[0] * lower(1 / sympy.sqrt(2))) * lower(sympy.S.Half)
            if precise and isinstance(node, Logistic | Softplus):
                exponential = _exponential(parts[0])
                return (
                    _LOG1P(exponential) if isinstance(node, Softplus) else (exponential / (1 + exponential)).together()
                )
            if not node.is_Pow and node.func.__name__ not in _DOUBLES:
                raise InputError(f"the function {node.func.__name__} cannot be evaluated; write it in exp, log, erf")
            # The function is given by name alone, as SymPy's functions would examine their arguments all over again.
            return Function("power" if node.is_Pow else node.func.__name__)(*parts)

        lowered = [lower(expression) for expression in self.expressions]
        arguments = [*names.values(), *looked_up.values(), *numbers.values()]
        # Every name in the generated code is one of the above or a function of the namespace: no user text.
        namespace = dict(_BALLS if precise else _DOUBLES)
        function = sympy.lambdify(
            arguments, lowered, [namespace], _Printer, use_imps=False, cse=True, docstring_limit=0
        )
        return _Code(function, list(looked_up), list(numbers))


@recent_expressions
def compiled(variables: tuple[Symbol, ...], expressions: tuple[Expr, ...]) -> Compiled:
    return Compiled(variables, expressions)


def value_of(expression: Expr, arithmetic: Arithmetic, constants: Lookup) -> Any:
    """A scalar expression in the parameters."""
    if expression.is_Rational or expression.is_infinite:
        return arithmetic.number(expression)
    return compiled((), (expression,))(arithmetic, constants)[0][0]
