"""Each subject's path through the states."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._data.alignment import require_aligned
from cuminc._data.columns import LEAVE_THEM_OUT, Column, object_array, read_column
from cuminc._data.dates import parsed
from cuminc._data.doubts import doubtful_labels, warn_of_subjects
from cuminc._data.event_times import EventTimes
from cuminc._data.events import BLANK, Censoring, as_labels
from cuminc._data.labels import Labels, encode, find, label_column, select
from cuminc._data.outcome import Outcome
from cuminc._data.spelling import Positions
from cuminc._data.timeline import TIME_TOLERANCE, Unit, tolerance_for
from cuminc._errors import InputError, listing, plural, show, warn
from cuminc._runtime import Runtime
from cuminc._states.event_times import CENSORED, Source, stays_from_event_times
from cuminc._tables import html_report

MAX_STATES = 100
_IF_BLANK = "If a blank means that the stay ended without a move, list np.nan in censored=."


class HistoryError(InputError):
    """Some histories cannot be. ``problems`` lists all, by ``subject``, ``row`` and ``problem``."""

    problems: pd.DataFrame


class Histories:
    """One row for each stay of a subject in a state, from ``start`` to ``stop``.

    Parameters
    ----------
    subject, start, stop, from_state, to_state : array-like of shape (stays,)
        A subject's first ``start`` may be after 0: that is delayed entry. A stay from 0 to 0 is a
        move at time 0. One whose ``to_state`` is its ``from_state`` ends without a move.
    censored : label, list of labels or None
        What ``to_state`` holds where a stay ends without a move. With ``np.nan`` or None, that is a
        missing value or empty text.
    states : list, optional
        All states, in the order wanted.
    transitions : dict, optional
        For each state, those that can follow it. Any other move is an error.
    time_tolerance : float
        As in :class:`Outcome`.

    Examples
    --------
    >>> from cuminc import Histories
    >>> Histories([1, 1], [0, 2], [2, 5], ["well", "ill"], ["ill", "alive"], censored="alive")
    Histories(1 subject; 2 stays; states 'well', 'ill')
    """

    def __init__(
        self,
        subject: Any,
        start: Any,
        stop: Any,
        from_state: Any,
        to_state: Any,
        *,
        censored: Any,
        states: Any = None,
        transitions: Any = None,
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
        index = require_aligned(
            (name, len(column), column.index) for name, column in columns.items()
        )
        if len(columns["stop"]) == 0:
            raise InputError("There are no stays. Pass at least one row.")
        censoring = Censoring.of(np.nan if censored is None else censored)
        columns["to_state"] = censoring.labelled(columns["to_state"])
        for name, column in columns.items():
            column.require_complete(_IF_BLANK if name == "to_state" else "Fill them in.")
        warn_of_subjects(columns["subject"], can_drop=False)
        self._subject = encode(columns["subject"], identifiers=True)
        self._states, self._from, self._to = _read_states(columns, censoring, states)
        self._source: Source | None = None

        allowed = self._read_transitions(transitions)
        #: By state: whether it can be left. Unless declared, one that nobody stays in cannot.
        self._transient = np.bincount(self._from, minlength=len(self._states)) > 0
        #: By origin and target: the moves that are listed as possible, or else those that occur.
        self._moves = np.zeros_like(allowed) if transitions is None else allowed.copy()
        self._moves[self._from[self._to >= 0], self._to[self._to >= 0]] = True
        if transitions is not None:
            self._transient |= allowed.any(axis=1)

        if any(
            parsed(columns[name].plain()).values.dtype.kind == "M" for name in ("start", "stop")
        ):
            raise InputError(
                "start and stop must hold times, not dates. Subtract each subject's date of origin "
                "from both, or use Histories.from_event_times with origin=."
            )
        tolerance = tolerance_for(time_tolerance, [columns["start"], columns["stop"]])
        begin, end = (columns[name].numbers(durations=True) for name in ("start", "stop"))
        empty = (end <= begin * (1 + tolerance)) & ((begin != 0) | (end != 0))
        self._refuse({"has a stay that does not end after it starts": empty})
        # As an outcome, a history ends with its absorption.
        absorbed = (self._to >= 0) & ~self._transient[self._to]
        event = Column("event", absorbed.view(np.uint8), categories=[0, 1], index=index)
        self._stays = Outcome(
            columns["stop"],
            event,
            entry=columns["start"],
            causes=[1],
            time_tolerance=time_tolerance,
        )
        self._refuse(self._find_problems(allowed))
        self._stays._subject = self._subject
        self._stays._cached = None

    def _read_transitions(self, transitions: Any) -> np.ndarray:
        """Whether each state may be followed by each other."""
        allowed = ~np.eye(len(self._states), dtype=bool)
        if transitions is None:
            return allowed
        if not isinstance(transitions, Mapping):
            raise InputError(
                f"transitions must map each state to those that can follow, not be {show(transitions)}."
            )
        listed = np.zeros_like(allowed)
        name = "Each state in transitions"
        for state, following in transitions.items():
            if following is not None and np.size(following):
                listed[find(name, state, self._states), select(name, following, self._states)] = (
                    True
                )
        return allowed & listed

    def _find_problems(self, allowed: np.ndarray) -> dict[str, np.ndarray]:
        runtime = Runtime.of()
        cohort = self._stays._cohort(runtime)
        starts = (
            np.zeros_like(cohort.exit)
            if cohort.entry is None and cohort.times[0] == 0
            else cohort.entry
        )
        plain = replace(
            cohort, entry=starts, cluster=self._subject, status=np.zeros_like(cohort.status)
        )
        chains = {
            kind: pairs.reshape(-1, 2).T
            for kind, pairs in runtime.call(_core.chain_rows, plain).items()
        }

        def marked(rows: np.ndarray) -> np.ndarray:
            return np.bincount(rows, minlength=len(self)) > 0

        earlier, later = chains["links"]
        reached = np.where(self._to < 0, self._from, self._to)
        return {
            "has stays that overlap": marked(chains["overlaps"][1]),
            "has a gap between stays": marked(chains["gaps"][1]),
            "starts a stay in another state than the last one led to": marked(
                later[reached[earlier] != self._from[later]]
            ),
            "makes an impossible move": (self._to >= 0) & ~allowed[self._from, self._to],
        }

    def _refuse(self, found: dict[str, np.ndarray]) -> None:
        rows = {
            problem: np.flatnonzero(broken) for problem, broken in found.items() if broken.any()
        }
        if not rows:
            return
        subjects = {
            problem: self._subject.levels[self._subject.codes[at]] for problem, at in rows.items()
        }
        lines = (f"Subject {listing(pd.unique(subjects[problem]))} {problem}." for problem in rows)
        error = HistoryError(
            f"{' '.join(lines)} Correct or drop them; this error's .problems lists them all."
        )
        parts = [pd.DataFrame({"subject": subjects[p], "row": rows[p], "problem": p}) for p in rows]
        error.problems = pd.concat(parts, ignore_index=True)
        raise error

    @classmethod
    def from_event_times(
        cls,
        times: Any,
        *,
        end: Any,
        initial: Any = "start",
        absorbing: Any,
        entry: Any = None,
        origin: Any = None,
        unit: Unit | None = None,
        **options: Any,
    ) -> Self:
        """Build the stays from a row per subject, with a column of times for each state.

        A time is missing where the state was never entered. Everyone begins in ``initial``, and is
        followed from ``entry``, by default 0, until ``end`` or a state in ``absorbing``. Of several
        events at one time, an absorbing one counts, and otherwise the last listed. Events after
        ``end`` or after absorption do not count. A warning gives the numbers of all these.
        With ``origin``, all are dates, and times are in ``unit``, as in :meth:`Outcome.from_dates`.

        Arguments of ``fit`` then also have a row per subject. Other keywords go to
        :class:`Histories`.
        """
        table = EventTimes.of(
            times,
            end=end,
            entry=entry,
            origin=origin,
            unit=unit,
            time_tolerance=options.pop("time_tolerance", TIME_TOLERANCE),
            origin_way_out=LEAVE_THEM_OUT,
        )
        stays = stays_from_event_times(table, initial, absorbing)
        options.setdefault("states", stays.states)
        histories = cls(
            **stays.columns, censored=[CENSORED], time_tolerance=table.tolerance, **options
        )
        histories._source = stays.source
        histories._stays._note_source(table.unit, {})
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
        """The stays. ``to_state`` is None where one is censored."""
        columns = {
            "subject": self._subject.levels[self._subject.codes],
            "start": self._stays.entry,
            "stop": self._stays.time,
            "from_state": label_column(self._states, self._from),
            "to_state": label_column([*self._states, None], self._to),
        }
        return pd.DataFrame(columns, index=self._stays._index)

    def transitions(self) -> pd.DataFrame:
        """The number of stays by ``from_state`` and ``to_state``, which is None for the censored."""
        size = len(self._states) + 1
        counts = np.bincount(
            self._from.astype(np.intp) * size + self._to % size, minlength=size * size
        )
        origin, target = np.divmod(cells := np.flatnonzero(counts), size)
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
        require_aligned(
            [("the table of event times", source.n_rows, source.index)]
            + [(c.name, len(c), c.index) for c in columns]
        )
        return [column.require_complete("Fill them in.").take(source.rows) for column in columns]


def _read_states(
    columns: dict[str, Column], censored: Censoring, declared: Any
) -> tuple[tuple[Hashable, ...], np.ndarray, np.ndarray]:
    """The states, and each stay's own and next one, which is -1 if it is censored."""
    origin, target = (encode(columns[name]) for name in ("from_state", "to_state"))
    censoring = censored.among(target.levels.tolist())
    if origin.size + target.size > 2 * MAX_STATES + len(censoring):
        raise InputError(
            f"There are over {MAX_STATES} states ({listing(target.levels, 3)}). "
            "Is one column an id or a time?"
        )
    # States come in the order in which they first occur.
    seen = [labels.levels[pd.unique(labels.codes)].tolist() for labels in (origin, target)]
    if both := [label for label in censoring if label in seen[0]]:
        raise InputError(
            f"censored={listing(both)} is also a from_state. Give censoring a label of its own."
        )
    if absent := [
        label
        for label in censoring
        if label not in seen[1] + (columns["to_state"].categories or []) + [BLANK] * censored.blank
    ]:
        raise InputError(
            f"to_state has the labels {listing(seen[1], 20)}, "
            f"and censored={listing(absent)} is not "
            "among them. Pass the label of censoring as it is spelt there, or "
            "censored=None if no stay is censored."
        )
    found = [label for label in dict.fromkeys(seen[0] + seen[1]) if label not in censoring]
    named = Column("from_state or to_state", object_array(found))
    for doubt in doubtful_labels(named, can_drop=False):
        warn(doubt)
    # Encoding refuses misspellings, and joins the ways to store one spelling.
    found = [found[at] for at in np.sort(np.unique(encode(named).codes, return_index=True)[1])]
    states = found if declared is None else as_labels("states", declared)
    known = Positions(states)
    if len(set(states)) < len(states) or None in map(known.of, found) or len(states) > MAX_STATES:
        raise InputError(
            f"states must list each of {listing(found, 20)} once, and at most {MAX_STATES} in all."
        )

    def positions(labels: Labels) -> np.ndarray:
        return np.array(
            [-1 if x in censoring else known.of(x) for x in labels.levels.tolist()], np.int16
        )[labels.codes]

    own = positions(origin)
    following = positions(target)
    return tuple(states), own, np.where(following == own, np.int16(-1), following)
