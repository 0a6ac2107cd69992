"""A model described in words and symbols, as the title of a figure or a page."""

import re
from collections.abc import Callable, Iterable, Iterator

from sympy import Expr, Symbol

from replica.inputs.settings import COSTS, Settings
from symbolic.errors import InputError
from symbolic.models.catalog import LOSSES, PENALTIES
from symbolic.models.notation import Written, read_call, split_outside_brackets
from symbolic.printing.latex import as_latex
from symbolic.printing.marks import Mark
from symbolic.printing.names import letters
from symbolic.syntax.exact import written
from symbolic.syntax.parser import parse_formula

# Such a function writes one expression, in Unicode or as LaTeX between dollar signs.
Write = Callable[[Expr], str]

_PROPER_NAMES = ("ising", "gaussian", "gauss", "bernoulli", "laplace", "poisson", "huber")
# More degree classes than this are only counted, to keep the caption short.
_MOST_LISTED_CLASSES = 3
_WORDS = {"relu": "ReLU", "abs": "absolute-value", "sparse-ising": "sparse Ising"}
# Each of these is written before the formula of a user's definition of that kind.
_LEFT_SIDES = {
    "density": r"P(x) \propto", "additive": r"P(w) \propto", "binary": "P(+1) =", "deterministic": "y =",
    "likelihood": r"P(y \mid z) \propto", "poisson": r"\langle y \rangle =",
}  # fmt: skip


def _value(text: str, write: Write, names: Iterable[str] = ()) -> str:
    if re.fullmatch(r"-?[\d./]+", text):
        return write(Mark(text))
    if re.fullmatch(r"[\d.]+e-[1-6]", text):
        return write(Mark(written(parse_formula(text))))
    return write(parse_formula(text, {name: Symbol(name) for name in (*"xyzw", *names)}))


def _assigned(name: str, text: str | None, write: Write) -> str:
    letter = write(Symbol(letters([name], any_word=False).get(name, name)))
    try:
        return letter if text is None else f"{letter} = {_value(text, write)}"
    except InputError:
        # The number was built in Python, from functions that the parser does not know.
        return f"fixed {letter}"


def _details(call: Written, write: Write) -> Iterator[str]:
    if call.name in _LEFT_SIDES and call.arguments:
        yield f"{write(Mark(_LEFT_SIDES[call.name]))} {_value(call.arguments[0], write, call.keywords)}"
    elif call.name in ("discrete", "ratings"):
        places = (split_outside_brackets(pair, ":")[0] for pair in call.arguments)
        lead = "cut at" if call.name == "ratings" else "values"
        yield f"{lead} {', '.join(_value(place, write, call.keywords) for place in places)}"
    elif call.name in (*LOSSES, *PENALTIES) and call.arguments:
        yield _assigned({**LOSSES, **PENALTIES}[call.name].parameters[0].name, call.arguments[0], write)
    yield from (_assigned(name, text, write) for name, text in call.keywords.items())


def _definition(label: str, role: str, write: Write) -> str:
    try:
        call = read_call(label, role)
    except InputError:
        return f"own {role}"
    try:
        details = ", ".join(_details(call, write))
    except InputError:
        # This happens for noise that is given by name, or a formula built in Python that the parser cannot read.
        details = ""
    words = [word.title() if word in _PROPER_NAMES else word for word in call.name.split("-")]
    name = "" if call.name in ("density", "likelihood") else _WORDS.get(call.name, "-".join(words))
    title = f"{name} {role}".strip()
    return f"{title} ({details})" if details else title


def _definitions(table: Settings, write: Write) -> Iterator[str]:
    for key in ("prior", "channel", "student_prior", "student_channel"):
        labels = table.get(key, [])
        owner = "student's " if key.startswith("student") else ""
        for label in dict.fromkeys(split_outside_brackets(labels) if isinstance(labels, str) else labels):
            yield owner + _definition(label, key.split("_")[-1], write)


def _cost(label: str, role: str, write: Write) -> str:
    if re.fullmatch(r"\w+(\(.*\))?", label) and label.split("(")[0].lower() in (*LOSSES, *PENALTIES):
        return "no penalty" if label.lower() == "none" else _definition(label, role, write)
    try:
        call = read_call(f"{role}({label})", role)
        return f"{role} {', '.join([_value(call.arguments[0], write, call.keywords), *_details(call, write)])}"
    except InputError:
        return f"own {role}"


def caption(model: Settings, write: Write) -> str:
    """The caption. Apart from what `write` returns, it is plain ASCII that needs no escaping in LaTeX."""
    tables = [model, *model.get("species", []), *model.get("interactions", [])]
    parts = list(dict.fromkeys(part for table in tables for part in _definitions(table, write)))
    parts += [_cost(model[role], role, write) for role in COSTS if role in model]
    if model.get("bipartite"):
        parts.append("bipartite")
    if (species_count := len(model.get("species", ()))) > 1:
        parts.append(f"{species_count} species")
    if "p" in model:
        orders = model["p"].split(",")
        parts.append(f"{write(Symbol('p'))} = {' + '.join(orders)}" if orders != ["p"] else f"any {write(Symbol('p'))}")
    classes = [pair.strip().split(":") for pair in model["degrees"].split(",")] if "degrees" in model else []
    if len(classes) > _MOST_LISTED_CLASSES:
        parts.append(f"{len(classes)} classes of degree")
    elif classes:
        alphas, shares = (", ".join(_value(text, write) for text in column) for column in zip(*classes, strict=True))
        parts.append(f"classes {write(Symbol('alpha'))} = {alphas} in shares {shares}")
    values: dict[str, str] = {}
    for key in ("alpha", "snr", "lambda", "temperature"):
        listed = model[key].split(",") if key in model else []
        values |= {f"{key}{k if len(listed) > 1 else ''}": value for k, value in enumerate(listed, 1)}
    parts += [_assigned(name, text, write) for name, text in {**values, **model.get("parameters", {})}.items()]
    text = ", ".join(parts)
    return text[:1].upper() + text[1:]


def typeset_caption(model: Settings) -> str:
    """A sentence for LaTeX or Markdown."""
    return caption(model, lambda expression: f"${as_latex(expression)}$") + "."
