"""Times as positions on the one grid, and the times at which results are asked for."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cuminc import _core
from cuminc._data.columns import Column, read_column
from cuminc._data.spelling import as_written
from cuminc._errors import InputError, listing, show
from cuminc._options import check_number
from cuminc._runtime import Runtime

Unit = Literal["days", "weeks", "months", "years"]
TIME_TOLERANCE = 1e-10
#: The most that single precision moves a time, relatively; less than the gap between two stored ones.
SINGLE_ROUND_OFF = 2.0**-24
DAYS_IN = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}


def tolerance_for(time_tolerance: float, columns: Iterable[Column]) -> float:
    """The user's tolerance, or more where times were stored in single precision."""
    tolerance = check_number("time_tolerance", time_tolerance, 0, 1e-3)
    single = any(column.values.dtype in (np.float16, np.float32) for column in columns)
    return max(tolerance, SINGLE_ROUND_OFF) if single else tolerance


@dataclass(frozen=True)
class Clock:
    """How times are read: their unit if known, and how close two must be to count as one."""

    tolerance: float
    unit: str | None

    def named_unit(self, time_unit: object) -> str | None:
        """What a table or figure is to call the unit. The user's word for it converts nothing."""
        if time_unit is None:
            return self.unit
        if not isinstance(time_unit, str) or not time_unit.strip():
            raise InputError(f"time_unit must be a word such as 'years', not {show(time_unit)}.")
        if self.unit is not None and time_unit.lower() in DAYS_IN.keys() - {self.unit}:
            raise InputError(
                f"time_unit is {show(time_unit)}, but the outcome's times are in {self.unit}, and this "
                "only names them. Leave it out, or make the outcome in that unit."
            )
        return time_unit

    def read(self, name: str, times: Any) -> np.ndarray:
        """One time or several, in the given order."""
        scalar = np.isscalar(times) or isinstance(times, datetime.timedelta)
        single = scalar or getattr(times, "ndim", 1) == 0
        column = read_column(name, np.atleast_1d(times) if single else times)
        values = column.require_complete("Leave those out.").numbers(durations=True)
        if column.values.dtype == np.float32:
            values = as_written(column.values)
        if column.values.dtype.kind == "m":
            if self.unit is None:
                raise InputError(
                    f"{name} holds durations, but the outcome's times were plain numbers. "
                    "Pass numbers in the same unit."
                )
            values = values / DAYS_IN[self.unit]
        if len(values) == 0 or (values < 0).any():
            found = listing(values[values < 0]) or "empty"
            raise InputError(f"{name} must be one or more times from 0 up, not {found}.")
        return np.array(values)

    def read_one(self, name: str, time: object) -> float:
        values = self.read(name, time)
        if len(values) != 1:
            raise InputError(f"{name} must be a single time, not {show(time)}.")
        return float(values[0])

    def reach(self, times: Any) -> Any:
        """The latest time that still counts as each of ``times``."""
        return times * (1 + self.tolerance)


@dataclass(frozen=True)
class Timeline:
    """The grid, and each row's place on it, in the core's encoding."""

    times: np.ndarray
    exit: np.ndarray
    entry: np.ndarray | None

    @classmethod
    def of(
        cls,
        runtime: Runtime,
        time: np.ndarray,
        entry: np.ndarray | None,
        tolerance: float,
        closed: bool,
    ) -> "Timeline":
        """``closed`` says whether rows are at risk at their time of entry, as those entering at 0 are."""
        values = time if entry is None else np.concatenate([time, entry])
        times, positions = runtime.call(_core.time_grid, values, tolerance)
        if entry is None:
            return cls(times, positions, None)
        return cls(times, positions[: len(time)], entry_keys(times, positions[len(time) :], closed))


def entry_keys(times: np.ndarray, positions: np.ndarray, closed: bool) -> np.ndarray:
    """Entries at these ``positions`` of the grid, in the core's encoding."""
    keys = positions * np.uint32(2)
    if not closed:
        keys += positions > 0 if times[0] == 0 else True
    return keys
