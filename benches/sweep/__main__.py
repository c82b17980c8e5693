"""Time each public call that reads rows at several sizes, and mark those that grow too fast.

The exit status is 1 if any does. A call that refuses a kind of data, as some do delayed entry, is
shown as refused.
"""

import argparse
import signal
import sys
import warnings
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from math import inf, isnan, nan
from time import perf_counter

import cuminc
from benches.sweep.calls import SUBJECTS, Subject
from benches.sweep.study import Study

#: Whether times are in days, entry is delayed, and rows are clustered.
KINDS = {
    "days": (True, False, False),
    "continuous": (False, False, False),
    "days, entry": (True, True, False),
    "continuous, entry": (False, True, False),
    "days, clusters": (True, False, True),
    "continuous, clusters": (False, False, True),
}
#: A call is marked if its time grows by this much more than the rows do, which leaves room for
#: sorting and for outgrowing the cache; or if it is this much slower on fewer rows.
MOST_EXCESS = 2.5
#: Seconds below which no time is marked.
NEGLIGIBLE = 0.25


def _give_up(*_: object) -> None:
    raise TimeoutError


def timed(call: Callable[[], object], limit: float) -> tuple[float, object]:
    """The seconds that a call takes, with its result: infinite past the limit, NaN if it refuses."""
    signal.setitimer(signal.ITIMER_REAL, limit)
    start = perf_counter()
    try:
        result = call()
        return perf_counter() - start, result
    except TimeoutError:
        return inf, None
    except cuminc.InputError:
        return nan, None
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def measure(subject: Subject, studies: list[Study], limit: float) -> dict[str, list[float]]:
    """By call, then size. One that passed the limit is not tried on more rows."""
    seconds: dict[str, list[float]] = {name: [] for name in ["", *subject.methods]}
    for study in studies:
        subject.prepare(study)
        first, made = (
            (inf, None) if inf in seconds[""] else timed(partial(subject.make, study), limit)
        )
        seconds[""].append(first)
        for name, method in subject.methods.items():
            if made is None or inf in seconds[name]:
                seconds[name].append(first if made is None else inf)
            else:
                seconds[name].append(timed(partial(method, made, study), limit)[0])
    return seconds


def is_cliff(sizes: list[int], seconds: list[float]) -> bool:
    return inf in seconds or any(
        (large > NEGLIGIBLE and large > MOST_EXCESS * small * more / fewer)
        or (small > NEGLIGIBLE and small > MOST_EXCESS * large)
        for (fewer, small), (more, large) in pairwise(zip(sizes, seconds, strict=True))
    )


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benches.sweep", description=__doc__)
    add = parser.add_argument
    add("--rows", type=int, nargs="+", default=[10_000, 100_000, 1_000_000])
    add(
        "--kinds", nargs="+", choices=KINDS, default=list(KINDS), metavar="KIND", help="%(choices)s"
    )
    add("--only", nargs="+", default=[""], help="the estimators or functions that start so")
    add("--limit", type=float, default=30, help="seconds for each call; default %(default)s")
    arguments = parser.parse_args()
    sizes = sorted(arguments.rows)
    subjects = [own for own in SUBJECTS if own.name.startswith(tuple(arguments.only))]
    signal.signal(signal.SIGALRM, _give_up)
    warnings.simplefilter("ignore")
    for subject in subjects:
        # The first call of each pays for imports.
        measure(subject, [Study(2000, *KINDS["days"])], arguments.limit)
    n_cliffs = 0
    for kind in arguments.kinds:
        print(f"\n{kind:<54}" + "".join(f"{size:>11,}" for size in sizes))
        studies = [Study(size, *KINDS[kind]) for size in sizes]
        for subject in subjects:
            for name, seconds in measure(subject, studies, arguments.limit).items():
                figures = "".join(
                    "    refused" if isnan(own) else f"{own:11.3f}" for own in seconds
                )
                cliff = is_cliff(sizes, seconds)
                n_cliffs += cliff
                label = f"{subject.name}: {name}" if name else subject.name
                print(f"  {label:<52}{figures}{'  cliff' * cliff}", flush=True)
    return int(n_cliffs > 0)


if __name__ == "__main__":
    sys.exit(main())
