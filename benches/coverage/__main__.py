"""Runs the studies over seeded data sets, and fails if any coverage is outside its band.

These cohorts are easy, so it also fails if warnings are common.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import cuminc
from benches.coverage import adjusted, ages, imputation, validation  # noqa: F401  (they add their studies)
from benches.coverage.studies import STUDIES

BAND = (0.935, 0.965)
MOST_WARNED = 0.05


def replicate(name: str, seed: int) -> pd.DataFrame:
    with warnings.catch_warnings(record=True, action="always") as caught:
        rows = STUDIES[name](np.random.default_rng([seed, *name.encode()]))
    return rows.assign(warned=any(issubclass(own.category, cuminc.CumincWarning) for own in caught))


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(
        covered=(rows["conf_low"] <= rows["truth"]) & (rows["truth"] <= rows["conf_high"]),
        error=rows["estimate"] - rows["truth"],
    )
    return rows.groupby("quantity", sort=False).agg(
        truth=("truth", "mean"),
        bias=("error", "mean"),
        spread=("error", "std"),
        std_error=("std_error", "mean"),
        coverage=("covered", "mean"),
        warned=("warned", "mean"),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--replicates", type=int, default=2000)
    options = parser.parse_args()
    failed = False
    with ProcessPoolExecutor() as pool:
        for name in options.studies:
            seeds = range(options.replicates)
            table = summarise(
                pd.concat(pool.map(replicate, [name] * len(seeds), seeds, chunksize=20))
            )
            table["within"] = table["coverage"].between(*BAND)
            failed |= not table["within"].all() or table["warned"].max() >= MOST_WARNED
            print(f"{name}\n{table.round(4).to_string()}\n", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
