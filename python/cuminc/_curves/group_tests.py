"""Gray's test among the groups of fitted curves, for their figures and tables."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cuminc._curves.rank_tests import MAX_TEST_GROUPS, rank_test
from cuminc._curves.storage import SavedCurves
from cuminc._data.columns import Column
from cuminc._data.labels import encode
from cuminc._errors import InputError
from cuminc._incidence.curves import Curves, ScannedCurves
from cuminc._incidence.tabulation import GroupTests
from cuminc._runtime import Runtime


def gray_tests(
    runtime: Runtime, fit: Curves, groups: list[int], *, small_sample: bool
) -> pd.DataFrame:
    """A row for each cause."""
    fit.require_rows("gray=True")
    cohort = fit.steps.cohort
    if cohort.holds_totals and cohort.entry is not None:
        raise InputError(
            "gray=True is not supported on a scanned cohort with entry. Call gray_test."
        )
    if cohort.stratum is not None:
        cohort = cohort.take(np.flatnonzero(np.isin(cohort.stratum.codes, groups)))
    labels = cohort.stratum and encode(Column("group", cohort.stratum.codes))
    rows = replace(cohort, stratum=None, unit_weights=None)
    return rank_test(runtime, rows, labels, rho=0.0, small_sample=small_sample)


def for_table(
    runtime: Runtime, fit: Curves, groups: list[int], *, required: bool, small_sample: bool
) -> GroupTests | None:
    """None if the test is not ``required``, and these curves do not allow it."""
    cohort = fit.steps.cohort
    lacks_rows = isinstance(fit, SavedCurves | ScannedCurves) or (
        cohort.holds_totals and cohort.entry is not None
    )
    if not required and (
        lacks_rows or cohort.has_split_rows or not 2 <= len(groups) <= MAX_TEST_GROUPS
    ):
        return None
    table = gray_tests(runtime, fit, groups, small_sample=small_sample)
    is_gray = table["test"].iloc[0] == "Gray"
    name = "Gray's test" if is_gray else "robust score test of the subdistribution hazards"
    return GroupTests(table["p_value"].to_numpy(), name)
