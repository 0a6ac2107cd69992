"""The Bayes-optimal equations as exact Taylor series about the paramagnet m = 0.

    M(r(m)) = c₁m + c₂m² + …

The paramagnet loses stability at c₁ = 1, which is the Kesten-Stigum bound.
"""

import math
from functools import partial

import sympy
from sympy import Add, Dummy, Expr, Function, Matrix, Mul, S, Symbol, expand, factorial, powsimp, sqrt

from symbolic.algebra.gaussian import GaussianAverage, closed_integral
from symbolic.algebra.symbols import V, lam, lam2, m, omega, r, y
from symbolic.algebra.tidying import natural, tidy
from symbolic.ansatz.selection import equations
from symbolic.averages.average_symbols import without_field
from symbolic.averages.calculus import KAPPA, TEACHER, channel_jet, cumulants_from_moments, order, prior_jet
from symbolic.averages.weak_signal import WeakAverages
from symbolic.models.channels import Channel
from symbolic.models.spec import UNEVENNESS, Spec
from symbolic.sharing import recent_expressions, recent_models
from symbolic.theory.one_observation import alpha_symbols, one_observation
from symbolic.theory.sharpness import signal_variance
from symbolic.theory.written_averages import channel_partition

# An expression with fewer distinct functions than this is always factored, since that is cheap.
_SEVERAL_FUNCTIONS = 3
# Any other is left unfactored if one of its sums would expand to more terms than this, since that can take minutes.
_MOST_TERMS = 200


def is_closed(expression: Expr) -> bool:
    return not expression.has(sympy.Integral, GaussianAverage)


@recent_expressions
def channel_at_zero(channel: Channel, polynomial: Expr, variance: Expr) -> Expr:
    """E[polynomial] when nothing is known of the signal: ω = 0 and V is its whole variance."""
    if channel.is_even and polynomial == KAPPA[1] ** 2:
        return S.Zero
    total = S.Zero
    for output in channel.outputs:
        partition = channel_partition(output, channel.blur)
        at_zero = [partition.diff(omega, k).subs(omega, 0) for k in range(order(polynomial) + 1)]
        moments = [
            tidy(powsimp(expand(entry / at_zero[0])))
            if is_closed(entry) and not at_zero[0].is_Add
            else entry / at_zero[0]
            for entry in at_zero
        ]
        body = polynomial.xreplace(dict(zip(KAPPA[1:], _cumulants(moments), strict=False)))
        if output.value is not None:
            total += at_zero[0] * body
            continue
        closed = None
        if body.is_polynomial(y) and not output.counts:
            closed = closed_integral(
                Add(*(at_zero[0] * term for term in Add.make_args(expand(body)))), y, output.low, output.high
            )
        total += output.over_y(at_zero[0] * body) if closed is None else closed
    total = total.subs(V, variance)
    return total.factor() if _is_worth_factoring(total) else total


def _cumulants(moments: list[Expr]) -> list[Expr]:
    stand_ins = TEACHER[: len(moments)]
    exact = dict(zip(stand_ins[1:], moments[1:], strict=True))
    return [formula.xreplace(exact) for formula in cumulants_from_moments(stand_ins)[1:]]


def at_zero(spec: Spec, name: str) -> list[Expr]:
    """An output of symbolic.ansatz.equations at r = 0, in λ and the other parameters."""
    system = equations(spec, (True,) * len(spec.species))
    entries = system.output(name)
    for interaction, averages in zip(spec.interactions, system.channels, strict=True):
        variance = signal_variance(spec, interaction)
        needed = [symbol for symbol in averages.polynomials if any(entry.has(symbol) for entry in entries)]
        exact = {s: channel_at_zero(interaction.channel, averages.polynomials[s], variance) for s in needed}
        entries = [entry.xreplace(exact) for entry in entries]
    return [simplest(entry.subs(lam2, lam**2)) for entry in entries]


