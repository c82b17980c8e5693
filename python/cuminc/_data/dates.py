"""Times from columns of dates."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cuminc._data.columns import Column, in_days, read_column
from cuminc._data.spelling import decoded, is_blank
from cuminc._data.timeline import DAYS_IN
from cuminc._errors import InputError, plural, refuse_rows, show, warn

#: Nanoseconds would overflow beyond 292 years.
_RESOLUTION = "datetime64[us]"
_NO_DATE = np.datetime64("NaT", "us")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
#: What databases, spreadsheets and clerks put for no date. A date from ``_NEVER`` on is one too.
_PLACEHOLDERS = np.array(
    [
        *("0001-01-01", "1582-10-14", "1753-01-01", "1800-01-01", "1899-12-30", "1899-12-31"),
        *("1900-01-01", "2099-01-01", "2099-12-31", "2100-01-01", "2199-12-31", "2262-04-11"),
    ],
    dtype="datetime64[D]",
)
_NEVER = np.datetime64("2500-01-01")
_YEAR = np.timedelta64(366, "D")


def read_repeated(name: str, value: object, n_rows: int) -> Column:
    """A column, or one value for every row."""
    if np.isscalar(value) or isinstance(value, datetime.date | datetime.timedelta):
        return read_column(name, [value]).take(np.zeros(n_rows, dtype=np.intp))
    return read_column(name, value).plain()


def parsed(column: Column) -> Column:
    """The column as dates if it is text in the form 2022-12-31, which cannot be misread."""
    if not column.is_text:
        return column
    missing = np.zeros(len(column), dtype=bool) if column.mask is None else column.mask
    codes, levels = column.take(np.flatnonzero(~missing)).distinct
    texts = [_iso_text(level) for level in levels]
    if not any(texts) and None in texts:
        return column
    dates = np.full(len(column), _NO_DATE)
    try:
        dates[~missing] = np.array([text or "NaT" for text in texts], dtype=_RESOLUTION)[codes]
    except ValueError as error:
        raise InputError(f"{column.name} has a date that does not exist: {error}.") from None
    other = np.zeros(len(column), dtype=bool)
    other[~missing] = np.array([text is None for text in texts], dtype=bool)[codes]
    rule = f"{column.name} must hold dates in one form, such as 2022-12-31"
    refuse_rows(other, rule, "Correct or remove them.", value=column.values)
    return replace(column, values=dates, mask=None)


def _iso_text(value: object) -> str | None:
    """The text of a date, which is empty for a blank, and None for anything else."""
    if is_blank(value):
        return ""
    if isinstance(value, datetime.date):
        value = value.isoformat()
    text = decoded(value) if isinstance(value, bytes) else value
    return text.strip() if isinstance(text, str) and _ISO.fullmatch(text.strip()) else None


def dates_of(column: Column) -> np.ndarray:
    """The dates of a parsed column, with NaT where they are missing."""
    missing = column.missing()
    if missing is not None and missing.all():
        return np.full(len(column), _NO_DATE)
    if column.values.dtype.kind != "M":
        example = column.values[0 if missing is None else missing.argmin()]
        way_out = (
            "pandas.to_datetime(..., format=...), which says which part is the day"
            if column.is_text
            else 'pandas.to_datetime(..., format="%Y%m%d") or, for a count of days, unit="D" and origin='
        )
        raise InputError(
            f"{column.name} must hold dates, not values such as {show(example)}. Write them like "
            f"'2022-12-31', or convert them with {way_out}."
        )
    dates = column.values.astype(_RESOLUTION)
    return dates if missing is None else np.where(missing, _NO_DATE, dates)


def require_one_zone(columns: Sequence[Column]) -> None:
    """Text has no zone, and is read off the clocks of the other columns."""
    zones = {column.name: column.zone for column in columns if column.values.dtype.kind == "M"}
    if len(set(zones.values())) > 1:
        found = ", ".join(f"{name} has {zone or 'none'}" for name, zone in zones.items())
        raise InputError(f"Dates must share a time zone, but {found}. Convert them to one.")


def on_a_later_day(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """False where either is missing."""
    return left.astype("datetime64[D]") > right.astype("datetime64[D]")


def warn_of_placeholders(name: str, dates: np.ndarray, way_out: str) -> None:
    """A usual placeholder counts as one only if no other date lies within a year of it."""
    days = pd.unique(dates.astype("datetime64[D]").view(np.int64)).view("datetime64[D]")
    usual = np.isin(days, _PLACEHOLDERS)
    real = days[~usual & (days < _NEVER)]
    alone = [day for day in days[usual] if not (np.abs(real - day) <= _YEAR).any()]
    if found := [*alone, *days[days >= _NEVER]]:
        rows = np.isin(dates.astype("datetime64[D]"), found)
        warn(
            f"{name} has dates such as {found[0]} in {plural(rows.sum(), 'row')}, first row "
            f"{rows.argmax()}. They look like placeholders for no date, but are taken as real. {way_out}"
        )


def since(origin: np.ndarray, name: str, dates: np.ndarray, unit: str) -> np.ndarray:
    """The time from ``origin`` to ``dates``, which is NaN where either is missing."""
    if (early := dates < origin).any():
        shown = {"origin": origin.astype("datetime64[s]"), name: dates.astype("datetime64[s]")}
        refuse_rows(early, f"{name} must not be before origin", "Correct or drop them.", **shown)
    return in_days(name, dates - origin) / DAYS_IN[unit]
