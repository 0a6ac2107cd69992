"""Printing methods with which `sympy.lambdify` turns our functions and integrals into NumPy or mpmath code."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from contextvars import ContextVar

import mpmath
import sympy
from mpmath import mpf
from sympy import Add, Basic, Expr, Function, Mul, Piecewise, Symbol, erf, erfc, exp, sqrt
from sympy.core.symbol import Str
from sympy.printing.printer import Printer

from symbolic.sharing import recent_expressions

# Lambdified code imports its quadrature and its arithmetic from these modules.
IN_DOUBLES = f"{__package__}.in_doubles"
SCALED_ARRAYS = f"{__package__}.scaled_arrays"
# A Gaussian average is split at these z, so that mpmath's Gauss-Legendre rule resolves the bulk and each tail alone.
_GAUSSIAN_BREAKPOINTS = (-5, -2, 0, 2, 5)
# Only the sign of a definite integral is needed, so mpmath's quadrature stops at this low degree.
_SIGN_QUADRATURE_DEGREE = 5
# That quadrature is rough, so an integral counts as positive only if it is this many times its estimated error.
_SIGN_SAFETY_FACTOR = 10

# This counts the integrals that enclose the expression being printed.
_depth = ContextVar("depth", default=0)


def helper_call(printer: Printer, name: str, *arguments: str) -> str:
    return f"{printer._module_format(f'{IN_DOUBLES}.{name}')}({', '.join(arguments)})"


class PrintedTail(Function):
    """The base class of the Gaussian tail H(x), which holds its printing methods."""

    def _numpycode(self, printer: Printer) -> str:
        return helper_call(printer, "gaussian_tail", printer._print(self.args[0]))

    def _mpmathcode(self, printer: Printer) -> str:
        return f"{printer._module_format('mpmath.ncdf')}({printer._print(-self.args[0])})"


class _InDoublesCall(Function):
    """A call of the function in `in_doubles` that the first argument names."""

    def _numpycode(self, printer: Printer) -> str:
        return helper_call(printer, self.args[0].name, *map(printer._print, self.args[1:]))


class _ScaledCall(Function):
    """A call of the method of `Scaled` that the first argument names."""

    def _numpycode(self, printer: Printer) -> str:
        method, *arguments = self.args
        owner = printer._module_format(f"{SCALED_ARRAYS}.Scaled")
        return f"{owner}.{method.name}({', '.join(map(printer._print, arguments))})"


class _Select(Function):
    """The cases of a Piecewise, as value, condition, value, condition and so on."""

    def _numpycode(self, printer: Printer) -> str:
        values, conditions = (", ".join(map(printer._print, self.args[k::2])) for k in (0, 1))
        return f"{printer._module_format(f'{SCALED_ARRAYS}.scaled_select')}([{conditions}], [{values}])"


def _call(kind: type[Function], name: str, *arguments: Expr) -> Expr:
    return kind(Str(name), *map(_in_logarithms, arguments), evaluate=False)


def _difference_of_tails(total: Add) -> Expr | None:
    added = [term for term in total.args if isinstance(term, PrintedTail)]
    taken = [-term for term in total.args if isinstance(-term, PrintedTail)]
    if len(total.args) == 2 and added and taken:
        return _call(_InDoublesCall, "gaussian_between", added[0].args[0], taken[0].args[0])
    return None


def _with_mills_ratio(product: Mul) -> Expr | None:
    """The product with exp(kx²/2) H(x)ᵏ as one factor, if it has both."""
    growths = [factor for factor in product.args if isinstance(factor, exp)]
    for growth, factor in itertools.product(growths, product.args):
        tail, count = factor.as_base_exp()
        if isinstance(tail, PrintedTail) and sympy.factor_terms(tail.args[0] ** 2 * count / growth.args[0]) == 2:
            rest = Mul(*(other for other in product.args if other not in (growth, factor)))
            return _call(_ScaledCall, "mills", tail.args[0]) ** count * _in_logarithms(rest)
    return None


def _in_logarithms(node: Expr) -> Expr:
    """Rewrite every part that can overflow or underflow as a `Scaled` array.

    Integrals are skipped, because each rewrites its integrand when it is printed.
    """
    if node.is_Atom or hasattr(node, "variables") or not node.free_symbols:
        return node
    if isinstance(node, exp | sympy.cosh | sympy.sinh):
        return _call(_ScaledCall, type(node).__name__, *node.args)
    if isinstance(node, PrintedTail):
        return _call(_ScaledCall, "tail", *node.args)
    if isinstance(node, erfc):
        return 2 * _call(_ScaledCall, "tail", sqrt(2) * node.args[0])
    if isinstance(node, erf):
        return 1 - _in_logarithms(erfc(node.args[0]))
    if isinstance(node, sympy.factorial):
        return _call(_InDoublesCall, "factorial", *node.args)
    if node.is_Pow and node.exp.free_symbols:
        return _call(_ScaledCall, "power", *node.args)
    if isinstance(node, Piecewise):
        return _Select(*(part for case in node.args for part in (_in_logarithms(case.expr), case.cond)), evaluate=False)
    if node.is_Add and (between := _difference_of_tails(node)) is not None:
        return between
    if node.is_Mul and (merged := _with_mills_ratio(node)) is not None:
        return merged
    if node.is_Add or node.is_Mul or node.is_Pow or isinstance(node, sympy.log):
        return node.func(*map(_in_logarithms, node.args))
    return node


def _has_integral(node: Basic) -> bool:
    return any(hasattr(part, "variables") for part in sympy.preorder_traversal(node))


def _multiplied_inside(factor: Expr, node: Expr) -> Expr:
    """The product of `factor` and `node`, with the factor moved into each integrand."""
    if hasattr(node, "variables"):
        return node.func(factor * node.args[0], *node.args[1:])
    if node.is_Add:
        return Add(*(_multiplied_inside(factor, term) for term in node.args))
    with_integrals = [part for part in Mul.make_args(node) if node.is_Mul and _has_integral(part)]
    return node / with_integrals[0] * _multiplied_inside(factor, with_integrals[0]) if with_integrals else factor * node


def _with_exponentials_inside(node: Expr) -> Expr:
    """Move exponential factors inside the integrals, whose values must be in range when rounded to double precision."""
    if not (node.is_Add or node.is_Mul) or not _has_integral(node):
        return node
    parts = [_with_exponentials_inside(part) for part in node.args]
    outside = [part for part in parts if node.is_Mul and isinstance(part, exp) and not _has_integral(part)]
    rest = node.func(*(part for part in parts if part not in outside))
    return _multiplied_inside(Mul(*outside), rest) if outside else rest


def without_overflow(expression: Expr) -> Expr:
    """An equal expression for NumPy's printer, which overflows only if its value does."""
    expression = _with_exponentials_inside(expression)
    rewritten = _in_logarithms(expression)
    return expression if rewritten == expression else _ScaledCall(Str("plain"), rewritten, evaluate=False)


