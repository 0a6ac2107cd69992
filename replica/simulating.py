"""From a model and a user's options to instances, runs and state evolution."""

from concurrent.futures import Executor
from dataclasses import asdict, fields, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from amp import runs, sizes
from amp.evolution import NEGLIGIBLE, trajectory
from amp.instances import Instance
from amp.overlaps import needs_sign_repair
from amp.parallel import Task, perform_all
from amp.problem import Problem, check_spreading, sampled
from amp.runs import Options, Run
from numerics.compile.landmarks import value_of
from numerics.methods.arithmetic import DOUBLES
from numerics.scalar.validation import validate
from numerics.solutions.equation_system import check_orders, system_for
from numerics.solutions.refinement import each
from replica.comparing import compared, summarized
from replica.settings import whole_number
from replica.simulation import Evolution, Simulation, Sweep
from replica.solving import Description
from symbolic.algebra.exact import exact, exact_list, written
from symbolic.errors import InputError, unknown
from symbolic.models.spec import Spec

_CHOICES = {
    "algorithm": ("gamp", "rbp"),
    "init": ("informative", "uninformative", "random"),
    "backend": ("numpy", "numba"),
}
_DEFAULTS = {
    "algorithm": "gamp",
    "damping": "0.5",
    "steps": 500,
    "tolerance": "1e-4",
    "seed": 0,
    "printed_a": False,
}


class Batch(NamedTuple):
    """The options that say which instances to draw, and where to run them."""

    n: Any = None
    rank: Any = None
    instances: Any = 3
    spreading: str = "random"
    jobs: Any = 1
    executor: Executor | None = None
    output: str | Path | None = None


