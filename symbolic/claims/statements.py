"""A claim as a researcher types it, with its assumptions and definitions."""

import operator
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import partial
from typing import NamedTuple, cast

from sympy import And, Expr, Rational, S, Symbol, oo
from sympy.logic.boolalg import Boolean

from symbolic.algebra.symbols import lam, m, q, z
from symbolic.claims.clauses import as_plain_claim, clauses
from symbolic.claims.defined_names import HEAD, Scope
from symbolic.claims.model_names import OVERLAPS, ModelNames
from symbolic.claims.readings import Choices, every_reading
from symbolic.errors import InputError, excerpt
from symbolic.models.notation import split_outside_brackets
from symbolic.models.spec import UNEVENNESS, Spec
from symbolic.printing.text import as_text
from symbolic.syntax.exact import unwrapped, written
from symbolic.syntax.latex_input import GAP
from symbolic.syntax.parser import MAX_LENGTH, Texts, parse_formula
from symbolic.syntax.typography import spelled

_COMPARISONS = {
    ">=": operator.ge,
    "<=": operator.le,
    "≥": operator.ge,
    "≤": operator.le,
    ">": operator.gt,
    "<": operator.lt,
}
# If the claim contains the rate R, these names mean lambda_code. In the code limit p → ∞ only the first-order
# transition remains, and the paper calls it λ_c.
CODE_THRESHOLDS = ("lambda_c", "lambda_it")
_THRESHOLD = re.compile(r"(?P<of>[A-Za-z][A-Za-z0-9_.]*?)_\{?(?P<tag>c|d|it|IT|s|r|P|t|rsb|ze|code)\}?")
_ENERGY = re.compile(r"(?P<sign>-?)\s*(?P<name>f|f_r)(?P<primes>'{0,3})(?:\((?P<at>0|m)\))?")
_MEAN = re.compile(
    r"(?:\\left\s*)?(?:\\langle|[⟨〈<])\s*(?:\\?alpha|α)\s*(?P<squared>²|(?:\^|\*\*)\s*(?:2|\{2\}))?\s*"
    r"(?:\\right\s*)?(?:\\rangle|[⟩〉>])"
)
_NUMBER = re.compile(r"(?P<number>[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,4})?)\s*(?P<dots>…|\.\.\.)?")


class Rounded(NamedTuple):
    """The interval of numbers that round to a typed decimal or, if it has trailing dots, that start with its digits."""

    low: Expr
    high: Expr
    digits: int


@dataclass(frozen=True)
class Claim:
    # The kind is threshold, solution, observable (an expression against a rounded number), free_energy, derivative or
    # equation.
    kind: str
    # The left side is a name such as lambda_c, m or f''(0), or for an equation an expression.
    subject: str | Expr
    # The right side is None for the word "none".
    right: Expr | None
    rounded: Rounded | None
    assumed: Boolean
    # The assumptions may fix the values of some parameters, and send one to infinity.
    fixed: dict[str, Expr]
    large: Symbol | None
    # These say how each ambiguous notation was read, and which names have a special meaning in this model.
    choices: tuple[str, ...] = field(default=(), compare=False)
    conventions: tuple[str, ...] = field(default=(), compare=False)

    @property
    def expressions(self) -> list[Expr]:
        return [side for side in (self.subject, self.right) if isinstance(side, Expr)]

    @property
    def reading(self) -> str:
        """The claim as it was understood, with its definitions substituted."""
        left = self.subject if isinstance(self.subject, str) else as_text(self.subject)
        if self.rounded:
            return f"{left} is between {written(self.rounded.low)} and {written(self.rounded.high)}"
        return f"{left} = {'none' if self.right is None else as_text(self.right)}"

    @property
    def residual(self) -> Expr:
        """The left side of an equation minus its right side."""
        left, right = self.expressions
        return left - right

    def has(self, *symbols: Symbol) -> bool:
        return any(symbol in side.free_symbols for side in (*self.expressions, self.assumed) for symbol in symbols)


def listed(given: Texts, what: str) -> list[str]:
    given = unwrapped(given)
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str | dict) else [cast(str, given)]
    if not all(isinstance(item, str) for item in items):
        raise InputError(f"{what} is text, or a list of texts")
    if any(len(item) > MAX_LENGTH for item in items):
        raise InputError(f"{what} may have {MAX_LENGTH} characters")
    return items


