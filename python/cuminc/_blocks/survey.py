"""The first pass: totals by time, from which a small cohort is made that stands for the whole."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._blocks.partitions import Partitions, Place
from cuminc._blocks.reading import Block, Placer, Reader
from cuminc._data.cohort import Cohort
from cuminc._data.columns import Column, object_array, read_column
from cuminc._data.doubts import doubtful_labels, rounded_ids
from cuminc._data.events import check_event_codes, encode_events, note_on_blanks
from cuminc._data.frames import Frame
from cuminc._data.labels import Labels, encode, encode_jointly, match
from cuminc._data.timeline import Clock, Timeline, entry_keys
from cuminc._design.expressions import AS_WRITTEN, Evaluator
from cuminc._design.factors import MAX_LEVELS, Declared, Factor
from cuminc._errors import InputError, warn
from cuminc._runtime import Runtime

MAX_TIMES = 50_000
#: Combinations of time, event, stratum and censoring group.
MAX_TOTALS = 2_000_000

#: A column's levels, and the orders that blocks declare for them; empty for one that does not.
Levels = tuple[dict[Hashable, None], set[tuple[Hashable, ...]]]


@dataclass(frozen=True)
class Survey:
    """``exits`` and ``entries`` hold the ``weight`` and the ``heads`` by their other columns."""

    exits: pd.DataFrame | None
    entries: pd.DataFrame | None
    #: By categorical factor, and by column of labels.
    levels: dict[str, Levels]
    #: The rows in use, dropped, and dropped for want of an event; and the sum of the offset.
    sums: np.ndarray
    clock: Clock | None
    fingerprints: dict[Place, int]
    #: The first partition that has rows in use.
    first: int | None
    #: Warnings of values that may not mean what they say, each under its column.
    doubts: dict[str, list[str]]

    @property
    def n_rows(self) -> int:
        return int(self.sums[0])

    def factor(self, declared: Declared) -> Factor:
        """A factor with all the levels that occur, if it is a category."""
        name = declared.factor.name
        if (levels := self.levels.get(f"factor {name}")) is None:
            return declared.factor
        ordered = _ordered(name, levels)
        declared.check_levels(f"column {name!r}", ordered, self.n_rows, typed=any(levels[1]))
        return declared.with_levels(ordered)


@dataclass(frozen=True)
class SurveyJob:
    reader: Reader
    factors: list[Declared]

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
        if rows is None:
            sums = np.array([0.0, dropped.n_rows, dropped.n_eventless, 0.0])
            return Survey(None, None, {}, sums, None, prints, None, {})
        cohort = rows.cohort
        names = [reader.follow.event, *reader.role("strata"), *reader.role("censoring_group")]
        _check_times(len(cohort.times))
        check_event_codes(rows.frame.column(reader.follow.event))
        labels = {name: encode(rows.frame.column(name)) for name in dict.fromkeys(names)}
        levels = {
            f"label {name}": _levels(rows.frame.column(name), own) for name, own in labels.items()
        }
        exits = _tally(cohort, cohort.exit, labels)
        entries = None
        if cohort.entry is not None:
            entries = _tally(
                cohort,
                cohort.entry // 2,
                {name: labels[name] for name in self.entry_columns},
            )
        sums = np.array(
            [
                cohort.n_rows,
                dropped.n_rows,
                dropped.n_eventless,
                0 if cohort.offset is None else cohort.offset.sum(),
            ]
        )
        return Survey(
            exits,
            entries,
            levels | self._factor_levels(rows),
            sums,
            cohort.clock,
            prints,
            place.partition,
            self._doubts(rows.frame),
        )

    def _doubts(self, frame: Frame) -> dict[str, list[str]]:
        reader = self.reader
        names = [name for name in reader.columns if name not in reader.follow.columns]
        doubts = {name: doubtful_labels(frame.column(name), can_drop=True) for name in names}
        for name in {*reader.role("cluster"), *reader.role("strata")} & set(names):
            doubts[name] += rounded_ids(frame.column(name))
        return {name: own for name, own in doubts.items() if own}

    def _factor_levels(self, rows: Block) -> dict[str, Levels]:
        found = {}
        for declared in self.factors:
            factor = declared.factor
            if factor.expression is not None and any(
                rows.frame.column(n).plain().is_text for n in factor.variables()
            ):
                raise InputError(
                    f"On a scanned cohort, {factor.name!r} cannot compare labels. Make it a column first."
                )
            column = factor.read(Evaluator(rows.frame, dict(AS_WRITTEN), learning=False))
            if isinstance(column, Column) and (
                declared.categorical or column.categories is not None or column.is_text
            ):
                labels = encode(column.require_complete())
                if labels.size > MAX_LEVELS:
                    typed = column.categories is not None
                    declared.check_levels(
                        column.name, labels.levels.tolist(), len(column), typed=typed
                    )
                found[f"factor {factor.name}"] = _levels(column, labels)
        return found

    @staticmethod
    def add(left: Survey, right: Survey) -> Survey:
        levels = left.levels | right.levels
        for name in left.levels.keys() & right.levels.keys():
            seen, orders = left.levels[name]
            more, others = right.levels[name]
            levels[name] = (seen | more, orders | others)
        first = left if left.first is not None else right
        # Files may store their times with different precision.
        clocks = [own.clock for own in (left, right) if own.clock is not None]
        exits = _merge(left.exits, right.exits)
        entries = _merge(left.entries, right.entries)
        return Survey(
            exits,
            entries,
            levels,
            left.sums + right.sums,
            max(clocks, key=lambda clock: clock.tolerance, default=None),
            left.fingerprints | right.fingerprints,
            first.first,
            right.doubts | left.doubts,
        )


def _levels(column: Column, labels: Labels) -> Levels:
    return dict.fromkeys(labels.levels.tolist()), {tuple(column.categories or ())}


def _declared(levels: Levels) -> list[Hashable] | None:
    """The order that some block declares, if all others declare a part of it."""
    longest = max(levels[1], key=len)
    parts = (own and tuple(filter(set(own).__contains__, longest)) == own for own in levels[1])
    return list(longest) if all(parts) else None


def _ordered(name: str, levels: Levels) -> list[Hashable]:
    seen = levels[0]
    if (declared := _declared(levels)) is not None:
        return [level for level in declared if level in seen]
    return encode(read_column(name, object_array(seen))).levels.tolist()


def _check_times(count: int) -> None:
    if count > MAX_TIMES:
        raise InputError(
            f"There are over {MAX_TIMES:,} distinct times, and memory and traffic grow with their number. "
            "Pass time_resolution=, such as one day, to round them."
        )


def _tally(cohort: Cohort, positions: np.ndarray, labels: dict[str, Labels]) -> pd.DataFrame:
    keys = Labels(positions, cohort.times)
    parts = {"time": Labels(np.arange(len(cohort.times)), cohort.times)}
    for name, own in labels.items():
        keys = encode(Column("keys", keys.codes.astype(np.int64) * own.size + own.codes))
        earlier, latest = np.divmod(keys.levels, own.size)
        parts = {key: part.take(earlier) for key, part in parts.items()} | {
            f"label {name}": Labels(latest, own.levels)
        }
    weight = np.bincount(keys.codes, cohort.weight, keys.size).astype(np.float64)
    heads = (
        weight
        if cohort.weight is None or cohort.frequency
        else np.bincount(keys.codes, minlength=keys.size) * 1.0
    )
    table = pd.DataFrame({name: part.levels[part.codes] for name, part in parts.items()})
    return table.assign(weight=weight, heads=heads)[heads > 0]


def _merge(left: pd.DataFrame | None, right: pd.DataFrame | None) -> pd.DataFrame | None:
    if left is None or right is None:
        return right if left is None else left
    table = (
        pd.concat([left, right]).groupby(list(left.columns[:-2]), sort=False, as_index=False).sum()
    )
    _check_times(table["time"].nunique())
    if len(table) > MAX_TOTALS:
        raise InputError(
            f"There are over {MAX_TOTALS:,} combinations of time, event and group, which would amount to "
            "holding the rows. Use fewer groups or strata, or pass time_resolution=."
        )
    return table


def survey(partitions: Partitions, job: SurveyJob, threads: int) -> tuple[Survey, Placer]:
    """Read everything once, and make the cohort that has the same totals."""
    found = partitions.fold(job, threads, "Surveying")
    reader = job.reader
    follow = job.reader.follow
    if found is None or found.exits is None or found.clock is None:
        raise InputError(
            "The cohort has no rows in use. Check the filter, the weights and start_time."
        )
    exits = found.exits
    entries = found.entries if found.entries is not None and found.entries["time"].any() else None
    n_rows, n_dropped, n_eventless, offset = found.sums
    if n_dropped:
        warn(
            f"Dropped {n_dropped:,.0f} rows with missing values.{note_on_blanks(int(n_eventless))}"
        )
    for doubts in found.doubts.values():
        for doubt in doubts:
            warn(doubt)

    def column(table: pd.DataFrame, name: str) -> Column:
        values = table[f"label {name}"].to_numpy()
        order = _declared(found.levels[f"label {name}"])
        return read_column(
            f"column {name!r}", values if order is None else pd.Categorical(values, order)
        )

    def labels(table: pd.DataFrame, names: list[str]) -> Labels | None:
        return encode_jointly([column(table, name) for name in names]) if names else None

    events = column(exits, follow.event)
    encoded = encode_events(events, follow.censored, follow.causes, n_blank=int(n_eventless))
    known = encode(events)
    statuses = np.zeros(known.size, np.uint16)
    statuses[known.codes] = encoded.status
    both = np.concatenate(
        [table["time"].to_numpy() for table in (exits, entries) if table is not None]
    )
    line = Timeline.of(reader.runtime, both, None, found.clock.tolerance, False)
    _check_times(len(line.times))
    summary = Cohort(
        line.times,
        found.clock,
        encoded.causes,
        line.exit[: len(exits)],
        None,
        encoded.status,
        start_time=reader.start_time,
        weight=exits["weight"].to_numpy(),
        people=exits["heads"].to_numpy(),
        frequency=not reader.role("sample_weight") or reader.weight_type == "frequency",
        replicated=True,
        stratum=labels(exits, reader.role("strata")),
        censoring_group=labels(exits, reader.role("censoring_group")),
    )
    if entries is not None:
        own = labels(entries, job.entry_columns)
        every = labels(exits, job.entry_columns)
        groups = [np.zeros(len(t), np.uint32) for t in (entries, exits)]
        if own is not None and every is not None:
            groups = [match("group", own, every.levels), every.codes]
        summary = _with_entries(
            reader.runtime,
            summary,
            entries,
            entry_keys(line.times, line.exit[len(exits) :], follow.at_risk_on_entry),
            groups,
        )
    centre = offset / n_rows if reader.role("offset") else None
    return found, Placer(
        reader,
        summary,
        known.levels.tolist(),
        statuses,
        centre,
        found.fingerprints,
        int(n_dropped),
    )


def _with_entries(
    runtime: Runtime,
    summary: Cohort,
    entries: pd.DataFrame,
    keys: np.ndarray,
    groups: list[np.ndarray],
) -> Cohort:
    """Give the summary entries that have the right totals at every time, in every group."""
    weight = summary.weight
    heads = summary.people
    assert weight is not None
    assert heads is not None

    def paired(entering: np.ndarray, leaving: np.ndarray) -> Cohort:
        entry = (groups[0], keys, entering, entries["heads"].to_numpy())
        pairs = runtime.call(_core.pair_totals, entry, (groups[1], summary.exit, leaving, heads))
        rows = pairs["exit"]
        people = heads[rows] * (np.diff(rows.astype(np.int64), prepend=-1) != 0)
        return replace(
            summary.take(rows), entry=keys[pairs["entry"]], weight=pairs["weight"], people=people
        )

    cohort = paired(entries["weight"].to_numpy(), weight)
    counted = replace(paired(entries["heads"].to_numpy(), heads), frequency=True, people=None)
    return replace(cohort, counted=counted)
