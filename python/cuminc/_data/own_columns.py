"""Finds an outcome's own columns in a table, by their values."""

import re
from typing import Literal

import numpy as np
import pandas as pd

from cuminc._data.columns import Column
from cuminc._data.dates import parsed
from cuminc._data.frames import Frame
from cuminc._data.labels import encode
from cuminc._data.likeness import (
    are_equal,
    codes_of,
    determines,
    have_same_groups,
    is_reordered,
    numbers_of,
    probe_rows,
    rises_with,
)
from cuminc._data.outcome import Outcome
from cuminc._data.spelling import Positions

#: "outcome" is the time or the event, and "index" anything else that only serves the bookkeeping.
#: The last three are doubts about a covariate.
Role = Literal["outcome", "entry", "subject", "index", "like time", "like event", "id"]

#: Without a name to go by, fewer rows or distinct times could agree by chance.
_ENOUGH = 20
#: How far, relatively, single precision or a change of unit moves a time.
_ROUNDING = 1e-6
#: So many distinct whole numbers are an id if they are in order or close together; and in any case.
_FEWEST_FOR_AN_ID = 100
_ALWAYS_AN_ID = 1000
#: What pandas and Polars call a column without a heading, such as a written index.
_NO_HEADING = re.compile(r"(Unnamed: \d+)?")

#: So many rows of a kind are enough to draw a probe from.
_PLENTY = 256


def _some_rows(mask: np.ndarray) -> np.ndarray:
    """The rows of a mask; or, if even those are plenty, the ones among every so many."""
    step = len(mask) // _PLENTY**2 + 1
    rows = step * np.flatnonzero(mask[::step])
    return rows if step == 1 or len(rows) >= _PLENTY else np.flatnonzero(mask)


