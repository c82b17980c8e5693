"""One block's rows in use, checked as they would be in memory."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cuminc._data.cohort import Cohort
from cuminc._data.columns import Column
from cuminc._data.frames import Frame
from cuminc._data.labels import Labels, encode, encode_jointly, match
from cuminc._data.outcome import Outcome
from cuminc._data.sample import check_weights
from cuminc._errors import InputError
from cuminc._options import Missing, WeightType
from cuminc._runtime import Runtime


@dataclass(frozen=True)
class Follow:
    """Which columns hold the follow-up, and how to read them."""

    time: str
    event: str
    entry: str | None
    censored: Any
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
        return hash(tuple(_digest(frame.column(name)) for name in self.columns))

    def read(self, frame: Frame, *, checked: bool = False) -> tuple[Rows | None, int]:
        """The rows in use, if any, and how many were dropped. ``checked`` skips the search for gaps."""
        gaps = [
            mask
            for name in self.columns
            if not checked and (mask := frame.column(name).missing()) is not None
        ]
        if gaps and self.missing == "raise":
            for name in self.columns:
                frame.column(name).require_complete()
        n_rows = frame.n_rows
        frame = frame.take(np.flatnonzero(~np.logical_or.reduce(gaps))) if gaps else frame
        if frame.n_rows == 0:
            return None, n_rows
        cohort, dropped = self._cohort(frame), n_rows - frame.n_rows
        if not (active := cohort.active()).all():
            frame, cohort = frame.take(rows := np.flatnonzero(active)), cohort.take(rows)
        return Rows(frame, cohort) if frame.n_rows else None, dropped

    def _cohort(self, frame: Frame) -> Cohort:
        follow = self.follow
        time, entry = (
            None if name is None else frame.column(name) for name in (follow.time, follow.entry)
        )
        unknown = Column("event", np.zeros(frame.n_rows, np.uint8), categories=[0])
        options: dict[str, Any] = {
            "at_risk_on_entry": follow.at_risk_on_entry,
            "time_tolerance": follow.time_tolerance,
        }
        outcome = Outcome(time, unknown, entry=entry, **options)
        if (step := follow.time_resolution) is not None:
            # Rounding outwards keeps every row at risk somewhere.
            outcome._time = np.ceil(outcome.time / step - 1e-9) * step
            if outcome.entry is not None:
                latest = outcome.time - step * (not follow.at_risk_on_entry)
                outcome._entry = np.clip(np.floor(outcome.entry / step + 1e-9) * step, 0, latest)
        outcome._tolerance = 0.0  # Near ties are joined on the grid of all blocks.
        weight, offset = (
            frame.column(names[0]).numbers() if (names := self.role(r)) else None
            for r in ("sample_weight", "offset")
        )
        if weight is not None:
            check_weights(
                frame.column(self.role("sample_weight")[0]).name, weight, self.weight_type
            )
        frequency = self.weight_type == "frequency"
        return replace(
            outcome._cohort(self.runtime),
            weight=weight,
            offset=offset,
            frequency=frequency,
            replicated=frequency and not self.role("cluster"),
            start_time=self.start_time,
        )


def _digest(column: Column) -> int:
    values = column.values
    if values.dtype.kind == "O":
        values = pd.util.hash_array(values)
    words = np.ascontiguousarray(values).view(f"u{min(values.itemsize, 8)}")
    whole = len(words) // 509 * 509
    sums = np.r_[
        words[:whole].reshape(-1, 509).sum(axis=0, dtype=np.uint64), words[whole:].astype(np.uint64)
    ]
    extras = [0 if column.mask is None else int(np.flatnonzero(column.mask).sum()), len(values)]
    if column.categories is not None:
        extras.append(
            int(pd.util.hash_array(np.fromiter(map(str, column.categories), object)).sum())
        )
    return hash((int((sums * np.arange(1, 2 * len(sums), 2, dtype=np.uint64)).sum()), *extras))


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
        reader, summary = self.reader, self.summary
        if self.fingerprints.get(place) != reader.fingerprint(frame):
            raise InputError(CHANGED)
        if (rows := reader.read(frame, checked=self.n_dropped == 0)[0]) is None:
            return None
        own = rows.cohort
        positions = (
            (np.searchsorted(summary.times, own.times, side="right") - 1).clip(0).astype(np.uint32)
        )

        def shared(role: str, known: Labels | None) -> Labels | None:
            labels = rows.labels(reader.role(role))
            return labels and known and Labels(match(role, labels, known.levels), known.levels)

        cohort = replace(
            own,
            times=summary.times,
            causes=summary.causes,
            exit=positions[own.exit],
            entry=None if own.entry is None else 2 * positions[own.entry // 2] + own.entry % 2,
            status=self.events[1][
                match("event", encode(rows.frame.column(reader.follow.event)), self.events[0])
            ],
            start_time=None,
            offset=None if own.offset is None else own.offset - self.offset_centre,
            stratum=shared("strata", summary.stratum),
            censoring_group=shared("censoring_group", summary.censoring_group),
            cluster=rows.labels(reader.role("cluster"), identifiers=True),
        )
        return Rows(rows.frame, cohort)


CHANGED = "The data changed between two passes over it. Fit again on data that stays as it is."
