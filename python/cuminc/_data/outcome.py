"""Follow-up times and how each ended."""

import copy
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Self, TypeAlias, get_args

import numpy as np
import pandas as pd

from cuminc._data import follow_up
from cuminc._data.alignment import require_aligned
from cuminc._data.cohort import Cohort
from cuminc._data.columns import DROP_THEM, Column, is_frame, read_column, unwrapped
from cuminc._data.describe import describe
from cuminc._data.doubts import warn_of_subjects, warn_of_total
from cuminc._data.event_times import CENSORED, EventTimes
from cuminc._data.events import (
    Censoring,
    encode_events,
    merge_causes,
    note_on_blanks,
)
from cuminc._data.exits import Exits
from cuminc._data.frames import Scanned, is_scanned
from cuminc._data.labels import Labels, encode, label_column
from cuminc._data.origins import Origins
from cuminc._data.outcome_tables import as_records, outcome_arguments
from cuminc._data.subjects import link_subjects
from cuminc._data.timeline import TIME_TOLERANCE, Clock, Timeline, Unit, tolerance_for
from cuminc._errors import InputError, plural, refuse_rows, show, warn
from cuminc._options import Missing, check_choice, check_flag
from cuminc._runtime import Runtime
from cuminc._tables import html_report
from cuminc._types import FrameLike


