"""A row per person, with one date of exit."""

from dataclasses import dataclass

import numpy as np

from cuminc._data import dates
from cuminc._data.alignment import require_aligned
from cuminc._data.columns import DAY, Column
from cuminc._errors import InputError, refuse_rows
from cuminc._types import Dates

_NO_EXIT = (
    "If those people had no event by the registry's closing date, pass that date as end=. Only "
    'if their follow-up is unknown, pass missing="drop".'
)


@dataclass(frozen=True)
class Exits:
    """Times from each row's origin."""

    time: Column
    entry: Column | None
    #: The time at which follow-up closes; NaN where it does not.
    closing: np.ndarray | None
    #: The rows that have no date of exit, and are followed until the closing time.
    undated: np.ndarray
    #: The dates of exit that are cut back to the closing time; NaT in the other rows.
    cut: np.ndarray
    #: What the user calls the columns, with the role of each.
    headings: dict[str, str]

    @classmethod
    def of(
        cls,
        event: Column,
        *,
        origin: Dates,
        exit: Dates,
        entry: Dates | None,
        end: Dates | None,
        unit: str,
        strict: bool,
    ) -> "Exits":
        """``strict`` refuses missing dates."""
        if len(event) == 0:
            raise InputError("exit and event are empty. Pass at least one row.")
        given = {"origin": origin, "exit": exit, "entry": entry, "end": end}
        read = {
            name: dates.read_repeated(name, value, len(event))
            for name, value in given.items()
            if value is not None or name in ("origin", "exit")
        }
        index = require_aligned((c.name, len(c), c.index) for c in [event, *read.values()])
        dates.require_one_zone(list(read.values()))
        columns = {name: dates.parsed(column) for name, column in read.items()}
        days = {name: dates.dates_of(column) for name, column in columns.items()}
        _warn_of_placeholders(days)
        start = days["origin"]
        last = days["exit"]
        undated = np.zeros(len(event), dtype=bool)
        closing = None
        cut = last[:0]
        if end is not None:
            later = dates.on_a_later_day(last, days["end"])
            cut = np.where(later, last, np.datetime64("NaT"))
            limit = np.where(later, days["end"], np.fmax(last, days["end"]))
            # The closing day counts in full, also for those who start on it.
            limit = np.where(dates.on_a_later_day(start, limit), limit, np.maximum(limit, start))
            closing_date = np.where(np.isnat(days["end"]), days["end"], limit)
            closing = dates.since(start, "end", closing_date, unit)
            undated = np.isnat(last) & ~np.isnat(limit)
            # Any time past the closing will do, as it is cut back to that.
            last = np.where(undated, np.fmax(limit, days.get("entry", limit)) + DAY, last)
        if strict:
            for name in ("origin", "entry"):
                if name in columns:
                    columns[name].require_complete()
            refuse_rows(np.isnat(last), "exit must not be missing", _NO_EXIT)
        late = None if entry is None else dates.since(start, "entry", days["entry"], unit)
        return cls(
            time=Column("exit", dates.since(start, "exit", last, unit), index=index),
            entry=None if late is None else Column("entry", late, index=index),
            closing=closing,
            undated=undated,
            cut=cut,
            headings={c.heading: "bound" for c in read.values() if c.heading is not None},
        )

    def warn_of_lost_events(self, has_event: np.ndarray) -> None:
        """An event whose date is a placeholder would pass for one after the closing date."""
        own = np.where(has_event, self.cut, np.datetime64("NaT"))
        way_out = "Their events then come after end, and do not count. Correct the dates."
        dates.warn_of_placeholders("exit", own, way_out)


def _warn_of_placeholders(days: dict[str, np.ndarray]) -> None:
    for name, own in days.items():
        way_out = "Correct them, or set them to missing."
        if name == "exit":
            way_out = (
                "If they mean no event, set them to missing and pass the closing date as end=."
            )
            if "end" in days:
                own = np.where(dates.on_a_later_day(own, days["end"]), np.datetime64("NaT"), own)
        dates.warn_of_placeholders(name, own, way_out)
