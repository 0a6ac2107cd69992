"""The state of perfect recovery, at r = ∞. It exists when some channel pins the signal down without limit."""

from dataclasses import dataclass

from sympy import Dummy, Expr, Integral, S, limit, log, oo, sqrt

from symbolic.algebra.functions import gaussian_mass
from symbolic.algebra.gaussian import scaled
from symbolic.algebra.pieces import Piece, inner_point, smooth_pieces, switches
from symbolic.algebra.symbols import x, y, z
from symbolic.averages.entropy import mean_log_likelihood
from symbolic.averages.kinks import free_directions, mean_of
from symbolic.errors import NoAnswerError
from symbolic.models.channels import Channel
from symbolic.models.measure import Measure
from symbolic.models.parameters import typical_values
from symbolic.models.spec import Interaction, Spec
from symbolic.sharing import recent_models
from symbolic.theory.replicas import signal_covariance


@dataclass(frozen=True)
class Recovery:
    """Near m = 1 an error shrinks each step by unknowns/equations: real numbers to find, over those observed."""

    spec: Spec
    unknowns: Expr
    equations: Expr
    # Where both counts are 0, f is finite. Otherwise it diverges, with the sign of their difference.
    free_energy: Expr | None

    @property
    def slope(self) -> Expr:
        return S.Zero if self.unknowns == 0 else self.unknowns / self.equations

    @property
    def integrates(self) -> bool:
        return any(entry is not None and entry.has(Integral) for entry in (self.equations, self.free_energy))

    def output(self, name: str) -> tuple[Expr, ...]:
        """Its values for the outputs of symbolic.theory.equations; for a diverging f, the slope less 1."""
        if name in ("m", "q", "Q"):
            return tuple(species.prior.second_moment for species in self.spec.kinds)
        if name in ("mmse", "test_mse"):
            return (S.Zero,) * len(self.spec.kinds if name == "mmse" else self.spec.interactions)
        if name == "mutual_information":
            # All of the prior's entropy.
            weights = ((own.share, weight) for own in self.spec.species for _, weight in own.prior.measure.atoms)
            return (-sum(share * weight * log(weight) for share, weight in weights),)
        if name == "entropy":
            return (S.Zero,)
        if name == "free_energy":
            return (self.slope - 1 if self.free_energy is None else self.free_energy,)
        return (self.slope,)


@recent_models
def _recovery(spec: Spec) -> Recovery | None:
    if spec.minimizes:
        return _of_a_minimizer(spec)
    if spec.mismatched or (len(spec.species) > 1 and len(spec.interactions) > 1):
        return None
    unknowns = sum((s.share * s.prior.continuous_weight for s in spec.species), S.Zero)
    equations = sum(
        (k.density * exact_fraction(k.channel, signal_variance(spec, k)) for k in spec.interactions), S.Zero
    )
    if equations != 0:
        return Recovery(spec, unknowns, equations, None)
    # With jumps alone, a continuous prior's error shrinks only as its square root: m = 1 repels infinitely.
    if unknowns != 0 or not any(is_sharp(k.channel) for k in spec.interactions):
        return None
    if any(k.channel.blur != 0 for k in spec.interactions):
        raise NoAnswerError("a discrete prior with one sharp and one blurred channel is not supported at m = 1")
    entropy = sum(s.share * weight * log(weight) for s in spec.species for _, weight in s.prior.measure.atoms)
    entropy += sum(k.density * mean_log_likelihood(k.channel, signal_variance(spec, k)) for k in spec.interactions)
    return Recovery(spec, unknowns, equations, -entropy)


def _of_a_minimizer(spec: Spec) -> Recovery | None:
    """The teacher fits exact data, and a penalty leaves it alone only if the fit is a constraint."""
    assert spec.loss is not None and spec.penalty is not None
    (interaction, *others), values = spec.interactions, typical_values(spec.parameters)
    noise = interaction.channel.noise
    is_free = not spec.penalty.has(x) and spec.loss.diff(z).subs(y, z) == 0 and not switches(spec.loss, z)
    if others or noise is None or noise.measure != Measure(((S.Zero, S.One),)) or not (spec.noiseless or is_free):
        return None
    pieces = smooth_pieces(spec.penalty, x, -oo, oo, values)
    dimensions = [free_directions(own.prior, pieces, values) for own in spec.species]
    if not spec.is_convex and any(own != 1 for own in dimensions):
        return None
    energy = sum(own.share * mean_of(own.prior.measure, pieces, values) for own in spec.species)
    if not spec.noiseless:
        energy += interaction.density * spec.loss.subs({y: 0, z: 0})
    unknowns = sum(own.share * dimension for own, dimension in zip(spec.species, dimensions, strict=True))
    return Recovery(spec, unknowns, interaction.density, energy)


def recovery(spec: Spec) -> Recovery | None:
    """The state m = 1, if it is a solution with a finite slope."""
    found = _recovery(spec.structure)
    # Counting all classes together does not show that each has equations enough.
    return None if spec.classes and found and found.unknowns != 0 else found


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


def is_sharp(channel: Channel) -> bool:
    """Whether the Fisher information of the likelihood is infinite, as it is across a jump."""
    if channel.blur != 0:
        return False
    values = typical_values(channel.parameters)
    for output in channel.outputs:
        values[y] = S.One if output.counts else inner_point(output.low, output.high).subs(values)
        pieces = [Piece(*(entry.subs(values) for entry in piece)) for piece in output.measure.pieces]
        # SymPy takes no limit of an expression with an integral in it, and these are only normalizations.
        norms = {own: Dummy(positive=True) for piece in pieces for own in piece.formula.atoms(Integral)}
        pieces = [piece._replace(formula=piece.formula.xreplace(norms)) for piece in pieces]
        for end in {end for piece in pieces for end in piece.ends if end.is_finite}:
            left = sum((p.formula for p in pieces if p.low < end <= p.high), S.Zero)
            right = sum((p.formula for p in pieces if p.low <= end < p.high), S.Zero)
            heights = [limit(left, x, end, "-"), limit(right, x, end, "+")]
            jump = (heights[0] - heights[1]).xreplace({name: own for own, name in norms.items()})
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
