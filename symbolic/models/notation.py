"""Priors and channels from text such as `gauss-bernoulli(rho=0.2)` or `density(exp(-|x|^b), b=1.5)`."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Any, NamedTuple

from sympy import Expr, Symbol

from symbolic.algebra.symbols import w, x, y, z
from symbolic.errors import InputError, excerpt, unknown
from symbolic.models import catalog
from symbolic.models.channels import Channel
from symbolic.models.parameters import Parameter, adopt, user_parameter
from symbolic.models.priors import Prior
from symbolic.models.spec import Definition
from symbolic.syntax.exact import written
from symbolic.syntax.latex_input import MAX_NESTING, from_latex
from symbolic.syntax.parser import MAX_LENGTH, parse_formula
from symbolic.syntax.typography import plain, spelled

_CALL = re.compile(r"\s*([A-Za-z][A-Za-z0-9_ -]*?)\s*(?:\((.*)\))?\s*", re.DOTALL)
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")


class Written(NamedTuple):
    """A prior or a channel as it was typed."""

    name: str
    arguments: list[str]
    # None marks a parameter left without a value.
    keywords: dict[str, str | None]


def split_outside_brackets(text: str, separator: str = ",") -> list[str]:
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if depth > MAX_NESTING:
            raise InputError(f"cannot read '{excerpt(text)}': it is nested more than {MAX_NESTING} deep")
        if character == separator and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def read_prior(given: object) -> Prior:
    if isinstance(given, Prior):
        return given
    call = read_call(given, "prior")
    if call.name in catalog.PRIORS:
        return _from_catalog(call, catalog.PRIORS[call.name])
    if call.name not in catalog.PRIOR_FORMS:
        raise unknown("prior", excerpt(call.name), [*catalog.PRIORS, *catalog.PRIOR_FORMS])
    usage = catalog.PRIOR_FORMS[call.name]
    parameters, names = _declared(call, "x")
    if call.name == "density":
        prior = Prior.density(*_formulas(call, {**names, "x": x}, (1, 3), usage), **parameters)
    elif call.name == "discrete":
        pairs = [(parse_formula(a, names), parse_formula(b, names)) for a, b in _pairs(call, usage)]
        prior = Prior.discrete(pairs, **parameters)
    else:
        parts = [(_mixture_component(a), parse_formula(b, names)) for a, b in _pairs(call, usage)]
        prior = Prior.mixture(parts, **parameters)
    return replace(prior, label=_label(given))


def read_channel(given: object) -> Channel:
    if isinstance(given, Channel):
        return given
    call = read_call(given, "channel")
    if call.name in catalog.CHANNELS:
        return _from_catalog(call, catalog.CHANNELS[call.name])
    if call.name not in catalog.CHANNEL_FORMS:
        raise unknown("channel", excerpt(call.name), [*catalog.CHANNELS, *catalog.CHANNEL_FORMS])
    return replace(_user_channel(call), label=_label(given))


class Cost(NamedTuple):
    """A loss in y and z, or a penalty in x."""

    formula: Expr
    parameters: tuple[Parameter, ...]


def read_cost(given: object, what: str) -> Cost:
    """Read a loss or a penalty: a name in the catalogue, or a formula and its parameters, as in `a|x| + x^2, a=2`."""
    entries, variables = (catalog.LOSSES, (z, y)) if what == "loss" else (catalog.PENALTIES, (x,))
    if isinstance(given, Expr):
        (formula,), parameters = adopt([given], variables[0], {}, *variables)
        return Cost(formula, parameters)
    if not isinstance(given, str):
        raise InputError(f"a {what} is text such as '{next(iter(entries))}', or a SymPy formula")
    head = re.match(r"\s*([A-Za-z]{3,})\s*(\(|$)", given)
    if head and head[1].lower() in entries:
        call = read_call(given, what)
        parameters = tuple(named_parameters(call, entries[call.name])[0].values())
        return Cost(entries[call.name].build(*(parameter.symbol for parameter in parameters)), parameters)
    call = read_call(f"{what}({given})", what)
    declared, names = _declared(call, *(variable.name for variable in variables))
    try:
        (formula,) = _formulas(
            call,
            {**names, **{variable.name: variable for variable in variables}},
            (1,),
            f"the {what} as one name or formula",
        )
    except InputError:
        if head and (not head[2] or get_close_matches(head[1].lower(), entries)):
            raise unknown(what, head[1], entries) from None
        raise
    (formula,), parameters = adopt([formula], variables[0], declared, *variables)
    return Cost(formula, parameters)


def _user_channel(call: Written) -> Channel:
    usage = catalog.CHANNEL_FORMS[call.name]
    if call.name == "additive":
        if len(call.arguments) == 1 and not call.keywords and _names_a_prior(call.arguments[0]):
            return Channel.additive(read_prior(call.arguments[0]))
        parameters, names = _declared(call, "w", "x")
        return Channel.additive(*_formulas(call, {**names, "w": w}, (1, 3), usage), **parameters)
    parameters, names = _declared(call, "z", "x", "y")
    if call.name == "ratings":
        noise = _valued(catalog.NOISE, call.keywords)
        cuts = _formulas(call, names, range(1, 101), usage)
        if len(set(cuts)) < len(cuts):
            raise InputError("ratings has the same threshold twice; remove one")
        return _with_parameters(catalog.ratings(cuts, noise.symbol), {**parameters, "noise": noise})
    names = {**names, "z": z}
    if call.name == "likelihood":
        return Channel.likelihood(*_formulas(call, {**names, "y": y}, (1, 3), usage), **parameters)
    if call.name == "poisson":
        return Channel.poisson(*_formulas(call, names, (1,), usage), **parameters)
    if call.name == "binary":
        return Channel.binary(*_formulas(call, names, (1,), usage), **parameters)
    if call.name == "deterministic":
        return Channel.deterministic(*_formulas(call, names, (1, 2), usage), **parameters)
    pairs = [(parse_formula(a), parse_formula(b, names)) for a, b in _pairs(call, usage)]
    if len(dict(pairs)) < len(pairs):
        raise InputError("a discrete channel lists an output twice; add its chances together")
    return Channel.discrete(dict(pairs), **parameters)


def read_call(given: object, what: str) -> Written:
    if not isinstance(given, str):
        raise InputError(f"a {what} is text such as 'gaussian', or a replica.{what.title()}")
    if len(given) > MAX_LENGTH:
        raise InputError(f"a {what} may have {MAX_LENGTH} characters, and this one has {len(given)}")
    match = _CALL.fullmatch(plain(given))
    if match is None or given.count("(") != given.count(")"):
        raise InputError(f"cannot read the {what} '{excerpt(given)}': write name or name(arguments)")
    arguments, keywords = [], dict[str, str | None]()
    for part in split_outside_brackets(from_latex(match[2])) if (match[2] or "").strip() else []:
        key, *value = split_outside_brackets(part, "=")
        key = spelled(key)
        if not value:
            arguments.append(part)
        elif len(value) > 1 or not _NAME.fullmatch(key) or key in keywords:
            raise InputError(f"cannot read '{excerpt(part)}': give each parameter once, as name=value")
        else:
            keywords[key] = None if spelled(value[0]) in (key, "?") else value[0]
    return Written(re.sub("[ _]+", "-", match[1].lower()), arguments, keywords)


def _label(text: object) -> str:
    return " ".join(str(text).split())


def _from_catalog(call: Written, entry: catalog.Entry) -> Any:
    parameters, label = named_parameters(call, entry)
    built = _with_parameters(entry.build(*(parameter.symbol for parameter in parameters.values())), parameters)
    return replace(built, label=label)


def named_parameters(call: Written, entry: catalog.Entry) -> tuple[dict[str, Parameter], str]:
    """The parameters of an entry of the catalogue with the values in `call`, and the label that shows them."""
    known = [parameter.name for parameter in entry.parameters]
    keywords = {key.lower(): value for key, value in call.keywords.items()}
    if len(call.arguments) + len(keywords) > len(known):
        takes = f"only {', '.join(known)} (write decimals with a point)" if known else "no parameter"
        raise InputError(f"{call.name} takes {takes}")
    for name, argument in zip(known, call.arguments, strict=False):
        keywords[name] = None if spelled(argument).lower() == name else argument
    for key in keywords:
        if key not in known:
            raise unknown(f"parameter of {call.name}", key, known)
    parameters = {parameter.name: _valued(parameter, keywords) for parameter in entry.parameters}
    shown = [p.name if p.value is None else f"{p.name}={written(p.value)}" for p in parameters.values()]
    is_stated = any(not p.implicit for p in parameters.values())
    return parameters, f"{call.name}({', '.join(shown)})" if is_stated else call.name


def _valued(parameter: Parameter, keywords: Mapping[str, str | None]) -> Parameter:
    if parameter.name not in keywords:
        return parameter
    value = keywords[parameter.name]
    return replace(parameter, value=None, implicit=False) if value is None else parameter.at(value)


def _with_parameters(definition: Definition, parameters: Mapping[str, Parameter]) -> Definition:
    """The definition, with the values and domains of its parameters filled in."""
    mapping = {old.symbol: parameters[old.name].symbol for old in definition.parameters}
    return definition.rewritten(mapping, tuple(parameters.values()))


def _declared(call: Written, *taken: str) -> tuple[dict[str, Parameter], dict[str, Symbol]]:
    for name in call.keywords:
        if name in taken:
            raise InputError(f"'{name}' is a variable of {call.name}(...); give the parameter another name")
    parameters = {name: user_parameter(name, value) for name, value in call.keywords.items()}
    return parameters, {name: parameter.symbol for name, parameter in parameters.items()}


def _formulas(call: Written, names: Mapping[str, Expr], counts: Collection[int], usage: str) -> list[Expr]:
    if len(call.arguments) not in counts:
        raise InputError(f"wrong number of arguments; write {usage}")
    try:
        return [parse_formula(argument, names) for argument in call.arguments]
    except InputError as error:
        hint = ". Declare a parameter after the formula, as b=2" if "undeclared" in str(error) else ""
        raise InputError(f"{error}{hint}") from None


def _pairs(call: Written, usage: str) -> list[list[str]]:
    pairs = [split_outside_brackets(argument, ":") for argument in call.arguments]
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise InputError(f"{call.name} takes pairs with a colon; write {usage}")
    return pairs


def _names_a_prior(text: str) -> bool:
    match = _CALL.fullmatch(text)
    return match is not None and read_call(text, "prior").name in (*catalog.PRIORS, *catalog.PRIOR_FORMS)


def _mixture_component(text: str) -> Prior:
    if re.match(r"\s*(?!sqrt|pi\b)[A-Za-z]", text):
        return read_prior(text)
    return Prior.discrete({parse_formula(text): 1})
