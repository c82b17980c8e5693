"""The one place that reads a column, whichever library it comes from."""

import sys
from collections.abc import Hashable, Iterable, Mapping, Set
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

from cuminc._data import repeats
from cuminc._data.spelling import as_written, decoded, is_blank, may_mean_missing
from cuminc._errors import InputError, listing, refuse_rows, show

DAY = np.timedelta64(1, "D")
#: From here up, a float cannot tell neighbouring whole numbers apart.
_LONG = 2**53
DROP_THEM = 'Fill them in, or pass missing="drop".'
LEAVE_THEM_OUT = "Fill them in, or leave those rows out."


@dataclass(frozen=True)
class Column:
    """One value per row. ``values`` may be the user's own array: never write to it."""

    name: str
    values: np.ndarray
    #: Rows known to be missing. NaN and NaT in ``values`` need not be among them.
    mask: np.ndarray | None = None
    #: For a column declared categorical, its levels; ``values`` then holds their numbers.
    categories: list[Hashable] | None = None
    index: pd.Index | None = None
    #: Dates with a time zone are kept as its clocks show them, so that days stay whole.
    zone: str | None = None
    #: What the user's table or series calls it, if anything.
    heading: str | None = None
    #: The columns of X that these values stand in for, as resampled weights do for the weights.
    replaces: tuple[str, ...] = ()
    #: What is known of ``distinct`` from reading, with the very ``values`` that it is of.
    repeated: tuple[np.ndarray, repeats.Repeats] | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind == "O"

    @property
    def is_plain(self) -> bool:
        """Whether ``values`` are the numbers themselves, with nothing masked."""
        return self.values.dtype.kind in "biuf" and self.categories is None and self.mask is None

    def take(self, rows: np.ndarray) -> "Column":
        mask = None if self.mask is None else self.mask[rows]
        return replace(self, values=self.values[rows], mask=mask, index=None, repeated=None)

    def missing(self) -> np.ndarray | None:
        """The rows that are missing or infinite; None if there are none."""
        found = self.mask
        if self.values.dtype.kind in "fmM" and not (finite := np.isfinite(self.values)).all():
            found = ~finite if found is None else found | ~finite
        return found if found is not None and found.any() else None

    @cached_property
    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's number among the distinct values, and those in the order of their coming."""
        values = self.values.astype(float) if self.values.dtype.kind == "f" else self.values
        try:
            if self.repeated is None or self.repeated[0] is not values:
                return pd.factorize(values)
            codes, few = self.repeated[1]
            places, levels = pd.factorize(few)
            return (codes if len(levels) == len(few) else places[codes]), levels
        except TypeError as error:
            raise InputError(
                f"{self.name} must hold labels such as numbers or text: {error}"
            ) from None

    @cached_property
    def doubtful(self) -> dict[Hashable, np.ndarray]:
        """The rows of each label that is empty text, or text that programs write for no value."""
        if self.categories is None and not self.is_text:
            return {}
        codes, levels = self.distinct if self.categories is None else (self.values, self.categories)
        present = True if self.mask is None else ~self.mask
        rows = {
            levels[at]: (codes == at) & present for at in np.flatnonzero(may_mean_missing(levels))
        }
        return {label: own for label, own in rows.items() if own.any()}

    def gaps(self) -> np.ndarray | None:
        """The rows that are missing, infinite or empty text; None if there are none."""
        found = [rows for label, rows in self.doubtful.items() if is_blank(label)]
        if (missing := self.missing()) is not None:
            found.append(missing)
        return np.logical_or.reduce(found) if found else None

    def require_complete(self, way_out: str = DROP_THEM) -> "Column":
        if (missing := self.missing()) is not None:
            rule = f"{self.name} must not be missing or infinite"
            shown = {} if self.mask is not None else {"value": self.values}
            refuse_rows(missing, rule, way_out, **shown)
        return self

    def plain(self) -> "Column":
        """The column with its categories written out."""
        if self.categories is None:
            return self
        levels = _from_objects(self.name, object_array(self.categories or [0])).values
        return replace(self, values=levels[np.maximum(self.values, 0)], categories=None)

    def numbers(self, *, durations: bool = False) -> np.ndarray:
        """The values as float64, NaN where missing. ``durations`` admits timedeltas, as days."""
        column = self.plain()
        values = column.values
        if values.dtype.kind == "m" and durations:
            values = in_days(self.name, values)
        elif values.dtype.kind not in "biuf" and not _are_long_integers(values):
            raise InputError(column._why_not_numbers())
        values = values.astype(np.float64, copy=False)
        return values if self.mask is None else np.where(self.mask, np.nan, values)

    def _why_not_numbers(self) -> str:
        present = self.values if self.mask is None else self.values[~self.mask]
        if self.is_text:
            return f"{self.name} must hold numbers, not text {self._first_text()}"
        what, way_out = {
            "M": ("dates", "Use Outcome.from_dates for follow-up, or subtract a starting date."),
            "m": ("durations", "Divide it by a unit, such as numpy.timedelta64(1, 'D')."),
        }.get(self.values.dtype.kind, (str(self.values.dtype), "Convert it first."))
        example = f" such as {listing(present[:1])}" if len(present) else ""
        return f"{self.name} must hold numbers, not {what}{example}. {way_out}"

    def _first_text(self) -> str:
        """The value that kept a column from being read as numbers, and what to do about it."""
        rows = np.arange(len(self)) if self.mask is None else np.flatnonzero(~self.mask)
        unread = (row for row in rows if not _reads_as_number(self.values[row]))
        if (row := next(unread, None)) is None:
            return f"such as {show(self.values[rows[0]])}. Convert it with pandas.to_numeric."
        return (
            f"such as {show(self.values[row])} in row {row}. Correct or remove stray rows, tell the "
            "reader of the file about decimal=, thousands= or na_values=, or for dates use "
            "pandas.to_datetime(format=...)."
        )