class Comparison:
    """A table beside an outcome, on the rows that the outcome has complete.

    A column is read in full only if it bears one of the outcome's names, or a few rows suggest it.
    """

    def __init__(self, frame: Frame, outcome: Outcome) -> None:
        assert outcome._origins is not None
        self.frame = frame
        self.origins = outcome._origins
        self.rows = None if outcome._complete is None else np.flatnonzero(outcome._complete)
        self.outcome = outcome._completed()
        time = self.outcome._time
        last = time.max()
        #: Those who reach the last time may have been censored there, whatever came later.
        self.early = time < last
        #: The time, and with delayed entry the time since entry too.
        self.clocks = [time, *([time - self.outcome._entry] if self.outcome._enters_late() else [])]
        self.slack = 1e-9 * last
        events = self.outcome._status > 0
        kinds = (_some_rows(events), _some_rows(self.early & ~events))
        spread = [probe_rows(len(time)), *(own[probe_rows(len(own))] for own in kinds)]
        #: The few rows. Rare events are among them.
        self.probe = np.unique(np.concatenate(spread))

    def roles(self, names: list[str]) -> dict[str, Role]:
        """What columns are to the outcome, or a reason to doubt them. Plain covariates are left out."""
        rows = self.probe if self.rows is None else self.rows[self.probe]
        if self.frame.array is not None and len(names) == len(self.frame.names):
            table = self.frame.array[rows].astype(np.float64)
        else:
            table = np.zeros((len(rows), len(names)))
            for at, name in enumerate(names):
                if (column := self.frame.column(name)).is_plain:
                    table[:, at] = column.values[rows]
                    continue
                few = column.take(rows)
                table[:, at] = codes_of(few) if (values := numbers_of(few)) is None else values
        with np.errstate(invalid="ignore"):
            times = self._like_times(table)
            n_values = 1 + (np.diff(np.sort(table, axis=0), axis=0) > 0).sum(axis=0)
            events = n_values <= max(len(self.origins.events), len(self.outcome.causes)) + 1
            if events.any():
                events[events] = self._like_events(table[:, events])
            subject = self.outcome._subject
            n_people = len(rows) if subject is None else len(np.unique(subject.codes[self.probe]))
            ids = (n_values >= n_people) & (table == np.round(table)).all(axis=0)
        headings = self.origins.headings if self.frame.named else {}
        suspect = (times | events | ids).tolist()
        found = {}
        for at, name in enumerate(names):
            if suspect[at] or name in headings:
                found[name] = self._role(
                    name, headings.get(name), time=times[at], event=events[at], identifier=ids[at]
                )
        return {name: role for name, role in found.items() if role is not None}

    def _like_times(self, table: np.ndarray) -> np.ndarray:
        time = self.outcome._time[self.probe]
        like = np.zeros(table.shape[1], dtype=bool)
        for clock in self.clocks:
            order = np.argsort(clock[self.probe])
            steps = np.diff(table[order], axis=0)[np.diff(clock[self.probe][order]) > self.slack]
            like |= ~(steps < 0).any(axis=0) & (steps.any(axis=0) | (len(steps) == 0))
        if self.outcome._entry is not None:
            like |= (table == self.outcome._entry[self.probe, None]).all(axis=0)
        if self.origins.first_events:
            same = np.isclose(table, time[:, None], rtol=_ROUNDING, atol=0)
            like |= ~((table < time[:, None]) & ~same).any(axis=0) & same.any(axis=0)
        return like

    def _like_events(self, table: np.ndarray) -> np.ndarray:
        """Whether a column's few values each have one status, or each status has one value."""
        status = self.outcome._status[self.probe]
        early = self.early[self.probe]
        rows = early if len(np.unique(status[early])) > 1 else slice(None)
        values = np.nan_to_num(table[rows], nan=np.finfo(float).min)
        order = np.argsort(values, axis=0, kind="stable")
        repeats = np.diff(np.take_along_axis(values, order, axis=0), axis=0) == 0
        mixed = (repeats & (np.diff(status[rows][order], axis=0) != 0)).any(axis=0)
        _, first, places = np.unique(status[rows], return_index=True, return_inverse=True)
        follows = (values == values[first[places]]).all(axis=0) & ~repeats.all(axis=0)
        return follows | ~mixed

    def _role(
        self, name: str, heading: str | None, *, time: bool, event: bool, identifier: bool
    ) -> Role | None:
        """The flags say what the few rows left open."""
        column = self.frame.column(name)
        if self.rows is not None:
            column = column.take(self.rows)
        named_subject = heading == "subject"
        if (identifier or named_subject) and self._is_subject(column, named=named_subject):
            return "subject"
        if (event or heading == "event") and self._is_event(column, named=heading == "event"):
            return "outcome"
        if event and self._follows_event(column):
            return "like event"
        if (values := numbers_of(column)) is None:
            dated = heading in ("bound", "entry") and parsed(column).values.dtype.kind == "M"
            return (
                "outcome" if dated or heading == "time" else "entry" if heading == "entry" else None
            )
        role = self._role_in_time(values, heading) if time or heading else None
        return role or (_id_or_index(name, values) if identifier else None)

    def _is_subject(self, column: Column, *, named: bool) -> bool:
        if (subject := self.outcome._subject) is None:
            return False
        if named:
            return have_same_groups(column, Column("subject", subject.codes))
        own = Column("subject", subject.levels[subject.codes])
        return len(column) >= _ENOUGH and are_equal(column, own)

    def _is_event(self, column: Column, *, named: bool) -> bool:
        status = self.outcome._status
        early = self.early
        codes = codes_of(column)
        n_levels = np.count_nonzero(np.bincount(codes))
        if not named and (len(codes) < _ENOUGH or n_levels == 1):
            return False
        same_labels = n_levels <= len(self.origins.events) + 1 and self._has_event_labels(column)
        recoded = determines(status, codes)
        if not same_labels and not recoded and not (named and n_levels <= len(codes) / 2):
            return False
        if determines(codes, status):
            return named or status.min() < status.max()
        if early.any() and determines(codes[early], status[early]):
            varied = np.ptp(status[early]) > 0 and (named or early.sum() >= _ENOUGH)
            return bool(varied or (named and np.ptp(codes[early]) == 0))
        # Some events may have been set to censored, but then no event has the usual censoring code.
        censored = status == 0
        if not named or not censored.any() or (~censored).sum() < _ENOUGH:
            return False
        return np.bincount(codes[censored]).argmax() not in codes[~censored]

    def _follows_event(self, column: Column) -> bool:
        """As an indicator of one cause does. With few rows of some kind, that can be chance."""
        codes = codes_of(column)
        sizes = np.bincount(codes)
        many = int((sizes >= _ENOUGH).sum()) > 1
        return many and determines(self.outcome._status, codes)

    def _has_event_labels(self, column: Column) -> bool:
        if (gaps := column.gaps()) is not None:
            column = column.take(np.flatnonzero(~gaps))
        known = Positions(self.origins.events)
        return None not in map(known.of, encode(column, identifiers=True).levels.tolist())

    def _role_in_time(self, values: np.ndarray, heading: str | None) -> Role | None:
        present = np.isfinite(values)
        own = values[present]
        time = self.outcome._time[present]
        agree = np.isclose(own, time, rtol=_ROUNDING, atol=0)
        bounds = self.origins.first_events and (agree | (own > time)).all()
        if bounds and (heading == "bound" or len(pd.unique(own[agree])) >= _ENOUGH / 4):
            return "outcome"
        if 2 * len(own) < len(values):
            return None
        if heading == "time" and (2 * agree.sum() >= len(values) or is_reordered(own, time)):
            return "outcome"
        n_times = len(pd.unique(time))
        copied = agree.all() and n_times > 2 and len(own) >= _ENOUGH
        if copied or ((heading == "time" or n_times >= _ENOUGH) and rises_with(own, time)):
            return "outcome"
        if self.outcome._entry is not None:
            entry = self.outcome._entry[present]
            if heading == "entry" and not (entry.any() or own.any()):
                return "index"
            if entry.any() and np.array_equal(own, entry):
                return "entry"
            if entry.any() and heading == "entry" and rises_with(own, entry):
                return "entry"
        if np.ptp(own) == 0 or n_times == 1:
            return None
        if heading == "time":
            likeness = np.corrcoef(own, time)[0, 1]
            return "outcome" if likeness > 0.999 else "like time" if likeness > 0.5 else None
        followed = self.clocks[-1][present]
        if len(pd.unique(np.round(followed / self.slack / 1000))) < _ENOUGH:
            return None
        if len(self.clocks) > 1 and rises_with(own, followed, self.slack):
            return "outcome"
        # The time, rounded. Years of diagnosis can be so too where events are rare, but they fall.
        if len(pd.unique(own)) <= 2:
            return None
        coarser = any(rises_with(clock[present], own) for clock in self.clocks)
        return "like time" if coarser else None


def _id_or_index(name: str, values: np.ndarray) -> Role | None:
    if (values != np.round(values)).any() or len(pd.unique(values)) < len(values):
        return None
    if _NO_HEADING.fullmatch(name):
        return "index"
    regular = (np.diff(values) > 0).all() or np.ptp(values) < 2 * len(values)
    return "id" if len(values) >= (_FEWEST_FOR_AN_ID if regular else _ALWAYS_AN_ID) else None
