"""One block's rows in use, checked as they would be in memory."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._blocks.partitions import ChangedError, Place
from cuminc._data.cohort import Cohort
from cuminc._data.columns import DROP_THEM, Column, object_array
from cuminc._data.events import IF_BLANK_IS_ALIVE, Censoring
from cuminc._data.follow_up import eventless, unit_of_durations
from cuminc._data.frames import Frame
from cuminc._data.labels import Labels, encode, encode_jointly, match
from cuminc._data.outcome import Outcome
from cuminc._data.sample import check_weights
from cuminc._data.timeline import Clock, Timeline, tolerance_for
from cuminc._errors import InputError, show
from cuminc._options import WeightType, check_flag, check_number
from cuminc._runtime import Runtime


def column_list(argument: str, value: object) -> list[str]:
    """The columns that an argument names."""
    names = [] if value is None else [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(
            f"On a scanned cohort, {argument} must name columns, not be {show(value)}."
        )
    return list(names)


@dataclass(frozen=True, kw_only=True)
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

    def __post_init__(self) -> None:
        for name in ("time", "event", "entry"):
            value = getattr(self, name)
            if not isinstance(value, str) and (name != "entry" or value is not None):
                raise InputError(f"{name} must name a column, not be {show(value)}.")
        check_flag("at_risk_on_entry", self.at_risk_on_entry)
        check_number("time_tolerance", self.time_tolerance, 0, 1e-3)
        if self.time_resolution is not None:
            check_number("time_resolution", self.time_resolution, 0, ends=False)

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.time, self.event, self.entry) if name is not None]


@dataclass(frozen=True)
class Block:
    """A block's rows in use. Until it is placed, its cohort has its own grid and no statuses."""

    frame: Frame
    cohort: Cohort

    def labels(self, names: list[str], *, identifiers: bool = False) -> Labels | None:
        columns = [self.frame.column(name) for name in names]
        return encode_jointly(columns, identifiers=identifiers) if columns else None


@dataclass(frozen=True)
class Dropped:
    """How many rows had missing values, and how many of those a time but no event."""

    n_rows: int = 0
    n_eventless: int = 0

    def __add__(self, other: "Dropped") -> "Dropped":
        return Dropped(self.n_rows + other.n_rows, self.n_eventless + other.n_eventless)


