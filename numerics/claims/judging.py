"""From the text of a claim to its verdict."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from sympy import S

from numerics.claims import quantities
from numerics.claims.context import Context
from numerics.claims.equation_claims import judge_equation, judge_free_energy
from numerics.claims.value_claims import judge_value
from numerics.claims.verdicts import PROVED, VERIFIED, Finding, Verdict
from numerics.definitions.validation import validate, with_domain
from symbolic.algebra import symbols
from symbolic.claims.statements import parse_claim
from symbolic.errors import InputError
from symbolic.models.spec import Spec
from symbolic.syntax.parser import Texts

# The orders at which a claim about a model with symbolic p is tested.
_ORDERS = (2, 3, 4)
_QUANTITIES = {
    own.__name__: own
    for own in (quantities.threshold, quantities.solution, quantities.observable, quantities.derivative)
}


@np.errstate(all="ignore")
def judge(
    given: Spec, model: dict[str, Any], text: str, assume: Texts, where: Texts, digits: int, seconds: float
) -> Verdict:
    general = given.interactions[0].order == symbols.p
    found: list[Finding] = []
    for order in _ORDERS if general else (None,):
        spec = given.at_order(order) if order else given
        claim = parse_claim(text, spec, assume, where)
        if claim.assumed == S.false:
            continue
        spec = spec.at(claim.fixed)
        validate(spec.resolved())
        spec = reduce(with_domain, [p.name for p in spec.parameters if p.value is None], spec)
        finding = _judged(Context(spec, claim, digits, seconds))
        found.append(replace(finding, reason=f"With p = {order}: {finding.reason}") if order else finding)
        if finding.verdict not in (PROVED, VERIFIED):
            break
    if not found:
        raise InputError("no value of the parameters meets the assumptions; loosen them")
    finding = found[-1]
    if general and finding.verdict in (PROVED, VERIFIED):
        reason = " ".join(own.reason for own in found) + " Other p were not checked."
        finding = replace(finding, verdict=VERIFIED, reason=reason)
    reading = claim.reading + f", at p = {order}" * general
    return Verdict(" ".join(text.split()), model=model, digits=digits, read_as=reading, **vars(finding))


def _judged(context: Context) -> Finding:
    kind = context.claim.kind
    if kind == "equation":
        return judge_equation(context)
    if kind == "free_energy":
        return judge_free_energy(context)
    return judge_value(context, _QUANTITIES[kind](context))
