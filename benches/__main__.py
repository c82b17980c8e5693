"""Time cuminc and its installed peers on a simulated registry with 20 covariates.

The exit status is 1 if a job of cuminc's did not finish. What becomes of a peer is only reported.
"""

import argparse
import os
import sys
import tempfile
from dataclasses import asdict
from datetime import datetime
from functools import cache, partial
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import get_args

from benches import compare, memory, report, runner
from benches.jobs import JOBS, LIBRARIES, PAPER, Times


def parse_arguments() -> argparse.Namespace:
    jobs = [job.name for job in JOBS]
    peers = [name for name in LIBRARIES if name != "cuminc"]
    times = get_args(Times)
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    memory_gb = round((memory.installed() or 16e9) / 2e9, 1)

    parser = argparse.ArgumentParser(prog="python -m benches", description=__doc__)
    add = parser.add_argument
    add("--rows", type=int, default=1_000_000, help="default %(default)s; slow peers get fewer")
    add(
        "--jobs",
        nargs="+",
        choices=[*jobs, "paper"],
        default=jobs,
        metavar="JOB",
        help="any of %(choices)s; default all. A job brings its baseline, and paper all its steps",
    )
    add(
        "--peers",
        nargs="*",
        choices=peers,
        default=peers,
        metavar="PEER",
        help="any of %(choices)s; default all. With no names, cuminc runs alone",
    )
    add("--times", nargs="+", choices=times, default=times, help="default both")
    add("--repeats", type=int, default=5, help="best of this many, default 5; slow cases run once")
    add("--threads", type=int, default=cores, help="for every library; default the available cores")
    add("--timeout", type=float, default=300, help="seconds for each process; default %(default)s")
    add("--memory", type=float, default=memory_gb, help="GB for each process; default %(default)s")
    add("--json", type=Path, help="output file; default benches/results/<date and time>.json")

    arguments = parser.parse_args()
    for name in ("rows", "repeats", "threads", "timeout", "memory"):
        if not getattr(arguments, name) > 0:
            parser.error(f"--{name} must be positive, not {getattr(arguments, name)}")
    if find_spec("cuminc") is None:
        parser.error("cuminc is not installed: run `pip install .` first")
    if "paper" in arguments.jobs:
        arguments.jobs += [job.name for job in PAPER]
    return arguments


def main() -> int:
    arguments = parse_arguments()
    settings = runner.Settings(
        repeats=arguments.repeats,
        threads=arguments.threads,
        timeout_seconds=arguments.timeout,
        memory_gb=arguments.memory,
    )
    baselines = [job.baseline for job in JOBS if job.name in arguments.jobs]
    jobs = [job for job in JOBS if job.name in arguments.jobs + baselines]
    started = datetime.now().astimezone()
    file = arguments.json or runner.HERE / "results" / f"{started:%Y-%m-%dT%H%M%S}.json"
    machine = report.describe_machine()
    header = {"started": started.isoformat(), "machine": machine, "settings": asdict(settings)}

    print(report.preamble(machine, settings))
    results: list[compare.Result] = []
    with tempfile.TemporaryDirectory(prefix="cuminc-benches-") as scratch:
        run = cache(partial(runner.run, settings=settings, scratch=Path(scratch)))
        for times, job in product(arguments.times, jobs):
            if job in PAPER and times != "days" and "days" in arguments.times:
                continue
            print(report.heading(job.name, times), flush=True)
            peers = arguments.peers if job.name in arguments.jobs else ()
            rows = min(arguments.rows, job.max_rows or arguments.rows)
            for result in compare.results(job, times, rows, peers, run):
                print(report.line(result), flush=True)
                results.append(result)
                # After every line, so that an interrupted run keeps what it measured.
                report.write_json(file, header, results)
    print(f"\nWrote {file}")
    ours = (result for result in results if result.case.library == "cuminc")
    return int(any(result.measurement.status != "ok" for result in ours))


if __name__ == "__main__":
    sys.exit(main())
