"""An outcome as a structured array, and the tables that are accepted in place of one."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cuminc._data.columns import Column, object_array
from cuminc._data.frames import Frame, read_frame
from cuminc._data.labels import encode
from cuminc._errors import InputError, listing, warn

_ROLES = {"time": ("duration", "time"), "event": ("event", "status"), "entry": ("entry", "start")}
#: The fields by which an outcome's own array keeps what its statuses and times do not say.
_LABEL = "cause_label"
_SUBJECT = "subject_number"
_CLOSED = "at_risk_on_entry"


def as_records(
    *,
    status: np.ndarray,
    time: np.ndarray,
    entry: np.ndarray | None,
    causes: Sequence[Hashable],
    subject: np.ndarray | None,
    closed: bool,
) -> np.ndarray:
    """A structured array, from which :func:`outcome_arguments` gets the same outcome."""
    fields = {"status": status, "time": time, "entry": entry, _SUBJECT: subject}
    if list(causes) != list(range(1, len(causes) + 1)):
        kinds = {type(cause) for cause in causes}
        plain = kinds in ({int}, {str})
        labels = np.array([kinds.pop()(), *causes]) if plain else object_array([None, *causes])
        fields[_LABEL] = labels[status]
    if closed:
        fields[_CLOSED] = np.ones(len(time), dtype=bool)
    present = {name: values for name, values in fields.items() if values is not None}
    layout = [(name, values.dtype) for name, values in present.items()]
    return np.asarray(np.rec.fromarrays(list(present.values()), dtype=layout))


def outcome_arguments(table: Any) -> dict[str, Any]:
    """The arguments of ``Outcome`` that a frame or a structured array stands for."""
    frame = read_frame("y", table)
    found = _find_roles(frame, table)
    arguments: dict[str, Any] = {
        role: replace(frame.column(name), name=role) for role, name in found.items()
    }
    read = {*found.values(), *frame.index_columns}
    if found["event"] == "cause" and arguments["event"].missing() is not None:
        arguments["censored"] = np.nan
    if _LABEL in frame.names:
        arguments["causes"] = _causes(arguments["event"], frame.column(_LABEL))
        read.add(_LABEL)
    if _CLOSED in frame.names and frame.n_rows and "entry" in found:
        arguments["at_risk_on_entry"] = bool(frame.column(_CLOSED).numbers().all())
        read.add(_CLOSED)
    if unread := [name for name in frame.names if name not in read]:
        warn(
            f"Of the table y, only {listing(found.values())} are read, and not {listing(unread, 20)}. "
            "If one of those is the entry or the subject, pass Outcome(time, event, entry=, "
            "subject=); otherwise leave them out."
        )
    return arguments


def _find_roles(frame: Frame, table: Any) -> dict[str, str]:
    found = {role: [n for n in frame.names if n.lower() in names] for role, names in _ROLES.items()}
    found["subject"] = [name for name in frame.names if name == _SUBJECT]
    if isinstance(table, np.ndarray) and len(frame.names) == 2:
        # scikit-survival puts the event first, under any names.
        event, time = frame.names
        swapped = event in found["time"] or time in found["event"] or table[time].dtype.kind == "b"
        found = {"time": [event if swapped else time], "event": [time if swapped else event]}
    elif "cause" in frame.names and set(frame.names) <= {"subject", "entry", "time", "cause"}:
        # As Outcome.to_frame writes it.
        found |= {"event": ["cause"], "subject": ["subject"] if "subject" in frame.names else []}
    if len(found["time"]) != 1 or len(found["event"]) != 1:
        raise InputError(
            f"As a table, y needs one column 'event' and one 'duration' or 'time'; it has "
            f"{listing(frame.names)}. Or build it with Outcome(time, event)."
        )
    return {role: names[0] for role, names in found.items() if names}


def _causes(status: Column, label: Column) -> dict[Hashable, Hashable] | None:
    """The label of each status that occurs."""
    rows = np.flatnonzero(status.numbers() > 0)
    codes = encode(status.take(rows))
    labels = encode(label.take(rows).require_complete("Fill them in."))
    first = pd.Series(labels.codes).groupby(codes.codes).first()
    return dict(zip(codes.levels.tolist(), labels.levels[first].tolist(), strict=True)) or None
