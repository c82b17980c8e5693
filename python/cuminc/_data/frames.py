"""A table of covariates, whichever library it comes from."""

import sys
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from cuminc._data import slabs
from cuminc._data.alignment import require_aligned
from cuminc._data.columns import Column, is_frame, read_column, unwrapped
from cuminc._data.slabs import Slab, SlabColumn
from cuminc._data.spelling import Positions
from cuminc._errors import InputError, listing, show


class Scanned:
    """Marks rows that are not in memory. Only a ``Source`` can read them."""

    UNSUPPORTED = (
        "A scanned cohort is not supported here. It can be fitted by AalenJohansen, FineGray and "
        "CauseSpecificCox, tested by gray_test and log_rank_test, and has its own predict_cif."
    )


def is_scanned(value: Any) -> bool:
    return isinstance(value, Scanned)


@dataclass(frozen=True)
class Stored:
    """What pandas noted of its columns when it made an Arrow table or a Parquet file."""

    index: frozenset[str] = frozenset()
    categorical: frozenset[str] = frozenset()
    #: Periods and intervals, which are plain numbers to any reader but pandas.
    encoded: frozenset[str] = frozenset()

    @classmethod
    def of(cls, schema: Any) -> "Stored":
        try:
            # Some versions of Polars mark an Enum only in its field's notes.
            enums = (own.name for own in schema if b"_PL_ENUM_VALUES" in (own.metadata or {}))
            notes = schema.pandas_metadata or {"index_columns": [], "columns": []}
            return cls(
                frozenset(name for name in notes["index_columns"] if isinstance(name, str)),
                frozenset(
                    column["field_name"]
                    for column in notes["columns"]
                    if column["pandas_type"] == "categorical"
                ).union(enums),
                frozenset(
                    column["field_name"]
                    for column in notes["columns"]
                    if str(column["numpy_type"]).startswith(("period[", "interval["))
                ),
            )
        except (KeyError, TypeError, ValueError):
            return cls()  # The notes of another writer.


@dataclass(frozen=True)
class SparseColumn:
    """A column of a CSR array that has no row and column twice."""

    matrix: Any
    at: int

    def values(self) -> np.ndarray:
        return self.matrix[:, [self.at]].toarray()[:, 0]

    @staticmethod
    def side_by_side(columns: list["SparseColumn"]) -> Any:
        """Some columns of one array, as another."""
        matrix = columns[0].matrix
        places = [column.at for column in columns]
        return matrix if places == [*range(matrix.shape[1])] else matrix[:, places]


