"""Fits and predicts with each learner, and prints its error, its calibration and its time."""

import argparse
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version

import numpy as np
import pandas as pd

import cuminc
from benches.learners import cohorts
from benches.learners.cohorts import Task
from benches.learners.learners import LEARNERS, run

N_GROUPS = 10


def tasks_of(name: str, *, rows: int, seed: int) -> list[Task]:
    if name in cohorts.COHORTS:
        cohort = cohorts.COHORTS[name]()
        return [cohorts.split(cohort, part, seed) for part in range(3)]
    hazards, dependent = cohorts.SIMULATIONS[name]
    return [
        cohorts.simulated(hazards, dependent=dependent, n_train=rows, n_test=rows // 2, seed=seed)
    ]


def tenths(risk: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(risk, kind="stable")) * N_GROUPS // len(risk)


def against_truth(risks: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """In percentage points, over all causes and horizons."""
    errors = (risks - truth).reshape(len(risks), -1).T
    groups = map(tenths, risks.reshape(len(risks), -1).T)
    gaps = [pd.Series(own).groupby(by).mean() for own, by in zip(errors, groups, strict=True)]
    return {"error": 100 * np.sqrt(np.mean(errors**2)), "calibration": 100 * np.abs(gaps).mean()}


def against_outcomes(risks: np.ndarray, tasks: list[Task]) -> dict[str, float]:
    """The Brier score times 100, and the calibration against Aalen-Johansen's estimate."""
    y = cuminc.Outcome(
        np.concatenate([task.test.time for task in tasks]),
        np.concatenate([task.test.event for task in tasks]),
    )
    horizons = tasks[0].horizons
    scores = []
    gaps = []
    for at, cause in enumerate(y.causes):
        own = risks[:, at].clip(0, 1)
        scores.append(cuminc.metrics.brier_score(y, own, horizons, cause=cause)["estimate"])
        for horizon, risk in zip(horizons, own.T, strict=True):
            groups = tenths(risk)
            observed = cuminc.AalenJohansen().fit(y, groups).summary(horizon, cause=cause)
            gaps.append(pd.Series(risk).groupby(groups).mean() - observed["estimate"])
    return {"error": 100 * np.mean(scores), "calibration": 100 * np.nanmean(np.abs(gaps))}


def main() -> None:
    names = [*cohorts.SIMULATIONS, *cohorts.COHORTS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", nargs="+", choices=names, default=names)
    parser.add_argument("--learners", nargs="+", choices=LEARNERS, default=list(LEARNERS))
    parser.add_argument("--rows", type=int, default=20_000, help="to fit, in a simulation")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    packages = ["lightgbm", "hazardous", "comprisk", "scikit-learn"]
    print(", ".join(f"{name} {version(name)}" for name in packages))
    warnings.simplefilter("ignore", cuminc.DataWarning)
    for name in options.cohorts:
        tasks = tasks_of(name, rows=options.rows, seed=options.seed)
        truth = tasks[0].truth
        rows = {}
        for learner in options.learners:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                risks, seconds = pool.submit(run, learner, tasks).result()
            found = against_outcomes(risks, tasks) if truth is None else against_truth(risks, truth)
            rows[learner] = found | {"seconds": seconds}
        table = pd.DataFrame(rows).T.rename(
            columns={"error": "Brier" if truth is None else "error"}
        )
        print(f"\n{name}, {len(tasks[0].train.time):,} rows to fit\n{table.round(3)}", flush=True)


if __name__ == "__main__":
    main()
