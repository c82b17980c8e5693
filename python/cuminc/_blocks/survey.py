"""The first pass: totals by time, from which a small cohort is made that stands for the whole."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cuminc._blocks.partitions import Partitions, Place
from cuminc._blocks.reading import Dropped, Placer, Reader
from cuminc._blocks.sampling import RowSample
from cuminc._blocks.terms import (
    Answers,
    Levels,
    Questions,
    declared_order,
    levels_of,
    merged_levels,
)
from cuminc._data.cohort import Cohort
from cuminc._data.columns import Column, object_array, read_column
from cuminc._data.doubts import doubtful_labels, rounded_ids
from cuminc._data.events import check_event_codes, encode_events, note_on_blanks
from cuminc._data.frames import Frame
from cuminc._data.labels import Labels, encode, encode_jointly, match
from cuminc._data.timeline import Clock, Timeline, entry_keys
from cuminc._data.totals import Moves, Totals, with_entries
from cuminc._errors import InputError, warn
from cuminc._runtime import Runtime

MAX_TIMES = 50_000
#: Combinations of time, event, stratum and censoring group.
MAX_TOTALS = 2_000_000


@dataclass(frozen=True, kw_only=True)
class Survey:
    """What the first pass finds in one block, or in all."""

    #: By "time" and by each "label <column>".
    exits: Totals | None = None
    entries: Totals | None = None
    #: By column of labels. Those of the events include the rows that are not in use.
    levels: dict[str, Levels] = field(default_factory=dict)
    answers: Answers = field(default_factory=Answers)
    sample: RowSample = field(default_factory=RowSample)
    n_read: int
    #: The rows in use, and the sum of their offset.
    n_rows: int = 0
    offset: float = 0.0
    dropped: Dropped
    clock: Clock | None = None
    fingerprints: dict[Place, int]
    #: Warnings of values that may not mean what they say, each under its column.
    doubts: dict[str, list[str]] = field(default_factory=dict)

    def column(self, totals: Totals, name: str) -> Column:
        """The label that each of the ``totals`` has in a column."""
        return self._column(name, totals.values(f"label {name}"))

    def distinct(self, name: str) -> Column:
        """Each label of a column once."""
        seen, _ = self.levels[name]
        return self._column(name, object_array(seen))

    def _column(self, name: str, values: np.ndarray) -> Column:
        order = declared_order(self.levels[name])
        ordered = values if order is None else pd.Categorical(values, order)
        return read_column(f"column {name!r}", ordered)

    def labels(self, totals: Totals, names: list[str]) -> Labels | None:
        return encode_jointly([self.column(totals, name) for name in names]) if names else None


@dataclass(frozen=True)
class SurveyJob:
    reader: Reader
    questions: Questions = field(default_factory=Questions)
    #: The rows to keep of each partition, if any.
    quota: int = 0

    @property
    def entry_columns(self) -> list[str]:
        """Those whose combinations each have their own entries."""
        return list(
            dict.fromkeys([*self.reader.role("strata"), *self.reader.role("censoring_group")])
        )

    @property
    def columns(self) -> list[str]:
        return self.reader.columns

    def run(self, frame: Frame, place: Place) -> Survey:
        reader = self.reader
        rows, dropped = self.reader.read(frame)
        prints = {place: reader.fingerprint(frame)}
        uses_all = rows is not None and rows.frame.n_rows == frame.n_rows
        all_events = {} if uses_all else self._event_levels(frame)
        if rows is None:
            return Survey(
                levels=all_events, n_read=frame.n_rows, dropped=dropped, fingerprints=prints
            )
        cohort = rows.cohort
        names = [reader.follow.event, *reader.role("strata"), *reader.role("censoring_group")]
        _check_times(len(cohort.times))
        check_event_codes(rows.frame.column(reader.follow.event))
        labels = {name: encode(rows.frame.column(name)) for name in dict.fromkeys(names)}
        levels = {name: levels_of(rows.frame.column(name), own) for name, own in labels.items()}
        entries = None
        if cohort.entry is not None:
            entry_labels = {name: labels[name] for name in self.entry_columns}
            entries = self._totals(cohort, cohort.entry // 2, entry_labels)
        return Survey(
            exits=self._totals(cohort, cohort.exit, labels),
            entries=entries,
            levels=levels | all_events,
            answers=self.questions.ask(rows.frame),
            sample=self._sample(rows.frame, labels[reader.follow.event], place),
            n_read=frame.n_rows,
            n_rows=cohort.n_rows,
            offset=0.0 if cohort.offset is None else cohort.offset.sum(),
            dropped=dropped,
            clock=cohort.clock,
            fingerprints=prints,
            doubts=self._doubts(rows.frame),
        )

    def _event_levels(self, frame: Frame) -> dict[str, Levels]:
        """A cause is one of the cohort's even if no row in use has it."""
        events = self.reader.events(frame)
        if len(events) == 0:
            return {}
        check_event_codes(events)
        return {self.reader.follow.event: levels_of(events, encode(events))}

    def _totals(self, cohort: Cohort, positions: np.ndarray, labels: dict[str, Labels]) -> Totals:
        keys = {f"label {name}": own for name, own in labels.items()}
        return Totals.of(
            self.reader.runtime, cohort, {"time": Labels(positions, cohort.times)} | keys
        )

    def _doubts(self, frame: Frame) -> dict[str, list[str]]:
        reader = self.reader
        names = [name for name in reader.columns if name not in reader.follow.columns]
        doubts = {name: doubtful_labels(frame.column(name), can_drop=True) for name in names}
        for name in {*reader.role("cluster"), *reader.role("strata")} & set(names):
            doubts[name] += rounded_ids(frame.column(name))
        return {name: own for name, own in doubts.items() if own}

    def _sample(self, frame: Frame, events: Labels, place: Place) -> RowSample:
        if not self.quota:
            return RowSample()
        columns = {name: frame.column(name) for name in self.reader.without_clusters().columns}
        return RowSample.of(columns, events, place, self.quota)

    @staticmethod
    def add(left: Survey, right: Survey) -> Survey:
        # Files may store their times with different precision.
        clocks = [own.clock for own in (left, right) if own.clock is not None]
        return Survey(
            exits=_merge(left.exits, right.exits),
            entries=_merge(left.entries, right.entries),
            levels=merged_levels(left.levels, right.levels),
            answers=left.answers + right.answers,
            sample=left.sample + right.sample,
            n_read=left.n_read + right.n_read,
            n_rows=left.n_rows + right.n_rows,
            offset=left.offset + right.offset,
            dropped=left.dropped + right.dropped,
            clock=max(clocks, key=lambda clock: clock.tolerance, default=None),
            fingerprints=left.fingerprints | right.fingerprints,
            doubts=right.doubts | left.doubts,
        )


