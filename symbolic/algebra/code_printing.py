"""What lets `sympy.lambdify` print the functions and integrals of a derived expression, for NumPy and mpmath."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from contextvars import ContextVar

import mpmath
import sympy
from mpmath import mpf
from sympy import Basic, Expr, Function, Symbol, erf, erfc, sqrt
from sympy.printing.printer import Printer

from symbolic.sharing import recent_expressions

# The module that lambdified code imports its quadrature from.
IN_DOUBLES = f"{__package__}.in_doubles"
# Where the Gaussian measure is cut for mpmath's rule, inside its reach.
_CUTS = (-5, -2, 0, 2, 5)
# How many integrals are around what is being printed.
_depth = ContextVar("depth", default=0)

# The sign of a definite integral is read off a short rule, if the value is so many times its error.
_SIGN_DEGREE, _CLEAR_OF_ERROR = 5, 10


def helper_call(printer: Printer, name: str, *arguments: str) -> str:
    return f"{printer._module_format(f'{IN_DOUBLES}.{name}')}({', '.join(arguments)})"


class PrintedTail(Function):
    """The Gaussian tail, as far as printing goes."""

    def _numpycode(self, printer: Printer) -> str:
        return helper_call(printer, "gaussian_tail", printer._print(self.args[0]))

    def _mpmathcode(self, printer: Printer) -> str:
        return f"{printer._module_format('mpmath.ncdf')}({printer._print(-self.args[0])})"


class _Between(Function):
    def _numpycode(self, printer: Printer) -> str:
        return helper_call(printer, "gaussian_between", *map(printer._print, self.args))


class _Factorial(Function):
    def _numpycode(self, printer: Printer) -> str:
        return helper_call(printer, "factorial", printer._print(self.args[0]))


def _without_cancellation(total: Expr) -> Expr:
    tails = {term.args[0] for term in total.args if isinstance(term, PrintedTail)}
    less = {-term for term in total.args if isinstance(-term, PrintedTail)}
    if len(total.args) == 2 and tails and less:
        return _Between(tails.pop(), less.pop().args[0])
    return total


def _inner_integrals(expression: Basic, bound: frozenset[Symbol] = frozenset()) -> Iterator[Expr]:
    """The largest of those that depend on no variable of another one around them."""
    variables = getattr(expression, "variables", ())
    if variables and not expression.free_symbols & bound:
        yield expression
        return
    for argument in expression.args:
        yield from _inner_integrals(argument, bound.union(variables))


def _with_values(printer: Printer, code: str, names: Mapping[Expr, Symbol]) -> str:
    if not names:
        return code
    arguments, values = (", ".join(map(printer._print, own)) for own in (names.values(), names))
    return f"(lambda {arguments}: {code})({values})"


def _integral_code(printer: Printer, call: Callable[[str], str], variable: Symbol, body: Expr) -> str:
    """`call` applied to the body as a lambda. An inner integral is worked out once, and outside if it can be."""
    depth = _depth.get()
    inner = dict.fromkeys(_inner_integrals(body))
    names = {own: Symbol(f"_inner_{depth}_{k}") for k, own in enumerate(inner)}
    varying = {own: name for own, name in names.items() if variable in own.free_symbols}
    token = _depth.set(depth + 1)
    try:
        code = _with_values(printer, printer._print(body.xreplace(names)), varying)
        fixed = {own: name for own, name in names.items() if own not in varying}
        return _with_values(printer, call(f"lambda {printer._print(variable)}: {code}"), fixed)
    finally:
        _depth.reset(token)


def integral_in_doubles(printer: Printer, name: str, variable: Symbol, body: Expr, *ends: Expr) -> str:
    """Only the outermost integral is refined, and rounded to doubles."""
    # SciPy's error functions take no long doubles.
    body = body.replace(erf, lambda t: 1 - erfc(t)).replace(erfc, lambda t: 2 * PrintedTail(sqrt(2) * t))
    body = body.replace(sympy.factorial, _Factorial)
    body = body.replace(lambda node: node.is_Add, _without_cancellation)
    code = _integral_code(
        printer, lambda own: helper_call(printer, name, own, "_step", *map(printer._print, ends)), variable, body
    )
    return code if _depth.get() else helper_call(printer, "refined", f"lambda _step: {code}")


def average_in_mpmath(printer: Printer, variable: Symbol, body: Expr) -> str:
    """Only the outermost is checked: an inner one may be wrong where it has no weight."""
    name = printer._module_format(f"{__name__}.{'mpmath_mean' if _depth.get() else 'checked_mpmath_mean'}")
    return _integral_code(printer, lambda own: f"{name}({own})", variable, body)


def mean_and_error(body: Callable[[mpf], mpf]) -> tuple[mpf, mpf]:
    reach = mpmath.sqrt(5 * mpmath.mp.dps) + 2
    cuts = [-reach, *_CUTS, reach]
    return mpmath.quad(lambda z: mpmath.npdf(z) * body(z), cuts, method="gauss-legendre", error=True)


def mpmath_mean(body: Callable[[mpf], mpf]) -> mpf:
    return mean_and_error(body)[0]


def checked_mpmath_mean(body: Callable[[mpf], mpf]) -> mpf:
    """∫Dz body(z) to the working precision, or NaN."""
    with mpmath.extradps(5):
        value, error = mean_and_error(body)
    return +value if error <= mpmath.eps * (abs(value) or 1) else mpmath.nan


class _SameAsSympys:
    """Equal to the SymPy expression that it adds printing to."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self).__bases__[-1]) and self.args == other.args  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return Basic.__hash__(self)