def _are_long_integers(values: np.ndarray) -> bool:
    if values.dtype.kind != "O":
        return False
    return all(isinstance(own, int) and abs(own) < 1e300 for own in values)


def _reads_as_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def in_days(name: str, durations: np.ndarray) -> np.ndarray:
    unit = np.datetime_data(durations.dtype)[0]
    if unit == "generic":
        raise InputError(f"{name} holds durations without a unit. Give one: 'timedelta64[D]'.")
    if unit in ("Y", "M"):
        return durations / np.timedelta64(1, "Y") * 365.25
    return durations / DAY


def object_array(values: Iterable[object]) -> np.ndarray:
    """A one-dimensional array even if the values are tuples."""
    return np.fromiter(values, dtype=object)


def is_frame(value: object) -> bool:
    if isinstance(
        value, np.ndarray | pd.Series | list
    ):  # Asking narwhals takes as long as a small fit.
        return False
    return isinstance(value, pd.DataFrame) or nw.dependencies.is_into_dataframe(value)


def unwrapped(source: Any) -> Any:
    """The frame or series that narwhals wraps, or that Dask has yet to compute."""
    library = type(source).__module__.partition(".")[0]
    if library == "narwhals" and hasattr(source, "to_native"):
        return unwrapped(source.to_native())
    if library in ("dask", "dask_expr") and hasattr(source, "compute"):
        return source.compute()
    return source


def read_column(name: str, source: Any, *, declared: bool = False) -> Column:
    """Read a list, an array, a series, or a table with a single column.

    ``declared`` says that the order of an Arrow dictionary is the user's, even if it is unordered.
    """
    if isinstance(source, Column):
        return source
    if isinstance(source, np.ndarray):
        return _from_numpy(name, source)
    source = unwrapped(source)
    arrow = sys.modules.get("pyarrow")
    if arrow and isinstance(source, arrow.ChunkedArray) and source.num_chunks == 1:
        source = source.chunk(0)
    if arrow and isinstance(source, arrow.Array):
        numeric = arrow.types.is_integer(source.type) or arrow.types.is_floating(source.type)
        if numeric and not source.null_count:
            return Column(name, source.to_numpy())
        source = arrow.chunked_array([source])
    if arrow and isinstance(source, arrow.ChunkedArray) and "<pandas." in str(source.type):
        return read_column(name, source.to_pandas().array)
    if arrow and isinstance(source, arrow.ChunkedArray) and arrow.types.is_dictionary(source.type):
        return _from_dictionary(name, source, declared=declared or source.type.ordered)
    if isinstance(source, pd.DataFrame) and source.shape[1] == 1:
        source = source.iloc[:, 0]
    elif is_frame(source):
        frame = nw.from_native(source, eager_only=True)
        if len(frame.columns) != 1:
            raise InputError(f"{name} must be one column, not {len(frame.columns)}.")
        return replace(read_column(name, frame[frame.columns[0]]), heading=frame.columns[0])
    if isinstance(source, pd.Series):
        heading = None if source.name is None else str(source.name)
        return replace(_from_pandas(name, source), index=source.index, heading=heading)
    if isinstance(source, pd.MultiIndex):
        source = source.to_flat_index()
    if isinstance(source, pd.Index | pd.api.extensions.ExtensionArray):
        return _from_pandas(name, pd.Series(source, copy=False))
    if nw.dependencies.is_into_series(source):
        series = nw.from_native(source, series_only=True)
        return replace(_from_narwhals(name, series), heading=series.name or None)
    return _from_numpy(name, source)


