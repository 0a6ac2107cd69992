"""Write docs/api.md from the signatures and docstrings of what `replica` exports.

With --check nothing is written, and the exit code is 1 if the page is stale.
"""

import ast
import inspect
import re
import sys
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path

import replica
from replica.files.writing import write_text
from replica.results.base import Result

PAGE = Path(__file__).with_name("api.md")
INTRODUCTION = """\
# Python API

This page is generated from the docstrings by `make api`. It lists all that `replica` exports; its submodules are
not public. The package is typed, so editors complete these names and mypy checks them.

| type | accepts |
|---|---|
| `NumberLike` | an `int`, `float`, `Fraction`, `Decimal`, mpmath or SymPy number, or text such as `"8/5"` |
| `NumberList` | one of those, a list of them, or text such as `"2,4"` |
| `WholeNumber` | an `int`, or the same as text |
| `RangeLike` | two numbers, or text such as `"0.5:3"` |
| `PriorLike`, `ChannelLike` | [text](models.md), a `Prior` or `Channel`, or a list of them |
| `DegreesLike` | text such as `"0.5:0.8, 4:0.2"`, pairs (α, share), or a dictionary of them |
| `Columns` | names or numbers from 1, as a list or as text with commas |
| `Texts` | a string, or several |
"""
# Users only construct these classes. Their other members serve the derivation, and are left out.
BUILT_ONLY = (replica.Prior, replica.Channel, replica.GaussianAverage, replica.H)
_SECTION = re.compile(r"^(Args|Attributes|Returns):\n", re.MULTILINE)
# A longer signature is written with one argument on each line, so that it fits the page.
_LONGEST_LINE = 100


def signature(name: str, function: Callable[..., object]) -> str:
    """The signature as the source has it, where the types still have their short names."""
    (node,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    for typed in (child for child in ast.walk(node) if isinstance(child, ast.arg | ast.FunctionDef)):
        slot = "annotation" if isinstance(typed, ast.arg) else "returns"
        if isinstance(getattr(getattr(typed, slot), "value", None), str):
            setattr(typed, slot, ast.parse(getattr(typed, slot).value, mode="eval").body)
    arguments = re.sub(r"^(self|cls)(, )?", "", ast.unparse(node.args))
    result = "" if node.name == "__init__" else f" -> {ast.unparse(node.returns)}"
    if len(name + arguments + result) > _LONGEST_LINE:
        arguments = "\n    " + re.sub(r", (?=\*|\w+:)", ",\n    ", arguments) + ",\n"
    return f"```\n{name}({arguments.replace('=', ' = ')}){result}\n```"


def described(thing: object) -> Iterator[str]:
    prose, *sections = _SECTION.split(inspect.getdoc(thing))
    yield prose.strip()
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        entries = [" ".join(entry.split()) for entry in re.split(r"\n(?=\S)", textwrap.dedent(body).strip())]
        if title == "Returns":
            yield f"Returns: {' '.join(entries)}"
        else:
            pairs = (entry.split(": ", 1) for entry in entries)
            yield "\n".join(f"- `{'`, `'.join(names.split(', '))}`: {text}" for names, text in pairs)


def documented_members(kind: type) -> Iterator[tuple[str, object]]:
    for name, member in vars(kind).items():
        member = getattr(kind, name)
        documented = (inspect.isroutine(member) or isinstance(member, property)) and member.__doc__
        if (
            documented
            and not name.startswith("_")
            and (kind not in BUILT_ONLY or _SECTION.search(inspect.getdoc(member)))
        ):
            yield name, member


def entry(name: str, thing: object) -> Iterator[str]:
    yield f"## {name}"
    if not inspect.isclass(thing) or thing is replica.Model:
        yield signature(name, thing.__init__ if inspect.isclass(thing) else thing)
    yield from described(thing)
    if inspect.isclass(thing):
        if Result in thing.__mro__[1:]:
            yield "It also has all that a [Result](#result) has."
        for member_name, member in documented_members(thing):
            yield f"### {name}.{member_name}"
            yield from [] if isinstance(member, property) else [signature(member_name, member)]
            yield from described(member)


def page() -> str:
    exported = {"Model": replica.Model, "Result": Result} | {name: getattr(replica, name) for name in replica.__all__}
    contents = ", ".join(f"[{name}](#{name.lower()})" for name in exported)
    blocks = [block for name, thing in exported.items() for block in entry(name, thing)]
    return "\n\n".join([INTRODUCTION.strip(), textwrap.fill(contents, 120), *blocks]) + "\n"


if __name__ == "__main__":
    if "--check" not in sys.argv:
        write_text(PAGE, page())
    elif PAGE.read_text(encoding="utf-8") != page():
        sys.exit("docs/api.md does not match the docstrings; run `make api`")
