"""Whether a student without a penalty has a minimizer at all, where the signal is linear.

It has none if some direction raises no observation's loss. Each observation rules out the directions that move its
signal to a side on which the loss grows. By Gordon's theorem a cone is left while α D < 1, where D is the least mean
square by which a Gaussian, plus any multiple of the teacher's signal, reaches into such sides.
"""

from collections.abc import Mapping

import numpy as np
import scipy
from sympy import Dummy, Expr, Integral, S, Symbol, sqrt

from numerics.compile.compiled import value_of
from numerics.compile.constants import Constants
from numerics.methods.arithmetic import DOUBLES
from symbolic.algebra.functions import normal_density
from symbolic.algebra.symbols import lam, lam2, x, y, z
from symbolic.averages.kinks import excess
from symbolic.errors import NoAnswerError
from symbolic.models.spec import Spec, growing_sides
from symbolic.theory.sharpness import signal_variance

# The multiple of the signal is sought up to sinh of this.
_FARTHEST = 14
# A least D below this is 0, so that the data are separable at any α.
_NO_DEPTH = 1e-5
# Within this share of the threshold, double precision cannot tell on which side α is, nor follow a minimizer.
_MARGIN = 1e-8


def least_load(spec: Spec, values: Mapping[Symbol, Expr]) -> float:
    """The observations per component up to which there is no single minimizer; 0 where that is not known."""
    (interaction, *others), loss = spec.interactions, spec.loss
    if (
        others
        or spec.signal_unit == 0
        or interaction.order != 1
        or loss is None
        or spec.penalty is None
        or spec.penalty.has(x)
    ):
        return 0
    channel = interaction.channel
    if any(output.value is None for output in channel.outputs):
        assert interaction.student is not None
        return float(interaction.student.noise is not None and all(growing_sides(loss.subs(y, 0), z, spec.parameters)))
    growing = [growing_sides(loss.subs(y, output.value), z, spec.parameters) for output in channel.outputs]
    if all(map(all, growing)):
        return 1
    multiple, variance = Dummy(real=True), signal_variance(spec, interaction).subs(lam2, lam**2)
    # The signal given its sum x with the blur, in units of its own deviation.
    whole = variance + channel.blur
    mean, spread = multiple * x * sqrt(variance) / whole, sqrt(1 + multiple**2 * channel.blur / whole)
    depth = S.Zero
    for output, sides in zip(channel.outputs, growing, strict=True):
        reach = sum(
            spread**2 * excess(-side * mean / spread) for side, grows in zip((-1, 1), sides, strict=True) if grows
        )
        weight = normal_density(x / sqrt(whole)) / sqrt(whole)
        depth += sum(
            Integral(piece.formula * weight * reach, (x, *piece.ends)) for piece in output.measure.pieces if reach
        )

    def at(place: float) -> float:
        known = {**{symbol: float(value) for symbol, value in values.items()}, multiple: np.sinh(place)}
        return float(value_of(depth, DOUBLES, Constants(DOUBLES, known)))

    least = scipy.optimize.minimize_scalar(at, bounds=(-_FARTHEST, _FARTHEST), options={"xatol": 1e-6}).fun
    return np.inf if least < _NO_DEPTH else float(np.nan_to_num(1 / least))


def without_a_minimizer(least: float) -> str:
    if least == 1:
        return "with fewer observations than unknowns, at alpha ≤ 1, a single minimizer does not exist"
    where = "at any alpha" if np.isinf(least) else f"for alpha < {least:.6g}"
    return f"the data are separable {where}, so a minimizer does not exist: scaling up a fit never raises the loss"


def check_existence(spec: Spec, values: Mapping[Symbol, Expr]) -> None:
    least = least_load(spec, values)
    load = float(spec.interactions[0].density.subs(values)) if least else 1
    if load <= (1 if least == 1 else least * (1 + _MARGIN)):
        raise NoAnswerError(f"{without_a_minimizer(least)}; add a penalty, as ridge(1e-4)")
