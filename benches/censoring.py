"""What Fine-Gray's models of censoring, and its checks of the plain one, cost beside the plain fit."""

import argparse
import time
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import cuminc
from benches.scaling import best
from cuminc._hazards import fitting
from cuminc._sources import memory

_TWO_TERMS = "x0 + x10"


def cohort(rows: int, *, days: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The registry workload's X, times and events, with losses that depend on two covariates; and
    when follow-up would have closed."""
    data = cuminc.simulate.registry(rows, days=days)
    random = np.random.default_rng(1)
    year, recorded = (365.25, np.ceil) if days else (1.0, np.asarray)
    closing = np.where(data.event == 0, data.time, recorded(random.uniform(data.time, 20 * year)))
    lost = recorded(
        random.exponential(50 * year * np.exp(-0.4 * data.X[:, 0] - 0.3 * data.X[:, 10]))
    )
    return data.X, np.minimum(data.time, lost), data.event * (data.time <= lost), closing


def _fit(X: np.ndarray, *outcome: np.ndarray, formula: str | None = None, **design: Any) -> None:
    cuminc.FineGray(cause=1, censoring_formula=formula).fit(X, cuminc.Outcome(*outcome), **design)


def share_of_checks(rows: int, *, days: bool) -> float:
    """The seconds that an ordinary fit spends on looking for dependence and ties, over its others."""
    data = cuminc.simulate.registry(rows, days=days)
    seconds = []

    def timed(function: Any) -> Any:
        def call(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = function(*arguments)
            seconds.append(time.perf_counter() - start)
            return result

        return call

    with (
        mock.patch.object(fitting, "check_assumptions", timed(fitting.check_assumptions)),
        mock.patch.object(memory, "subsample", timed(vars(memory)["subsample"])),
    ):
        (whole,) = best(partial(_fit, data.X, data.time, data.event))
    checks = np.reshape(seconds, (-1, 2)).sum(axis=1).min()
    return float(checks / (whole - checks))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benches.censoring", description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    for days in (True, False):
        X, exit_time, event, closing = cohort(rows, days=days)
        # Where every censoring is the closing date, as the workload has it, no losses are left.
        closed = cuminc.simulate.registry(rows, days=days)
        lossless = partial(_fit, X, closed.time, closed.event)
        fit = partial(_fit, X, exit_time, event)
        jobs = {
            "closing_time, without losses": partial(lossless, closing_time=closing),
            "closing_time, with losses": partial(fit, closing_time=closing),
            "censoring_formula, 2 terms": partial(fit, formula=_TWO_TERMS),
            "censoring_formula, 20 terms": partial(fit, formula="."),
            "closing_time and 2 terms": partial(fit, formula=_TWO_TERMS, closing_time=closing),
        }
        plain, with_losses, *others = best(lossless, fit, *jobs.values())
        print(f"{'days' if days else 'continuous'}: {plain:.2f} s, with losses {with_losses:.2f} s")
        for name, seconds in zip(jobs, others, strict=True):
            ratio = seconds / (plain if name.endswith("without losses") else with_losses)
            print(f"  {name:<32}{seconds:6.2f} s{ratio:6.2f}x")
        print(f"  the checks add {share_of_checks(rows, days=days):.1%}", flush=True)


if __name__ == "__main__":
    main()
