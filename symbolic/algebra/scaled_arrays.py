"""Arrays stored as factor · exp(exponent), so that they neither overflow nor underflow.

Exported modules contain a copy of this code, so it may depend only on NumPy and SciPy.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy
import scipy.special

# This finite number stands for ln 0 in an exponent, because the difference of two infinities would be NaN.
LOG_OF_ZERO = -1e300


class Scaled(numpy.lib.mixins.NDArrayOperatorsMixin):
    """factor * exp(exponent). Sums, products, powers and logarithms of these neither overflow nor underflow.

    Any other function of NumPy or SciPy is given the plain value.
    """

    def __init__(self, factor: Any, exponent: Any) -> None:
        self.factor, self.exponent = factor, exponent

    @classmethod
    def of(cls, value: Any) -> "Scaled":
        return value if isinstance(value, cls) else cls(numpy.asarray(value, float), 0.0)

    @classmethod
    def plain(cls, value: Any) -> Any:
        """The value as an ordinary double-precision array."""
        if not isinstance(value, cls):
            return value
        # The exponential is applied in two halves, so that it overflows only if the product does.
        half = numpy.exp(value.significant_exponent() / 2)
        return value.factor * half * half

    @classmethod
    def exp(cls, x: Any) -> "Scaled":
        return cls(1.0, cls.plain(x))

    @classmethod
    def cosh(cls, x: Any) -> "Scaled":
        size = abs(cls.plain(x))
        return cls((1 + numpy.exp(-2 * size)) / 2, size)

    @classmethod
    def sinh(cls, x: Any) -> "Scaled":
        size = abs(cls.plain(x))
        return cls(-numpy.sign(x) * numpy.expm1(-2 * size) / 2, size)

    @classmethod
    def power(cls, base: Any, count: Any) -> "Scaled":
        """base**count, however large the count."""
        base, count = cls.of(base), cls.plain(count)
        logarithm = scipy.special.xlogy(count, abs(base.factor))
        return cls(numpy.sign(base.factor) ** count, logarithm + count * base.exponent)

    @classmethod
    def tail(cls, x: Any) -> "Scaled":
        """H(x), the probability that a standard Gaussian exceeds x."""
        x = cls.plain(x)
        return cls(_tail_factor(x), -(numpy.maximum(x, 0) ** 2) / 2)

    @classmethod
    def mills(cls, x: Any) -> "Scaled":
        """H(x) exp(x²/2), which is Mills' ratio over √(2π). Two large exponents would lose digits as they cancel."""
        x = cls.plain(x)
        return cls(_tail_factor(x), numpy.minimum(x, 0) ** 2 / 2)

    def significant_exponent(self) -> Any:
        """The exponent, with LOG_OF_ZERO where the factor is 0, so that a zero never sets the scale of a sum."""
        exponent = numpy.maximum(self.exponent, LOG_OF_ZERO)
        return exponent if numpy.all(self.factor) else numpy.where(self.factor == 0, LOG_OF_ZERO, exponent)

    @property
    def shape(self) -> tuple[int, ...]:
        return numpy.broadcast_shapes(numpy.shape(self.factor), numpy.shape(self.exponent))

    def __float__(self) -> float:
        return float(self.plain(self))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return numpy.asarray(self.plain(self), dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc in _SCALED_RULES and method == "__call__" and not options:
            return _SCALED_RULES[ufunc](*(self.of(value) for value in inputs))
        return getattr(ufunc, method)(*(self.plain(value) for value in inputs), **options)


def _tail_factor(x: Any) -> Any:
    size = abs(x) / numpy.sqrt(2)
    upper = scipy.special.erfcx(size) / 2
    return numpy.where(x > 0, upper, 1 - upper * numpy.exp(-size * size))


def _log_sum_exp(first: Scaled, second: Scaled) -> Scaled:
    exponents = first.significant_exponent(), second.significant_exponent()
    top = numpy.maximum(*exponents)
    return Scaled(first.factor * numpy.exp(exponents[0] - top) + second.factor * numpy.exp(exponents[1] - top), top)


def _raised(base: Scaled, count: Scaled) -> Scaled:
    number = Scaled.plain(count)
    return Scaled(base.factor**number, base.exponent * number)


def scaled_select(conditions: Iterable[Any], choices: Iterable[Any]) -> Scaled:
    """The first choice whose condition holds, or NaN."""
    masks, cases = [numpy.asarray(condition, bool) for condition in conditions], [Scaled.of(case) for case in choices]
    factor = numpy.select(masks, [case.factor for case in cases], numpy.nan)
    return Scaled(factor, numpy.select(masks, [case.exponent for case in cases], 0.0))


_SCALED_RULES: dict[Any, Callable[..., Any]] = {
    numpy.add: _log_sum_exp,
    numpy.subtract: lambda a, b: _log_sum_exp(a, -b),
    numpy.multiply: lambda a, b: Scaled(a.factor * b.factor, a.exponent + b.exponent),
    numpy.divide: lambda a, b: Scaled(numpy.divide(a.factor, b.factor), a.exponent - b.exponent),
    numpy.power: _raised,
    numpy.negative: lambda a: Scaled(-a.factor, a.exponent),
    numpy.absolute: lambda a: Scaled(abs(a.factor), a.exponent),
    numpy.sqrt: lambda a: Scaled(numpy.sqrt(a.factor), a.exponent / 2),
    numpy.log: lambda a: numpy.log(a.factor) + a.exponent,
}
