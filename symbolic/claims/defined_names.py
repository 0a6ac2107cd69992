"""The names that a claim defines, and whether a bracket after a name is an argument or a factor."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from sympy import Dummy, Expr

from symbolic.algebra.functions import normal_density
from symbolic.algebra.gaussian import gaussian_average
from symbolic.algebra.symbols import z
from symbolic.claims.model_names import OVERLAPS, ModelNames
from symbolic.claims.readings import Choices
from symbolic.errors import InputError, excerpt
from symbolic.syntax.parser import AmbiguityError, Bracket, parse_formula
from symbolic.syntax.typography import spelled

_FUNCTIONS = {
    "Dz": lambda body: gaussian_average(body, z),
    "dH": lambda t: -normal_density(t),
    "phi": normal_density,
}
_NAME = r"[A-Za-z][A-Za-z0-9_]*"
# This matches a name, with or without a list of names as its arguments.
HEAD = re.compile(rf"(?P<name>{_NAME})\s*(?:\(\s*(?P<variables>{_NAME}(?:\s*,\s*{_NAME})*)\s*\))?")
# Definitions that use one another can grow exponentially, so the number of distinct expansions is bounded.
_MAX_EXPANSIONS = 500
# Each definition within a definition calls the parser again, so the depth must stay within Python's recursion limit.
_MAX_EXPANSION_DEPTH = 25


class Definition(NamedTuple):
    variables: tuple[str, ...]
    formula: str


class Scope(Mapping[str, Expr]):
    """The value of each name. A definition is read where it is used, so the order of definitions does not matter."""

    def __init__(self, model: ModelNames, definitions: Sequence[str], statement: str, choices: Choices) -> None:
        self.model, self._choices = model, choices
        self._definitions: dict[str, Definition] = {}
        # These hold the arguments and the names of the definitions that are being expanded.
        self._arguments: dict[str, Expr] = {}
        self._reading: list[str] = []
        self._expanded: dict[tuple[str, frozenset[tuple[str, Expr]]], Expr] = {}
        for text in definitions:
            self._define(text)
        self._formulas = spelled(" ; ".join([statement, *(known.formula for known in self._definitions.values())]))
        # A fault in a definition is reported even if nothing uses it.
        for name, definition in self._definitions.items():
            self._expand(name, {new: Dummy(real=True) for new in definition.variables if new not in model.values})

    def _define(self, text: str) -> None:
        left, equals, formula = text.partition("=")
        head = HEAD.fullmatch(spelled(left.strip()))
        variables = tuple(re.findall(_NAME, head["variables"] or "")) if head else ()
        is_taken = head and (head["name"] in self.model.values or head["name"] in self._definitions)
        if not (equals and head) or is_taken or len(set(variables)) < len(variables):
            raise InputError(
                f"cannot read '{excerpt(text)}': write name = formula or name(x, y) = formula, "
                "with a name not yet in use"
            )
        self._definitions[head["name"]] = Definition(variables, formula)

    def __iter__(self) -> Iterator[str]:
        return iter({**self.model.values, **self._definitions, **self._arguments})

    def __len__(self) -> int:
        return len(list(iter(self)))

    def __contains__(self, name: object) -> bool:
        return any(
            name in known for known in (self._arguments, self._definitions, self.model.values, self.model.refusals)
        )

    def __getitem__(self, name: str) -> Expr:
        if name in self._arguments:
            return self._arguments[name]
        if name not in self._definitions:
            return self.model.value(name)
        variables = self._definitions[name].variables
        if not all(variable in self for variable in variables):
            raise InputError(f"{name} is a function; give its arguments, as in {name}({', '.join(variables)})")
        return self._expand(name, {})

    def formula(self, text: str) -> Expr:
        # ∫Dz covers the rest of its product, as in print; Dz(...) says where it ends.
        text = re.sub(r"\bz_0\b", "z", re.sub(r"H['′]", "dH", text).replace("∫", " "))
        while measure := re.search(r"\bDz\s+(?![\s(\[])", text):
            rest = text[measure.end() :]
            depths = [sum((c in "([") - (c in ")]") for c in rest[: k + 1]) for k in range(len(rest))]
            end = next(
                (k for k, c in enumerate(rest) if depths[k] < 0 or (depths[k] == 0 and c in "+-" and k)),
                len(rest),
            )
            text = f"{text[: measure.start()]}Dz({rest[:end]}){rest[end:]}"
        return parse_formula(text, self, _FUNCTIONS, self._called)

    def _expand(self, name: str, arguments: dict[str, Expr]) -> Expr:
        if name in self._reading:
            raise InputError(f"{name} is defined in terms of itself; define it from the model's parameters")
        formula = self._definitions[name].formula
        if "Dz" in formula and any(z in value.free_symbols for value in arguments.values()):
            raise AmbiguityError(f"{name} averages over z, so its argument cannot hold z; write the average out")
        # An argument that replaces a known name does so in other definitions too, and under each of its spellings.
        known = self.model.values
        inherited = {key: value for key, value in self._arguments.items() if key in known or key in self._definitions}
        respelled = {
            spelling: value
            for key, value in arguments.items()
            for spelling in known
            if key in known and known[key].is_Symbol and known[spelling] == known[key]
        }
        inner = inherited | respelled | arguments
        key = name, frozenset(inner.items())
        if key not in self._expanded:
            if len(self._expanded) >= _MAX_EXPANSIONS or len(self._reading) >= _MAX_EXPANSION_DEPTH:
                raise InputError("the definitions are nested too deeply; write some of them out")
            outer, self._arguments = self._arguments, inner
            self._reading.append(name)
            self._expanded[key] = self.formula(formula)
            self._reading.pop()
            self._arguments = outer
        return self._expanded[key]

    def _called(self, name: str, bracket: Bracket) -> Expr | None:
        """The value of a name at the arguments in the bracket after it; None if that bracket is a factor."""
        definition = None if name in self._arguments else self._definitions.get(name)
        variables, written = definition.variables if definition else (), f"{name}{bracket.text}"
        if len(variables) == len(bracket.values):
            calls = {"a function": dict(zip(variables, bracket.values, strict=True))}
            if bracket.names == variables or not self._may_be_a_factor(name, bracket):
                return self._expand(name, calls["a function"])
        elif len(bracket.values) > 1:
            self._check_only_listed(name, bracket)
            return self[name]
        elif definition:
            calls = self._possible_calls(name, bracket)
        else:
            # A bracket such as that of m(α) may only say what m depends on.
            is_listed = bracket.names and bracket.names != (name,) and bracket.names[0] in self.model.values
            calls = {"a function": {}} if is_listed else {}
        if not calls:
            if definition and not bracket.is_spaced:
                self.model.state(f"{written} is read as a product.")
            return None
        chosen = self._choices.choose(*(f"{written} as {meaning}" for meaning in (*calls, "a product")))
        if chosen == len(calls):
            return None
        return self._expand(name, list(calls.values())[chosen]) if definition else self[name]

    def _may_be_a_factor(self, name: str, bracket: Bracket) -> bool:
        """After A(m) = ..., a paper may go on to write A alone, and then A(1 + m) can be a product."""
        stands_alone = re.search(rf"(?<![A-Za-z_]){name}\b(?!\s*(?:\^\(?\w+\)?\s*)?[(\[])", self._formulas)
        has_a_value = all(variable in self for variable in self._definitions[name].variables)
        return len(bracket.values) == 1 and has_a_value and bool(stands_alone or bracket.is_spaced)

    def _check_only_listed(self, name: str, bracket: Bracket) -> None:
        """Arguments that a name was not defined with can be dropped only if they list what it depends on."""
        symbols = self[name].free_symbols
        listed = set().union(*(value.free_symbols for value in bracket.values))
        definition = self._definitions.get(name)
        replaces_one = definition and listed - symbols and symbols - listed
        if not bracket.names or replaces_one or (definition and definition.variables):
            raise InputError(
                f"{name}{excerpt(bracket.text)} has other arguments than {name} was defined with; "
                f"define a function with all its arguments, as g(x, y) = ..."
            )

    def _possible_calls(self, name: str, bracket: Bracket) -> dict[str, dict[str, Expr]]:
        """The ways to read one argument after a name that was defined without any, keyed by their descriptions."""
        (argument,), symbols = bracket.values, self[name].free_symbols
        if bracket.names and (argument in symbols or len(symbols) != 1):
            return {"a function": {}}
        if bracket.names or argument.is_number:
            replaced = symbols
        elif argument.is_Add and argument.has(*OVERLAPS) and (len(symbols) > 1 or bracket.is_spaced):
            # This is the usual way to write a product, as in A(1 + m)/2.
            replaced = set()
        elif argument.is_Add:
            replaced = symbols & argument.free_symbols
        else:
            # A product would need no brackets here.
            replaced = symbols & argument.free_symbols or symbols
        names = sorted(symbol.name for symbol in replaced)
        return {f"a function of {variable}": {variable: argument} for variable in names}
