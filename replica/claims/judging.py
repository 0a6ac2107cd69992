"""From the text of a claim to its verdict."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from sympy import S

from numerics.scalar.validation import validate, with_domain
from replica.claims import quantities
from replica.claims.context import Context, Fields
from replica.claims.equations import judge_equation, judge_free_energy
from replica.claims.parsing import parse_claim
from replica.claims.values import judge_value
from replica.claims.verdicts import PROVED, VERIFIED, Verdict
from symbolic.algebra import symbols
from symbolic.errors import InputError
from symbolic.models.spec import Spec

# The orders at which a claim about a model with symbolic p is tested.
_ORDERS = (2, 3, 4)


@np.errstate(all="ignore")
def judge(
    given: Spec, model: dict[str, Any], text: str, assume: Any, where: Any, digits: int, seconds: float
) -> Verdict:
    general = given.interactions[0].order == symbols.p
    found: list[Fields] = []
    for order in _ORDERS if general else (None,):
        spec = _with_order(given, order) if order else given
        claim = parse_claim(text, spec, assume, where)
        if claim.assumed == S.false:
            continue
        spec = spec.at(claim.fixed)
        validate(spec.resolved())
        spec = reduce(with_domain, [p.name for p in spec.parameters if p.value is None], spec)
        fields = _judged(Context(spec, claim, digits, seconds))
        found.append({**fields, "reason": f"With p = {order}: {fields['reason']}"} if order else fields)
        if fields["verdict"] not in (PROVED, VERIFIED):
            break
    if not found:
        raise InputError("no value of the parameters meets the assumptions; loosen them")
    fields = found[-1]
    if general and fields["verdict"] in (PROVED, VERIFIED):
        reason = " ".join(own["reason"] for own in found) + " Other p were not checked."
        fields = {**fields, "verdict": VERIFIED, "reason": reason}
    return Verdict(" ".join(text.split()), model=model, digits=digits, **fields)


def _with_order(spec: Spec, order: int) -> Spec:
    (own,) = spec.interactions
    return replace(
        spec,
        interactions=(replace(own, members=((0, S(order)),), density=own.density.subs(symbols.p, order)),),
    )


def _judged(context: Context) -> Fields:
    kind = context.claim.kind
    if kind == "equation":
        return judge_equation(context)
    if kind == "free_energy":
        return judge_free_energy(context)
    return judge_value(context, getattr(quantities, kind)(context))