def _inner_integrals(expression: Basic, bound: frozenset[Symbol] = frozenset()) -> Iterator[Expr]:
    """The outermost integrals in `expression` that do not depend on the variable of an enclosing integral."""
    variables = getattr(expression, "variables", ())
    if variables and not expression.free_symbols & bound:
        yield expression
        return
    for argument in expression.args:
        yield from _inner_integrals(argument, bound.union(variables))


def _with_values(printer: Printer, code: str, names: Mapping[Expr, Symbol]) -> str:
    if not names:
        return code
    arguments, values = (", ".join(map(printer._print, side)) for side in (names.values(), names))
    return f"(lambda {arguments}: {code})({values})"


def _integral_code(printer: Printer, call: Callable[[str], str], variable: Symbol, body: Expr) -> str:
    """The code of `call` applied to the body as a lambda.

    Each inner integral is evaluated once, and outside the lambda if it does not depend on `variable`.
    """
    depth = _depth.get()
    inner = dict.fromkeys(_inner_integrals(body))
    names = {integral: Symbol(f"_inner_{depth}_{k}") for k, integral in enumerate(inner)}
    varying = {integral: name for integral, name in names.items() if variable in integral.free_symbols}
    token = _depth.set(depth + 1)
    try:
        code = _with_values(printer, printer._print(body.xreplace(names)), varying)
        fixed = {integral: name for integral, name in names.items() if integral not in varying}
        return _with_values(printer, call(f"lambda {printer._print(variable)}: {code}"), fixed)
    finally:
        _depth.reset(token)


