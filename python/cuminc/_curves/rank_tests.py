"""Tests that several groups have the same incidence, or the same cause-specific hazard."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._censoring.loss import CensoringTies
from cuminc._data.coarse import typical_jumps
from cuminc._data.cohort import Cohort
from cuminc._data.labels import Labels
from cuminc._data.outcome import OutcomeLike
from cuminc._data.sample import RowOptions
from cuminc._data.splits import warn_of_split_rows
from cuminc._data.thin import Beginnings
from cuminc._data.units import Units, with_matched_sets
from cuminc._design.matrix import Matrix
from cuminc._errors import InputError, listing
from cuminc._hazards.effects import Periods
from cuminc._hazards.training import Training
from cuminc._incidence.rank_scores import Score, Tallies, chi_square_table, warn_if_liberal
from cuminc._options import Missing, WeightType, check_flag, check_number
from cuminc._progress import watched
from cuminc._runtime import Runtime
from cuminc._sources.opening import open_source
from cuminc._sources.scanning import ScannedCohort
from cuminc._sources.source import Source
from cuminc._types import (
    ColumnOrName,
    Grouping,
    Time,
)

MAX_TEST_GROUPS = 200


@watched
def gray_test(
    y: OutcomeLike | ScannedCohort,
    group: Grouping,
    *,
    strata: Grouping | None = None,
    rho: float = 0,
    sample_weight: ColumnOrName | None = None,
    cluster: Grouping | None = None,
    small_sample: bool = False,
    weight_type: WeightType = "sampling",
    start_time: Time | None = None,
    missing: Missing = "raise",
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Test, for each cause, that all groups have the same cumulative incidence.

    With delayed entry, sampling weights or clusters, Gray's variance does not hold; the test is
    then the robust score test of a Fine-Gray model with censoring estimated in each group and
    stratum.

    Parameters
    ----------
    y : Outcome or ScannedCohort
        Each row's follow-up and how it ended. With a scanned cohort, the other arguments name its
        columns.
    group : array-like of shape (rows,), or several such columns
        The groups to compare: from 2 to 200 labels, or combinations of them.
    strata : array-like of shape (rows,), or several such columns, optional
        Compare the groups only within these, such as centres.
    rho : float, default 0
        Times are weighted by ``(1 - F(t-)) ** rho``, so a positive one stresses early differences.
    sample_weight : array-like of shape (rows,), optional
        How much each row counts; see ``weight_type``. A weight of 0 leaves a row out.
    cluster : array-like of shape (rows,), optional
        Sets of rows that are not independent, such as families. The variance is robust to that.
    small_sample, weight_type, start_time, missing, n_jobs
        As in :class:`AalenJohansen`.

    Returns
    -------
    DataFrame
        For each ``cause``: which ``test`` it is, the chi-squared ``statistic``, ``df`` and ``p_value``.

    Examples
    --------
    >>> from cuminc import Outcome, gray_test
    >>> y = Outcome([1, 2, 3, 4, 5, 6], [1, 1, 2, 1, 0, 2])
    >>> gray_test(y, ["a", "a", "a", "b", "b", "b"])[["cause", "test", "df"]]
       cause  test  df
    0      1  Gray   1
    1      2  Gray   1
    """
    runtime = Runtime.of(n_jobs)
    roles = {"group": group, "strata": strata, "sample_weight": sample_weight, "cluster": cluster}
    options = RowOptions(weight_type=weight_type, start_time=start_time, missing=missing)
    source = open_source(runtime, roles, options, y=y)
    return _test(runtime, source, rho=check_number("rho", rho, -10, 10), small_sample=small_sample)


