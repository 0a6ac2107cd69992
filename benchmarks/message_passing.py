"""G-AMP at the sizes of arXiv:2510.17886, its growth with N, and a sweep of Monte Carlo beside it.

Exits with 1 if a target is missed. Each run has a separate process, so that its peak memory, which includes
drawing the instance, is not affected by the other runs.
"""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor

from replica import Model
from replica.results.tables import table

# At the paper's sizes, the peak memory of either backend must stay within this target.
MOST_GIGABYTES = 1.5
# The cost of a step should be linear in N, so ten times the vectors may take at most this many times as long.
MOST_GROWTH = 12
# For each p, Numba must be at least this many times as fast as the NumPy reference.
LEAST_RATIOS = {2: 48, 3: 28}
# A shared machine often withholds its second core, which only Numba uses, so the best of this many runs counts.
TRIES = 5


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def measure(p: int, alpha: str, n: int, rank: int, backend: str, steps: int) -> tuple[float, float, float]:
    """Seconds per iteration, peak memory, and the part of it that is above a tiny run's."""
    model = Model("gaussian", p=p, alpha=alpha, lam=2)
    model.infer(model.instance(n=60, rank=10), steps=1, backend=backend)
    before = peak_gigabytes()
    run = model.infer(model.instance(n=n, rank=rank), init="informative", steps=steps, backend=backend)
    return run.seconds_per_iteration, peak_gigabytes(), peak_gigabytes() - before


def measure_in_new_process(
    p: int, alpha: str, n: int, rank: int, backend: str, steps: int
) -> tuple[float, float, float]:
    tries = TRIES if backend == "numba" else 1
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        return min(pool.submit(measure, p, alpha, n, rank, backend, steps).result() for _ in range(tries))


def sweep_against_step(prior: str, channel: str) -> dict[str, str]:
    model = Model(prior, channel, alpha=3, lam=1)
    instance = model.instance(n=1200, rank=64)
    step, sweep = (
        model.infer(instance, algorithm=algorithm, steps=30).seconds_per_iteration for algorithm in ("gamp", "mc")
    )
    return {"prior": prior, "channel": channel, "step s": f"{step:.3g}", "sweep / step": f"{sweep / step:.2g}"}


def main() -> int:
    rows, missed = [], False
    for size in ((2, "1.6", 2500, 400), (3, "5", 5040, 400)):
        slow, fast = measure_in_new_process(*size, "numpy", 1), measure_in_new_process(*size, "numba", 9)
        missed |= slow[0] / fast[0] < LEAST_RATIOS[size[0]] or max(slow[1], fast[1]) > MOST_GIGABYTES
        measured = {
            "NumPy s": slow[0],
            "Numba s": fast[0],
            "ratio": slow[0] / fast[0],
            "NumPy GB": slow[1],
            "Numba GB": fast[1],
        }
        rows.append(
            {
                **dict(zip(("p", "alpha", "N", "M"), size, strict=True)),
                **{name: f"{value:.3g}" for name, value in measured.items()},
            }
        )
    print(table(rows), end="\n\n")
    rows = []
    for backend in ("numpy", "numba"):
        runs = {
            n: measure_in_new_process(2, "1.5", n, 32, backend, 4 if backend == "numpy" else 30)
            for n in (1000, 10_000, 100_000)
        }
        for n, (seconds, _, gigabytes) in runs.items():
            before = runs.get(n // 10)
            ratios = {"time ratio": seconds / before[0], "memory ratio": gigabytes / before[2]} if before else {}
            missed |= backend == "numba" and ratios.get("time ratio", 0) > MOST_GROWTH
            measured = {"seconds": seconds, "GB": gigabytes, **ratios}
            rows.append(
                {"p = 2, M = 32": backend, "N": n, **{name: f"{value:.3g}" for name, value in measured.items()}}
            )
    print(table(rows), end="\n\n")
    print(
        table(
            [sweep_against_step(*model) for model in (("gaussian",) * 2, ("ising", "gaussian"), ("gaussian", "sign"))]
        )
    )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