def _check_times(count: int) -> None:
    if count > MAX_TIMES:
        raise InputError(
            f"There are over {MAX_TIMES:,} distinct times, and memory and traffic grow with their number. "
            "Pass time_resolution=, such as one day, to round them."
        )


def _merge(left: Totals | None, right: Totals | None) -> Totals | None:
    if left is None or right is None:
        return right if left is None else left
    table = left.merged(Runtime.of(1), right)
    _check_times(table.keys["time"].size)
    if len(table) > MAX_TOTALS:
        raise InputError(
            f"There are over {MAX_TOTALS:,} combinations of time, event and group, which would amount to "
            "holding the rows. Use fewer groups or strata, or pass time_resolution=."
        )
    return table


def survey(partitions: Partitions, job: SurveyJob, threads: int) -> tuple[Survey, Placer]:
    """Read everything once, and make the cohort that has the same totals."""
    found = partitions.fold(job, threads, "surveying")
    reader = job.reader
    follow = job.reader.follow
    if found is None or found.exits is None or found.clock is None:
        raise InputError(
            "The cohort has no rows in use. Check the filter, the weights and start_time."
        )
    if n_dropped := found.dropped.n_rows:
        note = note_on_blanks(found.dropped.n_eventless)
        warn(f"Dropped {n_dropped:,} rows with missing values.{note}")
    for doubts in found.doubts.values():
        for doubt in doubts:
            warn(doubt)
    events = found.distinct(follow.event)
    encoded = encode_events(
        events, follow.censored, follow.causes, n_blank=found.dropped.n_eventless
    )
    known = encode(events)
    statuses = np.zeros(known.size, np.uint16)
    statuses[known.codes] = encoded.status
    of_exits = match("event", encode(found.column(found.exits, follow.event)), known.levels)
    summary = _summary(job, found, encoded.causes, statuses[of_exits])
    return found, Placer(
        reader=reader,
        summary=replace(summary, clustered=bool(reader.role("cluster"))),
        events=known.levels.tolist(),
        statuses=statuses,
        offset_centre=found.offset / found.n_rows if reader.role("offset") else None,
        fingerprints=found.fingerprints,
        n_rows=found.n_rows,
        n_dropped=n_dropped,
    )


def _summary(
    job: SurveyJob, found: Survey, causes: tuple[Hashable, ...], status: np.ndarray
) -> Cohort:
    """A row for each of the exits' totals, which have this ``status``."""
    reader = job.reader
    exits = found.exits
    assert exits is not None
    assert found.clock is not None
    entries = found.entries if found.entries and found.entries.values("time").any() else None
    times = np.concatenate([own.values("time") for own in (exits, entries) if own is not None])
    line = Timeline.of(reader.runtime, times, None, found.clock.tolerance, False)
    _check_times(len(line.times))
    summary = Cohort(
        times=line.times,
        clock=found.clock,
        causes=causes,
        exit=line.exit[: len(exits)],
        entry=None,
        status=status,
        start_time=reader.start_time,
        weight=exits.weight,
        people=exits.people,
        frequency=not reader.role("sample_weight") or reader.weight_type == "frequency",
        replicated=True,
        stratum=found.labels(exits, reader.role("strata")),
        censoring_group=found.labels(exits, reader.role("censoring_group")),
    )
    if entries is None:
        return summary
    leaving = np.zeros(len(exits), np.uint32)
    entering = np.zeros(len(entries), np.uint32)
    every = found.labels(exits, job.entry_columns)
    own = found.labels(entries, job.entry_columns)
    if own is not None and every is not None:
        leaving = every.codes
        entering = match("group", own, every.levels)
    keys = entry_keys(line.times, line.exit[len(exits) :], reader.follow.at_risk_on_entry)
    moves = Moves(entering, keys, entries.weight, entries.people)
    return with_entries(reader.runtime, summary, leaving, moves)
