"""The `replica` command. Nothing heavy is imported until a command runs."""

import os
import signal
import sys

import typer

from replica import __version__
from replica.cli import claim_commands, dynamics_commands, solver_commands
from replica.cli.shared import command

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"replica {__version__}")
        raise typer.Exit


@app.callback()
def about(
    version: bool = typer.Option(False, "--version", callback=_version, is_eager=True, help="Print the version."),
) -> None:
    """Derive, solve, simulate and check the replica theory of sparse-sampled tensor factorization.

    Exit codes: 0 done, 1 a claim refuted, 2 bad input, 3 no trustworthy answer.
    """


for _function in (
    solver_commands.derive,
    solver_commands.expand,
    solver_commands.solve,
    solver_commands.transitions,
    solver_commands.branches,
    solver_commands.landscape,
    solver_commands.phase_diagram,
    claim_commands.thresholds,
    claim_commands.check,
    dynamics_commands.evolve,
    dynamics_commands.amp,
    solver_commands.catalog,
):
    # A claim may start with a minus sign, as -f = ... does.
    _settings = {"ignore_unknown_options": _function is claim_commands.check}
    # Left to itself, the list of commands cuts a line short where it could wrap it.
    app.command(short_help=_function.__doc__, context_settings=_settings)(command(_function))


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="replace")
    os.environ.setdefault("MPLBACKEND", "Agg")
    # As an exception, so that workers are stopped and scratch files removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    app(prog_name="replica")