@recent_expressions
def _is_clearly_positive(integral: sympy.Integral) -> bool:
    if integral.free_symbols or len(integral.limits) > 1 or integral.function.has(sympy.Integral):
        return False
    ((variable, low, high),) = integral.limits
    # In doubles, as mpmath would try to write out exp(-exp(x)) far in a tail.
    body = sympy.lambdify(variable, integral.function, "math", dummify=True)

    def where_defined(point: float) -> float:
        with suppress(OverflowError, ZeroDivisionError):
            return float(body(point))
        return 0.0

    with suppress(NameError, TypeError, ValueError):
        ends = [float(end) for end in ([low, 0, high] if low < 0 < high else [low, high])]
        value, error = mpmath.fp.quad(where_defined, ends, error=True, maxdegree=_SIGN_DEGREE)
        return bool(_CLEAR_OF_ERROR * error < value < mpmath.inf)
    return False


class Integral(_SameAsSympys, sympy.Integral):
    """SciPy's own rule takes no arrays, and fails on a 0/0 far out in a tail."""

    @property
    def is_number(self) -> bool:
        """SymPy evaluates a number whenever it wants a sign or an order of terms, which can take it minutes."""
        return False

    def _eval_is_positive(self) -> bool | None:
        return _is_clearly_positive(self) or None

    def _eval_evalf(self, prec: int) -> Expr | None:
        if self.free_symbols:
            return None
        # SymPy looks its quadrature up by the exact class.
        value = sympy.Integral(*self.args).evalf(mpmath.libmp.prec_to_dps(prec) + 1)
        return value if value.is_Number else None

    def _numpycode(self, printer: Printer) -> str:
        *inner, (variable, low, high) = self.limits
        body = self.func(self.function, *inner) if inner else self.function
        return integral_in_doubles(printer, "integral", variable, body, low, high)

    def _mpmathcode(self, printer: Printer) -> str:
        *inner, (variable, low, high) = self.limits
        name, ends = printer._module_format("mpmath.quad"), f"({printer._print(low)}, {printer._print(high)})"
        body = self.func(self.function, *inner) if inner else self.function
        return _integral_code(printer, lambda own: f"{name}({own}, {ends})", variable, body)


class CountSum(Integral):
    """The sum over whole numbers from the lower limit on: an integral with the counting measure."""

    def _eval_is_positive(self) -> None:
        return None

    def _eval_evalf(self, prec: int) -> None:
        return None

    def doit(self, **hints: object) -> Expr:
        return self

    def _numpycode(self, printer: Printer) -> str:
        ((variable, low, _),) = self.limits
        return integral_in_doubles(printer, "count_sum", variable, self.function, low)

    def _mpmathcode(self, printer: Printer) -> str:
        ((variable, low, _),) = self.limits
        name, ends = printer._module_format("mpmath.nsum"), f"({low}, {printer._print(sympy.oo)})"
        return _integral_code(printer, lambda own: f"{name}({own}, {ends})", variable, self.function)


class DiracDelta(_SameAsSympys, sympy.DiracDelta):
    def _numpycode(self, printer: Printer) -> str:
        return helper_call(printer, "spike", printer._print(self.args[0]))

    def _mpmathcode(self, printer: Printer) -> str:
        return f"({printer._module_format('mpmath.inf')} if {printer._print(self.args[0])} == 0 else 0)"
