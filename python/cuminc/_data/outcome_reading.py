"""Makes an outcome from the user's columns: of times, of dates, or of times by cause."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar, get_args

import numpy as np

from cuminc._data import follow_up
from cuminc._data.alignment import require_aligned
from cuminc._data.columns import DROP_THEM, Column, read_column
from cuminc._data.doubts import warn_of_subjects, warn_of_total
from cuminc._data.event_times import CENSORED, EventTimes
from cuminc._data.events import Censoring, encode_events
from cuminc._data.exits import Exits
from cuminc._data.labels import Labels, encode
from cuminc._data.origins import Origins
from cuminc._data.outcome_rows import cut, without
from cuminc._data.timeline import Clock, Unit, tolerance_for
from cuminc._errors import InputError, refuse_rows
from cuminc._options import Missing, check_choice, check_flag
from cuminc._runtime import Runtime
from cuminc._types import ByLabel, ColumnLike, Dates, FrameLike, Label, LabelOrList, Listed, Time

if TYPE_CHECKING:
    from cuminc._data.outcome import Outcome

_Outcome = TypeVar("_Outcome", bound="Outcome")


def read_given(**given: ColumnLike | None) -> dict[str, Column]:
    """By role: the time, the event, and those other columns that are not None."""
    return {
        role: read_column(role, value)
        for role, value in given.items()
        if value is not None or role in ("time", "event")
    }


def fill(
    outcome: Outcome,
    columns: dict[str, Column],
    *,
    censored: LabelOrList | None,
    causes: Listed | ByLabel[Label] | None,
    at_risk_on_entry: bool,
    time_tolerance: float,
    missing: Missing,
) -> None:
    """Check the columns, and set every attribute of a new outcome from them."""
    outcome._index = require_aligned((role, len(own), own.index) for role, own in columns.items())
    if len(columns["time"]) == 0:
        raise InputError("time and event are empty. Pass at least one row.")
    outcome._closed = check_flag("at_risk_on_entry", at_risk_on_entry)
    if outcome._closed and "entry" not in columns:
        raise InputError("at_risk_on_entry=True needs entry. Pass entry, or leave it out.")
    censoring = Censoring.of(censored)
    columns = columns | {"event": censoring.labelled(columns["event"])}
    gaps = follow_up.gaps(columns, censoring, missing)
    outcome._complete = ~np.logical_or.reduce(list(gaps.values())) if gaps else None
    outcome._eventless = follow_up.eventless(gaps.get("event"), gaps.get("time"))
    _fill_times(outcome, columns, time_tolerance)

    if outcome._complete is not None:
        rows = np.flatnonzero(outcome._complete)
        columns = {role: own.take(rows) for role, own in columns.items()}
    n_blank = 0 if outcome._eventless is None else int(outcome._eventless.sum())
    events = encode_events(columns["event"], censoring, causes, n_blank=n_blank)
    outcome._causes = events.causes
    outcome._status = _spread(events.status, outcome._complete)
    # A column that has several roles goes by the first.
    headings = {
        own.heading: role for role, own in reversed(columns.items()) if own.heading is not None
    }
    outcome._origins = Origins(headings, events.labels)
    outcome._subject = None
    outcome._cached = None
    if "subject" in columns:
        _fill_subject(outcome, columns["subject"])


def _fill_times(outcome: Outcome, columns: dict[str, Column], time_tolerance: float) -> None:
    times = [columns[role] for role in ("time", "entry") if role in columns]
    clock = Clock(tolerance_for(time_tolerance, times), follow_up.unit_of_durations(times))
    outcome._clock = clock
    outcome._time = follow_up.own_times(columns["time"], outcome._complete)
    outcome._entry = None
    if "entry" in columns:
        entry = follow_up.own_times(columns["entry"], outcome._complete)
        outcome._entry = follow_up.checked_entry(
            entry, outcome._time, clock, closed=outcome._closed
        )
    warn_of_total(outcome._time)


def _fill_subject(outcome: Outcome, subject: Column) -> None:
    warn_of_subjects(subject, can_drop=True)
    labels = encode(subject, identifiers=True)
    outcome._subject = Labels(_spread(labels.codes, outcome._complete), labels.levels)
    # Putting the rows on their grid checks that those of each subject follow one another.
    outcome._completed()._cohort(Runtime.of())


def _spread(values: np.ndarray, complete: np.ndarray | None) -> np.ndarray:
    """Put values for the complete rows in their places among all rows."""
    if complete is None:
        return values
    spread = np.zeros(len(complete), dtype=values.dtype)
    spread[complete] = values
    return spread


def from_dates(
    constructor: Callable[..., _Outcome],
    event: ColumnLike,
    *,
    origin: Dates,
    exit: Dates,
    entry: Dates | None,
    end: Dates | None,
    unit: Unit,
    missing: Missing,
    **options: object,
) -> _Outcome:
    """``options`` go to the ``constructor`` as they are."""
    check_choice("unit", unit, get_args(Unit))
    events = read_column("event", event)
    strict = missing == "raise"
    exits = Exits.of(
        events, origin=origin, exit=exit, entry=entry, end=end, unit=unit, strict=strict
    )
    outcome = constructor(exits.time, events, entry=exits.entry, missing=missing, **options)
    note_source(outcome, unit, exits.headings)
    if exits.closing is None:
        return outcome
    undated = exits.undated & (outcome._status > 0)
    if strict:
        way_out = 'Fill them in, or pass missing="drop".'
        refuse_rows(undated, "exit must not be missing where there was an event", way_out)
    exits.warn_of_lost_events(outcome._status > 0)
    closed = cut(without(outcome, undated), exits.closing)
    if closed._beyond is not None and closed._subject is None:
        refuse_rows(closed._beyond, "entry must be before end", "Leave those people out.")
    return closed


def from_event_times(
    constructor: Callable[..., _Outcome],
    times: FrameLike,
    *,
    end: Time | Dates,
    origin: Dates | None,
    unit: Unit | None,
    entry: Time | Dates | None,
    time_tolerance: float,
    missing: Missing,
    **options: object,
) -> _Outcome:
    """``options`` go to the ``constructor`` as they are."""
    strict = missing == "raise"
    table = EventTimes.of(
        times,
        end=end,
        entry=entry,
        origin=origin,
        unit=unit,
        time_tolerance=time_tolerance,
        origin_way_out=DROP_THEM if strict else None,
    )
    if table.mixed:
        raise InputError("times, end and entry must all be timedeltas, or all numbers in one unit.")
    time, event = table.first()
    if strict:
        time.require_complete(follow_up.WAYS_OUT["time"])
    outcome = constructor(
        time,
        event,
        entry=None if table.entry is None else Column("entry", table.entry),
        censored=CENSORED,
        causes=dict(enumerate(table.names, start=1)),
        time_tolerance=table.tolerance,
        missing=missing,
        **options,
    )
    note_source(outcome, table.unit, table.headings, first_events=True)
    return outcome


def note_source(
    outcome: Outcome, unit: str | None, headings: dict[str, str], *, first_events: bool = False
) -> None:
    """For a constructor that has turned the user's columns into plain times."""
    assert outcome._origins is not None
    outcome._clock = replace(outcome._clock, unit=unit)
    outcome._cached = None
    events = [] if first_events else outcome._origins.events
    outcome._origins = Origins(headings | outcome._origins.headings, events, first_events)
