"""A numeric matrix as the core reads it, without copying what it can read in place."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cuminc._data.columns import Column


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
    """C-ordered blocks of columns, side by side."""

    n_rows: int
    blocks: list[np.ndarray]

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

    def columns(self) -> list[np.ndarray]:
        return [column for block in self.blocks for column in block.T]

    def take(self, rows: np.ndarray | slice) -> "Matrix":
        blocks = [np.ascontiguousarray(block[rows]) for block in self.blocks]
        return Matrix(len(blocks[0]) if blocks else len(np.arange(self.n_rows)[rows]), blocks)

    def require_finite(self, names: Sequence[str], way_out: str) -> None:
        """Name what the core has found not to be finite."""
        for name, values in zip(names, self.columns(), strict=True):
            Column(f"column {name!r} of X", values).require_complete(way_out)
