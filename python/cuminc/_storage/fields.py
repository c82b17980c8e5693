"""Checks of what a file holds. It may come from anywhere, so every type and shape is checked."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from cuminc._data.timeline import DAYS_IN, Clock
from cuminc._intervals import Intervals

OptionalText = str | None
Number = int | float


def pick(source: object, *names: str) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def check(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} is not valid")


def typed(record: dict[str, Any], kinds: dict[str, Any]) -> dict[str, Any]:
    """The entries that ``kinds`` names, each of its type."""
    for name, kind in kinds.items():
        check(isinstance(record[name], kind), name)
    return {name: record[name] for name in kinds}


def list_of(values: Any, kind: Any, length: int | None = None) -> list[Any]:
    valid = isinstance(values, list) and all(isinstance(value, kind) for value in values)
    check(valid and length in (None, len(values)), "a list")
    return values


def labels(values: Any, *, least: int = 1) -> list[Hashable]:
    check(len(set(list_of(values, Hashable))) == len(values) >= least, "a list of labels")
    return values


def positions(values: Any, below: int, length: int | None = None) -> list[int]:
    valid = all(0 <= value < below for value in list_of(values, int, length))
    check(valid, "a list of positions")
    return values


def shaped(values: Any, *shape: int, dtype: Any = np.float64) -> np.ndarray:
    check(isinstance(values, np.ndarray), "an array")
    check(values.dtype == dtype and values.shape == shape, "an array")
    return values


def array(values: Any, *shape: int, dtype: Any = np.float64, finite: bool = True) -> np.ndarray:
    """Without any NaN, and unless ``finite`` is False without infinities."""
    shaped(values, *shape, dtype=dtype)
    check(np.isfinite(values).all() if finite else not np.isnan(values).any(), "an array's content")
    return values


def rising(values: Any) -> np.ndarray:
    """Distinct times, in order."""
    times = array(values, len(values))
    check((times >= 0).all() and (np.diff(times) > 0).all(), "a list of times")
    return times


def intervals(record: dict[str, Any]) -> Intervals:
    return Intervals.of(record["level"], record["conf_type"])


def clock(record: dict[str, Any]) -> Clock:
    found = Clock(**typed(record, {"tolerance": Number, "unit": OptionalText}))
    check(0 <= found.tolerance < 1 and found.unit in (None, *DAYS_IN), "the clock")
    return found