def _expanded_terms(node: Expr) -> tuple[int, int]:
    """Upper bounds on the numbers of terms in the numerator and the denominator, as one expanded fraction."""
    if node.is_Pow and node.exp.is_Integer:
        above, below = (math.comb(count + abs(node.exp) - 1, abs(node.exp)) for count in _expanded_terms(node.base))
        return (above, below) if node.exp > 0 else (below, above)
    parts = [_expanded_terms(part) for part in node.args] if node.is_Add or node.is_Mul else []
    below = math.prod(count for _, count in parts)
    return (sum(a * below // b for a, b in parts) if node.is_Add else math.prod(count for count, _ in parts)), below


def _is_worth_factoring(expression: Expr) -> bool:
    """A long sum over several exponentials and Gaussian tails has no factors, and SymPy takes minutes to find that."""
    if not is_closed(expression) or len(expression.atoms(Function)) < _SEVERAL_FUNCTIONS:
        return is_closed(expression)
    sums = (factor.base if factor.is_Pow else factor for factor in Mul.make_args(expression))
    return all(max(_expanded_terms(total)) <= _MOST_TERMS for total in sums)


def simplest(expression: Expr) -> Expr:
    return natural(expression.factor()) if _is_worth_factoring(expression) else expression


def has_paramagnet(spec: Spec) -> bool:
    """Whether m = 0 is a solution, whatever the parameters."""
    centred = all(species.prior.is_centred for species in spec.species)
    return centred and all(k.order != 1 or k.channel.is_even for k in spec.interactions)


@recent_models
def slope_at_zero(spec: Spec) -> Expr | None:
    """The factor by which a small overlap grows in one step; None with more than two species."""
    if spec.classes:
        return _slope_of_classes(spec)
    count = len(spec.species)
    matrix = Matrix(count, count, at_zero(spec, "jacobian"))
    if count > 2:
        return None
    if count == 1:
        return matrix[0]
    half = matrix.trace() / 2
    return half + sqrt(simplest(half**2 - matrix.det()))


def _slope_of_classes(spec: Spec) -> Expr | None:
    """A class responds to partners of each class in proportion to its chance.

    That matrix has rank 1, so its only nonzero eigenvalue is its trace.
    """
    observation = one_observation(spec)
    itself, *others = at_zero(observation, "jacobian")[: len(observation.species)]
    mean_by_chance = UNEVENNESS.symbol * spec.parameter("alpha").symbol
    return simplest(Add(*others).subs(alpha_symbols(observation)[0], mean_by_chance)) if itself == 0 else None


def prior_series(spec: Spec, terms: int) -> Expr:
    """M(r) through r^terms."""
    prior = spec.species[0].prior
    return Add(
        *(simplest(without_field(2 * prior_jet(k + 1), prior, S.Zero)) * r**k / factorial(k) for k in range(terms + 1))
    )


def _in_series(spec: Spec, expression: Expr, terms: int) -> Expr:
    """An expression of the equations with the channels' Ψ and G replaced by series, good through m^terms."""
    system, expansions = equations(spec), {}
    for interaction, averages in zip(spec.interactions, system.channels, strict=True):
        power, variance = averages.coordinates[0], signal_variance(spec, interaction)
        count = (terms + 1) // interaction.order
        at_zero = (
            averages.limit
            if isinstance(averages, WeakAverages)
            else partial(channel_at_zero, interaction.channel, variance=variance)
        )
        jets = [at_zero(2 * channel_jet(k + 1)) for k in range(count)]
        expansions[averages(KAPPA[1] ** 2)] = Add(*(jet * power**k / factorial(k) for k, jet in enumerate(jets)))
        expansions[averages(KAPPA[0])] = Add(*(jet * power**k / factorial(k) / 2 for k, jet in enumerate(jets, 1)))
    return expression.xreplace(expansions).xreplace(
        {system.overlaps[0][m]: m, system.conjugates[0][r]: r, lam2: lam**2}
    )


def conjugate_series(spec: Spec, terms: int) -> Expr:
    """r(m) through m^terms."""
    return truncated(_in_series(spec, equations(spec).image[0], terms), m, terms)


def free_energy_series(spec: Spec, terms: int, through_channel: bool) -> Expr:
    """f(m) - f(0) through m^terms, with r eliminated through m = M(r), or else through r = r(m)."""
    system, overlap = equations(spec), prior_series(spec, terms)
    strength = conjugate_series(spec, terms) if through_channel else S.Zero
    for _ in range(0 if through_channel else terms):
        strength = truncated(strength + (m - overlap.subs(r, strength)) / overlap.diff(r).subs(r, 0), m, terms)
    entropy = system.free_entropy.xreplace({system.priors[0](KAPPA[0]): overlap.integrate(r) / 2})
    return truncated(-_in_series(spec, entropy, terms).subs(r, strength), m, terms)


def truncated(polynomial: Expr, variable: Symbol, terms: int) -> Expr:
    return Add(*(c * variable**k for k, c in enumerate(coefficients(polynomial, variable, terms))))


def coefficients(polynomial: Expr, variable: Symbol, terms: int) -> list[Expr]:
    """The Taylor coefficients. Constant subexpressions are replaced by symbols meanwhile, for speed."""
    names: dict[Expr, Dummy] = {}

    def hidden(node: Expr) -> Expr:
        if node.is_Atom:
            return node
        return node.func(*map(hidden, node.args)) if node.has(variable) else names.setdefault(node, Dummy())

    bare = hidden(polynomial)
    taylor = (bare.diff(variable, k).subs(variable, 0) / factorial(k) for k in range(terms + 1))
    return [simplest(coefficient.xreplace({name: node for node, name in names.items()})) for coefficient in taylor]


def map_coefficients(spec: Spec, terms: int = 3) -> list[Expr]:
    """c₀, c₁, … of the map m → M(r(m)) = Σ cₖmᵏ, for one species with m = 0 as a solution."""
    return coefficients(prior_series(spec, terms).subs(r, conjugate_series(spec, terms)), m, terms)
