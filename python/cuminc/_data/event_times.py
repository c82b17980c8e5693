"""A row per person, with a column of times or dates for each kind of event."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import pandas as pd

from cuminc._data import dates
from cuminc._data.alignment import require_aligned
from cuminc._data.columns import Column
from cuminc._data.frames import read_frame
from cuminc._data.timeline import Unit, tolerance_for
from cuminc._errors import InputError, plural, refuse_rows, show, warn
from cuminc._options import check_choice
from cuminc._types import Dates, FrameLike, Time

#: The code of censoring in the events that :meth:`EventTimes.first` makes.
CENSORED = 0
_MANY_ROWS = 10


@dataclass(frozen=True)
class EventTimes:
    """Times are numbers in one unit, and NaN where they are missing."""

    names: list[Hashable]
    #: By kind of event, then row.
    times: list[np.ndarray]
    end: np.ndarray
    entry: np.ndarray | None
    #: For dates: the calendar day of each of ``times`` and then of ``end``.
    days: list[np.ndarray] | None
    unit: str | None
    #: Whether some columns were timedeltas and others plain numbers, which were taken as days.
    mixed: bool
    tolerance: float
    index: pd.Index | None
    #: What the user calls the columns, with the role of each.
    headings: dict[str, str]

    @classmethod
    def of(
        cls,
        times: FrameLike,
        *,
        end: Time | Dates,
        entry: Time | Dates | None,
        origin: Dates | None,
        unit: Unit | None,
        time_tolerance: float,
        origin_way_out: str | None,
    ) -> "EventTimes":
        """A missing origin is refused with ``origin_way_out``, or without that gives NaN."""
        frame = read_frame("times", times)
        if not frame.named or not frame.names:
            raise InputError(
                'times must name a column for each event: {"relapse": ..., "death": ...}.'
            )
        if frame.n_rows == 0:
            raise InputError("times has no rows. Pass at least one.")
        if origin is None and unit is not None:
            raise InputError(f"unit={show(unit)} applies to dates. Pass origin too, or no unit.")
        given = {"end": end, "entry": entry, "origin": origin}
        bounds = {
            name: dates.read_repeated(name, value, frame.n_rows)
            for name, value in given.items()
            if value is not None or name == "end"
        }
        events = [frame.column(name).plain() for name in frame.names]
        columns = [*events, *bounds.values()]
        index = require_aligned((column.name, len(column), column.index) for column in columns)
        dates.require_one_zone(columns)
        headings = {
            column.heading: "entry" if column is bounds.get("entry") else "bound"
            for column in columns
            if column.heading is not None
        }
        timed = [dates.parsed(column) for column in (columns if origin is None else columns[:-1])]
        kinds = {column.values.dtype.kind for column in timed if _has_values(column)}
        days = None
        if origin is not None:
            unit = check_choice("unit", unit or "years", get_args(Unit))
            start = dates.parsed(bounds["origin"])
            if origin_way_out is not None:
                start.require_complete(origin_way_out)
            values, days = _since(start, timed, unit)
            days = days[: len(events) + 1]
        elif "M" in kinds:
            raise InputError(
                "times holds dates. Pass origin=, the date from which time is measured."
            )
        else:
            values = [_numbers(column) for column in timed]
            unit = "days" if "m" in kinds else None
        return cls(
            names=list(times) if isinstance(times, Mapping) else list(frame.names),
            times=values[: len(events)],
            end=values[len(events)],
            entry=None if entry is None else values[-1],
            days=days,
            unit=unit,
            mixed="m" in kinds and len(kinds) > 1,
            tolerance=tolerance_for(time_tolerance, timed),
            index=index,
            headings=headings,
        )

    def first(self) -> tuple[Column, Column]:
        """Each row's first event or else its ``end``, and the event's number from 1 up."""
        *keys, last = [*self.times, self.end] if self.days is None else self.days
        reach = 1 + self.tolerance if self.days is None else 1
        time = self.end
        earliest = last
        code = np.full(len(time), CENSORED)
        late = np.zeros(len(time), dtype=bool)
        # Going from the last cause to the first lets the earlier one win a tie.
        for at in reversed(range(len(keys))):
            late |= keys[at] > last * reach
            wins = ~np.isnan(keys[at]) & ~(keys[at] > earliest * reach)
            time = np.where(wins, self.times[at], time)
            earliest = np.where(wins, keys[at], earliest)
            code[wins] = at + 1
        _warn_of_other_layouts(time, code, sum(own <= earliest * reach for own in keys))
        if (late := late & (code == CENSORED)).any():
            warn(
                f"In {plural(late.sum(), 'row')}, the first event comes after end and counts as "
                f"censored at end; first row {late.argmax()}. If end is only the last contact of "
                "those without an event, leave it missing for the others."
            )
        event = Column("event", code, categories=list(range(len(keys) + 1)), index=self.index)
        return Column("end", time, index=self.index), event

    def end_of_last_day(self) -> np.ndarray:
        """``end``, moved on to take in any event later on the same calendar day."""
        end = self.end
        if self.days is not None:
            for times, days in zip(self.times, self.days, strict=False):
                end = np.where(days == self.days[-1], np.maximum(end, times), end)
        return end


def _warn_of_other_layouts(time: np.ndarray, code: np.ndarray, n_first: Any) -> None:
    """``n_first`` is the number of each row's events that share its first time."""
    events = code != CENSORED
    way_out = "A time must be missing where that event never came, and neither 0 nor the end of follow-up."
    if (n_tied := int((events & (n_first > 1)).sum())) > max(_MANY_ROWS, events.sum() / 3):
        warn(f"In {n_tied:,} of {len(time):,} rows, several events come first at once. {way_out}")
    elif (n_instant := int((events & (time == 0)).sum())) > max(_MANY_ROWS, len(time) / 3):
        warn(f"In {n_instant:,} of {len(time):,} rows, the first event is at time 0. {way_out}")


def _has_values(column: Column) -> bool:
    return (missing := column.missing()) is None or not missing.all()


def _numbers(column: Column) -> np.ndarray:
    if not _has_values(column):
        return np.full(len(column), np.nan)
    values = column.numbers(durations=True)
    way_out = "Check the origin of time, and leave a time missing where there was no event."
    refuse_rows(values < 0, f"{column.name} must not be negative", way_out, value=values)
    return np.where(np.isfinite(values), values, np.nan)


def _since(
    origin: Column, columns: list[Column], unit: str
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Each column's time from ``origin``, and its calendar day as a number."""
    start = dates.dates_of(origin)
    dates.warn_of_placeholders("origin", start, "Correct them, or set them to missing.")
    times = []
    days = []
    for column in columns:
        own = dates.dates_of(column)
        way_out = (
            "Put the end of follow-up there." if column.name == "end" else "Set them to missing."
        )
        dates.warn_of_placeholders(column.name, own, way_out)
        times.append(dates.since(start, column.name, own, unit))
        days.append((own.astype("datetime64[D]") - np.datetime64(0, "D")) / np.timedelta64(1, "D"))
    return times, days
