"""Run one job of one library in a process of its own, under a time cap and a memory cap."""

import json
import math
import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from benches import memory, workload
from benches.jobs import LIBRARIES, Times

HERE = Path(__file__).resolve().parent
POLL_SECONDS = 0.05
THREAD_VARIABLES = (
    "RAYON_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "POLARS_MAX_THREADS",
)

Status = Literal["ok", "not installed", "timed out", "out of memory", "failed"]


@dataclass(frozen=True)
class Settings:
    repeats: int
    threads: int
    timeout_seconds: float
    memory_gb: float
    #: A case that takes longer is not repeated.
    slow_seconds: float = 3.0


@dataclass(frozen=True)
class Case:
    job: str
    library: str
    times: Times
    rows: int


@dataclass(frozen=True)
class Measurement:
    """A worker's reply. ``runs`` holds the seconds that each repeat took."""

    status: Status = "failed"
    detail: str = ""
    version: str | None = None
    runs: list[float] = field(default_factory=list)
    peak_bytes: int | None = None
    estimate: list[float] = field(default_factory=list)
    std_error: list[float] = field(default_factory=list)


def run(case: Case, settings: Settings, scratch: Path) -> Measurement:
    """Measure ``case``. Simulated data stays in ``scratch`` for later cases."""
    if not LIBRARIES[case.library].adapter.endswith(".R"):
        command = [sys.executable, "-m", "benches.worker"]
    elif shutil.which("Rscript"):
        command = ["Rscript", str(HERE / "worker.R")]
    else:
        return Measurement("not installed", "no Rscript on PATH")

    reply = scratch / "reply.json"
    log = scratch / "worker.log"
    reply.write_text("{}")
    command.append(str(_write_request(case, settings, reply)))
    environment = os.environ | dict.fromkeys(THREAD_VARIABLES, str(settings.threads))
    environment["TMPDIR"] = str(scratch)  # A process that is killed cannot clean up.
    with (
        log.open("w") as output,
        subprocess.Popen(
            command, cwd=HERE.parent, env=environment, stdout=output, stderr=output
        ) as process,
    ):
        try:
            stopped = _watch(process, settings)
        finally:
            process.kill()

    try:
        measurement = Measurement(**json.loads(reply.read_text()))
    except json.JSONDecodeError:  # Killed while writing.
        measurement = Measurement()
    if stopped:
        return replace(stopped, version=measurement.version)
    if process.returncode:
        last_line = log.read_text(errors="replace").strip().rpartition("\n")[2]
        detail = f"{last_line} (exit code {process.returncode})"
        return Measurement("failed", detail, measurement.version)
    # R's NA arrives as None.
    if any(v is None or not math.isfinite(v) for v in measurement.estimate + measurement.std_error):
        return Measurement("failed", "estimates are not finite", measurement.version)
    return measurement


def _write_request(case: Case, settings: Settings, reply: Path) -> Path:
    library = LIBRARIES[case.library]
    days = case.times == "days"
    # Histories take long to simulate, and only one job reads them.
    subjects = case.rows if case.job == "multistate" else 1
    data = reply.with_name(f"{case.times}-{case.rows}-{subjects}")
    if not data.exists():
        workload.write(data, rows=case.rows, days=days, subjects=subjects)
    request = {
        "package": library.package,
        "adapter": str(HERE / "peers" / library.adapter),
        "function": case.job.replace("-", "_"),
        "data": str(data),
        "rows": case.rows,
        "days": days,
        "warm_up_rows": min(case.rows, max(500, case.rows // 10), 5_000),
        "repeats": settings.repeats,
        "slow_seconds": settings.slow_seconds,
        "threads": settings.threads,
        "reply": str(reply),
    }
    file = reply.with_name("request.json")
    file.write_text(json.dumps(request))
    return file


def _watch(process: subprocess.Popen[bytes], settings: Settings) -> Measurement | None:
    """Wait until the process ends or passes a cap, and say which cap.

    Resident memory is polled because a limit on address space would also count what thread pools
    and allocators reserve and never touch.
    """
    deadline = time.monotonic() + settings.timeout_seconds
    while process.poll() is None:
        if (memory.resident(process.pid) or 0) > settings.memory_gb * 1e9:
            return Measurement("out of memory", f"over {settings.memory_gb:g} GB")
        if time.monotonic() > deadline:
            return Measurement("timed out", f"over {settings.timeout_seconds:g} s")
        time.sleep(POLL_SECONDS)
    return None
