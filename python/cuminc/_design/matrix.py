"""A numeric matrix as the core reads it, without copying what it can read in place."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cuminc._data.columns import Column
from cuminc._data.frames import SparseColumn
from cuminc._data.slabs import SlabColumn, are_finite
from cuminc._design.entries import Entries
from cuminc._design.in_place import blocks_of
from cuminc._design.products import Part


def _readable(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "b":
        values = values.view(np.uint8)
    dtype = values.dtype if values.dtype in (np.float64, np.float32, np.uint8) else np.float64
    return np.require(values, dtype, ["C", "A"])


def _as_one_block(columns: Sequence[np.ndarray]) -> np.ndarray | None:
    """The C-ordered array that the columns are views of, as in a data frame made from one."""
    first = columns[0]
    size = columns[0].itemsize
    start = first.ctypes.data
    if all(
        (column.dtype, column.strides, column.ctypes.data)
        == (first.dtype, (size * len(columns),), start + at * size)
        for at, column in enumerate(columns)
    ):
        shape = (len(first), len(columns))
        strides = (size * len(columns), size)
        return np.lib.stride_tricks.as_strided(first, shape, strides, writeable=False)
    return None


@dataclass(frozen=True)
class Matrix:
    """Blocks of columns side by side, each contiguous or as its entries."""

    n_rows: int
    blocks: list[np.ndarray | Entries]

    @classmethod
    def of_array(cls, array: np.ndarray) -> "Matrix":
        if array.flags.f_contiguous or array.shape[1] == 0:
            return cls.of_columns(len(array), list(array.T))
        return cls(len(array), [_readable(array)])

    @classmethod
    def of_columns(cls, n_rows: int, columns: Sequence[np.ndarray]) -> "Matrix":
        if columns and (block := _as_one_block(columns)) is not None:
            return cls(n_rows, [_readable(block)])
        return cls(n_rows, [_readable(column)[:, None] for column in columns])

    @classmethod
    def of_parts(cls, n_rows: int, parts: Sequence[Part]) -> "Matrix":
        """Sparse columns that follow each other become one block."""
        blocks: list[np.ndarray | Entries] = []
        for _, run in itertools.groupby(parts, type):
            own = list(run)
            if chosen := [part for part in own if isinstance(part, SparseColumn)]:
                blocks.append(Entries.of_scipy(SparseColumn.side_by_side(chosen)))
            elif in_slabs := [part for part in own if isinstance(part, SlabColumn)]:
                blocks += blocks_of(in_slabs)
            elif dense := [part for part in own if isinstance(part, np.ndarray)]:
                blocks += cls.of_columns(n_rows, dense).blocks
            else:
                blocks += [part for part in own if isinstance(part, Entries)]
        return cls(n_rows, blocks)

    def columns(self) -> list[np.ndarray]:
        """Each with its zeros, so for few rows or narrow matrices."""
        return [
            column
            for block in self.blocks
            for column in (block.written_out() if isinstance(block, Entries) else block.T)
        ]

    def pick(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The values of some rows in a few columns, which must ascend."""
        parts = [np.zeros((len(rows), 0))]
        first = 0
        for block in self.blocks:
            width = block.width if isinstance(block, Entries) else block.shape[1]
            own = columns[(columns >= first) & (columns < first + width)] - first
            first += width
            if len(own) and isinstance(block, Entries):
                parts.append(block.take(rows).to_scipy()[:, own].toarray())
            elif len(own) and isinstance(block, np.ndarray):
                parts.append(block[np.ix_(rows, own)])
        return np.hstack(parts, dtype=np.float64)

    def take(self, rows: np.ndarray | slice) -> "Matrix":
        blocks = [
            block.take(rows) if isinstance(block, Entries) else np.ascontiguousarray(block[rows])
            for block in self.blocks
        ]
        return Matrix(len(blocks[0]) if blocks else len(np.arange(self.n_rows)[rows]), blocks)

    def require_finite(self, names: Sequence[str], way_out: str) -> None:
        """Name what the core has found not to be finite."""
        first = 0
        for block in self.blocks:
            if isinstance(block, Entries):
                matrix = block.to_scipy()
                faulty = np.unique(matrix.indices[~np.isfinite(matrix.data)])[:1]
                columns = {at: matrix[:, [at]].toarray()[:, 0] for at in faulty}
            else:
                columns = {at: block[:, at] for at in np.flatnonzero(~are_finite(block))}
            for at, values in columns.items():
                Column(f"column {names[first + at]!r} of X", values).require_complete(way_out)
            first += block.width if isinstance(block, Entries) else block.shape[1]
