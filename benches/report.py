"""The printed table and the JSON file."""

import json
import os
import platform
import shutil
import subprocess
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from benches import memory
from benches.compare import Result
from benches.runner import Settings

_NAME = "  {:<17}{:<11}{:>10}"
_FIGURES = "{:>10}{:>10}{:>9}{:>9}{:>10}{:>10}"


def describe_machine() -> dict[str, Any]:
    installed = memory.installed()
    return {
        "processor": _processor(),
        "cores": os.cpu_count(),
        "memory_gb": None if installed is None else round(installed / 1e9, 1),
        "system": platform.platform(),
        "python": platform.python_version(),
        "numpy": np.__version__,
        "r": _r_version(),
    }


def _processor() -> str:
    file = Path("/proc/cpuinfo")
    lines = file.read_text().splitlines() if file.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.machine())


def _r_version() -> str | None:
    if not shutil.which("Rscript"):
        return None
    command = ["Rscript", "-e", "cat(format(getRversion()))"]
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout or None


def preamble(machine: dict[str, Any], settings: Settings) -> str:
    memory_cap = f"{settings.memory_gb:g} GB" if machine["memory_gb"] else "no memory cap"
    return (
        f"{machine['processor']}, {machine['cores']} cores; Python {machine['python']}; "
        f"R {machine['r'] or 'not installed'}\n"
        f"Each process: {settings.threads} threads, {settings.timeout_seconds:g} s, {memory_cap}\n"
        f"seconds: best of {settings.repeats}, or one run if over {settings.slow_seconds:g} s\n"
        "ratio: time over cuminc's on the same rows, or over the named baseline's\n"
        "C: comprisk's time for the plain Fine-Gray job, which a paper's steps are measured in\n"
        "peak: resident memory beyond the inputs, in MB and as a multiple of X\n"
        "diff: the largest from cuminc; absolute for estimates, relative for standard errors"
    )


def heading(job: str, times: str) -> str:
    figures = _FIGURES.format("seconds", "ratio", "peak MB", "of X", "est diff", "se diff")
    return f"\n{job}, {times}\n{_NAME.format('library', 'version', 'rows')}{figures}"


def line(result: Result) -> str:
    case = result.case
    measurement = result.measurement
    name = _NAME.format(case.library, measurement.version or "-", f"{case.rows:,}")
    if measurement.status != "ok":
        detail = " ".join(measurement.detail.split())[:200]
        return f"{name}  {measurement.status}" + (f": {detail}" if detail else "")
    figures = _FIGURES.format(
        _number(result.seconds, "{:.4f}"),
        _number(result.ratio, "{:.2f}x"),
        _number(None if measurement.peak_bytes is None else measurement.peak_bytes / 1e6, "{:.1f}"),
        _number(result.peak_over_x, "{:.2f}"),
        _number(result.estimate_difference, "{:.1e}"),
        _number(result.std_error_difference, "{:.1e}"),
    )
    note = result.note
    if result.ratio_to and result.ratio_to.job != case.job:
        note = f"baseline: {result.ratio_to.job}"
    return f"{name}{figures}  {note}".rstrip()


def _number(value: float | None, template: str) -> str:
    return "-" if value is None else template.format(value)


def write_json(file: Path, header: dict[str, Any], results: list[Result]) -> None:
    records = []
    for result in results:
        fields = asdict(result)
        figures = {"seconds": result.seconds, "peak_over_x": result.peak_over_x}
        records.append(fields.pop("case") | figures | fields.pop("measurement") | fields)
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(json.dumps(header | {"results": records}, indent=1) + "\n")
