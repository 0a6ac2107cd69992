"""Refusing definitions that make no sense, each with its reason. The checks are numerical."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from sympy import Expr, I, Integral, Rational, S, nan, oo, zoo

from numerics.compile.compiled import value_of
from numerics.compile.constants import Constants
from numerics.definitions.cost_checks import check_costs
from numerics.definitions.probing import probed
from numerics.methods.arithmetic import DOUBLES
from symbolic.algebra.pieces import Piece, smooth_pieces
from symbolic.algebra.symbols import x, y, z
from symbolic.ansatz.selection import equations_class
from symbolic.averages.calculus import KAPPA
from symbolic.averages.scalar_problems import channel_sectors
from symbolic.averages.weak_signal import at_no_signal
from symbolic.errors import InputError, NoAnswerError
from symbolic.models.channels import Channel
from symbolic.models.parameters import Parameter, typical_values
from symbolic.models.priors import Prior
from symbolic.models.spec import Spec, is_alpha
from symbolic.sharing import recent_models
from symbolic.syntax.exact import written
from symbolic.theory.sharpness import is_sharp

# A likelihood is examined as a density in y at these signals, which are small and large, and of both signs.
_SIGNALS = [Rational(tenths, 10) for tenths in (3, -7, 23, -31)]


def validate(spec: Spec) -> None:
    """Raise InputError unless the model makes sense at its parameters' values, or at typical ones."""
    with np.errstate(all="ignore"):
        for prior in spec.priors:
            _check_prior(prior, "prior")
        for channel in spec.channels:
            _check_channel(channel)
        if spec.loss is not None:
            check_costs(spec.structure)
        for interaction in spec.interactions:
            channel_sectors(interaction.channel, interaction.student, equations_class(spec).keeps_largest_term)
            if spec.signal_unit == 0:
                _check_weak_signal(interaction.channel, interaction.student or interaction.channel)


def _constants(definition: Prior | Channel) -> Constants:
    return Constants.exact(DOUBLES, typical_values(definition.parameters))


def _named(what: str, definition: Prior | Channel, error: InputError) -> InputError:
    return InputError(f"the {what} {definition} makes no sense: {error}")


@recent_models
def _check_prior(prior: Prior, what: str) -> None:
    try:
        _check_measure(prior, needs_variance=what == "prior")
    except InputError as error:
        raise _named(what, prior, error) from None


def _check_measure(prior: Prior, needs_variance: bool) -> None:
    values, constants = typical_values(prior.parameters), _constants(prior)
    for weight in (*(weight for _, weight in prior.atoms), *(weight for weight, _ in prior.densities)):
        if not weight.subs(values).is_nonnegative:
            raise InputError(f"a weight is {written(weight.subs(values))}; weights must be 0 or more")
    for _, density in prior.densities:
        if not (density.high > density.low).subs(values):
            raise InputError("its lower limit must be below its upper limit")
        for piece in smooth_pieces(density.formula, x, density.low, density.high, values):
            points, heights = probed(piece, constants) if piece.formula != 0 else (np.zeros(0), np.zeros(0))
            negative = heights < -1e-14 * np.abs(heights[np.isfinite(heights)]).max(initial=0)
            if negative.any():
                place = points[negative][np.abs(points[negative]).argmin()]
                raise InputError(f"the density is negative at {place:.4g}; restrict its range or change it")
        shapes = prior.shapes(density)
        if not shapes:
            raise InputError("the density is 0 everywhere")
        moments = [(0, "is not integrable")]
        if needs_variance:
            moments.append((2, "has infinite variance"))
        for order, fault in moments:
            for piece in shapes:
                total = constants[Integral(x**order * piece.formula, (x, piece.low, piece.high))]
                if not 0 <= total < np.inf:
                    raise InputError(f"the density {fault}, or too nearly so to integrate; tame its tails or its poles")
    if (
        needs_variance
        and not prior.densities
        and len({place.subs(values) for place, weight in prior.atoms if weight.subs(values)}) < 2
    ):
        raise InputError("it has only one value, so there is nothing to infer; add another")