def _from_numpy(name: str, source: Any) -> Column:
    if source is None or isinstance(source, Mapping | Set) or np.isscalar(source):
        message = f"{name} must have one value per row, not be {show(source)}."
        if isinstance(source, str):
            message += " A name stands for a column only where X is a data frame."
        raise InputError(message)
    try:
        values = np.asarray(source)
        if not isinstance(source, np.ndarray) and (values.dtype.kind in "US" or _has_long(values)):
            # NumPy would turn the numbers and NaNs of a mixed list into text, and round long ids.
            values = np.array(source, dtype=object)
    except UnicodeError:
        values = object_array(source)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must have one value per row: {error}") from None
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1 or values.dtype.kind in "Vc":
        raise InputError(
            f"{name} must be one column of plain values, not an array of shape {values.shape} "
            f"and type {values.dtype}."
        )
    mask = np.ma.getmaskarray(source).reshape(-1) if np.ma.is_masked(source) else None
    if values.dtype.kind == "S":
        distinct, places = np.unique(values, return_inverse=True)
        values = object_array(map(decoded, distinct.tolist()))[places]
    if values.dtype.kind in "UTO":
        values = values.astype(object, copy=False)
        return _from_objects(name, values if mask is None else _blanked(values, mask))
    return Column(name, values.astype(values.dtype.newbyteorder("="), copy=False), mask)


def _has_long(values: np.ndarray) -> bool:
    """Whether some floats are too large for each whole number to have its own."""
    if values.dtype.kind != "f":
        return False
    return bool(np.abs(values).max(initial=0, where=np.isfinite(values)) >= np.float64(_LONG))


def _numbers_of(objects: np.ndarray, kind: str) -> np.ndarray:
    """Floats, unless that would round whole numbers that are held exactly."""
    floats = objects.astype(np.float64)
    whole = np.isfinite(floats).all() and (floats == np.round(floats)).all()
    if kind == "floating" or not whole or not _has_long(floats):
        return floats
    integers = object_array(map(int, objects))
    if kind != "decimal" and integers.tolist() == floats.tolist():
        return floats
    return integers if np.abs(floats).max() >= 2**63 else integers.astype(np.int64)


def _from_objects(name: str, values: np.ndarray) -> Column:
    """Find the type that Python objects share, if any."""
    found = repeats.of_objects(values)
    return _from_each_object(name, values) if found is None else _from_repeats(name, found, values)


def _from_repeats(name: str, found: repeats.Repeats, objects: np.ndarray | None = None) -> Column:
    """``objects`` are the rows' values, if they are at hand."""
    few = _from_each_object(name, found.values)
    if objects is None or few.values is not found.values:
        column = few.take(found.codes)
    else:
        column = replace(few, values=objects)
    return replace(column, repeated=(column.values, repeats.Repeats(found.codes, few.values)))


def _from_each_object(name: str, values: np.ndarray) -> Column:
    mask = pd.isna(values)
    present = values[~mask] if mask.any() else values
    kind = pd.api.types.infer_dtype(present, skipna=False) if len(present) else "floating"
    zone = None
    try:
        if kind in ("integer", "boolean"):
            present = present.astype(np.int64)
        elif kind in ("floating", "mixed-integer-float", "decimal"):
            present = _numbers_of(present, kind)
        elif kind in ("date", "datetime", "datetime64"):
            if (zone := getattr(present[0], "tzinfo", None)) is not None:
                present = pd.DatetimeIndex(present).tz_localize(None)
            present = np.asarray(present, dtype="datetime64[us]")
        elif kind in ("timedelta", "timedelta64"):
            present = present.astype("timedelta64[us]")
    except (OverflowError, ValueError, TypeError):
        pass  # They stay objects, which serve as labels and are refused as numbers.
    if not mask.any():
        return Column(name, present, zone=zone and str(zone))
    filled = np.zeros(len(values), dtype=present.dtype)
    filled[~mask] = present
    return Column(name, filled, mask, zone=zone and str(zone))