@dataclass(frozen=True)
class Frame:
    """Columns by name, read when first asked for. Those of an array are ``x0``, ``x1``, ..."""

    argument: str
    names: list[str]
    n_rows: int
    source: Callable[[int], Any]
    named: bool = True
    index: pd.Index | None = None
    #: The whole table, if it is a plain numeric array.
    array: np.ndarray | None = None
    stored: Stored = Stored()
    #: The columns that are stored without their zeros, by position. They share one array.
    sparse: Mapping[int, SparseColumn] = field(default_factory=dict)
    #: What reads its plain numeric columns many at a time; and those, once it is ``in_bulk``.
    read_slabs: Callable[[], list[Slab]] = list
    slabs: list[Slab] | None = None
    _read: dict[str, Column] = field(default_factory=dict)

    def in_bulk(self) -> "Frame":
        """The same table for a model of thousands of its columns, too many to read one by one."""
        if self.slabs is not None:
            return self
        if self.array is not None:
            return replace(self, slabs=[Slab(range(len(self.names)), self.array)])
        return replace(self, slabs=self.read_slabs())

    @cached_property
    def slab_columns(self) -> dict[str, SlabColumn]:
        return {
            self.names[place]: SlabColumn(slab.values, at)
            for slab in self.slabs or []
            for at, place in enumerate(slab.places)
        }

    @property
    def is_numeric(self) -> bool:
        """Whether all columns are known to be plain numbers without being read."""
        return self.array is not None or (not self.named and bool(self.sparse))

    @property
    def index_columns(self) -> set[str]:
        """Arrow keeps a pandas index as columns, even where the notes that say so are lost."""
        return {
            *self.stored.index,
            *(name for name in self.names if name.startswith("__index_level_")),
        }

    def column(self, name: str) -> Column:
        if name not in self._read and (own := self.slab_columns.get(name)) is not None:
            label = f"column {show(name)} of {self.argument}"
            heading = name if self.named else None
            return Column(label, own.values(), index=self.index, heading=heading)
        if name not in self._read:
            if (at := self.position(name)) is None:
                raise InputError(
                    f"{self.argument} has no column {show(name)}. It has {listing(self.names, 20)}."
                )
            column = read_column(
                f"column {show(name)} of {self.argument}",
                self.source(at),
                declared=name in self.stored.categorical,
            )
            headed = column.heading is not None or not self.named
            self._read[name] = column if headed else replace(column, heading=name)
        return self._read[name]

    def sparse_column(self, name: str) -> SparseColumn | None:
        at = self.position(name) if self.sparse else None
        return None if at is None else self.sparse.get(at)

    def complete_sparse_columns(self) -> set[str]:
        """Those that need not be read to know that they are finite numbers."""
        if not self.sparse:
            return set()
        matrix = next(iter(self.sparse.values())).matrix
        faulty = set(matrix.indices[~np.isfinite(matrix.data)].tolist())
        return {self.names[at] for at, column in self.sparse.items() if column.at not in faulty}

    def complete_slab_columns(self) -> set[str]:
        return {self.names[at] for slab in self.slabs or [] for at in slab.complete()}

    @cached_property
    def _positions(self) -> Positions:
        return Positions(self.names)

    def position(self, name: str) -> int | None:
        return self._positions.of(name)

    def with_columns(self, columns: Mapping[str, Column]) -> "Frame":
        """The table with some columns added or replaced."""
        return self._of([*dict.fromkeys([*self.names, *columns])], columns)

    def without(self, names: Collection[str]) -> "Frame":
        return self._of([name for name in self.names if name not in names], {})

    def _of(self, names: list[str], columns: Mapping[str, Column]) -> "Frame":
        source = partial(_pick, self, names, columns)
        return Frame(
            self.argument, names, self.n_rows, source, index=self.index, stored=self.stored
        )

    def take(self, rows: np.ndarray) -> "Frame":
        def source(at: int) -> Column:
            return self.column(self.names[at]).take(rows)

        taken = Frame(self.argument, self.names, len(rows), source, self.named, stored=self.stored)
        if self.slabs is not None:
            own = [slab.take(rows) for slab in self.slabs]
            taken = replace(taken, slabs=own, array=None if self.array is None else own[0].values)
        if not self.sparse:
            return taken
        matrix = next(iter(self.sparse.values())).matrix[rows]
        columns = {at: SparseColumn(matrix, own.at) for at, own in self.sparse.items()}
        return replace(taken, sparse=columns)


def _pick(frame: Frame, names: list[str], columns: Mapping[str, Column], at: int) -> Column:
    return columns[names[at]] if names[at] in columns else frame.column(names[at])


def read_frame(argument: str, table: Any) -> Frame:
    """Read a data frame, a mapping of names to columns, or a two-dimensional array."""
    if isinstance(table, Frame):
        return table
    if is_scanned(table):
        raise InputError(Scanned.UNSUPPORTED)
    table = unwrapped(table)
    if isinstance(table, pd.Series) and table.name is not None:
        table = table.to_frame()
    if (arrow := sys.modules.get("pyarrow")) and isinstance(table, arrow.RecordBatch | arrow.Table):
        names = _unique_names(argument, table.schema.names)
        stored = Stored.of(table.schema)
        source = partial(_arrow_column, table, stored.encoded)
        read = partial(slabs.of_arrow, table, stored.encoded)
        return Frame(argument, names, len(table), source, stored=stored, read_slabs=read)
    if isinstance(table, pd.DataFrame):
        names = _unique_names(argument, table.columns)
        frame = Frame(argument, names, len(table), lambda at: table.iloc[:, at], index=table.index)
        return replace(
            frame, sparse=_sparse_columns(table), read_slabs=partial(slabs.of_pandas, table)
        )
    if is_frame(table):
        frame = nw.from_native(table, eager_only=True)
        names = _unique_names(argument, frame.columns)
        return Frame(
            argument,
            names,
            len(frame),
            lambda at: frame[names[at]].to_native(),
            read_slabs=partial(slabs.of_other, table),
        )
    if isinstance(table, np.ndarray) and table.dtype.names:
        table = {name: table[name] for name in table.dtype.names}
    # SciPy's dictionary of keys is a mapping too.
    if isinstance(table, Mapping) and not sparse.issparse(table) and table:
        columns = [read_column(f"column {show(name)} of {argument}", table[name]) for name in table]
        index = require_aligned((column.name, len(column), column.index) for column in columns)
        names = _unique_names(argument, table)
        return Frame(argument, names, len(columns[0]), columns.__getitem__, index=index)
    return _from_array(argument, table)


def _arrow_column(table: Any, encoded: frozenset[str], at: int) -> Any:
    if table.schema.names[at] not in encoded:
        return table.column(at)
    return table.select([at]).to_pandas().iloc[:, 0].array


