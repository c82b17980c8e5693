"""Rates from a cohort, from a publication, or from other rates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cuminc import _core
from cuminc._data.coarse import warn_of_rounded_person_time
from cuminc._data.columns import read_column
from cuminc._data.events import merge_causes
from cuminc._data.labels import find
from cuminc._data.sample import Sample
from cuminc._data.thin import first_entries
from cuminc._data.timeline import TIME_TOLERANCE, Clock
from cuminc._errors import InputError, listing, show
from cuminc._incidence.steps import check_groups
from cuminc._intervals import Intervals
from cuminc._options import check_number
from cuminc._rates.result import Rates, check_cells
from cuminc._rates.schedule import BaseRates, Schedule
from cuminc._runtime import Runtime
from cuminc._types import Time

MAX_BREAKS = 1000


def read_breaks(given: Any, clock: Clock) -> np.ndarray:
    if given is None or np.size(given) == 0:
        return np.zeros(0)
    breaks = clock.read("breaks", given)
    if (np.diff(breaks) <= 0).any() or len(breaks) > MAX_BREAKS:
        raise InputError(
            f"breaks must be at most {MAX_BREAKS:,} times that rise, not {listing(breaks)}. "
            "Sort them, or pass fewer."
        )
    return breaks[breaks > 0]


def estimated(runtime: Runtime, sample: Sample, breaks: object, intervals: Intervals) -> Rates:
    """Events over person-time, by group, interval and cause."""
    check_groups(cohort := sample.by("group"))
    if not cohort.causes:
        raise InputError("Everyone is censored, so no cause is known. Pass causes= to Outcome.")
    cuts = read_breaks(breaks, cohort.clock)
    shape = (len(cohort.strata), len(cuts) + 1, cohort.n_causes + 1)
    check_cells(*shape)
    table = runtime.call(
        _core.person_time, cohort, cuts.tolist(), cohort.clock.reach(cuts).tolist()
    )
    time = table.reshape(shape)[:, :, 0]
    events = table.reshape(shape)[:, :, 1:]
    warn_of_rounded_person_time(cohort, events.sum(), time.sum())
    last = np.zeros(len(cohort.strata), dtype=np.uint32)
    np.maximum.at(last, cohort.stratum_codes(), cohort.exit * cohort.active())
    source = BaseRates.of(
        events, time, first_time=first_entries(cohort), last_time=cohort.times[last]
    )
    return Rates(
        schedule=Schedule.of(source, cuts),
        causes=cohort.causes,
        groups=tuple(cohort.strata),
        clock=cohort.clock,
        intervals=intervals,
        n_rows=cohort.n_rows,
        n_dropped=sample.n_dropped,
    )


def published(rates: object, breaks: object, intervals: Intervals) -> Rates:
    if not isinstance(rates, Mapping) or not rates:
        raise InputError(f"rates must map each cause to its rates, not be {show(rates)}.")
    clock = Clock(TIME_TOLERANCE, None)
    cuts = read_breaks(breaks, clock)
    size = len(cuts) + 1
    columns = []
    for cause, values in rates.items():
        column = read_column(f"The rates of {cause!r}", [values] if np.isscalar(values) else values)
        column = column.require_complete("Fill them in.")
        if len(column) not in (1, size) or (column.numbers() < 0).any():
            raise InputError(
                f"{column.name} must be one rate, or one for each of the {size} intervals, "
                f"and not negative; they are {listing(column.values)}."
            )
        columns.append(np.broadcast_to(column.numbers(), size))
    schedule = Schedule.of(BaseRates(np.array(columns).T[None]), cuts)
    return Rates(
        schedule=schedule, causes=tuple(rates), groups=("all",), clock=clock, intervals=intervals
    )


def scaled(rates: Rates, factors: object, start: Time, end: Time | None) -> Rates:
    if not isinstance(factors, Mapping) or not factors:
        raise InputError(
            f"factors must map causes to what their rates are multiplied by, not be {show(factors)}."
        )
    values = np.ones(len(rates.causes))
    for cause, factor in factors.items():
        at = find("Each cause in factors", cause, rates.causes)
        values[at] = check_number(f"The factor of {cause!r}", factor, 0)
    first = rates.clock.read_one("start", start)
    last = np.inf if end is None else rates.clock.read_one("end", end)
    if first >= last:
        raise InputError(f"start must be before end, but they are {first:g} and {last:g}.")
    return replace(rates, schedule=rates.schedule.scaled(values, first, last))


def combined(rates: Rates, composites: Any) -> Rates:
    causes, places = merge_causes(rates.causes, composites)
    old = rates.schedule.members
    members = np.array([old[np.equal(places, at)].any(axis=0) for at in range(len(causes))])
    return replace(rates, causes=tuple(causes), schedule=replace(rates.schedule, members=members))
