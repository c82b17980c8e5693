"""Follow-up times and how each ended."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from cuminc._data import imputing, outcome_reading, outcome_rows, since_entry
from cuminc._data.cohort import Cohort
from cuminc._data.columns import is_frame, unwrapped
from cuminc._data.describe import describe, headline
from cuminc._data.events import merge_causes, note_on_blanks
from cuminc._data.frames import Scanned, is_scanned
from cuminc._data.keywords import refuses_event_labels
from cuminc._data.labels import Labels, label_column
from cuminc._data.origins import Origins
from cuminc._data.outcome_rows import RowSelection
from cuminc._data.outcome_tables import as_records, outcome_arguments
from cuminc._data.timeline import TIME_TOLERANCE, Clock, Unit
from cuminc._errors import InputError, plural, warn
from cuminc._options import Missing
from cuminc._progress import watch_methods, watched
from cuminc._runtime import Runtime
from cuminc._tables import html_report
from cuminc._types import ByLabel, ColumnLike, Dates, FrameLike, Label, LabelOrList, Listed, Time


@watch_methods
class Outcome:
    """When each row's follow-up ended, and with which of the competing events.

    An outcome copies what it is given, never changes, and is sliced like an array.

    Parameters
    ----------
    time : array of shape (rows,)
        The end of follow-up, from 0 up. Timedeltas become days.
    event : array of shape (rows,)
        A label for the cause, or for censoring.
    entry : array of shape (rows,), optional
        The start of follow-up, for delayed entry (left truncation). A row is at risk when
        ``entry < t <= time``, and with an entry of 0 at time 0 too.
    subject : array of shape (rows,), optional
        Who each row belongs to, where people have several rows that follow one another.
    censored : label, list of labels or None, default 0
        What ``event`` holds for censoring; ``np.nan`` for a missing value or empty text; None if
        nobody is censored.
    causes : list or dict, optional
        All causes in the order wanted, or a name for each label: ``{1: "relapse", 2: "death"}``.
        A dict may name the labels of censoring too, as value labels do. By default the causes are
        sorted, or in the order of a categorical column.
    at_risk_on_entry : bool, default False
        Count a row as at risk at its time of entry too: ``entry <= t <= time``.
    time_tolerance : float, default 1e-10
        Times within this relative distance are one time, so that round-off breaks no ties.
    missing : {"raise", "drop"}, default "raise"
        With "drop", incomplete rows keep their place, and each analysis leaves them out together
        with their covariates and warns of how many.

    Examples
    --------
    >>> from cuminc import Outcome
    >>> Outcome([2, 5, 7], ["relapse", "alive", "death"], censored="alive")
    Outcome(3 rows; 'death': 1, 'relapse': 1; censored: 1)
    """

    # The class's ``__module__`` is the package, where these annotations could not be evaluated.
    if TYPE_CHECKING:
        _time: np.ndarray
        _entry: np.ndarray | None
        _status: np.ndarray
        _causes: tuple[Hashable, ...]
        _subject: Labels | None
        _index: pd.Index | None
        _clock: Clock
        #: Whether rows are at risk at their time of entry.
        _closed: bool
        _cached: Cohort | None
        #: The rows that take part, unless all.
        _complete: np.ndarray | None
        #: Of the rows that take no part: those that enter after the end, and those that have a time but
        #: no event, and so may be survivors.
        _beyond: np.ndarray | None
        _eventless: np.ndarray | None
        _origins: Origins | None
        #: The times before :meth:`since_entry` moved them.
        _given_time: np.ndarray | None

    # An unpickled outcome may lack these.
    _beyond = None
    _eventless = None
    _origins = None
    _given_time = None

    @watched
    def __init__(
        self,
        time: ColumnLike,
        event: ColumnLike,
        *,
        entry: ColumnLike | None = None,
        subject: ColumnLike | None = None,
        censored: LabelOrList | None = 0,
        causes: Listed | ByLabel[Label] | None = None,
        at_risk_on_entry: bool = False,
        time_tolerance: float = TIME_TOLERANCE,
        missing: Missing = "raise",
    ) -> None:
        columns = outcome_reading.read_given(time=time, event=event, entry=entry, subject=subject)
        outcome_reading.fill(
            self,
            columns,
            censored=censored,
            causes=causes,
            at_risk_on_entry=at_risk_on_entry,
            time_tolerance=time_tolerance,
            missing=missing,
        )

    @classmethod
    def from_dates(
        cls,
        origin: Dates,
        exit: Dates,
        event: ColumnLike,
        *,
        entry: Dates | None = None,
        end: Dates | None = None,
        unit: Unit = "years",
        subject: ColumnLike | None = None,
        censored: LabelOrList | None = 0,
        causes: Listed | ByLabel[Label] | None = None,
        at_risk_on_entry: bool = False,
        time_tolerance: float = TIME_TOLERANCE,
        missing: Missing = "raise",
    ) -> Self:
        """Measure time from ``origin``: the date of diagnosis, or of birth for an age scale.

        Each date is a column or one date for all, and may be text such as ``"2022-12-31"``.

        Parameters
        ----------
        origin, exit : dates
            When time starts, and when follow-up ended.
        event : array of shape (rows,)
            How it ended: a label for the cause, or for censoring.
        entry : dates, optional
            When follow-up began, if that was after ``origin``.
        end : dates, optional
            The registry's closing date. Those whose ``exit`` is missing or on a later day are
            censored then; an event on that day counts.
        unit : {"years", "months", "weeks", "days"}, default "years"
            The unit of the times. A year is 365.25 days, and a month a twelfth of that.
        censored : label, list of labels or None, default 0
            What ``event`` holds for censoring; ``np.nan`` for a blank; None if nobody is censored.
        subject, causes, at_risk_on_entry, time_tolerance, missing
            As in :class:`Outcome`.

        Returns
        -------
        Outcome
            With a row for each row of ``event``.

        Examples
        --------
        >>> from cuminc import Outcome
        >>> y = Outcome.from_dates("2020-01-01", ["2021-07-01", None], [1, 0], end="2022-12-31")
        >>> y.time.round(1).tolist()
        [1.5, 3.0]
        """
        return outcome_reading.from_dates(
            cls,
            event,
            origin=origin,
            exit=exit,
            entry=entry,
            end=end,
            unit=unit,
            subject=subject,
            censored=censored,
            causes=causes,
            at_risk_on_entry=at_risk_on_entry,
            time_tolerance=time_tolerance,
            missing=missing,
        )

    @classmethod
    @refuses_event_labels
    def from_event_times(
        cls,
        times: FrameLike,
        *,
        end: Time | Dates,
        origin: Dates | None = None,
        unit: Unit | None = None,
        entry: Time | Dates | None = None,
        subject: ColumnLike | None = None,
        at_risk_on_entry: bool = False,
        time_tolerance: float = TIME_TOLERANCE,
        missing: Missing = "raise",
    ) -> Self:
        """Take the first event from one column of times per cause, missing where it never came.

        Parameters
        ----------
        times : data frame or dict of columns
            A column for each cause, whose name is the cause's label. Of two events at the same
            time, or for dates on the same day, the cause listed first counts.
        end : array of shape (rows,), or one value
            The end of follow-up, which may be missing where there is an event. An event at ``end``
            counts; one after it does not, and a warning says how many there were.
        origin : dates, optional
            When time starts. With it, ``times``, ``end`` and ``entry`` are dates too.
        unit : {"years", "months", "weeks", "days"}, optional
            With ``origin``: the unit of the times, by default years, as in :meth:`from_dates`.
        entry : array of shape (rows,), or one value, optional
            The start of follow-up, for delayed entry.
        subject, at_risk_on_entry, time_tolerance, missing
            As in :class:`Outcome`.

        Returns
        -------
        Outcome
            With a row for each row of ``times``, and the causes in the order of its columns.

        Examples
        --------
        >>> from cuminc import Outcome
        >>> Outcome.from_event_times({"relapse": [2, None, None], "death": [4, 3, None]}, end=5)
        Outcome(3 rows; 'relapse': 1, 'death': 1; censored: 1)
        """
        return outcome_reading.from_event_times(
            cls,
            times,
            end=end,
            origin=origin,
            unit=unit,
            entry=entry,
            subject=subject,
            at_risk_on_entry=at_risk_on_entry,
            time_tolerance=time_tolerance,
            missing=missing,
        )

    @property
    def causes(self) -> tuple[Hashable, ...]:
        """The labels of the causes, in order."""
        return self._causes

    @property
    def time(self) -> np.ndarray:
        """The end of each row's follow-up."""
        return _read_only(self._time)

    @property
    def entry(self) -> np.ndarray | None:
        """The start of each row's follow-up, or None."""
        return None if self._entry is None else _read_only(self._entry)

    @property
    def status(self) -> np.ndarray:
        """0 for censoring, and ``k`` for ``causes[k - 1]``."""
        return _read_only(self._status)

    @property
    def shape(self) -> tuple[int]:
        """``(rows,)``, which scikit-learn asks for."""
        return (len(self),)

    def __len__(self) -> int:
        return len(self._time)

    def __getitem__(self, rows: RowSelection) -> Self:
        """The rows at some positions, in a slice, or where a mask is True."""
        return outcome_rows.take(self, rows)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if dtype is not None and np.dtype(dtype).kind not in "OV":
            raise InputError("An Outcome is not an array of numbers. Use its time and status.")
        records = as_records(
            status=self._status,
            time=self._time,
            entry=self._entry,
            causes=self._causes,
            subject=None if self._subject is None else self._subject.codes,
            closed=self._closed,
        )
        return np.asarray(records, dtype)

    def __repr__(self) -> str:
        return f"Outcome({headline(self)})"

    def _repr_html_(self) -> str:
        complete = self._completed()
        return html_report(repr(self), [], complete.describe() if len(complete) else pd.DataFrame())

    def to_frame(self) -> pd.DataFrame:
        """The rows as ``subject``, ``entry``, ``time`` and ``cause``, which is None if censored.

        Returns
        -------
        DataFrame
            With the index of the input. It has ``subject`` and ``entry`` only if the outcome does.
        """
        subject = None if self._subject is None else self._subject.levels[self._subject.codes]
        if subject is not None and self._complete is not None:
            subject = np.where(self._complete, subject, np.array(None))
        cause = label_column([None, *self._causes], self._status)
        columns = {"subject": subject, "entry": self._entry, "time": self._time, "cause": cause}
        return pd.DataFrame({k: v for k, v in columns.items() if v is not None}, index=self._index)

    def combine(self, composites: ByLabel[LabelOrList]) -> Self:
        """Merge causes: ``y.combine({"failure": ["relapse", "death"]})``. Others stay as they are.

        Parameters
        ----------
        composites : dict
            For the label of each composite endpoint, the causes that it is made of.

        Returns
        -------
        Outcome
            A new one, with the same rows.

        Examples
        --------
        >>> from cuminc import Outcome
        >>> y = Outcome([2, 5, 7], ["relapse", "death", "transplant"], censored=None)
        >>> y.combine({"failure": ["relapse", "death"]})
        Outcome(3 rows; 'failure': 2, 'transplant': 1; censored: 0)
        """
        combined = copy.copy(self)
        combined._causes, places = merge_causes(self._causes, composites)
        combined._cached = None
        lookup = [0] + [place + 1 for place in places]
        combined._status = np.array(lookup, dtype=np.uint16)[self._status]
        return combined

    def truncate(self, time: Time) -> Self:
        """End follow-up at ``time``: those still followed are censored there, and an event then counts.

        Rows that enter at or after it keep their place, but take no part in any analysis.

        Parameters
        ----------
        time : float or timedelta
            In the unit of this outcome's times.

        Returns
        -------
        Outcome
            A new one, with the same rows.

        Examples
        --------
        >>> from cuminc import Outcome
        >>> Outcome([2, 5, 7], [1, 2, 1], censored=None).truncate(5).status
        array([1, 2, 0], dtype=uint16)
        """
        limit = self._clock.read_one("time", time)
        truncated = outcome_rows.cut(self, limit)
        if len(truncated._completed()) == 0:
            raise InputError(f"Nobody is followed before time={limit:g}. Choose a later one.")
        return truncated

    def since_entry(self) -> Self:
        """Count time from each person's entry: years of follow-up, say, in place of age.

        This is the outcome to validate ``predict_cif(X, times, start_time=entry, since_start=True)``
        against. The rows of a subject count from its first entry, and keep their gaps. With
        ``at_risk_on_entry``, an event on entry is one at time 0.

        Returns
        -------
        Outcome
            A new one, with the same rows, causes and unit. It has no ``entry``, unless subjects have
            several rows. An outcome without ``entry`` is unchanged.

        Examples
        --------
        >>> from cuminc import Outcome
        >>> Outcome([70.3, 58, 81], [1, 0, 2], entry=[60.3, 50, 79.5]).since_entry().time.tolist()
        [10.0, 8.0, 1.5]
        """
        return since_entry.since_entry(self)

    def describe(self) -> pd.DataFrame:
        """Size up the cohort, with a row for each cause.

        Returns
        -------
        DataFrame
            ``cause``, ``n_people``, ``person_time``, ``n_events``, ``share`` (of people), ``rate``
            (events over person-time), ``n_competing``, ``n_censored``, ``median_follow_up``
            (reverse Kaplan-Meier) and a ``note`` where competing events reach 10% of people or
            outnumber the cause.

        Examples
        --------
        >>> from cuminc import Outcome
        >>> table = Outcome([2, 5, 6, 7], [1, 2, 1, 0]).describe()
        >>> table[["cause", "n_events", "person_time", "rate"]]
           cause  n_events  person_time  rate
        0      1         2         20.0  0.10
        1      2         1         20.0  0.05
        """
        complete = self._completed()
        if (incomplete := self._incomplete()) is not None:
            warn(f"Left out {plural(incomplete.sum(), 'incomplete row')}.{self._note_on_blanks()}")
        runtime = Runtime.of()
        followed = complete._time - (0 if complete._entry is None else complete._entry)
        return describe(runtime, complete._cohort(runtime), followed)

    def imputation_predictors(self) -> pd.DataFrame:
        """The outcome as columns to put beside the covariates when imputing those.

        Leaving the outcome out of an imputation model pulls hazard ratios towards 1. For proportional
        hazards, each cause's event indicator and Nelson-Aalen cumulative hazard carry what is needed.

        Returns
        -------
        DataFrame
            A row for each of the outcome's, with its index. For each cause, ``event_<cause>`` is 1 if
            the row ended in it, and ``hazard_<cause>`` is the cause-specific cumulative hazard from the
            row's entry to its exit. They are NaN where the outcome is missing.

        Examples
        --------
        >>> from cuminc import Outcome
        >>> Outcome([1, 2, 3, 4], [1, 2, 1, 0]).imputation_predictors().round(2)
           event_1  event_2  hazard_1  hazard_2
        0      1.0      0.0      0.25      0.00
        1      0.0      1.0      0.25      0.33
        2      1.0      0.0      0.75      0.33
        3      0.0      0.0      0.75      0.33
        """
        return imputing.imputation_predictors(self)

    def _unindexed(self, rows: np.ndarray) -> Self:
        """The given rows, to be matched by position."""
        part = copy.copy(self) if len(rows) == len(self) else self[rows]
        part._index = None
        part._origins = None
        return part

    def _incomplete(self) -> np.ndarray | None:
        """The rows with a missing value; None if there are none."""
        if self._complete is None:
            return None
        rows = ~self._complete if self._beyond is None else ~(self._complete | self._beyond)
        return rows if rows.any() else None

    def _note_on_blanks(self) -> str:
        """For a warning that rows are dropped."""
        return note_on_blanks(0 if self._eventless is None else int(self._eventless.sum()))

    def _enters_late(self) -> bool:
        return self._entry is not None and bool((self._entry > 0).any())

    def _has_split_rows(self) -> bool:
        subject = None if self._subject is None else self._completed()._subject
        return subject is not None and np.bincount(subject.codes).max(initial=0) > 1

    def _completed(self) -> Self:
        return self if self._complete is None or self._complete.all() else self[self._complete]

    def _cohort(self, runtime: Runtime) -> Cohort:
        """The rows, which must be complete, on their grid."""
        if len(self) == 0:
            raise InputError("y has no rows. Pass at least one.")
        if self._cached is None:
            self._cached = outcome_rows.on_grid(runtime, self)
        return self._cached


#: Also a structured array as scikit-survival has it, or a table of "event" and "duration".
OutcomeLike: TypeAlias = Outcome | FrameLike


def _read_only(values: np.ndarray) -> np.ndarray:
    view = values.view()
    view.flags.writeable = False
    return view


def as_outcome(y: object, missing: Missing = "raise") -> Outcome:
    """Accept also scikit-survival's structured arrays, and frames with event and duration."""
    if isinstance(y, Outcome):
        return y
    if is_scanned(y):
        raise InputError(Scanned.UNSUPPORTED)
    if y is None:
        raise InputError("y is missing. Pass an Outcome, built with Outcome(time, event).")
    y = unwrapped(y)
    if is_frame(y) or isinstance(y, Mapping) or (isinstance(y, np.ndarray) and y.dtype.names):
        return Outcome(**outcome_arguments(y), missing=missing)
    raise InputError(
        f"y must be an Outcome, not {type(y).__name__}. Build one with Outcome(time, event)."
    )
