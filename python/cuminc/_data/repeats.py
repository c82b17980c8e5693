"""Long columns of text repeat a few values, which are quicker to look at once each."""

from types import SimpleNamespace
from typing import Any, NamedTuple

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

#: The rows that show whether values repeat. A column of fewer is read as it is.
_PROBED = 4096


class Repeats(NamedTuple):
    """Row ``i`` has ``values[codes[i]]``. Those are in the order of their coming, and may be equal."""

    codes: np.ndarray
    values: np.ndarray


def of_objects(values: np.ndarray) -> Repeats | None:
    """Rows that hold the very same object, as those of a CSV file mostly do."""
    if len(values) <= _PROBED:
        return None
    layout = values.__array_interface__ | {"typestr": np.dtype(np.uintp).str}
    del layout["descr"]
    addresses = np.asarray(SimpleNamespace(__array_interface__=layout, owner=values))
    if not _repeat(len(pd.unique(addresses[:_PROBED]))):
        return None
    codes, distinct = pd.factorize(addresses, size_hint=_PROBED)
    rows = np.empty(len(distinct), np.intp)
    rows[codes] = np.arange(len(codes))
    return Repeats(codes, values[rows])


def of_pandas_text(series: pd.Series) -> Repeats | None:
    if len(series) <= _PROBED or not _repeat(series.iloc[:_PROBED].nunique()):
        return None
    codes, values = series.array.factorize(use_na_sentinel=False)
    return Repeats(codes, values.to_numpy(dtype=object))


def of_other_text(series: "nw.Series[Any]") -> Repeats | None:
    if len(series) <= _PROBED or series.null_count() or not _repeat(series[:_PROBED].n_unique()):
        return None
    values = series.unique(maintain_order=True).to_list()
    codes = series.replace_strict(values, [*range(len(values))], return_dtype=nw.Int64)
    return Repeats(codes.to_numpy(), np.array(values, dtype=object))


def _repeat(n_distinct: int) -> bool:
    return n_distinct <= _PROBED // 2
