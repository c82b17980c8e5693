"""Moves an outcome's origin to each person's entry."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from cuminc import _core
from cuminc._data.timeline import SINGLE_ROUND_OFF
from cuminc._runtime import Runtime

if TYPE_CHECKING:
    from cuminc._data.outcome import Outcome

_Outcome = TypeVar("_Outcome", bound="Outcome")

#: The relative error of a time in double precision that has been through a little arithmetic.
_DOUBLE_ROUND_OFF = 2.0**-50
#: A time that is within round-off of a number with so few decimals is that number.
_DECIMALS = 2


def first_entries(outcome: Outcome) -> np.ndarray:
    """By row: when its person came under observation; NaN for a row that takes no part."""
    entry = np.zeros(len(outcome)) if outcome._entry is None else outcome._entry
    entry = np.where(np.isnan(outcome._time), np.nan, entry)
    if outcome._subject is None:
        return entry
    first = np.full(outcome._subject.size, np.inf)
    np.fmin.at(first, outcome._subject.codes, entry)
    return np.where(np.isnan(entry), np.nan, first[outcome._subject.codes])


def since_entry(outcome: _Outcome) -> _Outcome:
    moved = copy.copy(outcome)
    if outcome._entry is None or len(outcome._completed()) == 0:
        return moved
    origin = first_entries(outcome)
    used = ~np.isnan(origin)
    split = outcome._has_split_rows()
    spans = np.stack([outcome._time, outcome._entry] if split else [outcome._time]) - origin
    tolerance = outcome._clock.tolerance
    precision = tolerance if tolerance == SINGLE_ROUND_OFF else min(tolerance, _DOUBLE_ROUND_OFF)
    if (origin > 0).any():
        latest = float(outcome._time[used].max())
        spans[:, used] = _without_round_off(spans[:, used], latest, precision)
    moved._time = spans[0]
    moved._entry = spans[1] if split else None
    moved._closed = outcome._closed and split
    moved._given_time = outcome._time if outcome._given_time is None else outcome._given_time
    moved._cached = None
    return moved


def _without_round_off(spans: np.ndarray, latest: float, precision: float) -> np.ndarray:
    """Differences of times up to ``latest``, with those made equal that only round-off tells apart.

    A difference keeps the absolute error of its terms: 70.3 - 60.3 is not 10. The relative
    tolerance of the time grid would not cover that in a short follow-up.
    """
    if precision == 0:
        return spans
    slack = 4 * precision * latest
    values = spans.ravel()
    # Far from 0, a relative tolerance is nearly an absolute one.
    shift = 8 * latest
    grid, positions = Runtime.of().call(_core.time_grid, values + shift, slack / shift)
    times = np.full(len(grid), np.inf)
    np.minimum.at(times, positions, values)
    rounded = np.round(times, _DECIMALS)
    is_round = (np.abs(rounded - times) <= slack) & (rounded > 0)
    tidied = np.where(is_round, rounded, times)[positions].reshape(spans.shape)
    # No row that has a length may lose it.
    if len(spans) > 1 and ((tidied[0] <= tidied[1]) & (spans[0] > spans[1])).any():
        return spans
    return tidied


def as_given(outcome: _Outcome) -> _Outcome:
    """With the times that the user's table holds, to find that column by. It is for nothing else."""
    given = copy.copy(outcome)
    if outcome._given_time is not None:
        given._time = outcome._given_time
        given._entry = None
    return given
