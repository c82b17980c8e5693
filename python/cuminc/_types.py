"""What the public arguments accept, under the names that signatures and ``help()`` show."""

import datetime
import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeVar

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:

    class Axes:
        """Stands for matplotlib's, which is imported only when a figure is drawn."""


class SupportsArray(Protocol):
    """A series or a table of pandas, Polars, Arrow or Dask, among others."""

    def __array__(self) -> np.ndarray: ...


class SupportsArrow(Protocol):
    """A table that hands its columns over in Arrow's format."""

    def __arrow_c_stream__(self) -> object: ...


class SparseMatrix(Protocol):
    """One of SciPy's."""

    def toarray(self) -> np.ndarray: ...


class Listed(Protocol):
    """A list, tuple, set, array, index or series of labels."""

    def __iter__(self) -> Iterator[Hashable]: ...

    def __len__(self) -> int: ...


_Value = TypeVar("_Value")

#: A cause, group, state or stratum, as the user's data spells it.
Label: TypeAlias = Hashable
LabelOrList: TypeAlias = Label | Listed
#: A dict with labels for keys. Type checkers would not take a ``dict[str, ...]`` for one of ``Label``.
ByLabel: TypeAlias = Mapping[Any, _Value]

Number: TypeAlias = float | np.floating | np.integer
#: Of shape (values,).
NumberOrList: TypeAlias = Number | Sequence[Number] | SupportsArray
#: Of shape (rows, columns).
NumberTable: TypeAlias = Sequence[NumberOrList] | SupportsArray

#: In the unit of the outcome. A duration needs an outcome that was made from dates or durations.
Time: TypeAlias = Number | datetime.timedelta | np.timedelta64
Times: TypeAlias = Time | Sequence[Time] | SupportsArray

#: A value for each row.
ColumnLike: TypeAlias = pd.Series | Sequence[object] | SupportsArray
#: A data frame, a dict of columns, or an array of shape (rows, columns).
FrameLike: TypeAlias = (
    pd.DataFrame
    | ByLabel[ColumnLike]
    | Sequence[object]
    | SupportsArray
    | SupportsArrow
    | SparseMatrix
)
#: A value for each row, or the name of a column of X or of a scanned cohort.
ColumnOrName: TypeAlias = ColumnLike | str
#: The same, or several such columns, of which each combination is a group.
Grouping: TypeAlias = ColumnOrName | FrameLike

#: One date for all rows, or a date for each. Text such as "2022-12-31" is a date too.
Dates: TypeAlias = datetime.date | np.datetime64 | str | ColumnLike

FileName: TypeAlias = str | os.PathLike[str]
