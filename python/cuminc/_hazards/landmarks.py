"""When predictions start, for all rows or for each, and the times at which they end.

It knows nothing of the model but its clock and the ends of its follow-up, so any estimator can use it.
"""

import datetime
from dataclasses import dataclass

import numpy as np

from cuminc._data.alignment import require_aligned
from cuminc._data.columns import LEAVE_THEM_OUT, Column
from cuminc._data.frames import Frame, read_columns
from cuminc._data.thin import NOTABLE_GAP, advised_start
from cuminc._data.timeline import Clock
from cuminc._errors import InputError, listing, refuse_rows, show, warn
from cuminc._information import THIN_SIZE
from cuminc._intervals import Numbers
from cuminc._options import check_flag
from cuminc._types import ColumnOrName, Time, Times

_IF_DATES = "Pass each date less the row's origin of time, such as data.visit - data.born."


@dataclass(frozen=True, kw_only=True)
class Landmarks:
    """``times``, ``start_time`` and ``since_start``, checked.

    A row's risk is made of the events at ``reach(start) < t <= reach(end)``, with the clock's reach.
    """

    clock: Clock
    #: In the user's order.
    times: np.ndarray
    #: One for all rows, or of shape (rows,). None is the beginning, at which an event counts too.
    start: float | np.ndarray | None
    #: Whether ``times`` count from the start, which is then not None.
    since_start: bool

    @classmethod
    def read(
        cls,
        clock: Clock,
        frame: Frame,
        times: Times,
        start_time: Time | ColumnOrName | None,
        *,
        since_start: bool,
        own_start: float | None,
    ) -> "Landmarks":
        """``frame`` has the rows to predict for. ``own_start`` is the model's own ``start_time``."""
        start = own_start if start_time is None else _read_start(clock, frame, start_time)
        if check_flag("since_start", since_start) and start is None:
            raise InputError(
                "since_start=True needs start_time, such as the column of each row's age. Pass it, "
                "or leave since_start out."
            )
        if start is not None and own_start is not None:
            _require_from(own_start, start, clock)
        return cls(
            clock=clock,
            times=clock.read("times", times),
            start=start,
            since_start=bool(since_start),
        )

    @property
    def by_row(self) -> bool:
        return isinstance(self.start, np.ndarray)

    def starts(self) -> np.ndarray:
        """Of shape (rows, 1), or (1, 1) if all rows share theirs. The beginning is minus infinity."""
        return np.reshape(-np.inf if self.start is None else self.start, (-1, 1))

    def ends(self) -> np.ndarray:
        """On the outcome's own scale: of shape (rows, times), or (1, times) if all rows share theirs."""
        return self.starts() + self.times if self.since_start else self.times[None, :]

    def blank(
        self, values: np.ndarray, last_time: Numbers, first_time: Numbers = 0.0
    ) -> np.ndarray:
        """Put NaN, with a warning, in those ``values`` by row and time that nothing is known of.

        ``last_time`` and ``first_time`` are the model's last follow-up and first entry: one of each,
        or those of each row's stratum. The array is changed in place, and returned.
        """
        reach = self.clock.reach
        ends = self.ends()
        last = np.reshape(last_time, (-1, 1))
        first = np.reshape(first_time, (-1, 1))
        early = reach(ends) < self.starts()
        late = ~early & (ends > reach(last))
        unentered = (ends > reach(np.maximum(self.starts(), 0))) & (reach(ends) < first)
        if early.any():
            warn(
                f"Predictions at {self._named(early)} are NaN where that is before the row's "
                "start_time. To count the times from there, pass since_start=True."
            )
        if late.any():
            end = _among(last, late).min()
            warn(
                f"Predictions at {self._named(late)} are NaN where that is past the last "
                f"follow-up{_whose(last)} at {end:g}."
            )
        if unentered.any():
            warn(
                f"Predictions at {self._named(unentered)} are NaN where nobody has entered by then. "
                f"The first entry{_whose(first)} is at {_among(first, unentered).max():g}."
            )
        np.copyto(values, np.nan, where=early | late | unentered)
        return values

    def warn_of_unreliable(
        self,
        values: np.ndarray,
        *,
        first_time: Numbers,
        thin_until: Numbers = -np.inf,
        thin_from: Numbers = np.inf,
    ) -> None:
        """Warn of ``values`` that are not NaN, but span times when hardly anyone was at risk.

        The others are as in ``Support``: one of each, or those of each row's stratum.
        """
        starts = np.maximum(self.starts(), 0)
        ends = self.ends()
        first = np.reshape(first_time, (-1, 1))
        sound_from = np.reshape(thin_until, (-1, 1))
        sound_until = np.reshape(thin_from, (-1, 1))
        given = ~np.isnan(values) & (ends > starts)
        unseen = first - starts > NOTABLE_GAP * (ends - starts)
        if (thin := given & (unseen | (starts < sound_from))).any():
            start = float(_among(np.maximum(first, sound_from), thin).max())
            warn(
                f"Delayed entry leaves nobody, or almost nobody, at risk at times up to {start:g}. "
                "Risks from an earlier start_time rest on these few, or leave that stretch out. Keep "
                f"to rows with a start_time of {advised_start(start)} or later."
            )
        if (tail := given & (ends > sound_until)).any():
            warn(
                f"Predictions at {self._named(tail)} are unreliable where that is after "
                f"{_among(sound_until, tail).min():g}: censoring leaves at most {THIN_SIZE} at risk "
                "then. Choose an earlier time, or leave those rows out."
            )

    def _named(self, marked: np.ndarray) -> str:
        """The times at which some row is marked. A count would differ in each block of a scan."""
        return listing(self.times[marked.any(axis=0)]) + " after start_time" * self.since_start