def integral_in_doubles(printer: Printer, name: str, variable: Symbol, body: Expr, *ends: Expr) -> str:
    """NumPy code for an integral. Only the outermost integral refines the step and is rounded to double precision."""
    # Concentrating the nodes near 0 triples their number, which is too expensive for nested integrals.
    is_single = not _depth.get() and not any(variable in inner.free_symbols for inner in _inner_integrals(body))
    options = ["focused=True"] if is_single and name != "count_sum" else []

    def call(integrand: str) -> str:
        return helper_call(printer, name, integrand, "_step", *map(printer._print, ends), *options)

    code = _integral_code(printer, call, variable, _in_logarithms(body))
    return code if _depth.get() else helper_call(printer, "refined", f"lambda _step: {code}")


def average_in_mpmath(printer: Printer, variable: Symbol, body: Expr) -> str:
    """mpmath code for ∫Dz body.

    Only the outermost average checks its error, because an inner one may be inaccurate where its weight is negligible.
    """
    name = printer._module_format(f"{__name__}.{'mpmath_mean' if _depth.get() else 'checked_mpmath_mean'}")
    return _integral_code(printer, lambda integrand: f"{name}({integrand})", variable, body)


def mean_and_error(body: Callable[[mpf], mpf]) -> tuple[mpf, mpf]:
    cutoff = mpmath.sqrt(5 * mpmath.mp.dps) + 2
    breakpoints = [-cutoff, *_GAUSSIAN_BREAKPOINTS, cutoff]
    return mpmath.quad(lambda z: mpmath.npdf(z) * body(z), breakpoints, method="gauss-legendre", error=True)


def mpmath_mean(body: Callable[[mpf], mpf]) -> mpf:
    return mean_and_error(body)[0]


def checked_mpmath_mean(body: Callable[[mpf], mpf]) -> mpf:
    """∫Dz body(z) to the working precision, or NaN."""
    with mpmath.extradps(5):
        value, error = mean_and_error(body)
    return +value if error <= mpmath.eps * (abs(value) or 1) else mpmath.nan


class _EqualToSympyBase:
    """Makes a subclass that only adds printing methods compare equal to its SymPy base class."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self).__bases__[-1]) and self.args == other.args  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return Basic.__hash__(self)


@recent_expressions
def _is_clearly_positive(integral: sympy.Integral) -> bool:
    if integral.free_symbols or len(integral.limits) > 1 or integral.function.has(sympy.Integral):
        return False
    ((variable, low, high),) = integral.limits
    # Double precision is used because mpmath would try to compute exp(-exp(x)) in full far out in a tail.
    body = sympy.lambdify(variable, integral.function, "math", dummify=True)

    def where_defined(point: float) -> float:
        with suppress(OverflowError, ZeroDivisionError):
            return float(body(point))
        return 0.0

    with suppress(NameError, TypeError, ValueError):
        ends = [float(end) for end in ([low, 0, high] if low < 0 < high else [low, high])]
        value, error = mpmath.fp.quad(where_defined, ends, error=True, maxdegree=_SIGN_QUADRATURE_DEGREE)
        return bool(_SIGN_SAFETY_FACTOR * error < value < mpmath.inf)
    return False


class Integral(_EqualToSympyBase, sympy.Integral):
    """An integral that prints with our quadrature, because SciPy's takes no arrays and fails on a 0/0 far in a tail."""

    @property
    def is_number(self) -> bool:
        """Always False, because SymPy can take minutes to evaluate a number for a sign or an order of terms."""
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
        return _integral_code(printer, lambda integrand: f"{name}({integrand}, {ends})", variable, body)


class CountSum(Integral):
    """The sum over the integers from the lower limit on, represented as an integral with the counting measure."""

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
        return _integral_code(printer, lambda integrand: f"{name}({integrand}, {ends})", variable, self.function)


class DiracDelta(_EqualToSympyBase, sympy.DiracDelta):
    def _numpycode(self, printer: Printer) -> str:
        return helper_call(printer, "spike", printer._print(self.args[0]))

    def _mpmathcode(self, printer: Printer) -> str:
        return f"({printer._module_format('mpmath.inf')} if {printer._print(self.args[0])} == 0 else 0)"
