"""Fitted or published rates, and the risks that follow from them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cuminc._data.labels import label_column, select
from cuminc._data.thin import NOTABLE_GAP, advised_start
from cuminc._data.timeline import Clock
from cuminc._errors import InputError, listing, show, warn
from cuminc._incidence.measures import Measure
from cuminc._intervals import Columns, Intervals, Numbers, duration_columns
from cuminc._rates.schedule import Estimate, Schedule
from cuminc._tables import stack
from cuminc._types import LabelOrList, Time, Times

#: Groups × intervals × causes, and times × intervals × causes.
_MOST_CELLS = 50_000_000


def check_cells(*sizes: int) -> None:
    if np.prod(sizes, dtype=float) > _MOST_CELLS:
        raise InputError(
            f"{' × '.join(f'{size:,}' for size in sizes)} combinations are too many. "
            "Use fewer breaks, groups or times."
        )


class Span(NamedTuple):
    """Risks run from a landmark to each of some times."""

    start: float
    times: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Rates:
    """Causes and groups are positions in ``causes`` and ``groups``. Without a cause, any event counts."""

    schedule: Schedule
    causes: tuple[Hashable, ...]
    groups: tuple[Hashable, ...]
    clock: Clock
    intervals: Intervals
    #: None for published rates.
    n_rows: int | None = None
    n_dropped: int | None = None

    def span(self, times: Times, start_time: Time) -> Span:
        read = self.clock.read("times", times)
        check_cells(len(read), *self.schedule.scale.shape)
        last = self.schedule.source.last_time
        if last is not None and read.max() > self.clock.reach(last.min()):
            warn(
                f"Past the last follow-up{self._whose(int(last.argmin()))}, at {last.min():g}, "
                "the last rates are assumed to go on."
            )
        return Span(self.clock.read_one("start_time", start_time), read)

    def table(
        self, columns: Callable[[int, int], Columns], *, cause: LabelOrList, group: LabelOrList
    ) -> pd.DataFrame:
        """``columns`` gives the rows of one group and cause."""
        parts = []
        for whose in select("group", group, self.groups):
            for at in select("cause", cause, self.causes):
                own = columns(whose, at)
                size = len(own["estimate"])
                keys = {
                    "group": label_column(self.groups, np.full(size, whose)),
                    "cause": label_column(self.causes, np.full(size, at)),
                }
                parts.append(keys | own)
        return stack(parts)

    def estimate(
        self,
        group: int,
        cause: int | None,
        span: Span,
        *,
        measure: Measure = "risk",
        net: bool = False,
    ) -> Estimate:
        """With ``net``, the other causes are abolished."""
        every = self.schedule.every_cause
        target = every if cause is None else self.schedule.members[cause]
        estimate = self.schedule.evaluate(
            group,
            span.times,
            target=target,
            ending=target if net else every,
            landmark=span.start,
            measure=measure,
        )
        source = self.schedule.source
        if np.isnan(estimate.value).any():
            warn(
                f"Estimates at {listing(span.times[np.isnan(estimate.value)])} are NaN: they are before "
                "start_time, or an interval on the way has no person-time. Pass start_time=, or fewer breaks."
            )
        elif source.first_time is not None and source.last_time is not None:
            first = source.first_time[group]
            if first - span.start > NOTABLE_GAP * (source.last_time[group] - first):
                warn(
                    f"Nobody{self._whose(group)} is at risk before {first:g}, and the first rates are "
                    f"assumed to hold from {span.start:g} on. "
                    f"Pass start_time={advised_start(first)} or later."
                )
        return estimate

    def risk(self, group: int, cause: int | None, span: Span, *, net: bool = False) -> Columns:
        """With its confidence interval. Without a cause, it is the probability of no event."""
        estimate = self.estimate(group, cause, span, net=net)
        if cause is None:
            estimate = Estimate(1 - estimate.value, -estimate.gradient)
        std_error = self._std_error(estimate, group)
        limits = self.intervals.probability(np.clip(estimate.value, 0, 1), std_error)
        return {"time": span.times} | self._widened(limits, estimate, group, most=1.0)

    def time_lost(self, group: int, cause: int, span: Span) -> Columns:
        estimate = self.estimate(group, cause, span, measure="time_lost")
        longest = np.maximum(span.times - span.start, 1e-300)
        std_error = self._std_error(estimate, group)
        limits = duration_columns(self.intervals, estimate.value, std_error, longest, np.inf)
        return {"time": span.times} | self._widened(limits, estimate, group, most=longest)

    def difference(self, reference: "Rates", group: int, cause: int, span: Span) -> Columns:
        """This scenario's risk less that of a ``reference`` with the same causes and groups."""
        own = self.estimate(group, cause, span)
        other = reference.estimate(group, reference.causes.index(self.causes[cause]), span)
        value = own.value - other.value
        # Each source of rates, with the difference's derivatives in it.
        parts = [
            (self, Estimate(value, own.gradient)),
            (reference, Estimate(value, -other.gradient)),
        ]
        if self.schedule.source.identity == reference.schedule.source.identity:
            parts = [(self, Estimate(value, own.gradient - other.gradient))]
        errors = np.array([rates._std_error(part, group) for rates, part in parts])
        combined = np.sqrt(np.nansum(errors**2, axis=0))
        std_error = np.where(np.isnan(errors).all(axis=0), np.nan, combined)
        limits = self.intervals.on("plain").columns(value, std_error)
        for rates, part in parts:
            limits = part.widened(limits, rates.schedule.source.unseen(group, self.intervals.level))
        change = np.select([value > 1e-12, value < -1e-12], ["rises", "falls"], "")
        risks = {"time": span.times, "reference_risk": other.value, "scenario_risk": own.value}
        return risks | limits | {"change": change.astype(object)}

    def _whose(self, group: int) -> str:
        return f" of group {show(self.groups[group])}" if len(self.groups) > 1 else ""

    def _std_error(self, estimate: Estimate, group: int) -> np.ndarray:
        return estimate.std_error(self.schedule.source.variance(group))

    def _widened(
        self, limits: Columns, estimate: Estimate, group: int, *, most: Numbers
    ) -> Columns:
        """For a measure that lies from 0 to ``most``."""
        unseen = self.schedule.source.unseen(group, self.intervals.level)
        limits = estimate.widened(limits, unseen, most)
        return limits | {"conf_low": np.maximum(limits["conf_low"], 0)}