def _sparse_columns(table: pd.DataFrame) -> dict[int, SparseColumn]:
    """Those that pandas stores without their zeros."""
    places = [
        at
        for at, dtype in enumerate(table.dtypes)
        if isinstance(dtype, pd.SparseDtype) and dtype.kind in "biuf" and dtype.fill_value == 0
    ]
    if not places:
        return {}
    arrays = [column.array for _, column in table.iloc[:, places].items()]
    values = np.concatenate([array.sp_values for array in arrays], dtype=np.float64)
    rows = np.concatenate([array.sp_index.to_int_index().indices for array in arrays])
    starts = np.cumsum([0] + [len(array.sp_values) for array in arrays])
    matrix = sparse.csc_array((values, rows, starts), shape=(len(table), len(places))).tocsr()
    return {at: SparseColumn(matrix, place) for place, at in enumerate(places)}


def _from_sparse(argument: str, table: Any) -> Frame:
    """A column is made dense only if it is read."""
    matrix = sparse.csr_array(table)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    columns = [SparseColumn(matrix, at) for at in range(matrix.shape[1])]
    return Frame(
        argument,
        [f"x{at}" for at in range(len(columns))],
        matrix.shape[0],
        partial(_dense_column, columns),
        named=False,
        sparse=dict(enumerate(columns)) if matrix.dtype.kind in "biuf" else {},
    )


def _dense_column(columns: list[SparseColumn], at: int) -> np.ndarray:
    return columns[at].values()


def _from_array(argument: str, table: Any) -> Frame:
    if sparse.issparse(table) and table.ndim == 2:
        return _from_sparse(argument, table)
    try:
        array = table.toarray() if sparse.issparse(table) else np.asanyarray(table)
        if array.dtype.kind in "US" and not isinstance(table, np.ndarray):
            array = np.array(table, dtype=object)
    except (ValueError, TypeError) as error:
        if hasattr(table, "columns"):
            raise InputError(
                f"{argument} is a {type(table).__name__}. Convert it to pandas, Polars or Arrow."
            ) from None
        raise InputError(f"{argument} must be a table with rows of equal length: {error}") from None
    if array.ndim not in (1, 2):
        lazy = " Call .collect() first." if hasattr(table, "collect") else ""
        raise InputError(
            f"{argument} must be a data frame or an array of shape (rows, columns), not "
            f"{show(table) if array.ndim == 0 else f'of shape {array.shape}'}.{lazy}"
        )
    if not np.ma.is_masked(array):
        array = np.asarray(array)
    if array.ndim == 1:
        array = array[:, None]
    return Frame(
        argument,
        [f"x{at}" for at in range(array.shape[1])],
        len(array),
        lambda at: array[:, at],
        named=False,
        index=table.index if isinstance(table, pd.Series) else None,
        array=array if array.dtype.kind in "biuf" and not np.ma.is_masked(array) else None,
    )


def _unique_names(argument: str, names: Any) -> list[str]:
    texts = [str(name) for name in names]
    if repeated := [name for name, count in Counter(texts).items() if count > 1]:
        raise InputError(f"{argument} has several columns named {listing(repeated)}. Rename them.")
    return texts


def column_names(value: object, frame: Frame | None) -> list[str]:
    """The columns of ``frame`` that an argument names; none if it holds values itself."""
    if frame is None or not frame.named:
        return []
    if isinstance(value, str):
        return [value]
    if not isinstance(value, list | tuple) or not all(isinstance(name, str) for name in value):
        return []
    return list(value) if len(value) != frame.n_rows or set(value) <= set(frame.names) else []


def read_columns(argument: str, value: Any, frame: Frame | None = None) -> list[Column]:
    """The one or several columns that an argument holds, or names in ``frame``."""
    if value is None:
        return []
    value = unwrapped(value)
    if frame is not None and (names := column_names(value, frame)):
        return [frame.column(name) for name in names]
    if isinstance(value, list | tuple) and value:
        if isinstance(first := unwrapped(value[0]), tuple):
            value = np.array(value, dtype=object)
        elif isinstance(first, Column) or np.ndim(first) > 0:
            return [
                read_column(f"{argument}[{at}]", part)
                for at, part in enumerate([first, *value[1:]])
            ]
    if is_frame(value) or isinstance(value, Mapping) or getattr(value, "ndim", 1) == 2:
        table = read_frame(argument, value)
        if not table.names:
            raise InputError(f"{argument} has no columns. Pass at least one, or None.")
        return [table.column(name) for name in table.names]
    return [read_column(argument, value)]