def _with_means(text: str, spec: Spec) -> str:
    """⟨α⟩ is α itself, and ⟨α²⟩ its square times the unevenness."""
    square = f"({UNEVENNESS.name} α^2)" if spec.classes else "(α^2)"
    return _MEAN.sub(lambda mean: square if mean["squared"] else " α ", text)


def claim_readings(text: str, spec: Spec, assume: Texts, where: Texts) -> list[Claim]:
    """One claim, or several if its notation can be read in several ways."""
    (text,), where, assume = (
        [_with_means(entry, spec) for entry in listed(*given)]
        for given in (([text], "a claim"), (where, "where"), (assume, "assume"))
    )
    return every_reading(partial(_read, text, spec, assume, where))


def _read(text: str, spec: Spec, assume: list[str], where: list[str], choices: Choices) -> Claim:
    model = ModelNames(spec)
    statement, definitions, conditions = clauses(text, model.values, choices)
    definitions = [*(as_plain_claim(entry, model.values, choices) for entry in where), *definitions]
    conditions += [as_plain_claim(entry, model.values, choices) for entry in assume]
    sides = re.split(r"(==|=|≈|≃|~)", statement)
    if len(sides) != 3:
        raise InputError(f"cannot read '{excerpt(text)}': a claim has one = or ≈, as in lambda_c = 1/sqrt(alpha-1)")
    left, relation, right = (side.strip() for side in sides)
    left, right = _without_arguments(left, model, model.values), _without_arguments(right, model, ())
    kind, subject = _subject(left, model)
    if kind == "equation" and (turned := _subject(right, model))[0] != "equation":
        (kind, subject), left, right = turned, right, left
    if not (subject.endswith("_code") or subject in CODE_THRESHOLDS):
        model.fix_rate()
    scope = Scope(model, definitions, statement, choices)
    number = _NUMBER.fullmatch(right)
    value = (
        None
        if right.lower() == "none" and kind == "threshold"
        else scope.formula(number["number"] if number else right)
    )
    rounded = _rounded(number, relation) if number else None
    if relation in "≈≃" and not number and re.search(r"[0-9]\.[0-9]", right):
        raise InputError("≈ is judged to the digits of a plain number, as in alpha_P ≈ 1.28; use = for a formula")
    if kind == "equation" or (kind == "solution" and value is not None and value.has(*OVERLAPS)):
        model.values["mmse"] = _squared_error(model)
        kind, subject = "observable" if rounded else "equation", scope.formula(left)
    elif subject[:1] == "-" and value is not None:
        subject, value = subject[1:], -value
        rounded = rounded and Rounded(-rounded.high, -rounded.low, rounded.digits)
    if kind == "free_energy" and rounded:
        kind, subject = "solution", "free_energy"
    claim = _checked(Claim(kind, subject, value, rounded, *_assumptions(conditions, scope)), spec)
    return replace(claim, choices=choices.descriptions, conventions=tuple(model.conventions_used))


def _squared_error(model: ModelNames) -> Expr:
    second_moment, overlap = model.spec.resolved().species[0].prior.second_moment, model.values["m"]
    return second_moment - 2 * overlap + (q if model.spec.mismatched else overlap)


def _checked(claim: Claim, spec: Spec) -> Claim:
    overlaps = [symbol for symbol in OVERLAPS if claim.has(symbol)]
    allowed = {"threshold": [], "derivative": [] if "(0)" in str(claim.subject) else [m]}.get(claim.kind, OVERLAPS)
    given = {parameter.name: parameter.value for parameter in spec.parameters if not parameter.implicit}
    for is_wrong, message in (
        (claim.has(z), "z is the variable of a Gaussian average, and belongs inside Dz(...)"),
        (claim.assumed.has(*OVERLAPS), "assumptions are about parameters, not about m, q or Q"),
        (
            claim.kind in ("equation", "observable") and not overlaps,
            "the claim is not about m or a threshold; start it with a name such as lambda_c, alpha_d or m",
        ),
        (set(overlaps) - set(allowed), f"{claim.subject} cannot depend on {overlaps}; state an equation in m instead"),
        (
            claim.kind == "derivative" and claim.right == 0 and allowed,
            "a derivative of f is judged as a function of m; for where it vanishes, claim the equation of state",
        ),
        (
            claim.has(lam) and oo in (given.get("lambda"), claim.fixed.get("lambda")),
            "lambda is inf here, so it cannot appear in the claim; write the claim's limit",
        ),
        (
            claim.large is not None and claim.kind in ("equation", "observable", "free_energy"),
            "a limit can be claimed only for a named quantity, such as lambda_d or mmse",
        ),
        (
            any(given.get(name) not in (None, value) for name, value in claim.fixed.items())
            or (claim.large is not None and given.get(claim.large.name) is not None),
            "an assumption contradicts the value that the model gives that parameter; remove one of them",
        ),
    ):
        if is_wrong:
            raise InputError(message)
    return claim


