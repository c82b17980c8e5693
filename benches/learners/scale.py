"""Boosting on the registry workload, beside LightGBM's plain regression with as many trees and rows."""

import argparse
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import lightgbm
import numpy as np

import cuminc

REPEATS = 3
#: By name: whether times are in days, and whether some effects are bent, so that trees are kept.
WORKLOADS = {"days": (True, False), "continuous": (False, False), "days, bent": (True, True)}


def plain_regression(X: np.ndarray, target: np.ndarray, n_trees: int) -> None:
    """With trees of the same depth, and otherwise LightGBM's defaults."""
    depth = cuminc.BoostedHazards().max_depth
    options = {"max_depth": depth, "num_leaves": 2**depth, "verbosity": -1}
    booster = lightgbm.train(options, lightgbm.Dataset(X, target), n_trees)
    assert booster.num_trees() == n_trees


def measure(name: str, rows: int) -> str:
    days, bent = WORKLOADS[name]
    data = cuminc.simulate.registry(rows, days=days)
    X = data.X
    if bent:
        X[:, :4] = np.exp(X[:, :4])
        X[:, 8] += X[:, 9] * X[:, 10]
    ours = []
    theirs = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        model = cuminc.BoostedHazards().fit(X, cuminc.Outcome(data.time, data.event))
        ours.append(time.perf_counter() - start)
        n_trees = int(model.summary()["n_grown"].sum()) * model.n_models_
        start = time.perf_counter()
        plain_regression(X, np.log(data.time), n_trees)
        theirs.append(time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    start = time.perf_counter()
    model.predict_cif(X, np.quantile(data.time, [0.2, 0.5, 0.8]), cause=1)
    predicting = time.perf_counter() - start
    return (
        f"| {name} | {n_trees} | {model.n_trees_.sum()} | {min(ours):.1f} s | {min(theirs):.1f} s | "
        f"{min(ours) / min(theirs):.1f} | {peak:.1f} GB | {predicting:.1f} s |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    print(f"LightGBM {lightgbm.__version__}")
    print("| Times | Trees grown | Kept | Fit | Plain | Ratio | Peak | Risks of all rows |")
    for name in WORKLOADS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(pool.submit(measure, name, rows).result(), flush=True)


if __name__ == "__main__":
    main()
