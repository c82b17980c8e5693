"""Whether one column holds what another does."""

import numpy as np

from cuminc._data.columns import Column
from cuminc._data.labels import Labels

#: Columns are first compared on so many rows, which rules out nearly all of them.
_PROBE = 24


def probe_rows(n_rows: int) -> np.ndarray:
    return np.arange(0, n_rows, max(1, n_rows // _PROBE))


def are_equal(left: Column, right: Column) -> bool:
    """Whether two columns have the same values and gaps, in whatever types."""
    if len(left) != len(right):
        return False
    gaps = left.missing()
    if not np.array_equal(gaps, right.missing()):  # type: ignore[arg-type]
        return False
    ours, theirs = (column.plain().values for column in (left, right))
    if (ours.dtype.kind in "biuf") != (theirs.dtype.kind in "biuf"):
        return False
    if gaps is None:
        return np.array_equal(ours, theirs)
    return np.array_equal(ours[~gaps], theirs[~gaps])


def numbers_of(column: Column) -> np.ndarray | None:
    plain = column.plain()
    return plain.numbers(durations=True) if plain.values.dtype.kind in "biufm" else None


def are_proportional(left: Column, right: Column) -> bool:
    first = numbers_of(left)
    second = numbers_of(right)
    if first is None or second is None:
        return False
    with np.errstate(all="ignore"):
        return np.allclose(
            first * np.nansum(second), second * np.nansum(first), atol=0, equal_nan=True
        )


def codes_of(column: Column) -> np.ndarray:
    """A number for each distinct value, and 0 for a gap."""
    codes = column.distinct[0] + 1
    return codes if (gaps := column.gaps()) is None else np.where(gaps, 0, codes)


def determines(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether rows with the same code in ``first`` have the same value in ``second``."""
    return Labels(first, np.arange(first.max(initial=0) + 1)).determine(second)


def have_same_groups(left: Column, right: Column) -> bool:
    first = codes_of(left)
    second = codes_of(right)
    return determines(first, second) and determines(second, first)


def is_reordered(values: np.ndarray, time: np.ndarray) -> bool:
    if np.array_equal(values, time) or not np.isclose(values.sum(), time.sum(), rtol=1e-9):
        return False
    return not np.allclose(values, time) and np.array_equal(np.sort(values), np.sort(time))


def rises_with(values: np.ndarray, time: np.ndarray, slack: float = 0.0) -> bool:
    """Whether ``time`` is ``values`` in other units, rounded, shifted or cut off.

    ``time`` may be off by ``slack``, as a difference of two times is.
    """
    if np.array_equal(values, time):
        return True
    ordered = time[np.lexsort((-time, values))]
    return bool((ordered >= np.maximum.accumulate(ordered) - slack).all())
