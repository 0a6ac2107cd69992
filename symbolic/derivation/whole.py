"""The derivation of a model, step by step. Every formula comes from the equations that the solvers use."""

import re
from dataclasses import replace

from symbolic.derivation.bayes import BayesOptimal, free_energy_step, stability_step, state_step
from symbolic.derivation.definitions import model_step
from symbolic.derivation.general import limit_step, low_rank_step, replicon_step, saddle_point_step
from symbolic.derivation.general_writer import General
from symbolic.derivation.minimizers import proximal_step
from symbolic.derivation.partitions import scalar_problems, with_tail_defined
from symbolic.derivation.replicated import entropic_step, interaction_step
from symbolic.derivation.uneven_degrees import classes_step
from symbolic.derivation.writer import Writer
from symbolic.models.spec import Spec
from symbolic.printing.marks import Call
from symbolic.printing.names import letters
from symbolic.printing.steps import Formula, Step, Steps, line
from symbolic.sharing import recent_models

# These patterns name the formulas that the summary of a derivation shows, in order.
_OPTIMAL_RESULT = ("m", "r", "free_entropy", "slope_at_zero")
_WITH_MAP = ("map", *_OPTIMAL_RESULT[1:])
_GENERAL_RESULT = ("rs_[mqQv]", "rs_[hrA]", "m_hat", "q_hat", "chi", "replicon", "E_in", "E_out")
_OF_THE_GRAPH = re.compile("m|r|map|(rs_)?free_entropy|slope(_at_zero)?|rs_[hrA]|replicon")


def _as_regular(step: Step) -> Step:
    """Prefix with "regular_" the names of the formulas that hold only for a regular graph."""
    parts = [
        replace(part, name=f"regular_{part.name}")
        if isinstance(part, Formula) and _OF_THE_GRAPH.fullmatch(part.name)
        else part
        for part in step.parts
    ]
    return replace(step, parts=tuple(parts))


@recent_models
def _derive(spec: Spec, has_series: bool) -> tuple[Step, ...]:
    if spec.classes:
        first, *rest = map(_as_regular, _derive(spec.regular, has_series))
        first = replace(first, parts=(*first.parts, "The degrees are taken to be equal until the last step."))
        return first, *rest, replace(classes_step(spec, has_series), letters=first.letters)
    names = letters(parameter.name for parameter in spec.parameters)
    finite = spec.with_loads_named("alpha") if spec.low_rank else spec
    general, at_finite_temperature = General(spec), replace(finite, minimizes=False)
    steps = [
        model_step(Writer(at_finite_temperature), names),
        *scalar_problems(Writer(at_finite_temperature), in_general=spec.minimizes),
    ]
    steps += [
        step(General(at_finite_temperature), in_general=spec.minimizes) for step in (entropic_step, interaction_step)
    ]
    steps += [proximal_step(general)] if spec.minimizes else []
    steps += [low_rank_step(general)] if spec.low_rank else []
    steps += [step(general) for step in (limit_step, saddle_point_step, replicon_step)]
    if not spec.mismatched:
        optimal = BayesOptimal(spec)
        steps += [free_energy_step(optimal), state_step(optimal), stability_step(optimal, has_series)]
    return tuple(replace(step, letters=names) for step in with_tail_defined(steps))


def with_v_left_free(spec: Spec) -> Spec:
    """At T = 0 the name v is that of (Q - q)/T, so a parameter of that name gains its role, as in prior_v."""
    if not spec.minimizes:
        return spec
    variables = ["v", *(f"v_{k}" for k in range(1, len(spec.species) + 1) if len(spec.species) > 1)]
    roles = {parameter.name: "prior" for prior in spec.priors for parameter in prior.parameters}
    roles |= {parameter.name: "channel" for channel in spec.channels for parameter in channel.parameters}
    for role, cost in (("loss", spec.loss), ("penalty", spec.penalty)):
        roles |= {symbol.name: role for symbol in (() if cost is None else cost.free_symbols)}
    taken = {parameter.name for parameter in spec.parameters}
    for name in sorted(taken.intersection(variables)):
        new = f"{roles[name]}_{name}"
        while new in taken:
            new = f"{roles[name]}_{new}"
        spec = spec.renamed(name, new)
    return spec


def derive(spec: Spec, has_series: bool = True) -> tuple[Step, ...]:
    """`has_series` says that the priors' fourth moments are finite, which in general takes a numerical check."""
    return _derive(spec.structure, has_series)


def result(steps: Steps) -> Step:
    """The summary of a derivation, with each formula in its last form."""
    if "regular_replicon" in steps:
        last = steps.steps[-1]
        text = "These hold for each class $a$. The steps below treat a regular graph first, and define each symbol."
        return Step("Result", (text, *(line(*formula.sides) for formula in last.formulas)), last.letters)
    is_optimal = "free_entropy" in steps
    shown = {name: formula for name, formula in steps.formulas.items() if formula.sides}
    wanted = _GENERAL_RESULT if not is_optimal else _WITH_MAP if "map" in shown else _OPTIMAL_RESULT
    chosen = [
        formula for pattern in wanted for name, formula in shown.items() if re.fullmatch(rf"{pattern}(_\d+)?", name)
    ]
    # m = ℳ(r) is written with the last form of ℳ.
    lines = [line(formula.sides[0], shown.get(formula.name.replace("m", "M", 1), formula).shown) for formula in chosen]
    used = {call.args[0] for equation in lines for call in equation.sides[1].atoms(Call)}
    lines += [
        line(formula.sides[0], formula.shown)
        for formula in shown.values()
        if formula.sides[0].args[:1] and formula.sides[0].args[0] in used
    ]
    text = "The overlap $m$ with the teacher solves these equations"
    text += (
        ", which make the free energy $f$ stationary" if is_optimal else ". Replica symmetry holds while $\\Lambda < 1$"
    )
    if "slope_at_zero" in steps:
        text += "; $m = 0$ is stable while $J_0 < 1$"
    text += ". The steps below define each symbol."
    return Step("Result", (text, *lines), steps.steps[0].letters)
