"""Stays from one column of times per state."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from cuminc._data.columns import Column, require_aligned
from cuminc._data.events import as_labels
from cuminc._data.frames import read_frame
from cuminc._data.labels import select
from cuminc._data.sources import read_repeated
from cuminc._errors import InputError, plural, refuse_rows, show, warn

#: The label of censoring in these stays, which no state of a user's will have.
CENSORED = frozenset({"censored"})


def stays_from_event_times(
    table: Any, limits: dict[str, Any], initial: Hashable, absorbing: Any
) -> tuple[dict[str, Any], list[Hashable], tuple[np.ndarray, int, Any]]:
    """The arguments of ``Histories``; the states; and each stay's row, the rows and their index."""
    frame = read_frame("times", table)
    if not frame.named or not frame.names:
        raise InputError('times must name a column for each state: {"relapse": ..., "death": ...}.')
    names = list(table) if isinstance(table, Mapping) else frame.names
    if initial in names:
        raise InputError(
            f"initial={show(initial)} also has a column of times. Give the first state another name."
        )
    bounds = [
        read_repeated(name, 0 if v is None and name == "entry" else v, frame.n_rows)
        for name, v in limits.items()
    ]
    columns = [frame.column(name) for name in frame.names] + bounds
    index = require_aligned((column.name, len(column), column.index) for column in columns)
    *events, end, entry = (column.numbers(durations=True) for column in columns)
    times = np.where(np.isfinite(events), events, np.nan).T
    refuse_rows((times < 0).any(axis=1), "times must not be negative", "Check the origin of time.")
    final = np.zeros(len(names), dtype=bool)
    if absorbing is not None:
        final[select("absorbing", as_labels("absorbing", absorbing), names)] = True

    stop = np.fmin(end, np.fmin.reduce(times[:, final], axis=1, initial=np.nan))
    refuse_rows(
        ~(stop > entry),
        "follow-up must end after entry",
        "Fill in or drop them.",
        entry=entry,
        end=stop,
    )
    late = times > stop[:, None]
    # Among equal times, the event that counts comes last.
    priority = np.argsort(final, kind="stable")
    times = np.where(late, np.nan, times)[:, priority]
    order = np.argsort(times, axis=1, kind="stable")
    times, states = np.take_along_axis(times, order, axis=1), priority[order] + 1
    tied = np.c_[times[:, :-1] == times[:, 1:], np.zeros(len(times), dtype=bool)]
    if late.any() or tied.any():
        warn(
            f"Not counted: {plural(late.sum(), 'event')} after the end of follow-up, and "
            f"{plural(tied.sum(), 'event')} at the same time as another of the same subject."
        )

    # Every subject gets a last, censored stay, which is empty if an event ends its follow-up.
    rows, places = np.nonzero(np.c_[~np.isnan(times) & ~tied, np.ones(len(times), dtype=bool)])
    stops, reached = (
        np.c_[times, stop][rows, places],
        np.c_[states, np.full(len(times), len(names) + 1)][rows, places],
    )
    first = np.diff(rows, prepend=-1) > 0
    starts = np.maximum(np.where(first, 0, np.roll(stops, 1)), entry[rows])
    kept, labels = stops > starts, [initial, *names, CENSORED]
    if any(column.values.dtype.kind == "m" for column in columns):
        starts, stops = (
            np.round(days * 86_400e6).astype("timedelta64[us]") for days in (starts, stops)
        )
    stays = {
        "subject": (
            np.arange(frame.n_rows)
            if index is None or not index.is_unique
            else index.to_flat_index()
        )[rows[kept]],
        "start": starts[kept],
        "stop": stops[kept],
        "from_state": Column(
            "from_state", np.where(first, 0, np.roll(reached, 1))[kept], categories=labels
        ),
        "to_state": Column("to_state", reached[kept], categories=labels),
    }
    return stays, labels[:-1], (rows[kept], frame.n_rows, index)
