"""Closed forms in two limits: no noise, and the error-correcting code at p → ∞."""

from sympy import S, Symbol, exp, limit, log, oo

from symbolic.algebra.symbols import V, lam, m
from symbolic.averages.calculus import KAPPA
from symbolic.closed.algebraic import is_algebraic, state_polynomial
from symbolic.closed.closed_form import ClosedForm, in_units, none, solved_for
from symbolic.closed.onset import instability
from symbolic.models.spec import Spec, is_alpha
from symbolic.theory import written_averages
from symbolic.theory.recovery import recovery
from symbolic.theory.series import has_paramagnet, is_closed

RATE = Symbol("R", positive=True)
EXISTS = "without noise, a state with m > 0 exists above this"
STABLE = "without noise, m = 1 is stable above this"
REACHED = "without noise, m = 1 is reached from an uninformed start above this"
NEVER_REACHED = "without noise, an uninformed start never reaches m = 1"


def has_noise(spec: Spec) -> bool:
    return any(channel.function is None or channel.blur != 0 for channel in spec.channels)


def without_noise(spec: Spec) -> Spec:
    """λ = ∞; but a deterministic channel is left as it is, since there λ only moves the thresholds it cuts at."""
    return spec.at({"lambda": oo}) if has_noise(spec.resolved()) and not spec.noiseless else spec


def has_noiseless_curve(spec: Spec) -> bool:
    """Whether alpha_s, alpha_r and alpha_P can be read off the one curve of solutions at λ = ∞."""
    return spec.is_scalar and not spec.low_rank


def noiseless(spec: Spec) -> list[ClosedForm]:
    if spec.mismatched or spec.low_rank or spec.classes:
        return []
    spec = without_noise(spec).resolved()
    alpha, perfect = [p for p in spec.parameters if is_alpha(p)][-1], recovery(spec)
    name, single = alpha.name, spec.is_scalar and len(spec.interactions) == 1
    if perfect is None:
        never = [none(f"{name}_r", "m = 1 is never stable"), none(f"{name}_P", NEVER_REACHED)]
        forms = never if len(spec.species) == 1 else []
    elif perfect.slope == 0:
        forms = [ClosedForm(f"{name}_{tag}", about, S.Zero) for tag, about in (("s", EXISTS), ("r", STABLE))]
    else:
        solved = solved_for(alpha, in_units(spec, perfect.slope) - 1, spec.parameters)
        forms = [] if solved is None else [ClosedForm(f"{name}_r", STABLE, *solved)]
    known = {form.name: form for form in forms}
    if single and is_algebraic(spec):
        known = {**_extremes(spec), **known}
    elif single and not has_paramagnet(spec):
        known.setdefault("alpha_s", ClosedForm("alpha_s", EXISTS, S.Zero))
    elif single and any(form.name == "alpha_c" and form.expression is None for form in instability(spec)):
        known["alpha_P"] = none("alpha_P", NEVER_REACHED)
    return sorted(known.values(), key=lambda form: "srP".index(form.name[-1]))


def _extremes(spec: Spec) -> dict[str, ClosedForm]:
    """Along α(m), states with m > 0 begin at its least value, and those short of m = 1 end at its greatest."""
    alpha, top = spec.parameter("alpha"), spec.species[0].prior.second_moment
    polynomial = state_polynomial(spec)
    solved = solved_for(alpha, polynomial, spec.parameters) if polynomial.has(alpha.symbol) else None
    if solved is None or not solved[0].free_symbols <= {m} or not top.is_Rational:
        return {}
    curve = solved[0]
    turns = curve.diff(m).together().as_numer_denom()[0].as_poly(m).real_roots()
    values = [
        limit(curve, m, 0, "+"),
        limit(curve, m, top, "-"),
        *(curve.subs(m, t) for t in turns if 0 < t < top),
    ]
    greatest = none("alpha_P", NEVER_REACHED) if max(values) == oo else ClosedForm("alpha_P", REACHED, max(values))
    return {"alpha_s": ClosedForm("alpha_s", EXISTS, min(values)), "alpha_P": greatest}


def code_limit(spec: Spec) -> list[ClosedForm]:
    """The limit p → ∞ at the rate R = p/α.

    Then mᵖ is 0 or 1, and f(1) = f(0) at Shannon's bound, where the channel's capacity equals the entropy sent.
    """
    (species, *others), (interaction, *more) = spec.species, spec.interactions
    prior, channel = species.prior, interaction.channel
    if (
        spec.mismatched
        or spec.noiseless
        or spec.low_rank
        or spec.classes
        or others
        or more
        or prior.densities
        or prior.second_moment != 1
    ):
        return []
    # For additive noise Ψ(s) needs no average over z at either end. No other channel gives it a closed form.
    potential = written_averages.channel_average(channel, channel, KAPPA[0], (S.Zero, V) * 2) if channel.noise else None
    if potential is None or not is_closed(potential):
        return []
    information = log(exp(2 * (potential.subs(V, 0) - potential.subs(V, lam**2))).factor()) / 2
    entropy = -sum(weight * log(weight) for _, weight in prior.measure.atoms)
    forms = [
        ClosedForm("capacity", "the bits that one observation carries", information / log(2)),
        ClosedForm(
            "R_code",
            "decoding succeeds at rates R below this, which is Shannon's bound",
            information / entropy,
        ),
    ]
    solved = solved_for(spec.parameter("lambda"), exp(2 * information) - exp(2 * entropy) ** RATE, spec.parameters)
    about = "decoding at rate R succeeds above this"
    return forms + ([] if solved is None else [ClosedForm("lambda_code", about, solved[0])])
