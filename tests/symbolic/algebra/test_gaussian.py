"""∫Dz as a SymPy expression."""

import mpmath
import sympy
from helpers import close, gaussian_mean, number
from sympy import S, sqrt, tanh

from replica import GaussianAverage, H
from symbolic.algebra.symbols import h, r, z


def test_gaussian_average_is_an_expression():
    average = GaussianAverage(tanh(r + sqrt(r) * z), z)
    assert average.free_symbols == {r}
    assert average.series(r, 0, 4).removeO() == r - r**2 + 5 * r**3 / 3
    slope = gaussian_mean(lambda t: mpmath.sech(1 + t) ** 4)
    assert close(number(average.diff(r), r=1), slope, 28)
    assert sympy.latex(average).startswith(r"\int\!\mathcal{D}z")
    assert GaussianAverage(z**4 + h * z**2, z).doit() == 3 + h
    assert close(number(H(S(30))), mpmath.ncdf(-30), 30)
