"""The commands that run state evolution and message passing."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option

from amp.option_names import Algorithm, Backend, Spreading, Start
from replica.cli.shared import NO_ANSWER, Csv, Digits, Json, Plot, emit
from symbolic.errors import InputError

if TYPE_CHECKING:
    from replica.model import Model
    from replica.results.simulated import Simulation
    from replica.results.sweeps import Sweep

PrintedA = Annotated[bool, Option("--printed-a", help="Leave out the second term of A, as the paper's algorithms do.")]


def evolve(
    model: "Model",
    m0: Annotated[str, Option("--m0", metavar="M", help="The overlap at step 0.")] = "0.01",
    steps: Annotated[str, Option(metavar="N")] = "20",
    printed_a: PrintedA = False,
    digits: Digits = "15",
    as_json: Json = False,
    csv: Csv = None,
    plot: Plot = None,
) -> None:
    """Iterate state evolution."""
    emit(model.evolve(m0=m0, steps=steps, digits=digits, printed_a=printed_a), as_json, csv, plot)


def _was_given(context: Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"


def amp(
    model: "Model",
    context: Context,
    n: Annotated[
        str | None, Option("--n", metavar="N", help="Vectors (of the first species). [default: near 2000; 1 at p = 1]")
    ] = None,
    rank: Annotated[
        str | None, Option(metavar="M", help="Components of a vector. [default: near 64; 3000 at p = 1]")
    ] = None,
    algorithm: Annotated[Algorithm, Option(help="G-AMP, relaxed belief propagation, or Monte Carlo.")] = "gamp",
    spreading: Annotated[Spreading, Option(help="F = ±1 at random, or F = 1.")] = "random",
    init: Annotated[
        Start | None,
        Option(help="[default: uninformative; informative for mc; random without a teacher]"),
    ] = None,
    m0: Annotated[
        str | None,
        Option(
            "--m0",
            metavar="M",
            help="The starting overlap, as a fraction. [default: 0.99 if informative, else 0.01]",
        ),
    ] = None,
    damping: Annotated[
        str,
        Option(
            metavar="EPS",
            help="The share of each update taken; 1 is undamped. Left out, it is halved as needed.",
        ),
    ] = "0.5",
    steps: Annotated[
        str,
        Option(
            metavar="N", help="The most steps to take. Left out, 2000 once the damping is lowered, and 8000 for mc."
        ),
    ] = "500",
    tolerance: Annotated[
        str,
        Option(
            metavar="D",
            help="Stop when predictions change by less; for mc, when overlaps drift by less (left out, 0.005).",
        ),
    ] = "1e-4",
    instances: Annotated[str, Option(metavar="K", help="Instances to average over.")] = "3",
    seed: Annotated[str, Option(metavar="S")] = "0",
    backend: Annotated[Backend | None, Option(help="[default: numba if installed]")] = None,
    printed_a: PrintedA = False,
    sign_repair: Annotated[
        bool | None,
        Option("--sign-repair/--no-sign-repair", help="[default: where signs can lock]"),
    ] = None,
    sweep: Annotated[
        str | None,
        Option(metavar="NAME=V1,V2,…", help="Repeat at these values of a parameter; or of rank or n, and extrapolate."),
    ] = None,
    jobs: Annotated[str, Option(metavar="J", help="Local processes.")] = "1",
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")] = None,
    output: Annotated[
        Path | None, Option(metavar="FOLDER", help="Keep finished runs here, and skip those already there.")
    ] = None,
    reuse_old: Annotated[bool, Option("--reuse-old", help="Also take runs that another version kept.")] = False,
    instance: Annotated[Path | None, Option(metavar="FILE.npz", help="Run on this saved instance instead.")] = None,
    estimate: Annotated[
        Path | None,
        Option(metavar="FILE.npz", help="With --instance: save the posterior means and variances."),
    ] = None,
    digits: Digits = "15",
    as_json: Json = False,
    csv: Csv = None,
    plot: Plot = None,
) -> int:
    """Run message passing or Monte Carlo on finite instances, beside the theory."""
    from amp.running.clusters import cluster
    from replica.inputs.arguments import read_digits

    read_digits(digits)
    options: dict[str, Any] = {"algorithm": algorithm, "init": init, "m0": m0}
    # Left out, these adapt to the run.
    adaptable = {"damping": damping, "steps": steps, "tolerance": tolerance}
    options.update({name: value for name, value in adaptable.items() if _was_given(context, name)})
    options.update(seed=seed, backend=backend, printed_a=printed_a, sign_repair=sign_repair)
    if instance and (n or rank or sweep or output or scheduler):
        raise InputError(
            "--instance fixes the sizes and runs once; leave out --n, --rank, --sweep, --output and --scheduler"
        )
    if instance:
        from replica.calls.simulating import reported
        from replica.results.instances import Instance

        # They are among the notes.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            run = model.infer(Instance.load(instance), **options)
        result: Simulation | Sweep = reported(model.settings, run)
    elif estimate:
        raise InputError("--estimate saves the result for one instance; give it with --instance FILE.npz")
    else:
        name, _, values = (sweep or "").partition("=")
        if sweep and not values:
            raise InputError("--sweep takes name=values, as --sweep lambda=1.5,2,3")
        with cluster(scheduler) as executor:
            options.update(
                n=n,
                rank=rank,
                instances=instances,
                spreading=spreading,
                jobs=jobs,
                executor=executor,
                output=output,
                reuse_old=reuse_old,
            )
            result = model.sweep(name, values, **options) if sweep else model.amp(**options)
    emit(result, as_json, csv, plot, (estimate, run.save) if estimate else None)
    return NO_ANSWER * (result.status == "diverged")