class Outcome:
    """When each row's follow-up ended, and with which of the competing events.

    An outcome copies what it is given, never changes, and is sliced like an array.

    Parameters
    ----------
    time : array-like of shape (rows,)
        The end of follow-up, from 0 up. Timedeltas become days.
    event : array-like of shape (rows,)
        A label for the cause, or for censoring.
    entry : array-like of shape (rows,), optional
        The start of follow-up. A row is at risk when ``entry < t <= time``, and with an entry
        of 0 at time 0 too.
    subject : array-like of shape (rows,), optional
        Who each row belongs to, where people have several rows that follow one another.
    censored : label, list of labels or None
        What ``event`` holds for censoring; ``np.nan`` for a missing value or empty text; None if
        nobody is censored.
    causes : list or dict, optional
        All causes in the order wanted, or a name for each label: ``{1: "relapse", 2: "death"}``.
        A dict may name the labels of censoring too, as value labels do.
    at_risk_on_entry : bool
        Use ``entry <= t`` instead.
    time_tolerance : float
        Times within this relative distance are one time.
    missing : {"raise", "drop"}
        With "drop", incomplete rows keep their place, and each analysis leaves them out together
        with their covariates and warns of how many.

    Examples
    --------
    >>> from cuminc import Outcome
    >>> Outcome([2, 5, 7], ["relapse", "alive", "death"], censored="alive")
    Outcome(3 rows; 'death': 1, 'relapse': 1; censored: 1)
    """

    #: Of the rows that take no part: those that enter after the end, and those that have a time but
    #: no event, and so may be survivors.
    _beyond: np.ndarray | None = None
    _eventless: np.ndarray | None = None
    _origins: Origins | None = None

    def __init__(
        self,
        time: Any,
        event: Any,
        *,
        entry: Any = None,
        subject: Any = None,
        censored: Any = 0,
        causes: Any = None,
        at_risk_on_entry: bool = False,
        time_tolerance: float = TIME_TOLERANCE,
        missing: Missing = "raise",
    ) -> None:
        given = {"time": time, "event": event, "entry": entry, "subject": subject}
        columns = {
            name: read_column(name, value)
            for name, value in given.items()
            if value is not None or name in ("time", "event")
        }
        self._index = require_aligned((name, len(c), c.index) for name, c in columns.items())
        if len(columns["time"]) == 0:
            raise InputError("time and event are empty. Pass at least one row.")
        self._closed = check_flag("at_risk_on_entry", at_risk_on_entry)
        if self._closed and entry is None:
            raise InputError("at_risk_on_entry=True needs entry. Pass entry, or leave it out.")
        censoring = Censoring.of(censored)
        columns["event"] = censoring.labelled(columns["event"])
        gaps = follow_up.gaps(columns, censoring, missing)
        #: The rows that take part, unless all.
        self._complete = ~np.logical_or.reduce(list(gaps.values())) if gaps else None
        self._eventless = follow_up.eventless(gaps.get("event"), gaps.get("time"))
        times = [columns[name] for name in ("time", "entry") if name in columns]
        self._clock = Clock(
            tolerance_for(time_tolerance, times), follow_up.unit_of_durations(times)
        )
        self._time = follow_up.own_times(columns["time"], self._complete)
        self._entry = None
        if entry is not None:
            starts = follow_up.own_times(columns["entry"], self._complete)
            self._entry = follow_up.checked_entry(
                starts, self._time, self._clock, closed=self._closed
            )
        warn_of_total(self._time)

        if self._complete is not None:
            columns = {name: c.take(np.flatnonzero(self._complete)) for name, c in columns.items()}
        n_blank = 0 if self._eventless is None else int(self._eventless.sum())
        events = encode_events(columns["event"], censoring, causes, n_blank=n_blank)
        self._causes = events.causes
        self._status = self._spread(events.status)
        headings = {
            c.heading: role for role, c in reversed(columns.items()) if c.heading is not None
        }
        self._origins = Origins(headings, events.labels)
        self._subject: Labels | None = None
        self._cached: Cohort | None = None
        if subject is not None:
            self._read_subject(columns["subject"])

    def _read_subject(self, subject: Column) -> None:
        warn_of_subjects(subject, can_drop=True)
        labels = encode(subject, identifiers=True)
        self._subject = Labels(self._spread(labels.codes), labels.levels)
        self._completed()._cohort(Runtime.of())

    def _spread(self, values: np.ndarray) -> np.ndarray:
        """Put values for the complete rows in their places among all rows."""
        if self._complete is None:
            return values
        spread = np.zeros(len(self._complete), dtype=values.dtype)
        spread[self._complete] = values
        return spread

    @classmethod
    def from_dates(
        cls,
        origin: Any,
        exit: Any,
        event: Any,
        *,
        entry: Any = None,
        end: Any = None,
        unit: Unit = "years",
        **options: Any,
    ) -> Self:
        """Measure time from ``origin``: the date of diagnosis, or of birth for an age scale.

        Each date is a column or one date for all, and may be text such as ``"2022-12-31"``.

        Parameters
        ----------
        origin, exit : dates
            When time starts, and when follow-up ended.
        event : array-like of shape (rows,)
            How it ended, as in :class:`Outcome`.
        entry : dates, optional
            When follow-up began, if that was after ``origin``.
        end : dates, optional
            The registry's closing date. Those whose ``exit`` is missing or on a later day are
            censored then; an event on that day counts.
        unit : {"years", "months", "weeks", "days"}
            A year is 365.25 days, and a month a twelfth of that.
        **options
            As for :class:`Outcome`.
        """
        check_choice("unit", unit, get_args(Unit))
        events = read_column("event", event)
        strict = options.get("missing", "raise") == "raise"
        exits = Exits.of(
            events, origin=origin, exit=exit, entry=entry, end=end, unit=unit, strict=strict
        )
        outcome = cls(exits.time, events, entry=exits.entry, **options)
        outcome._note_source(unit, exits.headings)
        if exits.closing is None:
            return outcome
        undated = exits.undated & (outcome._status > 0)
        if strict:
            way_out = 'Fill them in, or pass missing="drop".'
            refuse_rows(undated, "exit must not be missing where there was an event", way_out)
        exits.warn_of_lost_events(outcome._status > 0)
        closed = outcome._without(undated)._cut(exits.closing)
        if closed._beyond is not None and closed._subject is None:
            refuse_rows(closed._beyond, "entry must be before end", "Leave those people out.")
        return closed

    @classmethod
    def from_event_times(
        cls, times: Any, *, end: Any, origin: Any = None, unit: Unit | None = None, **options: Any
    ) -> Self:
        """Take the first event from one column of times per cause, missing where it never came.

        Parameters
        ----------
        times : table or dict
            A column for each cause. Of two events at the same time, or for dates on the same day,
            the cause listed first counts.
        end : array-like of shape (rows,), or one value
            The end of follow-up, which may be missing where there is an event. An event at ``end``
            counts; one after it does not, and a warning says how many there were.
        origin, unit : optional
            With ``origin``, all are dates, as in :meth:`from_dates`.
        **options
            As for :class:`Outcome`.
        """
        if fixed := {"censored", "causes"} & set(options):
            raise InputError(f"{fixed.pop()} cannot be set here: the causes are the keys of times.")
        strict = options.get("missing", "raise") == "raise"
        table = EventTimes.of(
            times,
            end=end,
            entry=options.pop("entry", None),
            origin=origin,
            unit=unit,
            time_tolerance=options.pop("time_tolerance", TIME_TOLERANCE),
            origin_way_out=DROP_THEM if strict else None,
        )
        if table.mixed:
            raise InputError(
                "times, end and entry must all be timedeltas, or all numbers in one unit."
            )
        time, event = table.first()
        if strict:
            time.require_complete(follow_up.WAYS_OUT["time"])
        outcome = cls(
            time,
            event,
            entry=None if table.entry is None else Column("entry", table.entry),
            censored=CENSORED,
            causes=dict(enumerate(table.names, start=1)),
            time_tolerance=table.tolerance,
            **options,
        )
        outcome._note_source(table.unit, table.headings, first_events=True)
        return outcome

    def _note_source(
        self, unit: str | None, headings: dict[str, str], *, first_events: bool = False
    ) -> None:
        """For a constructor that has turned the user's columns into plain times."""
        assert self._origins is not None
        self._clock = replace(self._clock, unit=unit)
        self._cached = None
        events = [] if first_events else self._origins.events
        self._origins = Origins(headings | self._origins.headings, events, first_events)

    @property
    def causes(self) -> tuple[Hashable, ...]:
        """The labels of the causes, in order."""
        return self._causes

    @property
    def time(self) -> np.ndarray:
        """The end of each row's follow-up."""
        return _read_only(self._time)

    @property
    def entry(self) -> np.ndarray | None:
        """The start of each row's follow-up, or None."""
        return None if self._entry is None else _read_only(self._entry)

    @property
    def status(self) -> np.ndarray:
        """0 for censoring, and ``k`` for ``causes[k - 1]``."""
        return _read_only(self._status)

    @property
    def shape(self) -> tuple[int]:
        """``(rows,)``, which scikit-learn asks for."""
        return (len(self),)

    def __len__(self) -> int:
        return len(self._time)

    def __getitem__(self, rows: Any) -> Self:
        if isinstance(rows, tuple) and rows[1:] == (Ellipsis,):
            rows = rows[0]
        rows = unwrapped(rows)
        if isinstance(rows, pd.Series) and rows.dtype.kind == "b":
            require_aligned([("y", len(self), self._index), ("the mask", len(rows), rows.index)])
        if not isinstance(rows, slice):
            rows = np.atleast_1d(np.asarray(rows))
            rows = rows.astype(np.intp) if rows.size == 0 else rows
            if rows.ndim != 1 or rows.dtype.kind not in "biu":
                raise InputError(f"Select rows by position, slice or mask, not by {show(rows)}.")
            if rows.dtype.kind == "b":
                require_aligned([("y", len(self), None), ("the mask", len(rows), None)])
        part = copy.copy(self)
        for name in ("_time", "_status", "_entry", "_complete", "_beyond", "_eventless"):
            if (values := getattr(self, name)) is not None:
                setattr(part, name, np.ascontiguousarray(values[rows]))
        part._index = None if self._index is None else self._index[rows]
        part._subject = None if self._subject is None else self._subject.take(rows)
        part._cached = None
        return part

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if dtype is not None and np.dtype(dtype).kind not in "OV":
            raise InputError("An Outcome is not an array of numbers. Use its time and status.")
        records = as_records(
            status=self._status,
            time=self._time,
            entry=self._entry,
            causes=self._causes,
            subject=None if self._subject is None else self._subject.codes,
            closed=self._closed,
        )
        return np.asarray(records, dtype)

    def __repr__(self) -> str:
        status = self._completed()._status
        counts = np.bincount(status, minlength=len(self._causes) + 1)
        causes = [f"{show(c)}: {n:,}" for c, n in zip(self._causes[:10], counts[1:], strict=False)]
        parts = [plural(len(self), "row"), ", ".join(causes + ["..."] * (len(counts) > 11))]
        parts += [f"censored: {counts[0]:,}", "delayed entry" * self._enters_late()]
        n_incomplete = 0 if (incomplete := self._incomplete()) is None else int(incomplete.sum())
        n_beyond = len(self) - len(status) - n_incomplete
        parts += [f"incomplete: {n_incomplete:,}"] * (n_incomplete > 0)
        parts += [f"entering after the end: {n_beyond:,}"] * (n_beyond > 0)
        return f"Outcome({'; '.join(filter(None, parts))})"

    def _repr_html_(self) -> str:
        complete = self._completed()
        return html_report(repr(self), [], complete.describe() if len(complete) else pd.DataFrame())

    def to_frame(self) -> pd.DataFrame:
        """The rows as ``subject``, ``entry``, ``time`` and ``cause``, which is None if censored."""
        subject = None if self._subject is None else self._subject.levels[self._subject.codes]
        if subject is not None and self._complete is not None:
            subject = np.where(self._complete, subject, np.array(None))
        cause = label_column([None, *self._causes], self._status)
        columns = {"subject": subject, "entry": self._entry, "time": self._time, "cause": cause}
        return pd.DataFrame({k: v for k, v in columns.items() if v is not None}, index=self._index)

    def combine(self, composites: Mapping[Hashable, Any]) -> Self:
        """Merge causes: ``y.combine({"failure": ["relapse", "death"]})``. Others stay as they are."""
        combined = copy.copy(self)
        combined._causes, places = merge_causes(self._causes, composites)
        combined._cached = None
        lookup = [0] + [place + 1 for place in places]
        combined._status = np.array(lookup, dtype=np.uint16)[self._status]
        return combined

    def truncate(self, time: Any) -> Self:
        """End follow-up at ``time``: those still followed are censored there, and an event then counts.

        Rows that enter at or after it keep their place, but take no part in any analysis.

        Parameters
        ----------
        time : float or timedelta
            In the unit of this outcome's times.

        Examples
        --------
        >>> from cuminc import Outcome
        >>> Outcome([2, 5, 7], [1, 2, 1], censored=None).truncate(5).status
        array([1, 2, 0], dtype=uint16)
        """
        limit = self._clock.read_one("time", time)
        truncated = self._cut(limit)
        if len(truncated._completed()) == 0:
            raise InputError(f"Nobody is followed before time={limit:g}. Choose a later one.")
        return truncated

    def _cut(self, limit: np.ndarray | float) -> Self:
        """Censor each row at its ``limit``, unless that is NaN."""
        cut = copy.copy(self)
        later = self._time > self._clock.reach(limit)
        cut._time = np.where(later, limit, self._time)
        cut._status = np.where(later, np.uint16(0), self._status)
        cut._cached = None
        if self._entry is None:
            return cut
        beyond = self._entry > self._clock.reach(limit)
        if not self._closed or self._has_split_rows():
            beyond |= (self._clock.reach(self._entry) >= limit) & (self._entry > 0) & later
        if beyond.any():
            cut = cut._without(beyond)
            cut._beyond = beyond if self._beyond is None else beyond | self._beyond
        cut._entry = np.minimum(self._entry, cut._time)
        return cut

    def _without(self, rows: np.ndarray) -> Self:
        """With the marked rows taking no part."""
        if not rows.any():
            return self
        rest = copy.copy(self)
        rest._complete = ~rows if self._complete is None else self._complete & ~rows
        rest._time = np.where(rows, np.nan, self._time)
        rest._status = np.where(rows, np.uint16(0), self._status)
        rest._cached = None
        return rest

    def describe(self) -> pd.DataFrame:
        """Size up the cohort, with a row for each cause.

        Columns: ``cause``, ``n_people``, ``person_time``, ``n_events``, ``share`` (of people),
        ``rate``, ``n_competing``, ``n_censored``, ``median_follow_up`` (reverse Kaplan-Meier) and
        a ``note`` where competing events reach 10% of people or outnumber the cause.
        """
        complete = self._completed()
        if (incomplete := self._incomplete()) is not None:
            warn(f"Left out {plural(incomplete.sum(), 'incomplete row')}.{self._note_on_blanks()}")
        runtime = Runtime.of()
        followed = complete._time - (0 if complete._entry is None else complete._entry)
        return describe(runtime, complete._cohort(runtime), followed)

    def _unindexed(self, rows: np.ndarray) -> Self:
        """The given rows, to be matched by position."""
        part = copy.copy(self) if len(rows) == len(self) else self[rows]
        part._index = None
        part._origins = None
        return part

    def _incomplete(self) -> np.ndarray | None:
        """The rows with a missing value; None if there are none."""
        if self._complete is None:
            return None
        rows = ~self._complete if self._beyond is None else ~(self._complete | self._beyond)
        return rows if rows.any() else None

    def _note_on_blanks(self) -> str:
        """For a warning that rows are dropped."""
        return note_on_blanks(0 if self._eventless is None else int(self._eventless.sum()))

    def _enters_late(self) -> bool:
        return self._entry is not None and bool((self._entry > 0).any())

    def _has_split_rows(self) -> bool:
        subject = None if self._subject is None else self._completed()._subject
        return subject is not None and np.bincount(subject.codes).max(initial=0) > 1

    def _completed(self) -> Self:
        return self if self._complete is None or self._complete.all() else self[self._complete]

    def _cohort(self, runtime: Runtime) -> Cohort:
        """The rows, which must be complete, on their grid."""
        if len(self) == 0:
            raise InputError("y has no rows. Pass at least one.")
        if self._cached is None:
            entry = self._entry
            if entry is not None and not self._enters_late() and not self._has_split_rows():
                entry = None
            line = Timeline.of(runtime, self._time, entry, self._clock.tolerance, self._closed)
            cohort = Cohort(
                line.times, self._clock, self._causes, line.exit, line.entry, self._status
            )
            if self._subject is not None:
                cohort = link_subjects(runtime, cohort, self._subject)
            self._cached = cohort
        return self._cached


#: Also a structured array as scikit-survival has it, or a table of "event" and "duration".
OutcomeLike: TypeAlias = Outcome | FrameLike


def _read_only(values: np.ndarray) -> np.ndarray:
    view = values.view()
    view.flags.writeable = False
    return view


def as_outcome(y: Any, missing: Missing = "raise") -> Outcome:
    """Accept also scikit-survival's structured arrays, and frames with event and duration."""
    if isinstance(y, Outcome):
        return y
    if is_scanned(y):
        raise InputError(Scanned.UNSUPPORTED)
    if y is None:
        raise InputError("y is missing. Pass an Outcome, built with Outcome(time, event).")
    y = unwrapped(y)
    if is_frame(y) or isinstance(y, Mapping) or (isinstance(y, np.ndarray) and y.dtype.names):
        return Outcome(**outcome_arguments(y), missing=missing)
    raise InputError(
        f"y must be an Outcome, not {type(y).__name__}. Build one with Outcome(time, event)."
    )
