"""Record what a release promises: its names, arguments, flags and JSON fields, and the files that it saves.

With that release installed, run `python tests/record_release.py tests/released/COMMIT`.
"""

import dataclasses
import inspect
import json
import re
import shlex
import subprocess
import sys
from functools import cache
from pathlib import Path

import typer.main
from typer.testing import CliRunner

import replica
from replica.cli import app

SMALL_RUN = "amp --prior gaussian --alpha 4 --n 40 --rank 4 --steps 3 --instances 2 --backend numpy"
# The output of each is kept under its name. Paths are relative to the folder of the record.
COMMANDS = {
    "catalog": "catalog",
    "derive": "derive --prior gaussian",
    "derive-species": "derive --prior gaussian --bipartite",
    "solve": "solve --model inputs/own.toml --digits 8",
    "solve-mismatch": "solve --model inputs/mismatch.toml --digits 8",
    "solve-species": "solve --model inputs/ratings.toml --digits 8",
    "transitions": "transitions --prior gaussian --p 3 --alpha 5",
    "branches": "branches --prior gaussian --alpha 3 --points 4",
    "landscape": "landscape --model inputs/ising.toml --points 3 --digits 8",
    "phase-diagram": "phase-diagram --model inputs/mixed.toml --alpha 2 --x alpha2 --x-range 1:4 --y-range 0.8:1.2",
    "thresholds": "thresholds --prior gaussian --alpha 3",
    "check": "check --file inputs/claims.toml",
    "check-refuted": "check --prior gaussian 'lambda_c = 2/sqrt(alpha-1)'",
    "evolve": "evolve --alpha 2 --lambda 2 --steps 2",
    "amp": f"{SMALL_RUN} --lambda 2 --output runs",
    "amp-sweep": f"{SMALL_RUN} --sweep lambda=1,2",
    "amp-instance": "amp --prior gaussian --lambda 2 --instance drawn.npz --steps 3 --backend numpy --estimate fit.npz",
    "solve-loss": "solve --model inputs/loss.toml --digits 8",
    "solve-temperature": "solve --model inputs/loss.toml --temperature 0.5 --digits 8",
    "solve-degrees": "solve --model inputs/degrees.toml --digits 8",
    "solve-low-rank": "solve --model inputs/low_rank.toml --digits 8",
    "solve-signs": "solve --prior ising --channel sign --alpha 1.8 --digits 8",
    "branches-loss": "branches --model inputs/loss.toml --vary alpha --range 0.5:2 --points 4 --digits 8",
    "expand": "expand --prior ising --order 4",
    "forecast": "forecast inputs/drawn_ratings.csv --prior gaussian --lambda 2 --rank 2,8",
    "complete": "complete inputs/drawn_ratings.csv --rank 2 --backend numpy",
    "amp-sizes": "amp --prior gaussian --alpha 4 --lambda 2 --n 60 --steps 3 --backend numpy --sweep rank=2,3,4",
    "amp-sampling": f"{SMALL_RUN} --lambda 2 --algorithm mc",
}
# Model files with the keys that no example uses.
MODEL_FILES = {
    "loss": 'p = 1\nalpha = 0.5\nlambda = 1\nloss = "square"\npenalty = "ridge(0.1)"\ntemperature = 0',
    "degrees": 'degrees = "0.5:0.8, 4:0.2"\nlambda = 1.5',
    "low_rank": 'p = 3\nalpha = "inf"\nsnr = 5',
}
_PROTOCOLS = ("__init__", "__iter__", "__len__", "__getitem__", "__contains__", "_repr_markdown_")


def arguments(function):
    """[name, kind, default] of each; the default is None where there is none."""
    return [
        [own.name, own.kind.name, None if own.default is own.empty else repr(own.default)]
        for own in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """The arguments of each method, and None for any other attribute. What a library's class gave it is left out."""
    found = {field.name: None for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else {}
    ours = [base for base in kind.__mro__ if base.__module__.split(".")[0] not in ("sympy", "builtins", "typing")]
    for name in sorted({name for base in ours for name in vars(base)}):
        if not name.startswith("_") or name in _PROTOCOLS:
            member = getattr(kind, name)
            found[name] = arguments(member) if inspect.isfunction(member) or inspect.ismethod(member) else None
    return found


def python_surface():
    exported = {name: getattr(replica, name) for name in replica.__all__}
    return {name: members(own) if inspect.isclass(own) else {"": arguments(own)} for name, own in exported.items()}


@cache
def _help(command):
    return CliRunner().invoke(app, [*command.split(), "--help"]).stdout


def _choices(command, spelling):
    """From the help, as versions of Typer keep them in different places."""
    found = re.search(rf"^  {spelling} [<\[](\w+(?:\|\w+)+)", _help(command), re.MULTILINE)
    return found[1].split("|") if found else []


def command_surface():
    """For each command, each spelling of each flag."""
    group = typer.main.get_command(app)
    return {
        name: {
            spelling: {
                "default": repr(flag.default),
                "choices": _choices(name, spelling),
                "takes_value": not getattr(flag, "is_flag", False),
                "repeats": flag.multiple,
            }
            for flag in command.params
            for spelling in (*flag.opts, *flag.secondary_opts)
        }
        for name, command in {"": group, **group.commands}.items()
    }


def record(folder):
    for part in ("inputs", "outputs"):
        (folder / part).mkdir(parents=True, exist_ok=True)
    for example in Path(replica.__file__).parent.parent.glob("examples/*"):
        (folder / "inputs" / example.name).write_bytes(example.read_bytes())
    for name, keys in MODEL_FILES.items():
        (folder / "inputs" / f"{name}.toml").write_text(f'version = 1\nprior = "gaussian"\n{keys}\n', encoding="utf-8")
    replica.Model("gaussian").instance(alpha=2, lam=2, n=12, rank=2).save(folder / "drawn.npz")
    codes = {}
    for name, command in COMMANDS.items():
        words = [sys.executable, "-m", "replica", *shlex.split(command), "--json"]
        done = subprocess.run(words, cwd=folder, stdout=subprocess.PIPE)
        (folder / "outputs" / f"{name}.json").write_bytes(done.stdout)
        codes[name] = {"command": command, "exit_code": done.returncode}
    parts = {"python": python_surface(), "flags": command_surface(), "commands": codes}
    for title, entries in parts.items():
        lines = ",\n".join(f" {json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
        (folder / f"{title}.json").write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
