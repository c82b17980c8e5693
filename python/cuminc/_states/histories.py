"""Each subject's path through the states."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import pandas as pd

from cuminc._data.alignment import require_aligned
from cuminc._data.columns import LEAVE_THEM_OUT, Column, read_column
from cuminc._data.dates import parsed
from cuminc._data.doubts import warn_of_subjects
from cuminc._data.event_times import EventTimes
from cuminc._data.events import Censoring, as_labels
from cuminc._data.keywords import OMITTED, Omitted
from cuminc._data.labels import encode, label_column
from cuminc._data.outcome import Outcome
from cuminc._data.outcome_reading import note_source
from cuminc._data.timeline import TIME_TOLERANCE, Unit, tolerance_for
from cuminc._errors import InputError, listing, plural
from cuminc._progress import watch_methods, watched
from cuminc._states.checks import find_problems, read_states, read_transitions
from cuminc._states.event_times import CENSORED, Source, stays_from_event_times
from cuminc._tables import html_report
from cuminc._types import ByLabel, ColumnLike, Dates, FrameLike, Label, LabelOrList, Listed, Time

_IF_BLANK = "If a blank means that the stay ended without a move, list np.nan in censored=."


class HistoryError(InputError):
    """Some histories cannot be. ``problems`` lists all, by ``subject``, ``row`` and ``problem``."""

    problems: pd.DataFrame


@watch_methods
class Histories:
    """One row for each stay of a subject in a state, from ``start`` to ``stop``.

    Parameters
    ----------
    subject : array of shape (stays,)
        Whose stay each row is. A subject's stays must follow one another without gaps or overlaps,
        each in the state that the last one led to; otherwise a :class:`HistoryError` lists them.
    start, stop : array of shape (stays,)
        When the stay began and ended, as numbers or timedeltas, which become days. A subject's
        first ``start`` may be after 0: that is delayed entry. A stay from 0 to 0 is a move at time 0.
    from_state, to_state : array of shape (stays,)
        The labels of the state that the stay was in, and of the one that it led to. A stay whose
        ``to_state`` is its ``from_state`` ends without a move.
    censored : label, list of labels or None
        What ``to_state`` holds where a stay ends without a move. With ``np.nan`` or None, that is a
        missing value or empty text.
    states : list, optional
        All states, in the order wanted. By default they come as they first occur in ``from_state``,
        and then in ``to_state``.
    transitions : dict, optional
        For each state, those that can follow it: ``{"well": ["ill", "dead"], "ill": ["dead"]}``.
        Any other move is an error. By default every move is allowed, and a state that nobody stays
        in is absorbing: it cannot be left.
    time_tolerance : float, default 1e-10
        Times within this relative distance are one time, so that round-off breaks no ties.

    Examples
    --------
    >>> from cuminc import Histories
    >>> Histories([1, 1], [0, 2], [2, 5], ["well", "ill"], ["ill", "alive"], censored="alive")
    Histories(1 subject; 2 stays; states 'well', 'ill')
    """

    @watched
    def __init__(
        self,
        subject: ColumnLike,
        start: ColumnLike,
        stop: ColumnLike,
        from_state: ColumnLike,
        to_state: ColumnLike,
        *,
        censored: LabelOrList | None,
        states: Listed | None = None,
        transitions: ByLabel[LabelOrList] | None = None,
        time_tolerance: float = TIME_TOLERANCE,
    ) -> None:
        given = {
            "subject": subject,
            "start": start,
            "stop": stop,
            "from_state": from_state,
            "to_state": to_state,
        }
        columns = {name: read_column(name, value) for name, value in given.items()}
        index = require_aligned((name, len(own), own.index) for name, own in columns.items())
        if len(columns["stop"]) == 0:
            raise InputError("There are no stays. Pass at least one row.")
        censoring = Censoring.of(np.nan if censored is None else censored)
        columns["to_state"] = censoring.labelled(columns["to_state"])
        for name, column in columns.items():
            column.require_complete(_IF_BLANK if name == "to_state" else "Fill them in.")
        warn_of_subjects(columns["subject"], can_drop=False)
        self._subject = encode(columns["subject"], identifiers=True)
        self._states, self._from, self._to = read_states(columns, censoring, states)
        self._source: Source | None = None

        allowed = read_transitions(transitions, self._states)
        #: By state: whether it can be left. Unless declared, one that nobody stays in cannot.
        self._transient = np.bincount(self._from, minlength=len(self._states)) > 0
        #: By origin and target: the moves that are listed as possible, or else those that occur.
        self._moves = np.zeros_like(allowed) if transitions is None else allowed.copy()
        self._moves[self._from[self._to >= 0], self._to[self._to >= 0]] = True
        if transitions is not None:
            self._transient |= allowed.any(axis=1)

        bounds = [columns["start"], columns["stop"]]
        if any(parsed(column.plain()).values.dtype.kind == "M" for column in bounds):
            raise InputError(
                "start and stop must hold times, not dates. Subtract each subject's date of origin "
                "from both, or use Histories.from_event_times with origin=."
            )
        tolerance = tolerance_for(time_tolerance, bounds)
        begin, end = (column.numbers(durations=True) for column in bounds)
        empty = (end <= begin * (1 + tolerance)) & ((begin != 0) | (end != 0))
        self._refuse({"has a stay that does not end after it starts": empty})
        # As an outcome, a history ends with its absorption.
        absorbed = (self._to >= 0) & ~self._transient[self._to]
        event = Column("event", absorbed.view(np.uint8), categories=[0, 1], index=index)
        stays: dict[str, Any] = {"time": columns["stop"], "event": event, "entry": columns["start"]}
        self._stays = Outcome(**stays, causes=[1], time_tolerance=time_tolerance)
        problems = find_problems(
            self._stays, subject=self._subject, origin=self._from, target=self._to, allowed=allowed
        )
        self._refuse(problems)
        self._stays._subject = self._subject
        self._stays._cached = None

    def _refuse(self, found: dict[str, np.ndarray]) -> None:
        rows = {problem: np.flatnonzero(own) for problem, own in found.items() if own.any()}
        if not rows:
            return
        labels = self._subject
        subjects = {problem: labels.levels[labels.codes[at]] for problem, at in rows.items()}
        lines = (f"Subject {listing(pd.unique(subjects[problem]))} {problem}." for problem in rows)
        error = HistoryError(
            f"{' '.join(lines)} Correct or drop them; this error's .problems lists them all."
        )
        parts = [pd.DataFrame({"subject": subjects[p], "row": rows[p], "problem": p}) for p in rows]
        error.problems = pd.concat(parts, ignore_index=True)
        raise error

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_moves" not in state:
            raise InputError(
                "These Histories were pickled by another release of cuminc. Build them again."
            )
        vars(self).update(state)

    @classmethod
    def from_event_times(
        cls,
        times: FrameLike,
        *,
        end: Time | Dates,
        initial: Label = "start",
        absorbing: LabelOrList | None,
        entry: Time | Dates | None = None,
        origin: Dates | None = None,
        unit: Unit | None = None,
        states: Listed | Omitted | None = OMITTED,
        transitions: ByLabel[LabelOrList] | None = None,
        time_tolerance: float = TIME_TOLERANCE,
    ) -> Self:
        """Build the stays from a row per subject, with a column of times for each state.

        Of several events at one time, an absorbing one counts, and otherwise the last listed. Events
        after ``end`` or after absorption do not count. A warning gives the numbers of all these.

        Parameters
        ----------
        times : data frame or dict of columns
            A column for each state but the first, whose name is the state's label: when the subject
            entered it, and missing if they never did.
        end : array of shape (subjects,), or one value
            The end of follow-up. It may be missing for those who reach an absorbing state.
        initial : label, default "start"
            What to call the state that everyone begins in.
        absorbing : label, list of labels or None
            The states, such as death, that end follow-up. None if there are none.
        entry : array of shape (subjects,), or one value, optional
            The start of follow-up, by default 0.
        origin : dates, optional
            When time starts. With it, ``times``, ``end`` and ``entry`` are dates too.
        unit : {"years", "months", "weeks", "days"}, optional
            With ``origin``: the unit of the times, by default years, as in
            :meth:`Outcome.from_dates`.
        states : list or None, optional
            All states, in the order wanted. If left out: ``initial``, then the columns of ``times``.
            With None: only the states that occur, in the order in which they first do.
        transitions, time_tolerance
            As in :class:`Histories`.

        Returns
        -------
        Histories
            The arguments of :meth:`MultiState.fit` then also have a row per subject, not per stay.

        Examples
        --------
        >>> from cuminc import Histories
        >>> times = {"ill": [2, None, 1], "dead": [4, 3, None]}
        >>> Histories.from_event_times(times, end=5, initial="well", absorbing="dead")
        Histories(3 subjects; 5 stays; states 'well', 'ill', 'dead')
        """
        table = EventTimes.of(
            times,
            end=end,
            entry=entry,
            origin=origin,
            unit=unit,
            time_tolerance=time_tolerance,
            origin_way_out=LEAVE_THEM_OUT,
        )
        stays = stays_from_event_times(table, initial, absorbing)
        histories = cls(
            **stays.columns,
            censored=[CENSORED],
            states=stays.states if states is OMITTED else states,
            transitions=transitions,
            time_tolerance=table.tolerance,
        )
        histories._source = stays.source
        note_source(histories._stays, table.unit, {})
        final = [] if absorbing is None else as_labels("absorbing", absorbing)
        histories._transient |= [state not in final for state in histories.states]
        return histories

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The labels of the states, in order."""
        return self._states

    def __len__(self) -> int:
        return len(self._from)

    def __repr__(self) -> str:
        sizes = f"{plural(self._subject.size, 'subject')}; {plural(len(self), 'stay')}"
        return f"Histories({sizes}; states {listing(self._states)})"

    def _repr_html_(self) -> str:
        return html_report(repr(self), [], self.transitions())

    def to_frame(self) -> pd.DataFrame:
        """The stays. ``to_state`` is None where one is censored.

        Returns
        -------
        DataFrame
            A row for each stay: ``subject``, ``start``, ``stop``, ``from_state`` and ``to_state``.
            ``Histories(**frame, censored=None)`` reads it back.
        """
        columns = {
            "subject": self._subject.levels[self._subject.codes],
            "start": self._stays.entry,
            "stop": self._stays.time,
            "from_state": label_column(self._states, self._from),
            "to_state": label_column([*self._states, None], self._to),
        }
        return pd.DataFrame(columns, index=self._stays._index)

    def transitions(self) -> pd.DataFrame:
        """The number of stays by ``from_state`` and ``to_state``, which is None for the censored.

        Returns
        -------
        DataFrame
            A row for each pair that occurs: ``from_state``, ``to_state`` and the count ``n``.
        """
        size = len(self._states) + 1
        pairs = self._from.astype(np.intp) * size + self._to % size
        counts = np.bincount(pairs, minlength=size * size)
        cells = np.flatnonzero(counts)
        origin, target = np.divmod(cells, size)
        columns = {
            "from_state": label_column(self._states, origin),
            "to_state": label_column([*self._states, None], target),
        }
        return pd.DataFrame(columns | {"n": counts[cells]})

    def _by_stay(self, columns: list[Column]) -> list[Column]:
        """Columns with a value for each row that these histories were made from."""
        if self._source is None:
            return columns
        source = self._source
        table = ("the table of event times", source.n_rows, source.index)
        require_aligned([table, *((own.name, len(own), own.index) for own in columns)])
        return [column.require_complete("Fill them in.").take(source.rows) for column in columns]
