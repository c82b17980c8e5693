"""Runs the studies over seeded data sets, and fails if any coverage is outside its band.

These cohorts are easy, so it also fails if warnings are common.
"""

import argparse
import sys

from benches.coverage import adjusted, ages, imputation, validation  # noqa: F401  (they add their studies)
from benches.coverage.studies import STUDIES, measure

BAND = (0.935, 0.965)
MOST_WARNED = 0.05


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--replicates", type=int, default=2000)
    options = parser.parse_args()
    failed = False
    for name in options.studies:
        table = measure(name, range(options.replicates))
        table["within"] = table["coverage"].between(*BAND)
        failed |= not table["within"].all() or table["warned"].max() >= MOST_WARNED
        print(f"{name}\n{table.round(4).to_string()}\n", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
