"""The rows that a survey keeps, on which a fit finds its starting point in memory.

It is a priority sample. A row's *priority* is a random share of the part of its block that has its
event label, and it is kept if that lies below a threshold. So rare causes keep the most of their
rows, and a row's chance is known without knowing how many rows there are.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from cuminc._blocks.partitions import Place
from cuminc._data.columns import Column
from cuminc._data.frames import Frame
from cuminc._data.labels import Labels

MOST_ROWS = 200_000
#: Rows × columns.
_MOST_VALUES = 40_000_000


def sample_size(n_columns: int) -> int:
    return min(MOST_ROWS, _MOST_VALUES // max(n_columns, 1))


@dataclass(frozen=True)
class Piece:
    """The rows that are kept of one block."""

    partition: int
    columns: dict[str, Column]
    priority: np.ndarray
    #: By row: the part of the block that has its event label.
    share: np.ndarray
    threshold: float = np.inf

    @property
    def frame(self) -> Frame:
        columns = list(self.columns.values())
        return Frame("the data", list(self.columns), len(self.priority), columns.__getitem__)

    @property
    def weight(self) -> np.ndarray:
        """The rows that each stands for."""
        return np.maximum(self.share / self.threshold, 1.0)

    def below(self, threshold: float) -> "Piece":
        rows = np.flatnonzero(self.priority < threshold)
        columns = {name: _take(column, rows) for name, column in self.columns.items()}
        threshold = min(threshold, self.threshold)
        return Piece(self.partition, columns, self.priority[rows], self.share[rows], threshold)


def _take(column: Column, rows: np.ndarray) -> Column:
    """A copy that holds no more categories than rows."""
    column = column.take(rows)
    if column.categories is None or len(column.categories) <= len(rows):
        return column
    used, codes = np.unique(column.values, return_inverse=True)
    return replace(column, values=codes, categories=[column.categories[at] for at in used])


@dataclass(frozen=True)
class RowSample:
    pieces: list[Piece] = field(default_factory=list)
    n_rows: int = 0
    #: The most rows from one partition.
    quota: int = 0

    @classmethod
    def of(
        cls, columns: dict[str, Column], events: Labels, place: Place, quota: int
    ) -> "RowSample":
        share = (np.bincount(events.codes) / len(events.codes))[events.codes]
        priority = share * np.random.default_rng(place).random(len(share))
        whole = cls([Piece(place.partition, columns, priority, share)], len(share), quota)
        # Even all rows are copied, since a view would keep the reader's buffers alive.
        return whole._below(whole._threshold_for(quota))

    def __add__(self, other: "RowSample") -> "RowSample":
        if not (self.pieces and other.pieces):
            return self if self.pieces else other
        last = self.pieces[-1]
        if self.pieces[0].partition != other.pieces[-1].partition:
            return RowSample(self.pieces + other.pieces, self.n_rows + other.n_rows, self.quota)
        more = other._below(last.threshold)
        both = RowSample(self.pieces + more.pieces, self.n_rows + more.n_rows, self.quota)
        # Leaving room saves thinning again for each further block.
        return both if both.n_rows <= self.quota else both.at_most(math.ceil(0.8 * self.quota))

    def at_most(self, n_rows: int) -> "RowSample":
        return self if self.n_rows <= n_rows else self._below(self._threshold_for(n_rows))

    def _threshold_for(self, n_rows: int) -> float:
        if self.n_rows <= n_rows:
            return np.inf
        priorities = np.concatenate([piece.priority for piece in self.pieces])
        return float(np.partition(priorities, n_rows)[n_rows])

    def _below(self, threshold: float) -> "RowSample":
        pieces = [own.below(threshold) for own in self.pieces if own.priority.min() < threshold]
        return RowSample(pieces, sum(len(own.priority) for own in pieces), self.quota)
