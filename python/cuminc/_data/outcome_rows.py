"""Chooses an outcome's rows, cuts their follow-up short, and puts them on the time grid."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from cuminc._data.alignment import require_aligned
from cuminc._data.cohort import Cohort
from cuminc._data.columns import unwrapped
from cuminc._data.subjects import link_subjects
from cuminc._data.timeline import Timeline
from cuminc._errors import InputError, show
from cuminc._runtime import Runtime
from cuminc._types import SupportsArray

if TYPE_CHECKING:
    from cuminc._data.outcome import Outcome

_Outcome = TypeVar("_Outcome", bound="Outcome")

#: One position or several, a slice, or a mask.
RowSelection: TypeAlias = int | np.integer | slice | Sequence[int] | SupportsArray


def take(outcome: _Outcome, selection: RowSelection) -> _Outcome:
    rows = _read_selection(outcome, selection)
    part = copy.copy(outcome)
    for name in ("_time", "_status", "_entry", "_complete", "_beyond", "_eventless", "_given_time"):
        if (values := getattr(outcome, name)) is not None:
            setattr(part, name, np.ascontiguousarray(values[rows]))
    part._index = None if outcome._index is None else outcome._index[rows]
    part._subject = None if outcome._subject is None else outcome._subject.take(rows)
    part._cached = None
    return part


def _read_selection(outcome: Outcome, selection: object) -> np.ndarray | slice:
    # scikit-learn indexes with ``y[rows, ...]``.
    if isinstance(selection, tuple) and selection[1:] == (Ellipsis,):
        selection = selection[0]
    given = unwrapped(selection)
    if isinstance(given, slice):
        return given
    if isinstance(given, pd.Series) and given.dtype.kind == "b":
        require_aligned(
            [("y", len(outcome), outcome._index), ("the mask", len(given), given.index)]
        )
    rows = np.atleast_1d(np.asarray(given))
    if rows.size == 0:
        rows = rows.astype(np.intp)
    if rows.ndim != 1 or rows.dtype.kind not in "biu":
        raise InputError(f"Select rows by position, slice or mask, not by {show(rows)}.")
    if rows.dtype.kind == "b":
        require_aligned([("y", len(outcome), None), ("the mask", len(rows), None)])
    return rows


def cut(outcome: _Outcome, limit: np.ndarray | float) -> _Outcome:
    """Censor each row at its ``limit``, unless that is NaN."""
    short = copy.copy(outcome)
    later = outcome._time > outcome._clock.reach(limit)
    short._time = np.where(later, limit, outcome._time)
    short._status = np.where(later, np.uint16(0), outcome._status)
    short._cached = None
    if outcome._entry is None:
        return short
    beyond = outcome._entry > outcome._clock.reach(limit)
    if not outcome._closed or outcome._has_split_rows():
        beyond |= (outcome._clock.reach(outcome._entry) >= limit) & (outcome._entry > 0) & later
    if beyond.any():
        short = without(short, beyond)
        short._beyond = beyond if outcome._beyond is None else beyond | outcome._beyond
    short._entry = np.minimum(outcome._entry, short._time)
    return short


def without(outcome: _Outcome, rows: np.ndarray) -> _Outcome:
    """With the marked rows taking no part."""
    if not rows.any():
        return outcome
    rest = copy.copy(outcome)
    rest._complete = ~rows if outcome._complete is None else outcome._complete & ~rows
    rest._time = np.where(rows, np.nan, outcome._time)
    rest._status = np.where(rows, np.uint16(0), outcome._status)
    rest._cached = None
    return rest


def on_grid(runtime: Runtime, outcome: Outcome) -> Cohort:
    entry = outcome._entry
    if entry is not None and not outcome._enters_late() and not outcome._has_split_rows():
        entry = None
    clock = outcome._clock
    line = Timeline.of(
        runtime, outcome._time, entry, tolerance=clock.tolerance, closed=outcome._closed
    )
    cohort = Cohort(
        times=line.times,
        clock=clock,
        causes=outcome._causes,
        exit=line.exit,
        entry=line.entry,
        status=outcome._status,
    )
    if outcome._subject is None:
        return cohort
    return link_subjects(runtime, cohort, outcome._subject)
