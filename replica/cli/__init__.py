"""The `replica` command. Nothing heavy is imported until a command runs."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Callable, Iterable

import typer

from replica import __version__
from replica.cli import claim_commands, dynamics_commands, solver_commands, table_commands
from replica.cli.shared import command

# Importing SymPy and deriving create millions of objects but little garbage, so the collector is run less often.
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000


def _version(wanted: bool) -> None:
    if wanted:
        print(f"replica {__version__}")
        raise typer.Exit


def about(
    version: bool = typer.Option(False, "--version", callback=_version, is_eager=True, help="Print the version."),
) -> None:
    """Derive, solve, simulate and check the replica theory of sparse-sampled tensor factorization.

    Exit codes: 0 done, 1 a claim refuted, 2 bad input, 3 no trustworthy answer.
    """


_COMMANDS = (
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
    table_commands.forecast,
    table_commands.complete,
    solver_commands.catalog,
)


def _application(commands: Iterable[Callable[..., int | None]]) -> typer.Typer:
    application = typer.Typer(
        add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False
    )
    application.callback()(about)
    for function in commands:
        # A claim may start with a minus sign, as -f = ... does.
        settings = {"ignore_unknown_options": function is claim_commands.check}
        # Without short_help, the list of commands would truncate a long description instead of wrapping it.
        application.command(short_help=function.__doc__, context_settings=settings)(command(function))
    return application


app = _application(_COMMANDS)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="replace")
    os.environ.setdefault("MPLBACKEND", "Agg")
    # SIGTERM raises SystemExit, so that workers are stopped and scratch files removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    # Freezing skips the garbage collection at exit, which would only cost time.
    atexit.register(gc.freeze)
    # Each command takes time to set up, so only the one that was named is registered.
    named = [function for function in _COMMANDS if [function.__name__.replace("_", "-")] == sys.argv[1:2]]
    if named not in ([dynamics_commands.amp], [table_commands.complete]):
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        # The solvers' matrices are small, so BLAS threads would only start up and spin.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    (_application(named) if named else app)(prog_name="replica")
