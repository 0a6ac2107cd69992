"""For a channel with finitely many outputs: the noise-free label, and the errors of a student who knows the signal."""

from sympy import Add, Expr, Max, S, oo, sqrt

from symbolic.algebra.functions import normal_density
from symbolic.algebra.pieces import Piece, Values, cut_at_zeros, inner_point
from symbolic.algebra.symbols import x
from symbolic.errors import InputError
from symbolic.models.channels import Channel
from symbolic.models.measure import piece_integral
from symbolic.models.parameters import typical_values
from symbolic.sharing import recent_models

# Two probabilities are evaluated to 30 digits, so a difference below this is rounding error and counts as a tie.
_TIE_TOLERANCE = 1e-25


def has_labels(channel: Channel) -> bool:
    return all(output.value is not None for output in channel.outputs)


def _formula_at(pieces: tuple[Piece, ...], point: Expr, values: Values) -> Expr:
    return Add(*(piece.formula for piece in pieces if piece.low.subs(values) < point < piece.high.subs(values)))


def _intervals(pieces: list[Piece], values: Values) -> list[tuple[Expr, Expr, Expr]]:
    """The ends of each interval into which the pieces cut the line, and a point inside it."""
    edges = [x - end for piece in pieces for end in piece.ends if not end.is_infinite]
    return [(*ends, inner_point(*ends).subs(values)) for ends in cut_at_zeros(edges, x, -oo, oo, values)]


@recent_models
def noise_free_labels(channel: Channel) -> tuple[Piece, ...] | None:
    """The most likely y on each interval of the signal, with no noise added to that signal.

    It is None if two outputs tie on a whole interval, or if the points at which they cross have no closed form.
    """
    values = typical_values(channel.parameters)
    pieces = [piece for output in channel.outputs for piece in output.measure.pieces]
    try:
        pieces += channel.pieces(Max(*(chance for _, chance in channel.chances))) if channel.chances else ()
    except InputError:
        return None
    labels: list[Piece] = []
    for low, high, point in _intervals(pieces, values):
        formulas = {output.value: _formula_at(output.measure.pieces, point, values) for output in channel.outputs}
        chances = {label: formula.subs({**values, x: point}).evalf(30) for label, formula in formulas.items()}
        best, *others = sorted(chances, key=lambda label: -chances[label])
        if others and chances[best] - chances[others[0]] < _TIE_TOLERANCE:
            return None
        labels.append(Piece(best, labels.pop().low if labels and labels[-1].formula == best else low, high))
    return tuple(labels)


def errors_at_recovery(teacher: Channel, student: Channel, sign: int, variance: Expr) -> tuple[Expr, Expr] | None:
    """The error rates on an observed y and on a noise-free one, for a student who knows `sign` times the signal."""
    if teacher.blur != 0 or student.blur != 0 or not has_labels(student):
        return None
    labels, predicted = noise_free_labels(teacher), noise_free_labels(student)
    if labels is None or predicted is None:
        return None
    predicted = predicted if sign > 0 else tuple(Piece(label, -high, -low) for label, low, high in predicted)
    values = typical_values((*teacher.parameters, *student.parameters))
    weight, observed, noise_free = normal_density(x / sqrt(variance)) / sqrt(variance), S.Zero, S.Zero
    likelihoods = [piece for output in teacher.outputs for piece in output.measure.pieces]
    for low, high, point in _intervals([*likelihoods, *labels, *predicted], values):
        guess = _formula_at(predicted, point, values)
        wrong = Add(
            *(_formula_at(other.measure.pieces, point, values) for other in teacher.outputs if other.value != guess)
        )
        if wrong != 0:
            observed += piece_integral(Piece(wrong, low, high), weight)
        if _formula_at(labels, point, values) != guess:
            noise_free += piece_integral(Piece(S.One, low, high), weight)
    return observed, noise_free
