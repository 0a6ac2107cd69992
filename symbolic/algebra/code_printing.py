"""What lets `sympy.lambdify` print the functions and integrals of a derived expression, for NumPy and mpmath."""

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

# The modules that lambdified code imports its quadrature and its arithmetic from.
IN_DOUBLES = f"{__package__}.in_doubles"
SCALED_ARRAYS = f"{__package__}.scaled_arrays"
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


class _Helper(Function):
    """A call of a function of in_doubles, whose name is the first argument."""

    def _numpycode(self, printer: Printer) -> str:
        return helper_call(printer, self.args[0].name, *map(printer._print, self.args[1:]))


class _Scaled(Function):
    """A call of a method of Scaled, whose name is the first argument."""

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
        return _call(_Helper, "gaussian_between", added[0].args[0], taken[0].args[0])
    return None


def _with_mills_ratio(product: Mul) -> Expr | None:
    """The product with exp(kx²/2) H(x)ᵏ as one factor, if it has both."""
    growths = [factor for factor in product.args if isinstance(factor, exp)]
    for growth, factor in itertools.product(growths, product.args):
        tail, count = factor.as_base_exp()
        if isinstance(tail, PrintedTail) and sympy.factor_terms(tail.args[0] ** 2 * count / growth.args[0]) == 2:
            rest = Mul(*(other for other in product.args if other not in (growth, factor)))
            return _call(_Scaled, "mills", tail.args[0]) ** count * _in_logarithms(rest)
    return None


def _in_logarithms(node: Expr) -> Expr:
    """With all that can overflow or underflow made Scaled. An integral sees to its own integrand when it is printed."""
    if node.is_Atom or hasattr(node, "variables") or not node.free_symbols:
        return node
    if isinstance(node, exp | sympy.cosh | sympy.sinh):
        return _call(_Scaled, type(node).__name__, *node.args)
    if isinstance(node, PrintedTail):
        return _call(_Scaled, "tail", *node.args)
    if isinstance(node, erfc):
        return 2 * _call(_Scaled, "tail", sqrt(2) * node.args[0])
    if isinstance(node, erf):
        return 1 - _in_logarithms(erfc(node.args[0]))
    if isinstance(node, sympy.factorial):
        return _call(_Helper, "factorial", *node.args)
    if node.is_Pow and node.exp.free_symbols:
        return _call(_Scaled, "power", *node.args)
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


def _times(factor: Expr, node: Expr) -> Expr:
    """Their product, with the factor taken into each integrand."""
    if hasattr(node, "variables"):
        return node.func(factor * node.args[0], *node.args[1:])
    if node.is_Add:
        return Add(*(_times(factor, term) for term in node.args))
    holders = [part for part in Mul.make_args(node) if node.is_Mul and _has_integral(part)]
    return node / holders[0] * _times(factor, holders[0]) if holders else factor * node


def _with_exponentials_inside(node: Expr) -> Expr:
    """An outermost integral is rounded to doubles, so an exponential that keeps it in range must be inside it."""
    if not (node.is_Add or node.is_Mul) or not _has_integral(node):
        return node
    parts = [_with_exponentials_inside(part) for part in node.args]
    outside = [part for part in parts if node.is_Mul and isinstance(part, exp) and not _has_integral(part)]
    rest = node.func(*(part for part in parts if part not in outside))
    return _times(Mul(*outside), rest) if outside else rest


def without_overflow(expression: Expr) -> Expr:
    """The same for NumPy's printer, in a form that overflows only if its value does."""
    expression = _with_exponentials_inside(expression)
    rewritten = _in_logarithms(expression)
    return expression if rewritten == expression else _Scaled(Str("plain"), rewritten, evaluate=False)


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
    # Focusing takes three times the nodes, which only a single integral can afford.
    is_single = not _depth.get() and not any(variable in inner.free_symbols for inner in _inner_integrals(body))
    options = ["focused=True"] if is_single and name != "count_sum" else []

    def call(integrand: str) -> str:
        return helper_call(printer, name, integrand, "_step", *map(printer._print, ends), *options)

    code = _integral_code(printer, call, variable, _in_logarithms(body))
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
