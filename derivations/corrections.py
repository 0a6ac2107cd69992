"""The page of corrections to the paper: claims with their verdicts, and what the derivations settle."""

from pathlib import Path

import sympy

import replica
from replica.claims import read_claims
from replica.inputs.settings import summary
from replica.results.expanded import scaling
from symbolic.expansion.plefka import second_order
from symbolic.printing.marks import Mark

CLAIMS = Path(__file__).resolve().parent / "paper_claims.toml"


def _size(diagram: replica.Diagram) -> str:
    return replica.as_text(scaling(diagram.n_power, diagram.m_power))


def _legendre_relation() -> str:
    field, potentials = sympy.Symbol("epsilon"), sympy.symbols("G_0:3", cls=sympy.Function)
    second = second_order(potentials, field)
    short = {own: Mark(own.expr.func.__name__ + "'" * own.derivative_count) for own in second.atoms(sympy.Derivative)}
    return replica.as_text(second.xreplace(short).replace(potentials[2], lambda _: sympy.Symbol("G_2")))


def _settled_by_derivation() -> dict[str, str]:
    plain = {p: replica.Model(p=p).expand(4) for p in (2, 3, 4)}
    survivor = next(own for own in plain[2] if own.survives)
    # The smallest diagram in which every observation has one signal.
    loops = {p: next(own for own in found if max(own.multiplicities) == 1) for p, found in plain.items()}
    terms = replica.Model(p=2).derive_message_passing()
    return {
        "`eq-F-G-relations`": f"The last line has (G₀')² in its numerator. The transform gives "
        f"F₂ = {_legendre_relation()}.",
        "`eq-Fex`, `eq-f-ex`": "The factor λ² is missing, and the first equality has the wrong sign: the operator "
        "½ Σ Π Q ∂∂ belongs to −F_ex, as the next equation uses it. The surviving diagram of unit overlaps weighs "
        f"{replica.as_text(survivor.weight)}.",
        "Appendix C, the chance of closing a loop": "It is of order 1/N, and not c/N. A graph holds "
        f"{replica.as_text(loops[2].copies)} triangles on average, which add {_size(loops[2])} to the free energy per "
        "component.",
        "Appendix C, loops for p ≥ 3": "Every vector of a diagram must have two signals, which takes more than the one "
        f"coincidence that the text counts. The first such diagram has size {_size(loops[3])} at p = 3 and "
        f"{_size(loops[4])} at p = 4. So N need not outgrow every power of M there. At p = 2 with F = 1, power "
        "counting does give that condition; that N ≫ M would suffice is a conjecture, and no correction.",
        "Sec. 4.3, the displayed equation for T/Σ": "Its first product and its inner sum run over all vectors of an "
        "observation, and must leave out the one being updated, as Algorithm 2 does. At p = 2 one term of B = T/Σ is "
        f"{replica.as_text(terms.formulas['gamp_B'].expression.expand())}, with dg the slope of g.",
        "Algorithms 1 to 3, the precision 1/Σ": "They keep only the term without variances. The whole precision is "
        f"A = {replica.as_text(terms.formulas['se_A'].shown)} at p = 2, which differs for a mismatched student.",
    }


INTRODUCTION = """\
# Corrections to the paper

This page is generated from [`derivations/paper_claims.toml`](../derivations/paper_claims.toml), which states
results of [arXiv:2510.17886](https://arxiv.org/abs/2510.17886) as [claims](claims.md). The file holds no verdicts:
each one comes from `replica check --file derivations/paper_claims.toml`. Labels such as `eq:…` are those
of the paper's LaTeX source. The list may be incomplete.
"""


def _evidence(label: str, claim: replica.Verdict, definitions: list[str]) -> str:
    where = "".join(f", with `{definition}`" for definition in definitions)
    return f"- {label}: `{claim.claim}`{where}\n\n  **{claim.verdict.capitalize()}.** {claim.reason}\n"


def corrections_page() -> str:
    claims = list(
        zip(replica.check_file(CLAIMS), (entry.get("where", []) for entry in read_claims(CLAIMS)), strict=True)
    )
    amended = {claim.corrects for claim, _ in claims}
    parts = [INTRODUCTION, "## Formulas that need amending\n"]
    for printed, definitions in (pair for pair in claims if pair[0].name in amended - {None}):
        parts += [
            f"### {printed.source}\n",
            f"Model: {summary(printed.model)}.\n",
            _evidence("As printed", printed, definitions),
        ]
        parts += [
            _evidence("Amended", claim, own if own != definitions else [])
            for claim, own in claims
            if claim.corrects == printed.name
        ]
    parts.append(
        "## Settled by derivation\n\nThese come from `replica expand` and `replica derive --message-passing`.\n"
    )
    parts += [f"- **{place}.** {text}\n" for place, text in _settled_by_derivation().items()]
    parts.append("## Results as printed\n\n| place | model | claim | verdict |\n|---|---|---|---|")
    parts += [
        f"| {claim.source} | {summary(claim.model)} | `{claim.claim}`{''.join(f', with `{d}`' for d in own)} | "
        f"{claim.verdict} |"
        for claim, own in claims
        if claim.corrects is None and claim.name not in amended
    ]
    return "\n".join(parts) + "\n"