def _without_arguments(side: str, model: ModelNames, quantities: Collection[str]) -> str:
    """Drop arguments that only list dependencies, as in λ_c(α) or f(m, α), or in m(λ) if m is among `quantities`."""
    sign, body = ("-", side[1:].strip()) if side.startswith("-") else ("", side)
    if re.fullmatch(r"(?:m|mmse)\([0-9.]+\)", body):
        raise InputError(f"{body} can be a product or a value; write *, or give the parameter its value in the model")
    head = HEAD.fullmatch(spelled(body))
    if head is None or head["variables"] is None:
        return side
    name, variables = head["name"], re.findall(r"\w+", head["variables"])
    is_quantity = name in ("mmse", "f", *quantities) and all(other in model.values for other in variables)
    is_named = _THRESHOLD.fullmatch(name) or (is_quantity and name not in variables)
    return sign + name if is_named and (name != "f" or variables[0] == "m") else side


def _subject(text: str, model: ModelNames) -> tuple[str, str]:
    name = spelled(text)
    if name in ("m", "mmse"):
        return "solution", name
    if energy := _ENERGY.fullmatch(name):
        kind = "derivative" if energy["primes"] else "free_energy"
        at_zero = "(0)" if energy["at"] == "0" else ""
        return kind, f"{energy['sign']}{energy['name']}{energy['primes']}{at_zero}"
    if (threshold := _THRESHOLD.fullmatch(name)) and name not in model.values:
        owner = threshold["of"] if threshold["of"] in ("m", "R") else model.parameter(threshold["of"]).name
        return "threshold", f"{owner}_{threshold['tag'].replace('IT', 'it')}"
    return "equation", name


def _rounded(number: re.Match[str], relation: str) -> Rounded | None:
    typed = Decimal(number["number"])
    if "." not in number["number"] and relation in ("=", "=="):
        return None
    unit, value = Rational(10) ** int(typed.as_tuple().exponent), Rational(*typed.as_integer_ratio())
    reach = (S.One, S.Half) if value < 0 else (S.Half, S.One)
    below, above = reach if number["dots"] else (S.Half, S.Half)
    return Rounded(value - below * unit, value + above * unit, len(typed.as_tuple().digits))


def _assumptions(texts: list[str], scope: Scope) -> tuple[Boolean, dict[str, Expr], Symbol | None]:
    conditions, fixed, large = [], {}, None
    for text in (
        part
        for whole in texts
        for both in re.split(rf"\band\b|&|{GAP}", whole)
        for part in split_outside_brackets(both)
    ):
        if limit := re.fullmatch(r"(\S+?)\s*(?:->|→)\s*(?:inf|infinity|oo)", text):
            large = scope.model.parameter(limit[1]).symbol
            continue
        parts = [text] if "->" in text else re.split(r"(>=|<=|≥|≤|>|<)", text)
        if len(parts) > 1:
            sides = [scope.formula(part) for part in parts[::2]]
            conditions += [_COMPARISONS[sign](a, b) for sign, a, b in zip(parts[1::2], sides, sides[1:], strict=False)]
        elif assignment := re.fullmatch(r"([\w.]+)\s*==?\s*(.+)", text):
            fixed[scope.model.parameter(assignment[1]).name] = parse_formula(assignment[2])
        else:
            raise InputError(
                f"cannot read the assumption '{excerpt(text)}': write it as alpha > 1, lambda = 2 or alpha -> inf"
            )
    return And(*conditions), fixed, large
