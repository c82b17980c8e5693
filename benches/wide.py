"""Lasso paths on 100,000 columns, dense and sparse, with R's glmnet on the dense if it is installed."""

import argparse
import shutil
import subprocess
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import cuminc
from benches import memory

_SCRIPT = Path(__file__).parent / "peers" / "glmnet.R"
_CODES_PER_ROW = 100


@dataclass(frozen=True)
class Workload:
    name: str
    X: Any
    time: np.ndarray
    event: np.ndarray
    #: Where the path ends: somewhat below what cross-validation chooses.
    alpha: float

    @classmethod
    def of(cls, name: str, X: Any, predictor: np.ndarray, alpha: float) -> "Workload":
        """Two causes on continuous times, of which the first depends on the predictor."""
        random = np.random.default_rng(1)
        times = random.exponential(size=(len(predictor), 3))
        times[:, 1] /= np.exp(predictor)
        times[:, 2] *= 2
        return cls(name, X, times.min(axis=1), times.argmin(axis=1), alpha)


def genotypes(rows: int, columns: int) -> Workload:
    """Twenty of the columns have an effect."""
    X = np.random.default_rng(0).integers(0, 3, (rows, columns), dtype=np.int8)
    predictor = (X[:, :20] - 1) @ np.tile([0.35, -0.35], 10)
    return Workload.of(f"{rows:,} × {columns:,} genotypes", X, predictor, alpha=0.035)


def codes(rows: int, columns: int) -> Workload:
    """A few codes are common and most are rare. Fifty have an effect."""
    count = rows * _CODES_PER_ROW
    drawn = (columns * np.random.default_rng(0).random(count) ** 3).astype(np.int32)
    starts = np.arange(0, count + 1, _CODES_PER_ROW)
    X = sparse.csr_array((np.ones(count), drawn, starts), shape=(rows, columns))
    X.sum_duplicates()
    X.data[:] = 1
    predictor = X[:, :200:4] @ np.tile([0.5, -0.5], 25) - 1
    return Workload.of(f"{rows:,} × {columns:,} sparse codes", X, predictor, alpha=0.004)


def measure(label: str, model: Any, X: Any, workload: Workload) -> Any:
    start = memory.reset_peak()
    began = time.perf_counter()
    model.fit(X, cuminc.Outcome(workload.time, workload.event))
    seconds = time.perf_counter() - began
    beyond = (memory.peak_beyond(start) or 0) / 1e6
    selected = np.count_nonzero(model.coef_)
    print(f"  {label:<34}{seconds:6.1f} s {beyond:6.0f} MB {selected:6,} selected", flush=True)
    return model


def has_glmnet() -> bool:
    command = ["Rscript", "-e", "library(glmnet)"]
    return bool(shutil.which("Rscript")) and (
        subprocess.run(command, capture_output=True, check=False).returncode == 0
    )


def glmnet(workload: Workload, ours: Any, limit: float) -> str:
    """Its time for the same penalties at its default tolerance, without reading the files."""
    arrays = {
        "time": workload.time,
        "event": (workload.event == 1).astype(float),
        "alphas": ours.path().index.to_numpy(),
        "X": np.ascontiguousarray(workload.X.T),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, values in arrays.items():
            values.tofile(Path(folder, name))
        try:
            command = ["Rscript", str(_SCRIPT), folder]
            subprocess.run(command, capture_output=True, check=True, timeout=limit)
        except subprocess.TimeoutExpired:
            return f"stopped after {limit:g} s"
        except subprocess.CalledProcessError as error:
            return f"failed: {error.stderr.decode().strip()[-200:]}"
        result = np.fromfile(Path(folder, "result"))
    difference = np.abs(result[1:] - ours.coef_[0]).max()
    return f"{result[0]:6.1f} s, coefficients within {difference:.0e}"


def run(workload: Workload, limit: float) -> None:
    print(workload.name)
    options: dict[str, Any] = {"cause": 1, "alpha": workload.alpha}
    X = workload.X
    cox = measure("Cox, 20 penalties", cuminc.PenalizedCauseSpecificCox(**options), X, workload)
    if not sparse.issparse(X):
        model = cuminc.PenalizedCauseSpecificCox(**options)
        measure("The same on float64", model, X.astype(float), workload)
    measure("Fine-Gray, 20 penalties", cuminc.PenalizedFineGray(**options), X, workload)
    measure("Fine-Gray, 5-fold cross-validation", cuminc.PenalizedFineGrayCV(cause=1), X, workload)
    if limit:
        print(f"  {'glmnet, Cox, 20 penalties':<34}{glmnet(workload, cox, limit)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benches.wide", description=__doc__)
    parser.add_argument("--columns", type=int, default=100_000)
    parser.add_argument("--dense-rows", type=int, default=2_000)
    parser.add_argument("--sparse-rows", type=int, default=100_000)
    parser.add_argument("--limit", type=float, default=40, help="seconds for R; 0 skips it")
    options = parser.parse_args()
    limit = options.limit if options.limit and has_glmnet() else 0
    warnings.simplefilter("ignore", cuminc.DataWarning)
    run(genotypes(options.dense_rows, options.columns), limit)
    # For a Cox model, glmnet 4.1 makes a sparse matrix dense, which here would take 80 GB.
    run(codes(options.sparse_rows, options.columns), limit=0)


if __name__ == "__main__":
    main()