def _among(by_row: np.ndarray, marked: np.ndarray) -> np.ndarray:
    return by_row if len(by_row) == 1 else by_row[marked.any(axis=1)]


def _whose(by_row: np.ndarray) -> str:
    return " of the row's stratum" if by_row.min() < by_row.max() else ""


def _read_start(clock: Clock, frame: Frame, start_time: object) -> float | np.ndarray:
    if isinstance(start_time, str):
        if not frame.named:
            raise InputError(
                f"start_time is the name {show(start_time)}, but X has no column names. Pass the values."
            )
        return _for_each_row(clock, frame, frame.column(start_time))
    if isinstance(start_time, datetime.date | np.datetime64):
        raise InputError(f"start_time is a date. {_IF_DATES}")
    single = np.isscalar(start_time) or isinstance(start_time, datetime.timedelta)
    if single or getattr(start_time, "ndim", 1) == 0:
        return clock.read_one("start_time", start_time)
    column, *others = read_columns("start_time", start_time)
    if others:
        raise InputError(f"start_time must be one time or one column, not {1 + len(others)}.")
    if len(column) == 1:
        return clock.read_one("start_time", column)
    return _for_each_row(clock, frame, column)


def _for_each_row(clock: Clock, frame: Frame, column: Column) -> np.ndarray:
    require_aligned([("X", frame.n_rows, frame.index), ("start_time", len(column), column.index)])
    if column.plain().values.dtype.kind == "M":
        raise InputError(f"start_time holds dates. {_IF_DATES}")
    return clock.read("start_time", column.require_complete(LEAVE_THEM_OUT))


def _require_from(own_start: float, start: float | np.ndarray, clock: Clock) -> None:
    rule = f"start_time must not be before the model's own, {own_start:g}"
    if isinstance(start, np.ndarray):
        way_out = "Leave those rows out, or fit from an earlier time."
        refuse_rows(clock.reach(start) < own_start, rule, way_out, start_time=start)
    elif clock.reach(start) < own_start:
        raise InputError(f"{rule}, but is {start:g}.")
