"""The rows of the cohort table that describe the outcome."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cuminc._data.describe import follow_up_quantiles
from cuminc._data.outcome import Outcome
from cuminc._data.timeline import DAYS_IN
from cuminc._description.cells import Cells, with_total
from cuminc._description.people import People
from cuminc._display.layout import Row
from cuminc._display.masking import masked
from cuminc._numbers import NO_ESTIMATE, decimals_for
from cuminc._runtime import Runtime


@dataclass(frozen=True)
class FollowUp:
    """By person. The status after the causes' is that of a missing outcome, whose duration is 0."""

    outcome: Outcome
    duration: np.ndarray
    status: np.ndarray

    @classmethod
    def of(cls, outcome: Outcome, people: People) -> "FollowUp":
        duration = outcome._time - (0 if outcome._entry is None else outcome._entry)
        status = outcome._status
        if (incomplete := outcome._incomplete()) is not None:
            duration = np.where(incomplete, 0, duration)
            status = np.where(incomplete, len(outcome.causes) + 1, status)
        if people.of_row is not None:
            rows = people.of_row >= 0
            persons = people.of_row[rows]
            # Only a subject's last row can have an event.
            status = np.bincount(persons, status[rows]).astype(status.dtype)
            return cls(outcome, np.bincount(persons, duration[rows]), status)
        chosen = slice(None) if people.rows is None else people.rows
        return cls(outcome, duration[chosen], status[chosen])


def follow_up_rows(
    runtime: Runtime, cells: Cells, follow_up: FollowUp, *, unit: str | None, rate_per: float | None
) -> Iterator[Row]:
    people = cells.people
    numbers = cells.numbers
    causes = [cells.names.cause(cause) for cause in follow_up.outcome.causes]
    size = len(causes) + 2
    counts = people.tally(follow_up.status, size)
    heads = people.tally(follow_up.status, size, heads=True)
    titles = ["Censored", *causes, *["Missing"] * bool(heads[-1].any())]
    hidden = cells.hidden(heads[: len(titles)])
    weighted = follow_up.duration if people.weight is None else follow_up.duration * people.weight
    person_time = with_total(np.bincount(people.group, weighted, people.n_groups))
    long_unit = unit
    if unit in DAYS_IN:
        person_time *= DAYS_IN[unit] / DAYS_IN["years"]
        long_unit = "years"
    of_time = f"person-{long_unit}" if unit else "units of person-time"

    yield Row("Follow-up", bold=True)
    medians = [_median_text(runtime, cells, follow_up, rows) for rows in _columns(cells)]
    yield Row(f"Duration{f' in {unit}' if unit else ''}, median (IQR)", cells.row(medians))
    decimals = decimals_for(person_time[0], 3)
    totals = [numbers.fixed(own, decimals) for own in person_time]
    yield Row(f"Person-{long_unit or 'time'}", cells.row(totals))
    yield Row("Outcome, n (%)")
    for at in [*range(1, len(causes) + 1), 0, *range(len(causes) + 1, len(titles))]:
        yield Row(titles[at], cells.row(cells.shares(counts[at], hidden[at])), indented=True)
    if not causes or person_time[0] == 0:
        return
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = np.array([with_total(own) / person_time for own in counts[1:-1]])
    per = rate_per or _round_base(rates[:, 0])
    yield Row(f"Rate per {numbers.fixed(per) if per % 1 == 0 else numbers.exact(per)} {of_time}")
    for at, own in enumerate(per * rates, 1):
        texts = [numbers.visible(rate, max(decimals_for(own[0], 2), 1)) for rate in own]
        yield Row(titles[at], cells.row(masked(texts, hidden[at])), indented=True)


def _columns(cells: Cells) -> list[np.ndarray | slice | None]:
    """The people of each; None for one that is not shown."""
    people = cells.people
    groups: list[np.ndarray | None] = [None] if people.labels is None else [*people.members]
    return [slice(None) if cells.overall else None, *groups]


def _median_text(
    runtime: Runtime, cells: Cells, follow_up: FollowUp, rows: np.ndarray | slice | None
) -> str:
    if rows is None:
        return ""
    status = follow_up.status[rows]
    known = status <= len(follow_up.outcome.causes)
    if not known.any():
        return NO_ESTIMATE
    weight = cells.people.weight
    low, median, high = follow_up_quantiles(
        runtime,
        follow_up.outcome._clock,
        follow_up.duration[rows][known],
        had_event=status[known] > 0,
        shares=[0.25, 0.5, 0.75],
        weight=None if weight is None else weight[rows][known],
    )
    if np.isnan(median):
        return NO_ESTIMATE
    numbers = cells.numbers
    decimals = decimals_for(follow_up.duration.max(), 3)
    limits = numbers.between(numbers.fixed(low, decimals), numbers.fixed(high, decimals))
    return f"{numbers.fixed(median, decimals)} ({limits})"


def _round_base(rates: np.ndarray) -> float:
    """1,000, or a larger power of ten for rare events: one for which the commonest has a rate of 1."""
    largest = rates.max()
    if largest == 0:
        return 1000.0
    return 100.0 if largest >= 1 else float(10 ** max(3, math.ceil(-math.log10(largest))))
