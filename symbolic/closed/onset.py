"""Closed forms at m = 0: where it loses stability (the Kesten-Stigum bound), and how the branch leaves it."""

from sympy import Add, Expr, Order, false, true

from symbolic.algebra.symbols import lam, m
from symbolic.closed.closed_form import ClosedForm, in_units, none, solved_for
from symbolic.closed.domains import all_positive
from symbolic.models.parameters import Parameter
from symbolic.models.spec import Spec, is_alpha
from symbolic.theory import series


def _controls(spec: Spec) -> list[Parameter]:
    """The control parameters: λ first, where it matters, and then each α."""
    alphas = [p for p in spec.parameters if is_alpha(p)]
    return alphas if spec.noiseless or spec.ignores_lambda else [spec.parameter("lambda"), *alphas]


def instability(spec: Spec) -> list[ClosedForm]:
    about = "m = 0 loses stability"
    if spec.mismatched:
        return []
    if not series.has_paramagnet(spec):
        return [none(f"{p.name}_c", "m = 0 is not a solution") for p in _controls(spec)]
    slope = series.slope_at_zero(spec)
    # A slope with nested integrals, over y and over the signal, is too long to be of use as a formula.
    has_density = any(output.has_density for channel in spec.channels for output in channel.outputs)
    if slope is None or (has_density and not series.is_closed(slope)):
        return []
    slope = in_units(spec, slope)
    forms = [ClosedForm("slope_at_zero", "m = 0 is stable while this is below 1", slope)]
    for parameter in _controls(spec):
        name = f"{parameter.name}_c"
        if not slope.has(parameter.symbol):
            forms.append(
                none(
                    name,
                    "m = 0 is always stable"
                    if slope == 0
                    else f"the stability of m = 0 does not depend on {parameter.name}",
                )
            )
        elif (solved := solved_for(parameter, slope - 1, spec.parameters)) is not None:
            forms.append(
                ClosedForm(name, about, *solved) if solved[1] != false else none(name, "m = 0 never changes stability")
            )
    return forms


def onset(spec: Spec) -> list[ClosedForm]:
    if not spec.is_scalar or not series.has_paramagnet(spec):
        return []
    # An integral in the slope also appears in every later term.
    if (slope := series.slope_at_zero(spec)) is not None and not series.is_closed(slope):
        return []
    coefficients = [in_units(spec, c) for c in series.map_coefficients(spec)]
    if not all(map(series.is_closed, coefficients)):
        return []
    forms = [
        ClosedForm(
            "series",
            "the map m → ℳ(r(m)), about m = 0",
            Add(*(c * m**k for k, c in enumerate(coefficients)), Order(m**4)),
        )
    ]
    critical = {
        form.name: form for form in instability(spec) if form.name.endswith("_c") and form.expression is not None
    }
    bend = None
    for parameter in _controls(spec):
        form = critical.get(f"{parameter.name}_c")
        if form is None:
            continue
        quadratic, growth = (
            series.simplest(e.subs(parameter.symbol, form.expression))
            for e in (coefficients[2], coefficients[1].diff(parameter.symbol))
        )
        # Keep the shortest of the equivalent forms of the coefficient of m² on the critical line.
        bend = quadratic if bend is None or quadratic.count_ops() < bend.count_ops() else bend
        if quadratic != 0:
            about = f"dm/d{parameter.name} where the branch leaves m = 0"
            forms.append(
                ClosedForm(f"dm_d{parameter.name}", about, series.simplest(-growth / quadratic), form.condition)
            )
    return forms if bend is None or bend == 0 else [*forms, *_order(spec, bend)]


def _order(spec: Spec, bend: Expr) -> list[ClosedForm]:
    continuous = all_positive([-bend], spec.parameters)
    forms = [
        ClosedForm("bend", "the coefficient of m² at the instability", bend),
        ClosedForm("continuous", "the transition at the instability is continuous", None, continuous),
    ]
    if continuous in (true, false):
        return [*forms, none("tricritical", "the order of the transition never changes")]
    # The last α is the natural one to solve for, then λ, then anything else.
    for parameter in sorted(spec.parameters, key=lambda p: (is_alpha(p), p.symbol == lam, p.name), reverse=True):
        solved = solved_for(parameter, bend, spec.parameters) if bend.has(parameter.symbol) else None
        if solved is not None and solved[1] != false:
            return [
                *forms,
                ClosedForm(f"{parameter.name}_t", "tricritical: the order of the transition changes", *solved),
            ]
    return [*forms, ClosedForm("tricritical", "the order of the transition changes where this is 0", bend)]
