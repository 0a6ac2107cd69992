"""The things that a claim can name: their closed forms, where they have any, and their values at a point."""

from collections.abc import Callable
from dataclasses import dataclass, field

from mpmath import mpf
from sympy import Add, Expr, Symbol, factorial

from numerics.noiseless import noiseless_thresholds
from replica import solving
from replica.claims.context import Context
from replica.claims.sampling import Point
from replica.thresholds import TAGS, closed_forms
from symbolic import series
from symbolic.closed import algebraic, limits, onset
from symbolic.closed.forms import ClosedForm, in_units, solved_for
from symbolic.errors import InputError, NoAnswerError
from symbolic.parameters import Parameter
from symbolic.recovery import recovery
from symbolic.spec import Spec, is_alpha
from symbolic.symbols import lam, m, r


@dataclass
class Quantity:
    name: str
    forms: list[ClosedForm]
    # Its values at a point, of which there may be several or none; None if only the forms are known.
    numbers: Callable[[Point, int], list[mpf]] | None
    # Parameters that it does not depend on, and so are not sampled: its own, above all.
    without: set[Symbol] = field(default_factory=set)
    extra: tuple[Parameter, ...] = ()
    # Whether it exists only where its forms hold.
    complete: bool = True


def _named(context: Context, name: str, *sources: Callable[[Spec], list[ClosedForm]]) -> list[ClosedForm]:
    for source in sources:
        forms = [form for form in closed_forms(context.spec, source, context.seconds) or [] if form.name == name]
        if forms:
            return forms if all(form.expression is None or series.is_closed(form.expression) for form in forms) else []
    return []


def threshold(context: Context) -> Quantity:
    owner, tag = context.claim.subject.rsplit("_", 1)
    if tag == "code" or (context.claim.has(limits.RATE) and owner == "lambda"):
        # In the limit of a code only the first-order point is left, and the paper calls it λ_c.
        name, alphas = f"{owner}_code", {p.symbol for p in context.spec.parameters if is_alpha(p)}
        return Quantity(
            name,
            _named(context, name, limits.code_limit),
            None,
            alphas | ({lam} if owner == "lambda" else set()),
        )
    if owner == "R" or (owner == "m" and tag not in ("c", "d", "it")):
        raise InputError(f"there is no threshold named {owner}_{tag}; see `replica thresholds` for the names")
    axis, name = context.axis if owner == "m" else context.given.parameter(owner), context.claim.subject
    if tag == "t":
        return Quantity(name, _named(context, name, onset.onset), None, {axis.symbol})
    if tag in "sP" or (tag == "r" and is_alpha(axis)):
        if not is_alpha(axis):
            raise InputError(f"{name} is not defined: the noiseless thresholds are alpha_s, alpha_r and alpha_P")

        def noiseless(point: Point, digits: int) -> list[mpf]:
            system = solving.system_for(context.at(point).at({"lambda": "inf"}), (axis.name,), (None,))
            value = noiseless_thresholds(system, digits)[tag]
            return [] if value is None else [value]

        return Quantity(name, _named(context, name, limits.noiseless), noiseless, {axis.symbol, lam})

    def numbers(point: Point, digits: int) -> list[mpf]:
        found = along(context, point, axis, digits)
        return [
            t.m if owner == "m" else t.value
            for t in found
            if TAGS[t.kind] == tag and not (owner == "m" and isinstance(t.m, tuple))
        ]

    def own_instability(spec: Spec) -> list[ClosedForm]:
        slopes: list[Expr] = [form.expression for form in onset.instability(spec) if form.name == "slope_at_zero"]
        solved = solved_for(axis, slopes[0] - 1, spec.parameters) if slopes and slopes[0].has(axis.symbol) else None
        return [] if solved is None else [ClosedForm(name, "", *solved)]

    sources = {"c": (onset.instability, own_instability) * (owner != "m"), "d": (algebraic.branches,)}.get(tag, ())
    forms = _named(context, name, *sources)
    return Quantity(
        name,
        [] if any(f.expression is not None and f.expression.has(axis.symbol) for f in forms) else forms,
        numbers,
        {axis.symbol},
    )


def along(context: Context, point: Point, axis: Parameter, digits: int) -> tuple:
    found = solving.transitions(context.at(point), {}, axis.name, None, digits, True)
    if not found.complete:
        raise NoAnswerError(found.notes[0])
    return found.transitions


def solution(context: Context) -> Quantity:
    name, spec = context.claim.subject, context.spec
    if len(spec.species) > 1:
        raise InputError("claims about m are for one species; with several, claim a threshold")
    forms = _named(context, "m", algebraic.branches)
    if name == "mmse":
        forms = [
            ClosedForm(name, f.about, spec.species[0].prior.second_moment - f.expression, f.condition) for f in forms
        ]
    about_zero = name == "m" and context.claim.right == 0

    def numbers(point: Point, digits: int) -> list[mpf]:
        # m = 0 and m = 1 often solve the equation trivially, so they count only where they are stable.
        found = [s for s in context.solutions(point) if s.stable or (s.m != 0 and s.mmse != 0)]
        return [getattr(s, name) for s in found if about_zero or s.m != 0]

    return Quantity(name, forms * (not about_zero), numbers, complete=recovery(spec) is None)


def landscapes(spec: Spec) -> dict[str, Expr]:
    """f(m) with r eliminated through r = r(m), as f_r; and through m = M(r), as f, where that can be solved."""
    own = algebraic.written_out(spec)
    found = {"f_r": -own["free_entropy"].subs(r, own["r"])}
    solved = solved_for(Parameter(r.name), own["M"] - m, ()) if series.is_closed(own["M"]) else None
    return found if solved is None else {**found, "f": -own["free_entropy"].subs(r, solved[0])}


def derivative(context: Context) -> Quantity:
    name = context.claim.subject
    order, which, at_zero = name.count("'"), name.split("'")[0], name.endswith("(0)")
    if not context.spec.is_scalar:
        raise InputError("f(m) is a function of m alone only for one species with a Bayes-optimal student")

    def derive(spec: Spec) -> list[ClosedForm]:
        if at_zero:
            expansion = in_units(spec, series.free_energy_series(spec, order, which == "f_r"))
            return [
                ClosedForm(name, "", series.simplest(expansion.coeff(m, order) * factorial(order)))
            ] * series.has_paramagnet(spec)
        energy = landscapes(spec).get(which)
        return (
            []
            if energy is None
            else [
                ClosedForm(
                    name,
                    "",
                    Add(*(series.simplest(term.diff(m, order)) for term in energy.expand(log=False, deep=False).args)),
                )
            ]
        )

    overlap = Parameter(m.name, high=context.spec.species[0].prior.second_moment)
    return Quantity(name, _named(context, name, derive), None, extra=() if at_zero else (overlap,))
