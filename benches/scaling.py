"""How time and memory grow with rows and threads, and how far a fit is from the floor."""

import argparse
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import get_args

import numpy as np
from matplotlib.figure import Figure

import cuminc
from benches import runner
from benches.jobs import Times

JOBS = {"fine-gray": "Fine-Gray", "cox": "Cox, one cause", "aalen-johansen": "Aalen-Johansen"}
#: Every size is repeated alike: a first run also pays for pages that a virtual machine has not used.
SETTINGS = runner.Settings(5, threads=2, timeout_seconds=600, memory_gb=16, slow_seconds=600)
WIDE_SHAPE = (200_000, 200)

#: By job, kind of time and number of rows: seconds, and peak bytes.
Costs = dict[tuple[str, Times, int], tuple[float, int]]


def cost(case: runner.Case, scratch: Path, threads: int = 2) -> tuple[float, int]:
    found = runner.run(case, replace(SETTINGS, threads=threads), scratch)
    if found.status != "ok":
        sys.exit(f"{case}: {found.status} {found.detail}")
    return min(found.runs), found.peak_bytes or 0


def growth(sizes: list[int]) -> Costs:
    costs: Costs = {}
    print("job            times            rows  seconds  growth  peak MB  growth  two threads")
    for times in get_args(Times):
        with tempfile.TemporaryDirectory(prefix="cuminc-benches-") as scratch:
            for job, rows in product(JOBS, sizes):
                case = runner.Case(job, "cuminc", times, rows)
                seconds, peak = costs[job, times, rows] = cost(case, Path(scratch))
                before = costs.get((job, times, rows // 10), (np.nan, np.nan))
                alone = cost(case, Path(scratch), 1)[0] if rows == 1_000_000 else np.nan
                print(
                    f"{job:<15}{times:<11}{rows:>10,}{seconds:9.4f}{seconds / before[0]:8.1f}"
                    f"{peak / 1e6:9.1f}{peak / (before[1] or np.nan):8.1f}{alone / seconds:13.2f}",
                    flush=True,
                )
    return costs


def draw(costs: Costs, sizes: list[int], path: Path) -> None:
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for ax, times in zip(panels, get_args(Times), strict=True):
        for (job, label), marker in zip(JOBS.items(), "os^", strict=True):
            ax.loglog(
                sizes, [costs[job, times, rows][0] for rows in sizes], marker=marker, label=label
            )
        ax.set(title="Time in days" if times == "days" else "Continuous time", xlabel="Rows")
        ax.grid(alpha=0.3)
        ax.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Seconds")
    panels[0].legend(frameon=False)
    figure.savefig(path, dpi=110)


def best(*calls: Callable[[], object]) -> list[float]:
    """The least seconds of each call, taken in turns so that they meet the same noise."""
    seconds = np.zeros((SETTINGS.repeats, len(calls)))
    for place in np.ndindex(seconds.shape):
        time.sleep(0.2)  # A BLAS keeps its threads spinning for a while.
        start = time.perf_counter()
        calls[place[1]]()
        seconds[place] = time.perf_counter() - start
    return seconds.min(axis=0).tolist()


def floor() -> None:
    data = cuminc.simulate.registry(1_000_000)
    model = cuminc.FineGray(cause=1)
    read, fit = best(
        lambda: data.X @ data.coefficients[0],
        lambda: model.fit(data.X, cuminc.Outcome(data.time, data.event)),
    )
    print(f"X @ b {read:.4f} s; Fine-Gray {fit:.3f} s in {model.n_iter_} steps: {fit / read:.0f}x")

    data = cuminc.simulate.registry(WIDE_SHAPE[0])
    noise = np.random.default_rng(1).standard_normal((WIDE_SHAPE[0], WIDE_SHAPE[1] - 20))
    X = np.hstack([data.X, noise])
    short = cuminc.FineGray(cause=1, max_iter=1)
    with warnings.catch_warnings(action="ignore", category=cuminc.ConvergenceWarning):
        square, whole, one = best(
            lambda: X.T @ X, *(partial(m.fit, X, data.y) for m in (model, short))
        )
    step = (whole - one) / (model.n_iter_ - 1)
    print(f"{X.shape}: X.T @ X {square:.3f} s; a Newton step {step:.3f} s: {step / square:.2f}x")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benches.scaling", description=__doc__)
    parser.add_argument("--largest", type=int, default=7, help="up to 10 to this power of rows")
    parser.add_argument("--figure", type=Path, help="a PNG file to draw the times in")
    arguments = parser.parse_args()
    sizes = [10**power for power in range(3, arguments.largest + 1)]
    costs = growth(sizes)
    if arguments.figure:
        draw(costs, sizes, arguments.figure)
    floor()


if __name__ == "__main__":
    main()
