"""Tests that several groups have the same incidence, or the same cause-specific hazard."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._data.coarse import typical_jumps
from cuminc._data.cohort import Cohort
from cuminc._data.frames import is_scanned
from cuminc._data.labels import Labels
from cuminc._data.sample import RowOptions, Sample
from cuminc._data.splits import warn_of_split_rows
from cuminc._data.thin import Beginnings
from cuminc._data.units import Units, refuse_on_scanned, with_matched_sets
from cuminc._design.matrix import Matrix
from cuminc._errors import InputError, listing
from cuminc._hazards.effects import Periods
from cuminc._hazards.training import Training
from cuminc._incidence.rank_scores import Score, Tallies, chi_square_table, warn_if_liberal
from cuminc._options import Missing, WeightType, check_flag, check_number
from cuminc._runtime import Runtime

MAX_TEST_GROUPS = 200


def gray_test(
    y: Any,
    group: Any,
    *,
    strata: Any = None,
    rho: float = 0,
    sample_weight: Any = None,
    cluster: Any = None,
    small_sample: bool = False,
    weight_type: WeightType = "sampling",
    start_time: Any = None,
    missing: Missing = "raise",
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Test, for each cause, that all groups have the same cumulative incidence.

    Times are weighted by ``(1 - F(t-)) ** rho``, so a positive ``rho`` stresses early differences.
    With delayed entry, sampling weights or clusters, Gray's variance does not hold; the test is
    then the robust score test of a Fine-Gray model with censoring estimated in each group and
    stratum. The column ``test`` says which it is.

    ``start_time`` compares those who are event-free at that time, from then on. ``small_sample`` is
    for few or unequal clusters, or variable weights, as in :class:`AalenJohansen`.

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
    rho = check_number("rho", rho, -10, 10)
    arguments = {
        "group": group,
        "strata": strata,
        "sample_weight": sample_weight,
        "cluster": cluster,
    }
    return _test(
        runtime, y, arguments, (weight_type, start_time, missing), rho, small_sample=small_sample
    )


def log_rank_test(
    y: Any,
    group: Any,
    *,
    strata: Any = None,
    sample_weight: Any = None,
    cluster: Any = None,
    small_sample: bool = False,
    weight_type: WeightType = "sampling",
    start_time: Any = None,
    missing: Missing = "raise",
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Test, for each cause, that all groups have the same cause-specific hazard.

    With sampling weights or clusters, the test is the robust score test of a Cox model. The column
    ``test`` says which it is. ``start_time`` and ``small_sample`` are as in :func:`gray_test`.
    """
    runtime = Runtime.of(n_jobs)
    arguments = {
        "group": group,
        "strata": strata,
        "sample_weight": sample_weight,
        "cluster": cluster,
    }
    return _test(
        runtime, y, arguments, (weight_type, start_time, missing), None, small_sample=small_sample
    )


def _test(
    runtime: Runtime,
    y: Any,
    arguments: dict[str, Any],
    options: tuple[WeightType, Any, Missing],
    rho: float | None,
    *,
    small_sample: bool,
) -> pd.DataFrame:
    weight_type, start_time, missing = options
    if not is_scanned(y):
        sample = Sample.read(
            runtime,
            y,
            arguments,
            RowOptions(weight_type=weight_type, start_time=start_time, missing=missing),
        )
        cohort = sample.by("strata")
        return rank_test(runtime, cohort, sample.labels("group"), rho, small_sample=small_sample)
    refuse_on_scanned(small_sample)
    if not y._needs_robust_test(runtime, arguments, weight_type, rho is not None):
        # The summary has room for two sets of labels, and censoring groups play no other part here.
        roles = arguments | {"censoring_group": arguments["group"], "group": None}
        cohort = y._summarize(runtime, roles, options)[0]
        return rank_test(
            runtime, replace(cohort, censoring_group=None), cohort.censoring_group, rho
        )
    if rho:
        raise InputError(
            "On a scanned cohort, rho is not supported with entry, sampling weights or clusters."
        )
    cohort, rows, scores = y._null_scores(runtime, arguments, options, rho is not None)
    if rho is not None:
        _warn_of_entry(runtime, cohort, cohort.censoring_group)
    tallies = Tallies.of(cohort, cohort.censoring_group, (rows, rows.censoring_group))
    return chi_square_table(tallies, _robust_name(rho), scores, robust=True)


def _robust_name(rho: float | None) -> str:
    return f"robust score ({'Cox' if rho is None else 'Fine-Gray'})"


def rank_test(
    runtime: Runtime,
    cohort: Cohort,
    group: Labels | None,
    rho: float | None,
    *,
    small_sample: bool = False,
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


def _warn_of_entry(runtime: Runtime, cohort: Cohort, group: Labels) -> None:
    warn_of_split_rows(cohort, "Gray's test", "use log_rank_test")
    Beginnings.of(runtime, cohort, group).warn()


def _robust_scores(
    runtime: Runtime, cohort: Cohort, group: Labels, rho: float | None
) -> Iterator[Score]:
    matrix = Matrix.of_columns(cohort.n_rows, [group.codes == at for at in range(group.size)])
    periods = Periods.constant([str(level) for level in group.levels])
    training = Training.of(
        runtime, cohort, matrix, periods, ("breslow", None if rho is None else "survival")
    )
    active = cohort.active()
    for status in range(1, cohort.n_causes + 1):
        if (active & (cohort.status == status)).any():
            yield runtime.call(_core.null_score, training, status, rho or 0.0)
        else:
            yield {"score": np.zeros(group.size), "variance": np.zeros((group.size, group.size))}