def _from_pandas(name: str, series: pd.Series) -> Column:
    dtype = series.dtype
    if isinstance(dtype, np.dtype):
        return _from_numpy(name, series.to_numpy())
    if isinstance(dtype, pd.CategoricalDtype):
        codes = series.cat.codes.to_numpy()
        levels = dtype.categories
        written = as_written(levels.to_numpy()) if levels.dtype == np.float32 else levels
        return Column(name, codes, _any(codes < 0), written.tolist())
    if isinstance(dtype, pd.SparseDtype) and dtype.kind in "biuf":
        return _from_numpy(name, np.asarray(series.array))
    if isinstance(dtype, pd.ArrowDtype):
        return read_column(name, series.array.__arrow_array__())
    if isinstance(dtype, pd.DatetimeTZDtype):
        return Column(name, series.dt.tz_localize(None).to_numpy(), zone=str(dtype.tz))
    if dtype.kind in "biuf" and hasattr(dtype, "numpy_dtype"):
        values = series.to_numpy(dtype=dtype.numpy_dtype, na_value=0)
        return Column(name, values, _any(series.isna().to_numpy()))
    in_arrow = isinstance(dtype, pd.StringDtype) and dtype.storage != "python"
    if in_arrow and (found := repeats.of_pandas_text(series)) is not None:
        return _from_repeats(name, found)
    return _from_objects(name, series.to_numpy(dtype=object))


def _from_dictionary(name: str, chunks: Any, *, declared: bool) -> Column:
    """Unless it is declared, the order of the dictionary is an accident, and the levels are sorted."""
    if chunks.null_count == len(chunks):
        return Column(name, np.full(len(chunks), -1), _any(np.ones(len(chunks), dtype=bool)), [])
    if any(chunk.dictionary.null_count for chunk in chunks.chunks):
        # Arrow cannot unify dictionaries that hold a null.
        chunks = chunks.cast(chunks.type.value_type).dictionary_encode()
    array = chunks.unify_dictionaries().combine_chunks()
    entries = read_column(name, array.dictionary).plain()
    places = array.indices.cast("int64").fill_null(len(entries)).to_numpy()
    if declared:
        usable = np.ones(len(entries), dtype=bool)
    else:
        usable = np.bincount(places, minlength=len(entries) + 1)[:-1] > 0
    if (missing := entries.missing()) is not None:
        usable &= ~missing
    lookup = np.full(len(entries) + 1, -1)
    lookup[:-1][usable], levels = pd.factorize(entries.values[usable], sort=not declared)
    codes = lookup[places]
    return Column(name, codes, _any(codes < 0), pd.Index(as_written(levels)).tolist())


def _from_narwhals(name: str, series: "nw.Series[Any]") -> Column:
    dtype = series.dtype
    mask = series.is_null().to_numpy() if series.null_count() else None
    if dtype in (nw.Categorical, nw.Enum):
        plain = read_column(name, series.to_numpy())
        gaps = [gap for gap in (mask, plain.missing()) if gap is not None]
        values = _blanked(plain.values, np.logical_or.reduce(gaps)) if gaps else plain.values
        levels = _declared_levels(series, values)
        codes = pd.Index(levels).get_indexer(values)
        return Column(name, codes, _any(codes < 0), levels)
    if dtype == nw.String and (found := repeats.of_other_text(series)) is not None:
        return _from_repeats(name, found)
    if zone := getattr(dtype, "time_zone", None):
        return Column(name, series.dt.replace_time_zone(None).to_numpy(), mask, zone=zone)
    if dtype in (nw.Decimal, nw.Int128, nw.UInt128):
        # A direct cast may miss the nearest float, and so put 0.6 above 0.6.
        exact = series.cast(nw.String) if dtype == nw.Decimal else series
        floats = exact.cast(nw.Float64).to_numpy()
        if _has_long(floats):
            return _from_objects(name, object_array(series.to_list()))
        return Column(name, floats, mask)
    if mask is not None and (dtype.is_integer() or dtype == nw.Boolean):
        series = series.fill_null(False if dtype == nw.Boolean else 0)
    column = _from_numpy(name, series.to_numpy())
    return column if mask is None else replace(column, mask=mask)


def _declared_levels(series: "nw.Series[Any]", values: np.ndarray) -> list[Hashable]:
    """The levels in their declared order, or sorted where the order is an accident of storage."""
    native = series.to_native()
    if series.dtype == nw.Enum:
        return list(native.dtype.categories)
    return sorted(value for value in pd.unique(values).tolist() if not pd.isna(value))


def _blanked(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return np.where(mask, np.array(None), values)


def _any(mask: np.ndarray) -> np.ndarray | None:
    return mask if mask.any() else None
