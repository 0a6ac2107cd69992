"""The work behind `Model.expand`: the diagrams of the cumulant expansion, with their names and weights."""

from sympy import Expr, S, Symbol

from amp.instances.drawing import check_spreading
from replica.inputs.settings import Settings
from replica.results.expanded import Diagram, Expansion
from symbolic.algebra.symbols import SIZE, lam
from symbolic.errors import InputError, excerpt, unknown
from symbolic.expansion import dense_limit
from symbolic.expansion.diagrams import Shape, Symmetries
from symbolic.models.priors import Prior
from symbolic.models.spec import Spec
from symbolic.theory.series import is_closed, simplest

# Every result states its digits, so this one states the default although all its numbers are exact.
_DIGITS = 15
_MULTIPLICITY_WORDS = {1: "", 2: "doubled "}


def _name(shape: Shape) -> str:
    counts, vectors = shape.multiplicities, shape.vectors
    if len(counts) == 1:
        return f"one observation taken {'twice' if counts[0] == 2 else f'{counts[0]} times'}"
    kind = _MULTIPLICITY_WORDS.get(counts[0]) if len(set(counts)) == 1 else None
    if kind is None:
        observations = f"{len(counts)} observations ({'+'.join(map(str, counts))})"
    else:
        observations = f"{len(counts)} {kind}observations"
    if shape.p == 2 and all(len(vector) == 2 for vector in vectors):
        return f"a loop of {observations}"
    if [vector for vector in vectors if len(vector) > 1] == [tuple(range(len(counts)))]:
        return f"{observations} sharing a vector"
    is_chain = shape.n_power == 0 and max(map(len, vectors)) == 2 and shape.p == 2
    return f"a chain of {observations}" if is_chain else f"{observations} on {len(vectors)} vectors"


def _for_prior(general: Expr, prior: Prior) -> Expr:
    """A weight with the prior's moments substituted where they have a closed form.

    Random factors F are ±1, as in a drawn instance.
    """
    values = {
        symbol: prior.moment(int(symbol.name[1:])) if symbol.name[0] == "x" else S.One
        for symbol in general.free_symbols
    }
    return simplest(general.xreplace({symbol: value for symbol, value in values.items() if is_closed(value)}))


def _diagram(term: dense_limit.Term, prior: Prior) -> Diagram:
    shape, strength = term.shape, lam**term.shape.order
    members = (
        tuple(k for k, vector in enumerate(shape.vectors) if index in vector)
        for index in range(len(shape.multiplicities))
    )
    return Diagram(
        order=shape.order,
        name=_name(shape),
        observations=tuple(members),
        multiplicities=shape.multiplicities,
        weight=strength * _for_prior(term.weight, prior),
        general_weight=strength * term.weight,
        counterterm=None if term.transformed is None else strength * (term.transformed - term.weight).cancel(),
        copies=shape.copies(SIZE, Symbol("c", positive=True)).factor(),
        n_power=str(shape.n_power),
        m_power=str(shape.m_power),
        cancelled=term.is_cancelled,
        survives=term.survives,
    )


def expand(spec: Spec, model: Settings, order: int, spreading: str) -> Expansion:
    spec = spec.resolved()
    if len(spec.kinds) > 1 or len(spec.interactions) > 1 or not spec.interactions[0].order.is_Integer:
        raise InputError("the expansion is for one species of even degree at one p; give a number, as --p 2")
    if str(spreading) not in ("none", "random"):
        raise unknown("spreading", excerpt(str(spreading)), ("none", "random"))
    p, prior = int(spec.interactions[0].order), spec.species[0].prior
    dense_limit.check_reach(p, order)
    check_spreading(spec, spreading)
    terms = dense_limit.terms(p, order, Symmetries(prior.measure.is_even, spreading == "random"))
    shown = {key: value for key, value in model.items() if key in ("prior", "p", "species", "interactions")}
    return Expansion(
        model=shown,
        digits=_DIGITS,
        notes=(),
        order=order,
        spreading=spreading,
        diagrams=tuple(_diagram(term, prior) for term in terms),
        corrections=tuple((str(n_power), str(m_power)) for n_power, m_power in dense_limit.leading_corrections(terms)),
        exponent=str(dense_limit.needed_exponent(terms)),
    )