@dataclass(frozen=True, kw_only=True)
class Reader:
    """``roles`` gives the columns of sample_weight, offset, strata, censoring_group and cluster."""

    follow: Follow
    roles: dict[str, list[str]]
    variables: list[str]
    weight_type: WeightType
    start_time: float | None
    #: Whether incomplete rows are dropped, rather than refused.
    drops: bool
    runtime: Runtime

    @property
    def columns(self) -> list[str]:
        named = [name for names in self.roles.values() for name in names]
        return list(dict.fromkeys([*self.follow.columns, *named, *self.variables]))

    def role(self, name: str) -> list[str]:
        return self.roles.get(name, [])

    def without_clusters(self) -> "Reader":
        return replace(self, roles=self.roles | {"cluster": []})

    def fingerprint(self, frame: Frame) -> int:
        """Changes with almost any change to the values, or to their order."""
        arrays = [part for name in self.columns for part in _as_bytes(frame.column(name))]
        return hash(tuple(self.runtime.call(_core.digests, arrays)))

    def read(self, frame: Frame, *, checked: bool = False) -> tuple[Block | None, Dropped]:
        """The rows in use, if any. ``checked`` says that the block is known to be complete."""
        follow = self.follow
        frame = self._labelled(frame)
        dropped = Dropped()
        if gaps := {} if checked else self._gaps(frame, self.columns):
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
        return Block(frame, cohort) if frame.n_rows else None, dropped

    def events(self, frame: Frame) -> Column:
        """Those of all rows whose follow-up is complete, in use or not, as an outcome has them."""
        frame = self._labelled(frame)
        events = frame.column(self.follow.event)
        if gaps := self._gaps(frame, self.follow.columns):
            return events.take(np.flatnonzero(~np.logical_or.reduce(list(gaps.values()))))
        return events

    def _labelled(self, frame: Frame) -> Frame:
        follow = self.follow
        if not follow.censored.blank:
            return frame
        event = follow.censored.labelled(frame.column(follow.event))
        return frame.with_columns({follow.event: event})

    def _gaps(self, frame: Frame, columns: list[str]) -> dict[str, np.ndarray]:
        """By column: the rows to drop, where there are any."""
        event = self.follow.event
        if not self.drops:
            unknown = f'{IF_BLANK_IS_ALIVE}. Only if it means unknown, pass missing="drop".'
            for name in columns:
                frame.column(name).require_complete(unknown if name == event else DROP_THEM)
            return {}
        gaps = {name: frame.column(name).gaps() for name in columns}
        gaps[event] = self.follow.censored.gaps(frame.column(event))
        return {name: rows for name, rows in gaps.items() if rows is not None}

    def _times(self, frame: Frame, *, checked: bool) -> tuple[Timeline, Clock]:
        """Near ties are left to be joined on the grid of all blocks."""
        follow = self.follow
        closed = self.follow.at_risk_on_entry
        time = frame.column(follow.time)
        entry = None if follow.entry is None else frame.column(follow.entry)
        entries = None
        if entry is not None or not checked:
            # An outcome makes the checks, which rows that an earlier pass has seen need no more.
            no_events = Column("event", np.zeros(frame.n_rows, np.uint8), categories=[0])
            entries = Outcome(
                time,
                no_events,
                entry=entry,
                at_risk_on_entry=closed,
                time_tolerance=follow.time_tolerance,
            ).entry
        exits = time.numbers(durations=True)
        columns = [time] if entry is None else [time, entry]
        clock = Clock(tolerance_for(follow.time_tolerance, columns), unit_of_durations(columns))
        if (step := follow.time_resolution) is not None:
            # Rounding outwards keeps every row at risk somewhere.
            exits = np.ceil(exits / step * (1 - _round_off(time)) - 1e-9) * step
            if entry is not None and entries is not None:
                entries = np.floor(entries / step * (1 + _round_off(entry)) + 1e-9) * step
                entries = np.maximum(np.minimum(entries, exits - step * (not closed)), 0)
        exits = np.require(exits, requirements=["C", "A"])
        return Timeline.of(self.runtime, exits, entries, 0.0, closed), clock

    def _numbers(self, frame: Frame, role: str) -> np.ndarray | None:
        if not (names := self.role(role)):
            return None
        return np.require(frame.column(names[0]).numbers(), requirements=["C", "A"])

    def _cohort(self, frame: Frame, *, checked: bool) -> Cohort:
        line, clock = self._times(frame, checked=checked)
        weight = self._numbers(frame, "sample_weight")
        if weight is not None:
            check_weights(
                frame.column(self.role("sample_weight")[0]).name, weight, self.weight_type
            )
        frequency = self.weight_type == "frequency"
        return Cohort(
            times=line.times,
            clock=clock,
            causes=(),
            exit=line.exit,
            entry=line.entry,
            status=np.zeros(frame.n_rows, np.uint16),
            weight=weight,
            offset=self._numbers(frame, "offset"),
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
    events: list[Any]
    statuses: np.ndarray
    offset_centre: float | None
    fingerprints: dict[Place, int]
    n_rows: int
    n_dropped: int

    def place(self, frame: Frame, place: Place) -> Block | None:
        if self.fingerprints.get(place) != self.reader.fingerprint(frame):
            raise ChangedError
        return self.place_known(frame)

    def place_known(self, frame: Frame) -> Block | None:
        """For rows that the survey is known to have seen."""
        reader = self.reader
        summary = self.summary
        if (rows := reader.read(frame, checked=self.n_dropped == 0)[0]) is None:
            return None
        own = rows.cohort
        last_before = np.searchsorted(summary.times, own.times, side="right") - 1
        positions = last_before.clip(0).astype(np.uint32)
        entry = None
        if own.entry is not None and summary.entry is not None:
            entry = 2 * positions[own.entry // 2] + own.entry % 2

        events = encode(rows.frame.column(reader.follow.event), narrow=True)
        known = match("event", Labels(np.arange(events.size), events.levels), self.events)

        def shared(role: str, known: Labels | None) -> Labels | None:
            labels = rows.labels(reader.role(role))
            return labels and known and Labels(match(role, labels, known.levels), known.levels)

        cohort = replace(
            own,
            times=summary.times,
            causes=summary.causes,
            exit=_look_up(positions, own.exit),
            entry=entry,
            status=_look_up(self.statuses[known], events.codes),
            start_time=None,
            offset=None if own.offset is None else own.offset - self.offset_centre,
            stratum=shared("strata", summary.stratum),
            censoring_group=shared("censoring_group", summary.censoring_group),
            cluster=rows.labels(reader.role("cluster"), identifiers=True),
        )
        return Block(rows.frame, cohort)
