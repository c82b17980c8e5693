"""What a paper's tables cost, beside the fits that they report."""

import argparse
import time
from collections.abc import Callable

import numpy as np

import cuminc
from benches.workload import FORMULA, paper_frame

REPEATS = 5


def best(call: Callable[[], object]) -> float:
    seconds = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def measure(rows: int, *, days: bool) -> None:
    data = cuminc.simulate.registry(rows, days=days)
    X = paper_frame(data.X)
    y = data.y
    times = np.quantile(data.time, [0.2, 0.5, 0.8])
    curves = cuminc.AalenJohansen().fit(y, X["stage"])
    model = cuminc.FineGray(cause=1, formula=FORMULA).fit(X, y)
    variables = ["age", "bmi", "sex", "stage", "region"]

    def fit(formula: str) -> object:
        return cuminc.FineGray(cause=1, formula=formula).fit(X, y)

    calls: dict[str, Callable[[], object]] = {
        "cohort_table": lambda: cuminc.cohort_table(X, y, "treated", variables=variables),
        "curves.table": lambda: curves.table(times, contrast="difference"),
        "  its fit and Gray's test": lambda: (
            cuminc.AalenJohansen().fit(y, X["stage"]),
            cuminc.gray_test(y, X["stage"]),
        ),
        "model.table": model.table,
        "  its fit": lambda: fit(FORMULA),
        "model.table(univariable=True)": lambda: model.table(univariable=True),
        "  those fits, one by one": lambda: [fit(term) for term in FORMULA.split("+")],
    }
    print("days" if days else "continuous")
    for name, call in calls.items():
        print(f"  {name:32} {best(call):7.3f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    for days in (True, False):
        measure(rows, days=days)


if __name__ == "__main__":
    main()