@recent_models
def _check_channel(channel: Channel) -> None:
    if channel.noise is not None:
        return _check_prior(replace(channel.noise, label=channel.label), "channel")
    try:
        constants = _constants(channel)
        if channel.law is not None:
            _check_density_in_y(channel, channel.law)
        for piece in channel.pieces(channel.rate) if channel.rate is not None else []:
            points, rates = probed(piece, constants) if piece.formula != 0 else (np.zeros(0), np.zeros(0))
            if (rates < 0).any():
                raise InputError(
                    f"the rate is negative at z = {min(points[rates < 0], key=abs):.4g}; use one such as ln(1+exp(z))"
                )
        for value, chance in channel.chances:
            for piece in channel.pieces(chance):
                points, heights = probed(piece, constants) if piece.formula != 0 else (np.zeros(0), np.zeros(0))
                outside = (heights < -1e-14) | (heights > 1 + 1e-14)
                if outside.any():
                    worst = np.flatnonzero(outside)[np.abs(points[outside]).argmin()]
                    raise InputError(
                        f"the chance of y = {written(value)} is {heights[worst]:.6g} at z = {points[worst]:.4g}; "
                        "a probability must lie in [0, 1]"
                    )
        for piece in channel.pieces(sum((chance for _, chance in channel.chances), S.Zero)) if channel.chances else []:
            if piece.formula != 1 and (np.abs(probed(piece, constants)[1] - 1) > 1e-12).any():
                raise InputError("the chances of its outputs must add up to 1 for every z")
        for piece in channel.pieces(channel.function) if channel.function is not None else []:
            if piece.formula.has(x):
                probed(piece, constants)
    except InputError as error:
        raise _named("channel", channel, error) from None
    return None


def _check_density_in_y(channel: Channel, density: Piece) -> None:
    for signal in _SIGNALS:
        in_y = density._replace(formula=density.formula.subs(z, signal).subs(y, x))
        try:
            if in_y.formula.has(I, nan, zoo):
                raise InputError("the formula has no real value; change it or use |...|")
            _check_measure(Prior("", (), ((S.One, in_y),), channel.parameters), needs_variance=False)
        except InputError as error:
            raise InputError(f"as a function of y at z = {written(signal)}, {error}") from None


@recent_models
def _check_weak_signal(teacher: Channel, student: Channel) -> None:
    for channel in (side for side in (teacher, student) if side.noise is not None):
        with suppress(NoAnswerError):
            if not is_sharp(channel):
                continue
        raise InputError(
            f"the low-rank limit needs a finite Fisher information, which {channel} lacks; give a finite alpha"
        )
    constants = Constants.exact(DOUBLES, typical_values((*teacher.parameters, *student.parameters)))
    information = at_no_signal(teacher, student, KAPPA[1] ** 2)
    if information == 0 or not np.isfinite(value_of(information, DOUBLES, constants)):
        raise InputError(
            f"the low-rank limit needs a Fisher information at z = 0 that is finite and above 0, and that of {student} "
            "is not; give a finite alpha"
        )


def with_domain(spec: Spec, name: str) -> Spec:
    """A user's own parameter has no stated domain: narrow it to where the definition still makes sense."""
    parameter = spec.parameter(name)
    if parameter.declared or is_alpha(parameter):
        return spec

    def makes_sense(value: Expr) -> bool:
        try:
            validate(spec.at({name: value}))
        except InputError:
            return False
        return True

    def edge(limit: Expr) -> Expr:
        good, direction = parameter.typical, 1 if limit == oo else -1
        for k in (1, 2, 4, 7):
            bad = good / 2**k if limit == 0 else good + direction * 2**k * max(1, abs(good)) / 2
            if not makes_sense(bad):
                break
            good = bad
        else:
            return limit
        for _ in range(14):
            middle = (good + bad) / 2
            good, bad = (middle, bad) if makes_sense(middle) else (good, middle)
        simple = Rational((good + bad) / 2).limit_denominator(100)
        return simple if min(good, bad) <= simple <= max(good, bad) else good

    narrowed: Parameter = replace(parameter, low=edge(parameter.low), high=edge(parameter.high), declared=True)
    # The symbol's assumptions follow the sign of `low`, and must stay as they are.
    narrowed = replace(narrowed, low=min(narrowed.low, -S(1) / 10**9) if parameter.low < 0 else narrowed.low)
    return spec.with_parameter(narrowed)
