"""How sharply a channel pins the signal down: through exact observations, or through jumps of its likelihood."""

from sympy import Dummy, Expr, Integral, S, limit, oo, sqrt

from symbolic.algebra.functions import gaussian_mass
from symbolic.algebra.gaussian import scaled
from symbolic.algebra.pieces import Piece, inner_point
from symbolic.algebra.symbols import x, y
from symbolic.ansatz.replicas import signal_covariance
from symbolic.errors import NoAnswerError
from symbolic.models.channels import Channel
from symbolic.models.parameters import typical_values
from symbolic.models.spec import Interaction, Spec
from symbolic.sharing import recent_models


def signal_variance(spec: Spec, interaction: Interaction) -> Expr:
    return signal_covariance(interaction, [species.prior.second_moment for species in spec.species])


def exact_fraction(channel: Channel, variance: Expr) -> Expr:
    """The fraction of observations that give the signal exactly, up to a finite choice."""
    if channel.noise is not None:
        return 1 - channel.noise.continuous_weight
    if channel.function is None or channel.blur != 0:
        return S.Zero
    pieces, unit = channel.pieces(channel.function), 1 / sqrt(variance)
    flat = [piece for piece in pieces if not piece.formula.has(x)]
    if len(flat) == len(pieces):
        return S.Zero
    return 1 - sum((gaussian_mass(S.Zero, scaled(p.low, unit), scaled(p.high, unit)) for p in flat), S.Zero)


@recent_models
def is_sharp(channel: Channel) -> bool:
    """Whether the Fisher information of the likelihood is infinite, as it is across a jump."""
    if channel.blur != 0:
        return False
    values = typical_values(channel.parameters)
    for output in channel.outputs:
        values[y] = S.One if output.counts else inner_point(output.low, output.high).subs(values)
        pieces = [Piece(*(entry.subs(values) for entry in piece)) for piece in output.measure.pieces]
        # SymPy takes no limit of an expression with an integral in it, and these are only normalizations.
        norms = {integral: Dummy(positive=True) for piece in pieces for integral in piece.formula.atoms(Integral)}
        pieces = [piece._replace(formula=piece.formula.xreplace(norms)) for piece in pieces]
        for end in {end for piece in pieces for end in piece.ends if end.is_finite}:
            left = sum((p.formula for p in pieces if p.low < end <= p.high), S.Zero)
            right = sum((p.formula for p in pieces if p.low <= end < p.high), S.Zero)
            heights = [limit(left, x, end, "-"), limit(right, x, end, "+")]
            jump = (heights[0] - heights[1]).xreplace({name: integral for integral, name in norms.items()})
            if oo in heights or abs(jump.evalf(30)) > 1e-25:
                return True
            if heights[0] == 0:
                slopes = [limit(left / (end - x), x, end, "-"), limit(right / (x - end), x, end, "+")]
                if oo in slopes:
                    return True
                if any(slope != 0 for slope in slopes):
                    raise NoAnswerError(
                        f"the likelihood of {channel} vanishes linearly, so with a discrete prior the state "
                        "m = 1 is marginal and cannot be classified; smooth its edge or add a small floor"
                    )
    return False