@watched
def log_rank_test(
    y: OutcomeLike | ScannedCohort,
    group: Grouping,
    *,
    strata: Grouping | None = None,
    sample_weight: ColumnOrName | None = None,
    cluster: Grouping | None = None,
    small_sample: bool = False,
    weight_type: WeightType = "sampling",
    start_time: Time | None = None,
    missing: Missing = "raise",
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Test, for each cause, that all groups have the same cause-specific hazard.

    With sampling weights or clusters, the test is the robust score test of a Cox model.

    Parameters
    ----------
    y : Outcome or ScannedCohort
        Each row's follow-up and how it ended. With a scanned cohort, the other arguments name its
        columns.
    group : array-like of shape (rows,), or several such columns
        The groups to compare: from 2 to 200 labels, or combinations of them.
    strata : array-like of shape (rows,), or several such columns, optional
        Compare the groups only within these, such as centres.
    sample_weight : array-like of shape (rows,), optional
        How much each row counts; see ``weight_type``. A weight of 0 leaves a row out.
    cluster : array-like of shape (rows,), optional
        Sets of rows that are not independent, such as families. The variance is robust to that.
    small_sample, weight_type, start_time, missing, n_jobs
        As in :class:`AalenJohansen`.

    Returns
    -------
    DataFrame
        For each ``cause``: which ``test`` it is, the chi-squared ``statistic``, ``df`` and ``p_value``.

    Examples
    --------
    >>> from cuminc import Outcome, log_rank_test
    >>> y = Outcome([1, 2, 3, 4, 5, 6], [1, 1, 2, 1, 0, 2])
    >>> log_rank_test(y, ["a", "a", "a", "b", "b", "b"])[["cause", "test", "df"]]
       cause      test  df
    0      1  log-rank   1
    1      2  log-rank   1
    """
    runtime = Runtime.of(n_jobs)
    roles = {"group": group, "strata": strata, "sample_weight": sample_weight, "cluster": cluster}
    options = RowOptions(weight_type=weight_type, start_time=start_time, missing=missing)
    source = open_source(runtime, roles, options, y=y)
    return _test(runtime, source, rho=None, small_sample=small_sample)


def _test(
    runtime: Runtime, source: Source, *, rho: float | None, small_sample: bool
) -> pd.DataFrame:
    if check_flag("small_sample", small_sample):
        source.require_memory("small_sample")
    cohort, group, tallies, scores = source.compared(rho)
    if tallies is None or scores is None:
        return rank_test(runtime, cohort, group, rho=rho, small_sample=small_sample)
    if rho is not None:
        _warn_of_entry(runtime, cohort, group)
    return chi_square_table(tallies, _robust_name(rho), scores, robust=True)


def _robust_name(rho: float | None) -> str:
    return f"robust score ({'Cox' if rho is None else 'Fine-Gray'})"


def rank_test(
    runtime: Runtime,
    cohort: Cohort,
    group: Labels | None,
    *,
    rho: float | None,
    small_sample: bool,
) -> pd.DataFrame:
    """Gray's test with ``rho``, or without it the log-rank test, within the cohort's strata."""
    if group is None or not 2 <= group.size <= MAX_TEST_GROUPS:
        found = "none" if group is None else f"{group.size:,} ({listing(group.levels, 3)})"
        raise InputError(
            f"group must have from 2 to {MAX_TEST_GROUPS} labels to test, but has {found}."
        )
    if not cohort.causes:
        raise InputError("Everyone in y is censored, so there is nothing to test.")
    cells = group
    if cohort.stratum is not None:
        if cohort.stratum.size * group.size > 10**8:
            raise InputError("strata and group have too many combinations. Is strata an id column?")
        codes = cohort.stratum.codes * np.uint32(group.size) + group.codes
        cells = Labels(codes, np.broadcast_to(0, cohort.stratum.size * group.size))
    if not cohort.enters_late:
        cohort = replace(cohort, entry=None)
    tallies = Tallies.of(cohort, group)
    late_gray = rho is not None and cohort.entry is not None
    if not (check_flag("small_sample", small_sample) or cohort.complex_sample or late_gray):
        scores = runtime.call(_core.rank_scores, replace(cohort, stratum=cells), group.size, rho)
        table = chi_square_table(
            tallies, "log-rank" if rho is None else "Gray", scores, robust=False
        )
        warn_if_liberal(table, tallies, None if rho is None else typical_jumps(cohort))
        return table

    if rho is not None:
        if (cohort.status > cohort.n_causes).any():
            raise InputError(
                "gray_test needs one row per subject. Use log_rank_test, or join the rows."
            )
        _warn_of_entry(runtime, cohort, group)
        cohort = replace(cohort, censoring_group=cells)
    units, judged = Units.judge(replace(cohort, stratum=group), small_sample=small_sample)
    cohort = with_matched_sets(replace(judged, stratum=cohort.stratum))
    scores = list(_robust_scores(runtime, cohort, group, rho))
    # Each group's variance rests on its own units, as in Welch's test of equal variances.
    df = min(group.size**2 / np.sum(1 / units.df), units.total_df) if small_sample else np.inf
    return chi_square_table(tallies, _robust_name(rho), scores, robust=True, units_df=float(df))


def _warn_of_entry(runtime: Runtime, cohort: Cohort, group: Labels | None) -> None:
    warn_of_split_rows(cohort, "Gray's test", "use log_rank_test")
    Beginnings.of(runtime, cohort, group).warn()


def _robust_scores(
    runtime: Runtime, cohort: Cohort, group: Labels, rho: float | None
) -> Iterator[Score]:
    matrix = Matrix.of_columns(cohort.n_rows, [group.codes == at for at in range(group.size)])
    periods = Periods.constant([str(level) for level in group.levels])
    censoring_ties: CensoringTies | None = None if rho is None else "survival"
    training = Training.of(runtime, cohort, matrix, periods, censoring_ties=censoring_ties)
    active = cohort.active()
    for status in range(1, cohort.n_causes + 1):
        if (active & (cohort.status == status)).any():
            yield runtime.call(_core.null_score, training, status, rho or 0.0)
        else:
            yield {"score": np.zeros(group.size), "variance": np.zeros((group.size, group.size))}
