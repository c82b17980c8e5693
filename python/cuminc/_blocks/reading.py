"""One block's rows in use, checked as they would be in memory."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._blocks.partitions import ChangedError
from cuminc._data.cohort import Cohort
from cuminc._data.columns import DROP_THEM, Column, object_array
from cuminc._data.events import IF_BLANK_IS_ALIVE, Censoring
from cuminc._data.follow_up import eventless
from cuminc._data.frames import Frame
from cuminc._data.labels import Labels, encode, encode_jointly, match
from cuminc._data.outcome import Outcome
from cuminc._data.sample import check_weights
from cuminc._data.timeline import Clock, Timeline
from cuminc._options import Missing, WeightType
from cuminc._runtime import Runtime


@dataclass(frozen=True)
class Follow:
    """Which columns hold the follow-up, and how to read them."""

    time: str
    event: str
    entry: str | None
    censored: Censoring
    causes: Any
    at_risk_on_entry: bool
    time_tolerance: float
    time_resolution: float | None

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.time, self.event, self.entry) if name is not None]


@dataclass(frozen=True)
class Rows:
    """The rows in use. The cohort is on the block's own grid, and has no statuses yet."""

    frame: Frame
    cohort: Cohort

    def labels(self, names: list[str], *, identifiers: bool = False) -> Labels | None:
        return (
            encode_jointly([self.frame.column(name) for name in names], identifiers=identifiers)
            if names
            else None
        )


@dataclass(frozen=True)
class Dropped:
    """How many rows had missing values, and how many of those a time but no event."""

    n_rows: int = 0
    n_eventless: int = 0


@dataclass(frozen=True)
class Reader:
    """``roles`` gives the columns of sample_weight, offset, strata, censoring_group and cluster."""

    follow: Follow
    roles: dict[str, list[str]]
    variables: list[str]
    weight_type: WeightType
    start_time: float | None
    missing: Missing
    runtime: Runtime

    @property
    def columns(self) -> list[str]:
        named = [name for names in self.roles.values() for name in names]
        return list(dict.fromkeys([*self.follow.columns, *named, *self.variables]))

    def role(self, name: str) -> list[str]:
        return self.roles.get(name, [])

    def fingerprint(self, frame: Frame) -> int:
        """Changes with almost any change to the values, or to their order."""
        arrays = [part for name in self.columns for part in _as_bytes(frame.column(name))]
        return hash(tuple(self.runtime.call(_core.digests, arrays)))

    def read(self, frame: Frame, *, checked: bool = False) -> tuple[Rows | None, Dropped]:
        """The rows in use, if any. ``checked`` says that the block is known to be complete."""
        follow = self.follow
        if follow.censored.blank:
            event = follow.censored.labelled(frame.column(follow.event))
            frame = frame.with_columns({follow.event: event})
        dropped = Dropped()
        if gaps := {} if checked else self._gaps(frame):
            kept = np.flatnonzero(~np.logical_or.reduce(list(gaps.values())))
            blank = eventless(gaps.get(follow.event), gaps.get(follow.time))
            dropped = Dropped(frame.n_rows - len(kept), 0 if blank is None else int(blank.sum()))
            frame = frame.take(kept)
        if frame.n_rows == 0:
            return None, dropped
        cohort = self._cohort(frame, checked=checked)
        if not (active := cohort.active()).all():
            frame = frame.take(rows := np.flatnonzero(active))
            cohort = cohort.take(rows)
        return Rows(frame, cohort) if frame.n_rows else None, dropped

    def _gaps(self, frame: Frame) -> dict[str, np.ndarray]:
        """By column: the rows to drop, where there are any."""
        event = self.follow.event
        if self.missing == "raise":
            unknown = f'{IF_BLANK_IS_ALIVE}. Only if it means unknown, pass missing="drop".'
            for name in self.columns:
                frame.column(name).require_complete(unknown if name == event else DROP_THEM)
            return {}
        gaps = {name: frame.column(name).gaps() for name in self.columns}
        gaps[event] = self.follow.censored.gaps(frame.column(event))
        return {name: rows for name, rows in gaps.items() if rows is not None}

    def _times(self, frame: Frame, *, checked: bool) -> tuple[Timeline, Clock]:
        """Near ties are left to be joined on the grid of all blocks."""
        follow = self.follow
        closed = self.follow.at_risk_on_entry
        time = frame.column(follow.time)
        entry = None if follow.entry is None else frame.column(follow.entry)
        # Rows that an earlier pass checked need no Outcome, but its clock still counts.
        n_rows = 1 if checked and entry is None else frame.n_rows
        outcome = Outcome(
            time.take(np.arange(1)) if n_rows < frame.n_rows else time,
            Column("event", np.zeros(n_rows, np.uint8), categories=[0]),
            entry=entry,
            at_risk_on_entry=closed,
            time_tolerance=follow.time_tolerance,
        )
        exits = time.numbers(durations=True)
        entries = outcome.entry
        clock = outcome._clock
        if (step := follow.time_resolution) is not None:
            # Rounding outwards keeps every row at risk somewhere.
            exits = np.ceil(exits / step * (1 - _round_off(time)) - 1e-9) * step
            if entry is not None and entries is not None:
                entries = np.floor(entries / step * (1 + _round_off(entry)) + 1e-9) * step
                entries = np.maximum(np.minimum(entries, exits - step * (not closed)), 0)
        return Timeline.of(
            self.runtime, np.require(exits, requirements=["C", "A"]), entries, 0.0, closed
        ), clock

    def _cohort(self, frame: Frame, *, checked: bool) -> Cohort:
        line, clock = self._times(frame, checked=checked)
        weight, offset = (
            np.require(frame.column(names[0]).numbers(), requirements=["C", "A"])
            if (names := self.role(r))
            else None
            for r in ("sample_weight", "offset")
        )
        if weight is not None:
            check_weights(
                frame.column(self.role("sample_weight")[0]).name, weight, self.weight_type
            )
        frequency = self.weight_type == "frequency"
        return Cohort(
            line.times,
            clock,
            (),
            line.exit,
            line.entry,
            np.zeros(frame.n_rows, np.uint16),
            weight=weight,
            offset=offset,
            frequency=frequency,
            replicated=frequency and not self.role("cluster"),
            start_time=self.start_time,
        )


