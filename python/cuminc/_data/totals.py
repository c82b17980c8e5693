"""Rows added up by time and label, and the small cohort that has the same totals."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._data.cohort import Cohort
from cuminc._data.labels import Labels
from cuminc._runtime import Runtime


@dataclass(frozen=True)
class Totals:
    """By combination of the ``keys`` that occurs: its weight, and the people in it."""

    keys: dict[str, Labels]
    weight: np.ndarray
    people: np.ndarray

    @classmethod
    def of(cls, runtime: Runtime, cohort: Cohort, keys: Mapping[str, Labels]) -> "Totals":
        """Of a cohort whose rows all take part."""
        found = _tally(runtime, keys, [] if cohort.weight is None else [cohort.weight])
        weight = found["count"] if cohort.weight is None else found["sums"][0]
        people = found["count"] if cohort.sampling_weights else weight
        return cls(
            {name: _used(own.take(found["row"])) for name, own in keys.items()}, weight, people
        )

    def __len__(self) -> int:
        return len(self.weight)

    def values(self, key: str) -> np.ndarray:
        return self.keys[key].levels[self.keys[key].codes]

    def merged(self, runtime: Runtime, other: "Totals") -> "Totals":
        """With those of other rows, whose keys may have other levels."""
        keys = {name: _joined(own, other.keys[name]) for name, own in self.keys.items()}
        values = [np.r_[self.weight, other.weight], np.r_[self.people, other.people]]
        found = _tally(runtime, keys, values)
        return Totals({name: own.take(found["row"]) for name, own in keys.items()}, *found["sums"])


def _tally(
    runtime: Runtime, keys: Mapping[str, Labels], values: list[np.ndarray]
) -> dict[str, np.ndarray]:
    codes = [np.require(own.codes, np.uint32, ["C", "A"]) for own in keys.values()]
    return runtime.call(_core.tally, codes, values)


def _used(labels: Labels) -> Labels:
    """Without the levels that do not occur."""
    occurs = np.bincount(labels.codes, minlength=labels.size) > 0
    return Labels((np.cumsum(occurs) - 1).astype(np.uint32)[labels.codes], labels.levels[occurs])


def _joined(first: Labels, second: Labels) -> Labels:
    places, levels = pd.factorize(pd.concat([pd.Series(first.levels), pd.Series(second.levels)]))
    codes = np.r_[places[first.codes], places[first.size :][second.codes]]
    return Labels(codes.astype(np.uint32), levels.to_numpy())


@dataclass(frozen=True)
class Moves:
    """Mirrors the binding's ``MovesInput``: entries or exits, by group and time."""

    group: np.ndarray
    #: Keys of entries, or positions of exits, as in a :class:`Cohort`.
    time: np.ndarray
    weight: np.ndarray
    people: np.ndarray


def with_entries(runtime: Runtime, totals: Cohort, group: np.ndarray, entries: Moves) -> Cohort:
    """Give a cohort of exit ``totals``, each in its ``group``, entries that add up to these.

    Risk sets depend on nothing else, so who is paired with whom does not matter.
    """
    people = totals.people
    assert people is not None
    assert totals.weight is not None

    def paired(entering: np.ndarray, leaving: np.ndarray) -> Cohort:
        exits = Moves(group, totals.exit, leaving, people)
        pairs = runtime.call(_core.pair_totals, replace(entries, weight=entering), exits)
        rows = pairs["exit"]
        is_first = np.diff(rows.astype(np.int64), prepend=-1) != 0
        return replace(
            totals.take(rows),
            entry=entries.time[pairs["entry"]],
            weight=pairs["weight"],
            people=people[rows] * is_first,
        )

    counted = replace(paired(entries.people, people), frequency=True, people=None)
    return replace(paired(entries.weight, totals.weight), counted=counted)
