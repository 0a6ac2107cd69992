"""A Spec from what users write: one species, the bipartite short form, named species, or classes by degree."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from sympy import Expr, S

from symbolic.algebra import symbols
from symbolic.errors import InputError, excerpt, unknown
from symbolic.models.channels import Channel
from symbolic.models.notation import read_channel, read_prior, split_outside_brackets
from symbolic.models.parameters import Parameter
from symbolic.models.priors import Prior
from symbolic.models.spec import UNEVENNESS, Definition, DegreeClass, Interaction, Spec, Species, assemble, is_alpha
from symbolic.syntax.exact import MAX_LIST, check_count, exact, exact_list, unwrapped, written
from symbolic.syntax.parser import MAX_LENGTH

# The order p enters the equations as an exponent, so it is bounded to keep exact powers affordable.
MAX_ORDER = 10_000
# With uneven degrees p is at most this. Each vector of an observation is then a species in the derivation, whose size
# grows as p².
_MAX_ORDER_WITH_DEGREES = 8
# A model may have this many species, and this many interactions. Each adds an unknown or a term to the equations, which
# are derived symbolically.
_MAX_PARTS = 100
SPECIES_KEYS = ("name", "prior", "size", "student_prior")
INTERACTION_KEYS = ("species", "p", "alpha", "channel", "student_channel")


def one_species(prior: object, channel: object, p: object, student_prior: object, student_channel: object) -> Spec:
    orders = read_orders(p)
    channels = _read_each(channel, len(orders), read_channel, "channel", "p")
    students = _read_each(student_channel, len(orders), read_channel, "student channel", "p")
    alphas = _alphas(len(orders))
    (teacher,), (student,) = (_read_each(given, 1, read_prior, "prior", "") for given in (prior, student_prior))
    interactions = [
        Interaction(((0, order),), alpha.symbol / order, teacher_channel, assumed_channel)
        for order, alpha, teacher_channel, assumed_channel in zip(orders, alphas, channels, students, strict=True)
    ]
    return assemble([Species("x", teacher, S.One, student)], interactions, alphas)


def bipartite(prior: object, channel: object, p: object, student_prior: object, student_channel: object) -> Spec:
    """Rows and columns of a matrix. A row is in α₁M observations and a column in α₂M, which fixes its shape."""
    if read_orders(p) != [2]:
        raise InputError("a bipartite model has p = 2; for other shapes list the species in a model file")
    priors = _read_each(prior, 2, read_prior, "prior", "species")
    students = _read_each(student_prior, 2, read_prior, "student prior", "species")
    alphas = _alphas(2)
    first, second = (alpha.symbol for alpha in alphas)
    shares = [second / (first + second), first / (first + second)]
    species = [Species(*row) for row in zip(("rows", "columns"), priors, shares, students, strict=True)]
    (teacher,), (student,) = (_read_each(given, 1, read_channel, "channel", "") for given in (channel, student_channel))
    return assemble(species, [Interaction(((0, S.One), (1, S.One)), first * shares[0], teacher, student)], alphas)


def named_species(species: Sequence[Mapping[str, Any]], interactions: Sequence[Mapping[str, Any]]) -> Spec:
    """An interaction's α counts, per M, its observations of one vector of the first species it names."""
    _check_tables(species, "species", SPECIES_KEYS, ("name", "prior"))
    _check_tables(interactions, "interaction", INTERACTION_KEYS, ("channel",))
    names = [str(entry["name"]) for entry in species]
    for name in names:
        check_count(name, "characters in the name of a species", MAX_LENGTH)
    if len(set(names)) < len(names):
        raise InputError("two species have the same name; rename one")
    sizes = [Parameter("size").at(entry.get("size", 1)).typical for entry in species]
    built = [
        Species(name, read_prior(entry["prior"]), size / sum(sizes), _optional(entry, "student_prior", read_prior))
        for name, size, entry in zip(names, sizes, species, strict=True)
    ]
    alphas, parts = _alphas(len(interactions)), []
    for k, entry in enumerate(interactions):
        members = _members(entry, names)
        first, count = members[0]
        student = _optional(entry, "student_channel", read_channel)
        density = alphas[k].symbol * built[first].share / count
        parts.append(Interaction(members, density, read_channel(entry["channel"]), student))
        alphas[k] = alphas[k].at(entry["alpha"]) if "alpha" in entry else alphas[k]
    for index, name in enumerate(names):
        if not any(index in dict(part.members) for part in parts):
            raise InputError(f"no interaction observes the species '{excerpt(name)}'; add one or remove it")
    return assemble(built, parts, alphas)


def read_degrees(given: object) -> list[tuple[Expr, Expr]]:
    """Each class's α and share, from "0.5:0.8, 4:0.2", a table of them, or pairs. Shares are scaled to sum to 1."""
    items = re.split("[,;\n]", given.strip(" ,;\n")) if isinstance(given, str) else given
    items = list(items.items()) if isinstance(items, Mapping) else items
    items = items if isinstance(items, list | tuple) else []
    check_count(items, "classes of degrees", MAX_LIST)
    pairs = [item.split(":") if isinstance(item, str) else unwrapped(item) for item in items]
    if not pairs or not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise InputError(
            f"cannot read the degrees '{excerpt(str(given))}': give alpha:share for each class, with decimal points, "
            "as 0.5:0.8, 4:0.2"
        )
    alphas, shares = (
        [Parameter(name).at(pair[k]).typical for pair in pairs] for k, name in enumerate(("alpha", "share"))
    )
    total = sum(shares)
    return [(alpha, share / total) for alpha, share in zip(alphas, shares, strict=True)]


