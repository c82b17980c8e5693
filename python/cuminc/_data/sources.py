"""Times and events from the shapes in which registries keep them."""

import datetime
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cuminc._data.columns import Column, in_days, read_column, require_aligned
from cuminc._data.frames import read_frame
from cuminc._data.timeline import DAYS_IN
from cuminc._errors import InputError, listing, plural, refuse_rows, show, warn

#: The code of censoring in the events that :func:`first_event` makes.
CENSORED = 0


def read_repeated(name: str, value: Any, n_rows: int) -> Column:
    """A column, or one value for every row."""
    if np.isscalar(value) or isinstance(value, datetime.date | datetime.timedelta):
        return read_column(name, [value]).take(np.zeros(n_rows, dtype=np.intp))
    return read_column(name, value).plain()


def _dates(column: Column) -> np.ndarray:
    missing = column.missing()
    if missing is not None and missing.all():
        return np.full(len(column), np.datetime64("NaT", "us"))
    if column.values.dtype.kind != "M":
        example = column.values[0 if missing is None else missing.argmin()]
        raise InputError(
            f"{column.name} must hold dates, not values such as {show(example)}. Convert it "
            "first with pandas.to_datetime(..., format=...), which says which part is the day."
        )
    # Nanoseconds would overflow beyond 292 years.
    dates = column.values.astype("datetime64[us]")
    return dates if missing is None else np.where(missing, np.datetime64("NaT", "us"), dates)


def _require_one_zone(columns: list[Column]) -> str | None:
    zones = {c.name: c.zone for c in columns if c.values.dtype.kind == "M"}
    if len(set(zones.values())) > 1:
        found = ", ".join(f"{name} has {zone or 'none'}" for name, zone in zones.items())
        raise InputError(f"Dates must share a time zone, but {found}. Convert them to one.")
    return next(iter(zones.values()), None)


def _after(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Later by more than round-off, or for dates on a later day; False where one is missing."""
    if left.dtype.kind == "M":
        return left.astype("datetime64[D]") > right.astype("datetime64[D]")
    return left > (right * (1 + 1e-10) if left.dtype.kind == "f" else right)


def since(
    origin: Any, dates: dict[str, Any], event: Column, unit: str, *, strict: bool
) -> dict[str, Column]:
    """The time from ``origin`` to each of ``dates``. ``strict`` refuses missing dates."""
    given = {
        "origin": origin,
        **{name: value for name, value in dates.items() if value is not None},
    }
    columns = {name: read_repeated(name, value, len(event)) for name, value in given.items()}
    index = require_aligned((c.name, len(c), c.index) for c in [event, *columns.values()])
    if strict:
        for column in columns.values():
            column.require_complete()
    _require_one_zone(list(columns.values()))
    start = _dates(columns.pop("origin"))
    times = {}
    for name, column in columns.items():
        end = _dates(column)
        shown = {"origin": start.astype("datetime64[s]"), name: end.astype("datetime64[s]")}
        refuse_rows(
            end < start, f"{name} must not be before origin", "Correct or drop them.", **shown
        )
        times[name] = Column(name, in_days(name, end - start) / DAYS_IN[unit], index=index)
    return times


def first_event(times: Any, end: Any) -> tuple[Column, Column, dict[int, Hashable]]:
    """Each row's first event or else its ``end``, the event's code, and the codes' causes."""
    frame = read_frame("times", times)
    if not frame.named or not frame.names:
        raise InputError('times must name a column for each cause: {"relapse": ..., "death": ...}.')
    causes = list(times) if isinstance(times, Mapping) else frame.names
    last = read_repeated("end", end, frame.n_rows)
    columns = [frame.column(name).plain() for name in frame.names] + [last]
    index = require_aligned((column.name, len(column), column.index) for column in columns)
    values = _comparable(columns)

    # Going from the last cause to the first lets the earlier one win a tie.
    time, code = values[-1], np.full(frame.n_rows, CENSORED)
    late = np.zeros(frame.n_rows, dtype=bool)
    for at in reversed(range(len(causes))):
        late |= _after(values[at], values[-1])
        first = np.isfinite(values[at]) & ~_after(values[at], time)
        time, code = np.where(first, values[at], time), np.where(first, at + 1, code)
    if count := int((late & (code == CENSORED)).sum()):
        warn(
            f"In {plural(count, 'row')}, the first event comes after end and counts as censored "
            f"at end; first row {int((late & (code == CENSORED)).argmax())}. If end is only the "
            "last contact of those without an event, leave it missing for the others."
        )
    event = Column("event", code, categories=list(range(len(causes) + 1)), index=index)
    return (
        Column("end", time, index=index, zone=_require_one_zone(columns)),
        event,
        dict(enumerate(causes, start=1)),
    )


def _comparable(columns: list[Column]) -> list[np.ndarray]:
    """The columns as all dates, all durations or all numbers, with NaN or NaT where missing."""
    filled = [c for c in columns if (missing := c.missing()) is None or not missing.all()]
    kinds = {column.values.dtype.kind for column in filled}
    if "M" in kinds:
        return [_dates(column) for column in columns]
    if "m" in kinds and len(kinds) > 1:
        raise InputError("times and end must all be timedeltas, or all numbers in one unit.")
    days = [column.numbers(durations=True) for column in columns]
    if "m" not in kinds:
        return days
    return [np.round(values * 86_400e6).astype("timedelta64[us]") for values in days]


def outcome_columns(table: Any) -> dict[str, Any]:
    """The ``time``, ``event`` and ``entry`` of a frame or a structured array."""
    frame = read_frame("y", table)
    roles = {
        "time": ("duration", "time"),
        "event": ("event", "status"),
        "entry": ("entry", "start"),
    }
    found = {role: [n for n in frame.names if n.lower() in names] for role, names in roles.items()}
    if isinstance(table, np.ndarray) and len(frame.names) == 2:
        # scikit-survival puts the event first, under any names.
        event, time = frame.names
        swapped = event in found["time"] or time in found["event"] or table[time].dtype.kind == "b"
        found = {"time": [event if swapped else time], "event": [time if swapped else event]}
    if len(found["time"]) != 1 or len(found["event"]) != 1:
        raise InputError(
            f"As a table, y needs one column 'event' and one 'duration' or 'time'; it has "
            f"{listing(frame.names)}. Or build it with Outcome(time, event)."
        )
    return {
        role: replace(frame.column(names[0]), name=role) for role, names in found.items() if names
    }
