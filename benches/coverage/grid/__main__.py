"""Runs the grid, and fails where an estimator neither covers nor warns."""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import cuminc
from benches.coverage.grid.cells import CELLS, draw
from benches.coverage.grid.checks import CHECKS

LEAST_COVERAGE = 0.925
LEAST_WARNED = 0.9


def replicate(cell: str, names: list[str], seed: int) -> list[dict[str, Any]]:
    """A missing interval counts as covering only with a warning. Refused data sets do not count."""
    data = draw(
        np.random.default_rng([seed, *cell.removesuffix(", remedied").encode()]), CELLS[cell]
    )
    rows = []
    for name in names:
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                verdicts = CHECKS[name][0](data)
            except cuminc.InputError:
                continue
        warned = any(issubclass(own.category, cuminc.CumincWarning) for own in caught)
        for quantity, covered in verdicts.items():
            covered = warned if covered is None else covered
            keys = {"cell": cell, "estimator": name, "quantity": quantity}
            rows.append(keys | {"coverage": covered, "warned": warned, "honest": covered or warned})
    return rows


def summarise(rows: list[dict[str, Any]]) -> pd.DataFrame:
    groups = pd.DataFrame(rows).groupby(["cell", "estimator", "quantity"], sort=False)
    table = groups.mean().assign(data_sets=groups.size()).reset_index()
    return table.assign(
        passes=(table["coverage"] >= LEAST_COVERAGE) | (table["warned"] >= LEAST_WARNED)
    )


def overview(table: pd.DataFrame) -> str:
    """A Markdown table with a row for each cell."""

    def worst(rows: pd.DataFrame) -> str:
        if rows.empty:
            return ""
        row = rows.loc[rows["coverage"].idxmin()]
        return f"{row['coverage']:.1%}: {row['estimator']}, {row['quantity']}"

    lines = [
        "| Cell | Quantities: quiet, warned | Quiet: median | Quiet: worst | Warned: worst |",
        "|---|---|---|---|---|",
    ]
    for cell, rows in table.reset_index().groupby("cell", sort=False):
        loud = rows["warned"] >= LEAST_WARNED
        quiet = rows[~loud]
        median = f"{quiet['coverage'].median():.1%}" if len(quiet) else ""
        counts = f"{len(quiet)}, {loud.sum()}"
        lines.append(f"| {cell} | {counts} | {median} | {worst(quiet)} | {worst(rows[loud])} |")
    return "\n".join(lines)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", nargs="+", choices=CELLS, default=list(CELLS))
    parser.add_argument("--estimators", nargs="+", choices=CHECKS, default=list(CHECKS))
    parser.add_argument("--replicates", type=int, default=160)
    parser.add_argument("--most-replicates", type=int, default=1280)
    parser.add_argument("--output", help="a CSV file for all rows")
    options = parser.parse_args()
    tables = []
    with ProcessPoolExecutor() as pool:
        for cell in options.cells:
            names = [name for name in options.estimators if CHECKS[name][1](CELLS[cell])]
            rows: list[dict[str, Any]] = []
            seeds = range(options.replicates)
            while names and seeds:
                found = pool.map(partial(replicate, cell, names), seeds, chunksize=10)
                rows += [row for own in found for row in own]
                if refused := set(names) - {row["estimator"] for row in rows}:
                    sys.exit(f"In the cell {cell!r}, every data set is refused by {refused}.")
                names = _undecided(summarise(rows))
                seeds = range(seeds.stop, min(2 * seeds.stop, options.most_replicates))
            if rows:
                tables.append(summarise(rows))
                print(tables[-1].round(3).to_string(index=False), end="\n\n", flush=True)
                if options.output:
                    pd.concat(tables).to_csv(options.output, index=False)
    print(overview(pd.concat(tables)))
    return int(not pd.concat(tables)["passes"].all())


def _undecided(table: pd.DataFrame) -> list[str]:
    """The estimators with a figure that misses its bound within chance, which get twice the data sets."""

    def distance(column: str, bound: float) -> pd.Series:
        return (table[column] - bound) / np.sqrt(bound * (1 - bound) / table["data_sets"])

    best = np.maximum(distance("coverage", LEAST_COVERAGE), distance("warned", LEAST_WARNED))
    return table.loc[(best > -3) & (best < 0), "estimator"].unique().tolist()


if __name__ == "__main__":
    sys.exit(main())