def with_classes(spec: Spec, degrees: object) -> Spec:
    """The model with classes of degrees. Its α becomes their mean, so varying α scales every class alike."""
    classes = read_degrees(degrees)
    if len(spec.species) > 1 or len(spec.interactions) > 1:
        raise InputError("degrees are for one species and one p; for any other shape, forecast an instance of it")
    mean, order = sum(alpha * share for alpha, share in classes), spec.interactions[0].order
    spec = spec.at({"alpha": mean})
    if len(classes) == 1:
        return spec
    if order == 1:
        raise InputError("with p = 1 vectors do not interact, so each class is a model of its own; give its alpha")
    if not order.is_Integer or order > _MAX_ORDER_WITH_DEGREES:
        raise InputError(f"degrees need a value of p from 2 to {_MAX_ORDER_WITH_DEGREES}")
    if any(parameter.name == UNEVENNESS.name for parameter in spec.parameters):
        raise InputError("degrees have a parameter unevenness of their own; give yours another name")
    built = tuple(DegreeClass(alpha / mean, share) for alpha, share in classes)
    unevenness = UNEVENNESS.at(sum(degree_class.ratio * degree_class.chance for degree_class in built))
    return replace(spec, classes=built, parameters=(*spec.parameters, unevenness))


def read_orders(p: object) -> list[Expr]:
    if p is symbols.p or (isinstance(p, str) and p.strip() == "p") or getattr(p, "is_Symbol", False):
        return [symbols.p]
    orders = exact_list(p, "p", _MAX_PARTS)
    for order in orders:
        if not order.is_Integer or not 1 <= order <= MAX_ORDER:
            raise InputError(f"p = {written(order)} is not possible: p is a whole number from 1 to {MAX_ORDER}")
    return orders


def alpha_values(spec: Spec, alpha: object, varying: Sequence[str] = ()) -> dict[str, Expr]:
    """The values of α₁, α₂, … from one number or a list, which may leave out those that are varied."""
    names, what = [p.name for p in spec.parameters if is_alpha(p)], "snr" if spec.low_rank else "alpha"
    values = exact_list(alpha, what)
    if len(values) < len(names):
        varied = [spec.axis(name) for name in varying]
        fixed = [name for name in names if name not in varied]
        names = fixed if len(fixed) == len(values) else names
    if len(values) != len(names):
        comma = ""
        if len(values) == 2 * len(names) == 2 and all(value.is_Integer for value in values):
            comma = f" If that is a decimal comma, write {values[0]}.{str(alpha).split(',')[-1].strip(' )]')}."
        raise InputError(f"{what} has {len(values)} values but the model needs {len(names)}, one for each.{comma}")
    return dict(zip(names, values, strict=True))


def _members(entry: Mapping[str, Any], names: list[str]) -> tuple[tuple[int, Expr], ...]:
    if "species" not in entry:
        if len(names) > 1:
            raise InputError("an interaction must list the species it joins, as species = ['rows', 'columns']")
        return ((0, read_orders(exact(entry.get("p", 2), "p"))[0]),)
    joined = entry["species"]
    if not isinstance(joined, list | tuple) or not joined:
        raise InputError("an interaction's species is a list of names, as ['rows', 'columns']")
    check_count(joined, "vectors in an interaction", MAX_ORDER)
    if "p" in entry and exact(entry["p"], "p") != len(joined):
        raise InputError(f"an interaction joins {len(joined)} vectors but has p = {entry['p']}; remove p")
    for name in joined:
        if name not in names:
            raise unknown("species", excerpt(str(name)), names)
    return tuple((names.index(name), S(count)) for name, count in Counter(joined).items())


def _check_tables(tables: object, what: str, known: tuple[str, ...], needed: tuple[str, ...]) -> None:
    if not isinstance(tables, list | tuple) or not tables or not all(isinstance(t, Mapping) for t in tables):
        raise InputError(f"give at least one {what}, each as a table with {' and '.join(needed)}")
    check_count(tables, f"tables of {what}", _MAX_PARTS)
    for table in tables:
        for key in table:
            if key not in known:
                raise unknown(f"key of {what}", excerpt(str(key)), known)
        for key in needed:
            if key not in table:
                raise InputError(f"each {what} needs a {key}")


def _optional(entry: Mapping[str, Any], key: str, read: Callable[[object], Definition]) -> Definition | None:
    return None if entry.get(key) is None else read(entry[key])


def _alphas(count: int) -> list[Parameter]:
    return [Parameter("alpha" if count == 1 else f"alpha{k + 1}") for k in range(count)]


def _read_each(given: object, count: int, read: Callable[[object], Prior | Channel], what: str, per: str) -> list[Any]:
    if given is None:
        return [None] * count
    items = split_outside_brackets(given) if isinstance(given, str) else given
    items = list(items) if isinstance(items, list | tuple) else [items]
    if len(items) not in (1, count):
        fix = f"give one, or one for each {per}" if count > 1 else "give one"
        raise InputError(f"the {what} lists {len(items)} entries where the model has room for {count}; {fix}")
    return [read(item) for item in items] * (count // len(items))
