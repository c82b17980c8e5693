"""Run one job of one Python library. ``worker.R`` does the same for R.

The argument is the path of a JSON request, as ``runner.py`` writes it. The reply is written
beside it twice: with the version as soon as that is known, so that a process that is killed
still leaves one, and in full at the end. The runner reports an exception from the log.
"""

import importlib
import importlib.metadata
import json
import sys
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from benches import memory, workload
from benches.workload import Call, Workload


def measure(prepare: Callable[[Workload], Call], request: dict[str, Any]) -> dict[str, Any]:
    data = workload.read(Path(request["data"]), days=request["days"], threads=request["threads"])
    prepare(data.head(request["warm_up_rows"]))()
    call = prepare(data)
    runs = []
    peaks = []
    for _ in range(request["repeats"]):
        resident = memory.reset_peak()
        start = perf_counter()
        estimates = call()
        runs.append(perf_counter() - start)
        peaks.append(memory.peak_beyond(resident))
        if min(runs) > request["slow_seconds"]:
            break
    return {
        "status": "ok",
        "runs": runs,
        # Later runs may reuse memory that a library kept from the first.
        "peak_bytes": peaks[0],
        "estimate": np.ravel(estimates.estimate).tolist(),
        "std_error": [] if estimates.std_error is None else np.ravel(estimates.std_error).tolist(),
    }


def main(request_file: Path) -> None:
    request = json.loads(request_file.read_text())
    reply_file = Path(request["reply"])
    try:
        reply: dict[str, Any] = {"version": importlib.metadata.version(request["package"])}
    except importlib.metadata.PackageNotFoundError:
        reply_file.write_text(json.dumps({"status": "not installed"}))
        return
    reply_file.write_text(json.dumps(reply))
    try:
        adapter = importlib.import_module(f"benches.peers.{Path(request['adapter']).stem}")
        reply |= measure(getattr(adapter, request["function"]), request)
    except MemoryError as error:
        reply |= {"status": "out of memory", "detail": str(error)}
    reply_file.write_text(json.dumps(reply))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
