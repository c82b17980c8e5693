"""The checks of an outcome's columns."""

from typing import get_args

import numpy as np

from cuminc._data.columns import Column
from cuminc._data.events import IF_BLANK_IS_ALIVE, Censoring
from cuminc._data.timeline import Clock
from cuminc._errors import InputError, refuse_rows
from cuminc._options import Missing, check_choice

#: By role: what to do about missing values. Dropping those without an event would raise the risks.
WAYS_OUT = {
    "time": "Those without an event need one too: the end of their follow-up. Only if that is "
    'unknown, pass missing="drop" to Outcome.',
    "event": f'{IF_BLANK_IS_ALIVE}. Only if it means unknown, pass missing="drop" to Outcome.',
    "entry": 'Put 0 for those followed from the start, or pass missing="drop" to Outcome.',
    "subject": 'Fill them in, or pass missing="drop" to Outcome.',
}


def gaps(
    columns: dict[str, Column], censoring: Censoring, missing: Missing
) -> dict[str, np.ndarray]:
    """By role: the rows to drop, where there are any."""
    if check_choice("missing", missing, get_args(Missing)) == "raise":
        for role, column in columns.items():
            column.require_complete(WAYS_OUT[role])
        return {}
    every = {role: column.gaps() for role, column in columns.items()}
    every["event"] = censoring.gaps(columns["event"])
    found = {role: rows for role, rows in every.items() if rows is not None}
    if found and np.logical_or.reduce(list(found.values())).all():
        raise InputError("Every row of the outcome has a missing value. Check time and event.")
    return found


def eventless(no_event: np.ndarray | None, no_time: np.ndarray | None) -> np.ndarray | None:
    """The rows that have a time but no event, from those that lack each; None stands for no row."""
    return no_event if no_event is None or no_time is None else no_event & ~no_time


def unit_of_durations(times: list[Column]) -> str | None:
    durations = {column.values.dtype.kind == "m" for column in times}
    if len(durations) > 1:
        raise InputError("time and entry must both be timedeltas, or both numbers in one unit.")
    return "days" if True in durations else None


def own_times(column: Column, complete: np.ndarray | None) -> np.ndarray:
    """A copy of the times, with NaN in the rows that are not ``complete``."""
    values = np.array(column.numbers(durations=True))
    if complete is not None:
        values[~complete] = np.nan
    if not values.min() >= 0:
        rule = f"{column.name} must not be negative"
        refuse_rows(values < 0, rule, "Check the origin of time.", value=values)
    return values


def checked_entry(entry: np.ndarray, time: np.ndarray, clock: Clock, *, closed: bool) -> np.ndarray:
    """The entries, none of which is later than its time even by round-off."""
    late = entry > clock.reach(time)
    refuse_rows(
        late, "entry must not be after time", "Correct or drop them.", entry=entry, time=time
    )
    if not closed:
        empty = (time <= clock.reach(entry)) & (time > 0)
        way_out = "Drop them, or pass at_risk_on_entry=True."
        refuse_rows(empty, "entry must be before time", way_out, entry=entry, time=time)
    return np.minimum(entry, time, out=entry)