def _round_off(times: Column) -> float:
    """How far, relatively, storage may have moved a time off a multiple of the resolution."""
    return 2.0**-23 if times.values.dtype == np.float32 else 0.0


def _as_bytes(column: Column) -> Iterator[np.ndarray]:
    """All that the column holds, in a form that is the same in every process."""
    categories = column.categories and object_array(map(str, column.categories))
    for part in (column.values, column.mask, categories):
        if isinstance(part, np.ndarray):
            plain = pd.util.hash_array(part) if part.dtype.kind == "O" else part
            yield np.ascontiguousarray(plain).view(np.uint8)


def _look_up(table: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """``table[codes]``, where the table often differs from the codes only near its end."""
    same = int(np.argmin(np.append(table == np.arange(len(table)), False)))
    values = codes.astype(table.dtype)
    rows = np.flatnonzero(codes >= same)
    values[rows] = table[codes[rows]]
    return values


@dataclass(frozen=True)
class Placer:
    """Puts blocks on the grid, and among the labels, of the whole cohort."""

    reader: Reader
    summary: Cohort
    #: The event labels that occur, and the status of each.
    events: tuple[list[Any], np.ndarray]
    offset_centre: float | None
    fingerprints: dict[tuple[int, int], int]
    n_dropped: int

    def place(self, frame: Frame, place: tuple[int, int]) -> Rows | None:
        reader = self.reader
        summary = self.summary
        if self.fingerprints.get(place) != reader.fingerprint(frame):
            raise ChangedError
        if (rows := reader.read(frame, checked=self.n_dropped == 0)[0]) is None:
            return None
        own = rows.cohort
        positions = (
            (np.searchsorted(summary.times, own.times, side="right") - 1).clip(0).astype(np.uint32)
        )

        events = encode(rows.frame.column(reader.follow.event), narrow=True)
        known = match("event", Labels(np.arange(events.size), events.levels), self.events[0])

        def shared(role: str, known: Labels | None) -> Labels | None:
            labels = rows.labels(reader.role(role))
            return labels and known and Labels(match(role, labels, known.levels), known.levels)

        cohort = replace(
            own,
            times=summary.times,
            causes=summary.causes,
            exit=_look_up(positions, own.exit),
            entry=None
            if own.entry is None or summary.entry is None
            else 2 * positions[own.entry // 2] + own.entry % 2,
            status=_look_up(self.events[1][known], events.codes),
            start_time=None,
            offset=None if own.offset is None else own.offset - self.offset_centre,
            stratum=shared("strata", summary.stratum),
            censoring_group=shared("censoring_group", summary.censoring_group),
            cluster=rows.labels(reader.role("cluster"), identifiers=True),
        )
        return Rows(rows.frame, cohort)
