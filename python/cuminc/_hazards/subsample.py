"""A few of a fit's rows, on which its assumptions are checked at a small part of its cost."""

from dataclasses import replace
from typing import Any

import numpy as np

from cuminc._data.cohort import Cohort
from cuminc._data.labels import Labels
from cuminc._hazards.training import Training

#: All rows are checked up to the least size; from there on, one in so many, up to the most.
_LEAST = 20_000
_MOST = 200_000
_ONE_IN = 50


def sample_stride(n_rows: int) -> float:
    """The rows that each row of the sample stands for."""
    return max(n_rows / np.clip(n_rows / _ONE_IN, _LEAST, _MOST), 1.0)


def sample_rows(n_rows: int, stride: float, seed: tuple[int, ...] = (0,)) -> np.ndarray:
    """One row at random, with a fixed seed, from each stretch of ``stride`` rows."""
    if stride == 1:
        return np.arange(n_rows)
    starts = np.arange(np.ceil(n_rows / stride))
    places = ((starts + np.random.default_rng(seed).random(len(starts))) * stride).astype(np.intp)
    return places[(places < n_rows) & (np.diff(places, prepend=-1) > 0)]


def rows_up_to(most: int, n_rows: int) -> np.ndarray:
    """All rows, or about ``most`` of them, spread evenly."""
    return sample_rows(n_rows, max(n_rows / most, 1))


def on_own_grid(cohort: Cohort) -> Cohort:
    """The cohort on the grid of its own times, with only the clusters that it has."""
    ends = [cohort.exit] + ([] if cohort.entry is None else [cohort.entry // 2])
    used, places = np.unique(np.concatenate(ends), return_inverse=True)
    places = places.astype(np.uint32)
    changes: dict[str, Any] = {}
    if cohort.entry is not None:
        changes["entry"] = 2 * places[cohort.n_rows :] + cohort.entry % 2
    if cohort.closing is not None:
        keys = 2 * used + 1
        below = np.searchsorted(keys, cohort.closing) + np.searchsorted(
            keys, cohort.closing, "right"
        )
        changes["closing"] = below.astype(np.uint32)
    if cohort.cluster is not None:
        present, codes = np.unique(cohort.cluster.codes, return_inverse=True)
        cohort = replace(cohort, cluster=Labels(codes.astype(np.uint32), present))
    return replace(
        cohort,
        times=cohort.times[used],
        exit=places[: cohort.n_rows],
        crossing=None,
        **changes,
    )


def subsample(training: Training) -> Training:
    """Its rows are in the order of its covariates, and ``n_given`` is the number they stand for."""
    n_rows = len(training.order)
    some = training
    if (stride := sample_stride(n_rows)) > 1:
        some = training.take(sample_rows(n_rows, stride))
    return of_rows(some, some.cohort.take(some.order), n_rows)


def of_rows(training: Training, cohort: Cohort, n_given: int) -> Training:
    """A sample from its ``cohort``, given in the order of the covariates of ``training``."""
    order = np.arange(cohort.n_rows, dtype=np.uint32)
    own = cohort if cohort.n_rows == n_given else on_own_grid(cohort)
    starts = np.searchsorted(own.times, cohort.times[training.periods.starts]).astype(np.uint32)
    return replace(
        training,
        cohort=own,
        periods=replace(training.periods, starts=starts),
        order=order,
        loss=training.loss and replace(training.loss, order=order),
        rows=None,
        n_given=n_given,
    )
