"""Each row's closing time: when its follow-up would have ended whatever happened to it."""

import datetime
from dataclasses import replace
from typing import Any

import numpy as np

from cuminc import _core
from cuminc._data.cohort import Cohort
from cuminc._data.columns import Column
from cuminc._data.timeline import DAYS_IN, SINGLE_ROUND_OFF
from cuminc._errors import InputError, refuse_rows, warn
from cuminc._runtime import Runtime

#: Among so many censored rows, it is a slip if under this share is followed to the closing time.
_MANY_CENSORED = 20
_LEAST_CLOSED = 0.01


def for_each_row(closing_time: Any, n_rows: int) -> Any:
    """The argument, with a single time repeated for all rows."""
    is_date_or_duration = isinstance(closing_time, datetime.date | datetime.timedelta)
    if is_date_or_duration or (np.isscalar(closing_time) and not isinstance(closing_time, str)):
        return np.full(n_rows, closing_time)
    return closing_time


def with_closing(runtime: Runtime, cohort: Cohort, columns: list[Column] | None) -> Cohort:
    """The cohort with the closing times that ``columns`` holds, if any."""
    if not columns:
        return cohort
    if len(columns) > 1:
        raise InputError(f"closing_time must be one column, not {len(columns)}.")
    closing = _in_unit_of(cohort, columns[0])
    tolerance = cohort.clock.tolerance
    if columns[0].values.dtype == np.float32:
        tolerance = max(tolerance, 2 * SINGLE_ROUND_OFF)
    keys = runtime.call(_core.grid_keys, cohort.times, np.maximum(closing, 0), tolerance)
    if (early := (keys <= 2 * cohort.exit) | (closing < 0)).any():
        refuse_rows(
            early,
            "closing_time must not be before the row's own time",
            "Measure both from the same origin, and round them alike.",
            closing_time=closing,
            time=cohort.times[cohort.exit],
        )
    cohort = replace(cohort, closing=keys)
    censored = np.count_nonzero(cohort.status == 0)
    closed = np.count_nonzero((cohort.status == 0) & (keys == 2 * cohort.exit + 1))
    if censored >= _MANY_CENSORED and closed < _LEAST_CLOSED * censored:
        warn(
            f"Only {closed:,} of the {censored:,} censored rows reach their closing_time, so the "
            "others count as lost before it. If they were followed to the end, give closing_time in "
            "the unit of y, from the same origin and rounded alike."
        )
    return cohort


def _in_unit_of(cohort: Cohort, column: Column) -> np.ndarray:
    kind = column.plain().values.dtype.kind
    if kind == "M":
        raise InputError(
            "closing_time holds dates. Pass the closing date less each row's origin of time, "
            'such as pandas.Timestamp("2022-12-31") - data.diagnosed.'
        )
    values = column.numbers(durations=True)
    if kind != "m":
        return values
    if cohort.clock.unit is None:
        raise InputError(
            "closing_time holds durations, but the outcome's times were plain numbers. "
            "Pass numbers in the same unit."
        )
    return values / DAYS_IN[cohort.clock.unit]
