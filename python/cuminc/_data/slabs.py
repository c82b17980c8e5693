"""The plain numeric columns of a very wide table, read many at a time."""

import itertools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

#: With more runs of columns of one type, all columns of a type are read together instead.
_MOST_RUNS = 500

#: Some columns of a table: neighbours, or any.
_Places = slice | list[int]


class SlabColumn(NamedTuple):
    """A column of a two-dimensional array of numbers."""

    array: np.ndarray
    at: int

    def values(self) -> np.ndarray:
        return self.array[:, self.at]


@dataclass(frozen=True)
class Slab:
    """Columns of one type without categories or masks. ``values`` may be the user's own array."""

    #: Their positions in the table.
    places: Sequence[int]
    values: np.ndarray

    def take(self, rows: np.ndarray) -> "Slab":
        if self.values.flags.f_contiguous:
            return Slab(self.places, self.values.T.take(rows, axis=1).T)
        return Slab(self.places, self.values[rows])

    def complete(self) -> list[int]:
        """The positions of the columns that are known to be finite."""
        return list(itertools.compress(self.places, are_finite(self.values).tolist()))


def are_finite(values: np.ndarray) -> np.ndarray:
    """By column. One whose sum overflows does not count as finite."""
    if values.dtype.kind != "f":
        return np.ones(values.shape[1], dtype=bool)
    with np.errstate(all="ignore"):
        return np.isfinite(values.sum(axis=0, dtype=np.promote_types(values.dtype, np.float32)))


def _slabs(kinds: list[Hashable | None], read: Callable[[_Places], np.ndarray]) -> list[Slab]:
    """``kinds`` has each column's type, or None if it is not plain."""
    runs = []
    for kind, run in itertools.groupby(range(len(kinds)), kinds.__getitem__):
        if kind is not None:
            runs.append((kind, list(run)))
    if len(runs) <= _MOST_RUNS:
        return [Slab(places, read(slice(places[0], places[-1] + 1))) for _, places in runs]
    by_kind: dict[Hashable, list[int]] = {}
    for kind, places in runs:
        by_kind.setdefault(kind, []).extend(places)
    return [Slab(places, read(places)) for places in by_kind.values()]


def of_pandas(table: pd.DataFrame) -> list[Slab]:
    """Columns that pandas holds in one block are not copied."""
    kinds: list[Hashable | None] = [
        dtype.str if isinstance(dtype, np.dtype) and dtype.kind in "biuf" else None
        for dtype in table.dtypes.tolist()
    ]
    return _slabs(kinds, lambda places: table.iloc[:, places].to_numpy())


def of_polars(table: Any) -> list[Slab]:
    """A column with nulls is left to be read by itself."""
    columns = table.get_columns()
    plain = {dtype: _is_plain(dtype) for dtype in set(table.dtypes)}
    kinds: list[Hashable | None] = [
        dtype if plain[dtype] and not column.null_count() else None
        for dtype, column in zip(table.dtypes, columns, strict=True)
    ]
    return _slabs(kinds, lambda places: table[:, places].to_numpy())


def _is_plain(dtype: Any) -> bool:
    return (dtype.is_integer() or dtype.is_float() or str(dtype) == "Boolean") and (
        "128" not in str(dtype)
    )


def of_arrow(table: Any, encoded: frozenset[str]) -> list[Slab]:
    """``encoded`` names the columns that only look like numbers."""
    columns = table.columns
    kinds: list[Hashable | None] = []
    for name, column in zip(table.schema.names, columns, strict=True):
        kind = str(column.type)
        plain = kind in ("float", "double") or kind.startswith(("int", "uint"))
        kinds.append(kind if plain and not column.null_count and name not in encoded else None)

    def read(places: _Places) -> np.ndarray:
        own = columns[places] if isinstance(places, slice) else [columns[at] for at in places]
        return np.array([column.to_numpy() for column in own]).T

    return _slabs(kinds, read)


def of_other(table: Any) -> list[Slab]:
    """Of any other table that narwhals reads."""
    return of_polars(table) if nw.dependencies.is_polars_dataframe(table) else []
