"""Subjects with several rows."""

from dataclasses import replace

import numpy as np

from cuminc import _core
from cuminc._data.cohort import Cohort
from cuminc._data.labels import Labels
from cuminc._errors import InputError, plural, show
from cuminc._runtime import Runtime

_RULES = {
    "overlaps": (
        "The rows of a subject must not overlap",
        "Give each row an entry no earlier than the end of the row before it.",
    ),
    "after_event": (
        "A subject's follow-up must end at its first event",
        "Drop the later rows, or model them with MultiState.",
    ),
}


def link_subjects(runtime: Runtime, cohort: Cohort, subject: Labels) -> Cohort:
    """Check each subject's rows, and mark those that run on into the next as not censored."""
    if np.bincount(subject.codes).max() == 1:
        return cohort
    cohort = replace(cohort, cluster=subject, by_subject=True)
    chains = runtime.call(_core.chain_rows, cohort)
    for kind, (rule, way_out) in _RULES.items():
        if len(pairs := chains[kind].reshape(-1, 2)):
            name = show(subject.levels[subject.codes[pairs[0, 0]]])
            spans = " and ".join(_span(cohort, row) for row in pairs[0])
            raise InputError(
                f"{rule}: this is broken by {plural(len(pairs), 'pair')} of rows, first for "
                f"subject {name}: {spans}. {way_out}"
            )
    earlier, later = chains["links"].reshape(-1, 2).T
    if cohort.entry is None:
        return cohort
    status = cohort.status.copy()
    entry = cohort.entry.copy()
    status[earlier] = cohort.n_causes + 1
    # Whatever the rule for entry, a subject is at risk only once where two of its rows meet.
    entry[later] |= 1
    last_exit = np.zeros(subject.size, dtype=cohort.exit.dtype)
    np.maximum.at(last_exit, subject.codes, cohort.exit)
    resumed = (status == 0) & (cohort.exit < last_exit[subject.codes])
    return replace(cohort, status=status, entry=entry, resumed=resumed if resumed.any() else None)


def _span(cohort: Cohort, row: int) -> str:
    start = 0 if cohort.entry is None else cohort.times[cohort.entry[row] // 2]
    return f"row {row} ({start:g}, {cohort.times[cohort.exit[row]]:g}]"


def require_constant(name: str, values: np.ndarray, subject: Labels) -> None:
    """Check that ``values`` are the same in all rows of a subject."""
    if (differs := subject.departures(values)).any():
        first = show(subject.levels[subject.codes[differs.argmax()]])
        raise InputError(
            f"{name} must be the same in all rows of a subject, but varies for {first}."
        )
