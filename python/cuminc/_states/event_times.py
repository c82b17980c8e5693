"""Stays from one column of times per state."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cuminc._data.columns import Column
from cuminc._data.event_times import EventTimes
from cuminc._data.events import as_labels
from cuminc._data.labels import select
from cuminc._data.timeline import Timeline
from cuminc._errors import InputError, plural, refuse_rows, show, warn
from cuminc._runtime import Runtime
from cuminc._types import LabelOrList

#: The label of censoring in these stays, which no state of a user's will have.
CENSORED = frozenset({"censored"})


@dataclass(frozen=True)
class Source:
    """The table with a row per subject that some stays were made from."""

    #: Each stay's row there.
    rows: np.ndarray
    n_rows: int
    index: pd.Index | None


@dataclass(frozen=True)
class Stays:
    #: The columns that ``Histories`` takes.
    columns: dict[str, Any]
    states: list[Hashable]
    source: Source


def stays_from_event_times(
    table: EventTimes, initial: Hashable, absorbing: LabelOrList | None
) -> Stays:
    names = table.names
    if initial in names:
        raise InputError(
            f"initial={show(initial)} also has a column of times. Give the first state another name."
        )
    entry = np.zeros(len(table.end)) if table.entry is None else table.entry
    given = [*table.times, table.end_of_last_day(), entry]
    *events, end, entry = _on_one_grid(given, table.tolerance)
    times = np.column_stack(events)
    final = np.zeros(len(names), dtype=bool)
    if absorbing is not None:
        final[select("absorbing", as_labels("absorbing", absorbing), names)] = True

    stop = np.fmin(end, np.fmin.reduce(times[:, final], axis=1, initial=np.nan))
    way_out = "Those who were never absorbed need one: the end of their follow-up."
    refuse_rows(np.isnan(stop), "end must not be missing", way_out)
    instant = (stop == 0) & (entry == 0)
    way_out = "Fill in entry, or leave those people out."
    unfollowed = ~(stop > entry) & ~instant
    refuse_rows(unfollowed, "follow-up must end after entry", way_out, entry=entry, end=stop)
    late = times > stop[:, None]
    # Among equal times, the event that counts comes last.
    priority = np.argsort(final, kind="stable")
    times = np.where(late, np.nan, times)[:, priority]
    order = np.argsort(times, axis=1, kind="stable")
    times = np.take_along_axis(times, order, axis=1)
    states = priority[order] + 1
    tied = np.c_[times[:, :-1] == times[:, 1:], np.zeros(len(times), dtype=bool)]
    uncounted = {
        "after the end of follow-up": late,
        "at the same time as another of the same subject": tied,
    }
    counts = [f"{plural(own.sum(), 'event')} {why}" for why, own in uncounted.items() if own.any()]
    if counts:
        warn(f"Not counted: {', and '.join(counts)}.")

    # Every subject gets a last, censored stay, which is empty if an event ends its follow-up.
    rows, places = np.nonzero(np.c_[~np.isnan(times) & ~tied, np.ones(len(times), dtype=bool)])
    stops = np.c_[times, stop][rows, places]
    reached = np.c_[states, np.full(len(times), len(names) + 1)][rows, places]
    first = np.diff(rows, prepend=-1) > 0
    starts = np.maximum(np.where(first, 0, np.roll(stops, 1)), entry[rows])
    kept = (stops > starts) | (first & instant[rows])
    left = np.where(first, 0, np.roll(reached, 1))
    labels = [initial, *names, CENSORED]
    named = table.index is not None and table.index.is_unique
    subjects = table.index.to_flat_index() if named else np.arange(len(end))  # type: ignore[union-attr]
    columns = {
        "subject": subjects[rows[kept]],
        "start": starts[kept],
        "stop": stops[kept],
        "from_state": Column("from_state", left[kept], categories=labels),
        "to_state": Column("to_state", reached[kept], categories=labels),
    }
    return Stays(columns, labels[:-1], Source(rows[kept], len(end), table.index))


def _on_one_grid(columns: list[np.ndarray], tolerance: float) -> list[np.ndarray]:
    """The columns, with times that differ only by round-off made equal."""
    values = np.array(columns)
    present = ~np.isnan(values)
    if present.any():
        line = Timeline.of(
            Runtime.of(), values[present], entry=None, tolerance=tolerance, closed=False
        )
        values[present] = line.times[line.exit]
    return list(values)
