"""An outcome on the time grid with its weights and labels: what the core takes."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cuminc import _core
from cuminc._data.columns import Column
from cuminc._data.labels import Labels, encode
from cuminc._data.timeline import Clock
from cuminc._runtime import Runtime


@dataclass(frozen=True)
class Cohort:
    """Mirrors the core's ``Cohort``. Its arrays are ours, so a fit may keep them."""

    times: np.ndarray
    clock: Clock
    causes: tuple[Hashable, ...]
    exit: np.ndarray
    entry: np.ndarray | None
    status: np.ndarray
    start_time: float | None = None
    #: When each row's follow-up would have ended anyway, as in :meth:`keys`.
    closing: np.ndarray | None = None
    weight: np.ndarray | None = None
    frequency: bool = False
    replicated: bool = False
    offset: np.ndarray | None = None
    stratum: Labels | None = None
    censoring_group: Labels | None = None
    cluster: Labels | None = None
    #: Sets of dependent rows that cut across the clusters, and their intersections with those.
    crossing: tuple[Labels, Labels] | None = None
    #: What each row's influence is multiplied by in a variance, if that is not just its weight.
    unit_weights: np.ndarray | None = None
    #: Whether ``cluster`` only holds together the rows of each subject.
    by_subject: bool = False
    #: Where rows are totals of a scanned cohort: the people in each, the same totals by heads if
    #: they pair up differently, and whether the people have clusters.
    people: np.ndarray | None = None
    counted: "Cohort | None" = None
    clustered: bool = False
    #: The censored rows whose subject comes back after a gap, if there are any.
    resumed: np.ndarray | None = None

    @property
    def n_rows(self) -> int:
        return len(self.exit)

    @property
    def n_active(self) -> int:
        everyone = self.start_time is None and self.weight is None
        return self.n_rows if everyone else int(np.count_nonzero(self.active()))

    @property
    def n_causes(self) -> int:
        return len(self.causes)

    @property
    def landmark(self) -> int:
        return 0 if self.start_time is None else int(self.count_until(self.start_time))

    @property
    def strata(self) -> list[Hashable]:
        return ["all"] if self.stratum is None else self.stratum.levels.tolist()

    @property
    def sampling_weights(self) -> bool:
        return self.weight is not None and not self.frequency

    @property
    def complex_sample(self) -> bool:
        """Whether only a robust variance is valid."""
        return self.sampling_weights or self.clustered or self.in_clusters

    @property
    def holds_totals(self) -> bool:
        """Whether each row stands for all who end alike, as in a scanned cohort or a saved curve."""
        return self.people is not None

    @property
    def has_split_rows(self) -> bool:
        """Whether some subject has several rows."""
        return self.resumed is not None or bool((self.status > self.n_causes).any())

    def occurring_causes(self) -> list[Hashable]:
        return [own for at, own in enumerate(self.causes, 1) if (self.status == at).any()]

    def stratum_codes(self) -> np.ndarray:
        return np.zeros(self.n_rows, np.uint32) if self.stratum is None else self.stratum.codes

    def active(self) -> np.ndarray:
        """The rows that take part."""
        after = self.exit >= self.landmark
        return after if self.weight is None else after & (self.weight > 0)

    @property
    def in_clusters(self) -> bool:
        """Whether ``cluster`` holds clusters of people, and not just each person's rows."""
        return self.cluster is not None and not self.by_subject

    def lost(self) -> np.ndarray:
        """The rows that are censored before their closing time."""
        censored = self.status == 0
        return censored if self.closing is None else censored & (self.closing > 2 * self.exit + 1)

    @property
    def origin(self) -> float:
        """Where risks start from: the landmark, or else the first entry, or else 0."""
        if self.start_time is not None or self.entry is None:
            return self.start_time or 0.0
        return float(
            self.times[self.entry.min(initial=2 * len(self.times) - 1, where=self.active()) // 2]
        )

    @property
    def enters_late(self) -> bool:
        """Whether some rows come under observation only after others, and after the landmark."""
        if self.entry is None:
            return False
        first = (self.entry[self.active()] + 1) // 2
        return bool(first.max(initial=0) > max(first.min(initial=2**32 - 1), self.landmark))

    def take(self, rows: np.ndarray) -> "Cohort":
        arrays = (
            "exit",
            "entry",
            "status",
            "closing",
            "weight",
            "offset",
            "people",
            "unit_weights",
            "resumed",
        )
        labels = ("stratum", "censoring_group", "cluster")
        present = {
            name: value for name in arrays + labels if (value := getattr(self, name)) is not None
        }
        crossing = self.crossing and (self.crossing[0].take(rows), self.crossing[1].take(rows))
        taken = {name: value.take(rows) for name, value in present.items()}
        return replace(self, **taken, crossing=crossing)

    def condensed(self, runtime: Runtime) -> "Cohort":
        """Plain rows that end alike as one with a frequency weight, if many do."""
        extras = (
            self.entry,
            self.weight,
            self.offset,
            self.censoring_group,
            self.cluster,
            self.unit_weights,
        )
        if any(own is not None for own in extras) or not (
            rows := runtime.call(_core.condense, self)
        ):
            return self
        codes = np.zeros_like(rows["exit"]) if rows["stratum"] is None else rows["stratum"]
        rows["stratum"] = self.stratum and replace(self.stratum, codes=codes)
        return replace(self, **rows, frequency=True, replicated=True)

    def count_until(self, times: np.ndarray | float) -> np.ndarray:
        """The number of grid times at or before each time."""
        return np.searchsorted(self.times, self.clock.reach(np.asarray(times)), side="right")

    def keys(self, times: np.ndarray) -> np.ndarray:
        """``2k + 1`` for a time at grid position ``k``, and ``2k`` for one just before it."""
        count = self.count_until(times)
        on_grid = (count > 0) & (times <= self.clock.reach(self.times[count - 1]))
        return (2 * count - on_grid).astype(np.uint32)

    def count_before(self, times: np.ndarray) -> np.ndarray:
        """The number of grid times before each time."""
        return self.keys(times) // 2

    def heads(self) -> "Cohort":
        """The cohort with each row counting as the people that it stands for."""
        if self.counted is not None:
            return self.counted
        if self.people is not None:
            return replace(self, weight=self.people, frequency=True)
        if self.weight is None or self.frequency:
            return self
        return replace(self, weight=(self.weight > 0).astype(np.float64))


def concatenate(blocks: Sequence[Cohort]) -> Cohort:
    """The rows of blocks that share their grid and all labels but those of their clusters."""
    first = blocks[0]
    joined: dict[str, Any] = {}
    for name in ("exit", "entry", "status", "weight", "offset"):
        if getattr(first, name) is not None:
            joined[name] = np.concatenate([getattr(block, name) for block in blocks])
    for name in ("stratum", "censoring_group"):
        if (labels := getattr(first, name)) is not None:
            codes = np.concatenate([getattr(block, name).codes for block in blocks])
            joined[name] = Labels(codes, labels.levels)
    if clusters := [block.cluster for block in blocks if block.cluster is not None]:
        names = np.concatenate([own.levels[own.codes] for own in clusters])
        joined["cluster"] = encode(Column("cluster", names), identifiers=True)
    return replace(first, **joined)