def split_options(given: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of message passing, and the rest, which are parameters of the model."""
    names = {*(field.name for field in fields(Options)), *Batch._fields}
    chosen = {name: value for name, value in given.items() if name in names and value is not None}
    return chosen, {name: value for name, value in given.items() if name not in names}


def _options(spec: Spec, chosen: dict[str, Any], has_teacher: bool = True) -> Options:
    given = {
        **_DEFAULTS,
        "init": "uninformative" if has_teacher else "random",
        "backend": runs.default_backend(),
        **chosen,
    }
    for name, choices in _CHOICES.items():
        if given[name] not in choices:
            raise unknown(name, str(given[name]), choices)
    runs.kernels_of(given["backend"])
    given.setdefault("m0", "0.99" if given["init"] == "informative" else "0.01")
    given.setdefault("sign_repair", needs_sign_repair(spec, given["init"]))
    for name, domain, holds in (
        ("m0", "0 ≤ m0 < 1", lambda v: 0 <= v < 1),
        ("damping", "0 < damping ≤ 1", lambda v: 0 < v <= 1),
        ("tolerance", "0 ≤ tolerance < 1", lambda v: 0 <= v < 1),
    ):
        value = exact(given[name], name)
        if not holds(value):
            raise InputError(f"{name} = {written(value)} is out of range: it needs {domain}")
        given[name] = float(value)
    given.update({name: whole_number(given[name], name, low) for name, low in (("steps", 1), ("seed", 0))})
    return Options(**given)


def _layout(spec: Spec, n: Any, rank: Any, spreading: str, algorithm: str, jobs: int) -> sizes.Layout:
    check_orders(spec)
    check_spreading(spec, spreading)
    layout = sizes.layout(
        spec,
        n if n is None else whole_number(n, "n", 1),
        rank if rank is None else whole_number(rank, "rank", 1, 10**6),
    )
    groups = [(count, int(k.order)) for count, k in zip(layout.counts, spec.interactions, strict=True)]
    sizes.check_memory(sizes.bytes_needed(layout.rank, sum(layout.sizes), groups, algorithm), jobs)
    return layout


@np.errstate(all="ignore")
def sample(spec: Spec, model: Description, n: Any, rank: Any, spreading: str, seed: Any) -> Instance:
    spec = spec.resolved()
    layout = _layout(spec, n, rank, spreading, "gamp", 1)
    return replace(sampled(spec, layout, spreading, runs.generator(whole_number(seed, "seed", 0), 0, 0)), model=model)


def infer(spec: Spec, instance: Instance, chosen: dict[str, Any]) -> Run:
    if not isinstance(instance, Instance):
        raise InputError("infer takes an Instance; build one with Instance.from_observations or model.instance")
    for name in set(chosen) & set(Batch._fields):
        raise InputError(f"{name} is for drawing instances, and infer is given one; leave it out")
    options = _options(spec, chosen, instance.teacher is not None)
    groups = [(len(group), group.edges.shape[1]) for group in instance.observed]
    sizes.check_memory(sizes.bytes_needed(instance.rank, instance.n, groups, options.algorithm))
    return runs.run(Problem(spec.resolved(), instance), options, runs.generator(options.seed, 0, 1))


def reported(model: Description, run: Run) -> Simulation:
    return summarized(
        model, {**asdict(run.options), "n": len(run.mean), "rank": run.mean.shape[1]}, [runs.outcome(run)]
    )


@np.errstate(all="ignore")
def simulate(points: list[tuple[Spec, Description]], given: dict[str, Any]) -> list[Simulation]:
    n, rank, instances, spreading, jobs, executor, output = Batch(
        **{k: v for k, v in given.items() if k in Batch._fields}
    )
    chosen = {name: value for name, value in given.items() if name not in Batch._fields}
    if not isinstance(executor, Executor | None):
        raise InputError("executor must be a concurrent.futures executor; for local processes give jobs")
    count, jobs = whole_number(instances, "instances", 1, 10**6), whole_number(jobs, "jobs", 1, 10**4)
    # A cluster's memory is not this machine's, so it cannot be checked here.
    local = 0 if executor else min(jobs, count * len(points))
    systems, tasks = [system_for(spec) for spec, _ in points], []
    for system, (_, model) in zip(systems, points, strict=True):
        options = _options(system.spec, chosen)
        layout = _layout(system.spec, n, rank, spreading, options.algorithm, local)
        key = {**asdict(options), "n": layout.sizes[0], "rank": layout.rank, "spreading": spreading}
        tasks += [
            Task(system.spec, layout, spreading, options, k, {**key, "model": model, "instance": k})
            for k in range(count)
        ]
    outcomes, found = perform_all(tasks, jobs, executor, None if output is None else Path(output)), []
    for index, (system, (_, model)) in enumerate(zip(systems, points, strict=True)):
        task, own = tasks[index * count], outcomes[index * count : (index + 1) * count]
        settings = {
            **{k: v for k, v in task.key.items() if k not in ("model", "instance")},
            "instances": count,
        }
        found.append(summarized(model, settings, own, **compared(system, task.layout, task.options, own)))
    return found


def sweep(
    model: Description, name: str, levels: list[str], points: list[tuple[Spec, Description]], chosen: dict[str, Any]
) -> Sweep:
    for spec, _ in points:
        validate(spec.resolved())
    found = simulate(points, chosen)
    notes = [f"at {name} = {level}, {note}" for level, own in zip(levels, found, strict=True) for note in own.notes]
    return Sweep(model, found[0].digits, tuple(notes), name, tuple(levels), tuple(found))


def evolution(spec: Spec, model: Description, m0: Any, steps: int, digits: int, printed_a: bool) -> Evolution:
    system, start = system_for(spec), exact_list(m0, "m0")
    if len(start) not in (1, len(spec.species)):
        raise InputError(f"m0 has {len(start)} values; give one, or one for each species")
    start *= len(spec.species) // len(start)
    for value, species in zip(start, system.spec.species, strict=True):
        second = value_of(species.prior.second_moment, DOUBLES, system.constants(DOUBLES))
        if not 0 <= value <= second:
            raise InputError(f"m0 = {written(value)} is out of range: it needs 0 ≤ m0 ≤ {second:g}")
    path = trajectory(system, start, steps, digits, printed_a)
    flushed = any(
        a != 0 and b == 0 for before, after in pairwise(path) for a, b in zip(before["m"], after["m"], strict=True)
    )
    notes = (f"overlaps below {NEGLIGIBLE:g} are shown as 0",) * flushed
    return Evolution(
        model, digits, notes, *(tuple(each(list(state[name]), digits) for state in path) for name in "mqQ")
    )
