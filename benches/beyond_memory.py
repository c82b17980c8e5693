"""Time a Fine-Gray fit over Parquet files against just reading them as many times.

The files are simulated one at a time into a temporary folder, which is removed afterwards. Each
set-up runs in a process of its own; "threads" is Dask's local scheduler, and "processes" a cluster
on this machine.
"""

import argparse
import os
import pickle
import shutil
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter
from typing import Any
from unittest import mock

import pyarrow as pa
import pyarrow.parquet as pq

import cuminc
from benches import memory
from benches.workload import COVARIATES
from cuminc._blocks.partitions import Partitions

FILE_ROWS = 1_000_000
GROUP_ROWS = 250_000
NAMES = [f"x{at}" for at in range(COVARIATES)]
#: Ten covariates do not compress, and ten are binary.
BYTES_PER_ROW = 100


@dataclass(frozen=True)
class Figures:
    seconds: float
    passes: int
    read_seconds: float
    #: Summed over processes, and including the interpreter and its imports.
    peak_bytes: int
    #: The largest job sent to the workers, and the largest result of one.
    sent: int
    returned: int


def write(folder: Path, rows: int) -> None:
    for number, first in enumerate(range(0, rows, FILE_ROWS)):
        data = cuminc.simulate.registry(min(FILE_ROWS, rows - first), days=True, seed=number)
        columns = dict(zip(NAMES, data.X.T, strict=True)) | {"time": data.time, "event": data.event}
        pq.write_table(pa.table(columns), folder / f"{number:05}.parquet", GROUP_ROWS)


def read(folder: Path, threads: int) -> float:
    """The seconds that one pass takes which only decodes every column."""

    def decode(file: Path) -> int:
        return sum(map(len, pq.ParquetFile(file).iter_batches(GROUP_ROWS, use_threads=False)))

    start = perf_counter()
    with ThreadPoolExecutor(threads) as pool:
        sum(pool.map(decode, folder.iterdir()))
    return perf_counter() - start


@contextmanager
def cluster(processes: int, scratch: Path) -> Iterator[Any]:
    if not processes:
        yield None
        return
    from distributed import Client, LocalCluster

    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=processes,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=quiet,
            local_directory=scratch,
        ) as workers,
        Client(workers) as client,
    ):
        client.run(repr, cuminc.FineGray)  # Imports are not timed.
        yield client


def fit(folder: Path, workers: int, kind: str) -> Figures:
    fold = Partitions.fold
    passes = []

    def counted(partitions: Partitions, job: Any, *arguments: Any) -> Any:
        result = fold(partitions, job, *arguments)
        passes.append((len(pickle.dumps(job)), len(pickle.dumps(result))))
        return result

    with (
        cluster(workers * (kind == "processes"), folder.parent) as client,
        mock.patch.object(Partitions, "fold", counted),
    ):
        start = perf_counter()
        cohort = cuminc.scan_parquet(folder, time="time", event="event", covariates=NAMES)
        cuminc.FineGray(cause=1, n_jobs=workers).fit(cohort)
        seconds = perf_counter() - start
        processes = [os.getpid(), *(client.run(os.getpid).values() if client else ())]
        peak = sum(memory.peak(process) or 0 for process in processes)
    reading = sum(read(folder, workers) for _ in passes)
    sent, returned = map(max, zip(*passes, strict=True))
    return Figures(seconds, len(passes), reading, peak, sent, returned)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benches.beyond_memory", description=__doc__)
    parser.add_argument("--rows", type=int, default=50_000_000, help="default %(default)s")
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2], help="default 1 2")
    parser.add_argument("--folder", help="where to put the files; default the temporary folder")
    arguments = parser.parse_args()
    if min(arguments.rows, *arguments.workers) < 1:
        parser.error("--rows and --workers must be positive")
    with tempfile.TemporaryDirectory(prefix="cuminc-benches-", dir=arguments.folder) as scratch:
        needed = 2 * BYTES_PER_ROW * arguments.rows
        free = shutil.disk_usage(scratch).free
        if free < needed:
            parser.error(
                f"{scratch} has {free / 1e9:.0f} GB free of {needed / 1e9:.0f}: set --folder"
            )
        (folder := Path(scratch, "cohort")).mkdir()
        write(folder, arguments.rows)
        size = sum(file.stat().st_size for file in folder.iterdir())
        print(f"{arguments.rows:,} rows in {size / 1e9:.1f} GB of Parquet")
        print("workers       seconds  passes  reading  ratio  peak MB  sent MB  returned MB")
        for kind in ("threads", "processes"):
            for workers in arguments.workers:
                with ProcessPoolExecutor(1, get_context("spawn")) as process:
                    own = process.submit(fit, folder, workers, kind).result()
                print(
                    f"{workers} {kind:<10}{own.seconds:9.1f}{own.passes:8}{own.read_seconds:9.1f}"
                    f"{own.seconds / own.read_seconds:7.2f}{own.peak_bytes / 1e6:9.0f}"
                    f"{own.sent / 1e6:9.1f}{own.returned / 1e6:13.1f}",
                    flush=True,
                )
    return 0


if __name__ == "__main__":
    sys.exit(main())
