"""Columns that are mostly 0, as the others row by row."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

#: Among a block's columns: a row has no entry here, as a category's reference level has none.
NO_COLUMN = np.iinfo(np.uint32).max


@dataclass(frozen=True)
class Entries:
    """Mirrors the binding's ``EntriesInput``."""

    width: int
    #: Where each row's entries start, and then their number. None if each row has one: its code.
    starts: np.ndarray | None
    columns: np.ndarray
    #: None if all are 1.
    values: np.ndarray | None = None

    @classmethod
    def of_scipy(cls, matrix: Any) -> "Entries":
        """From a CSR array that has no row and column twice."""
        values = np.ascontiguousarray(matrix.data, dtype=np.float64)
        return cls(
            matrix.shape[1],
            matrix.indptr.astype(np.uint64),
            matrix.indices.astype(np.uint32),
            None if (values == 1).all() else values,
        )

    def __len__(self) -> int:
        return len(self.columns) if self.starts is None else len(self.starts) - 1

    def to_scipy(self) -> Any:
        """As a CSR array."""
        starts = np.arange(len(self) + 1) if self.starts is None else self.starts.astype(np.int64)
        values = np.ones(len(self.columns)) if self.values is None else self.values
        columns = self.columns
        if not (present := columns < self.width).all():
            starts = np.r_[0, np.cumsum(present)][starts]
            values = values[present]
            columns = columns[present]
        shape = (len(self), self.width)
        return sparse.csr_array((values, columns.astype(np.int32), starts), shape=shape)

    def take(self, rows: np.ndarray | slice) -> "Entries":
        if self.starts is None:
            values = None if self.values is None else np.ascontiguousarray(self.values[rows])
            return Entries(self.width, None, np.ascontiguousarray(self.columns[rows]), values)
        firsts = self.starts[:-1][rows].astype(np.int64)
        counts = self.starts[1:][rows].astype(np.int64) - firsts
        starts = np.r_[0, np.cumsum(counts)]
        places = np.repeat(firsts - starts[:-1], counts) + np.arange(starts[-1])
        values = None if self.values is None else self.values[places]
        return Entries(self.width, starts.astype(np.uint64), self.columns[places], values)

    def written_out(self) -> list[np.ndarray]:
        """Each column with its zeros."""
        matrix = self.to_scipy()
        matrix = matrix.astype(np.uint8) if self.values is None else matrix
        return list(matrix.toarray(order="F").T)
