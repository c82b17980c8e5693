"""Tells when rows that were passed as people are plainly pieces of people's follow-up."""

import numpy as np

from cuminc._data.cohort import Cohort
from cuminc._errors import warn

#: Evidence in standard deviations that chance does not give.
_BEYOND_CHANCE = 5.0


def warn_of_split_rows(cohort: Cohort, analysis: str, way_out: str) -> None:
    """For analyses that keep people after a competing event, and so need to know who is who."""
    if cohort.entry is None or cohort.by_subject or not cohort.enters_late:
        return
    heads = cohort.heads()
    assert heads.entry is not None
    size = len(heads.times)
    weight = heads.active() * (1.0 if heads.weight is None else heads.weight)
    entering = np.bincount(heads.entry // 2, weight, size)
    censored = np.bincount(heads.exit, weight * (heads.status == 0), size)
    events = np.bincount(heads.exit, weight, size) - censored
    if (
        _all_are_replaced(entering, censored, events)
        or _fluctuate_together(entering, censored, events)
        or (not cohort.holds_totals and _follow_each_other(cohort))
    ):
        warn(
            "Many rows enter just when others are censored, as the pieces of one person's follow-up "
            f"do. {analysis} takes each row for a person, and is wrong for such pieces. Join them "
            f"into one row for each person, or {way_out}."
        )


def _all_are_replaced(entering: np.ndarray, censored: np.ndarray, events: np.ndarray) -> bool:
    """At some time, nearly all who are event-free leave, and about as many enter."""
    before = np.cumsum(entering - censored - events) - entering + censored
    leaving = (censored >= 3) & (censored >= 0.8 * before)
    return bool((leaving & (entering >= 0.7 * censored) & (entering <= 1.3 * censored)).any())


def _fluctuate_together(entering: np.ndarray, censored: np.ndarray, events: np.ndarray) -> bool:
    """Entries peak at the very times when censorings do, and not because all dates are heaped."""

    def evidence(exits: np.ndarray) -> float:
        # The first time is left out, as everyone's start would drown the rest.
        products = np.diff(entering[1:]) * np.diff(exits[1:])
        return products.sum() / max(np.sqrt(products @ products), 1)

    # Neighbouring differences share a count, which makes chance about 1.3 times as large.
    shared = evidence(censored)
    return shared > 1.3 * _BEYOND_CHANCE and shared > 3 * evidence(events)


def _follow_each_other(cohort: Cohort) -> bool:
    """A row starts where the one above it ends far more often than where other rows end."""
    assert cohort.entry is not None
    start = cohort.entry // 2
    ends = np.where(cohort.status == 0, cohort.exit, len(cohort.times))

    def matches(lag: int) -> int:
        return int(np.count_nonzero(start == np.roll(ends, lag)))

    chance = max(matches(lag) for lag in (-1, 97))
    return matches(1) > 1.5 * chance + _BEYOND_CHANCE * np.sqrt(chance + 1)
