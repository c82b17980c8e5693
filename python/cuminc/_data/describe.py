"""The size of a cohort, and whether its competing events matter."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._data.cohort import Cohort
from cuminc._data.labels import label_column
from cuminc._data.timeline import Clock, Timeline
from cuminc._errors import plural, show
from cuminc._runtime import Runtime

if TYPE_CHECKING:
    from cuminc._data.outcome import Outcome

#: From this share of people on, one minus Kaplan-Meier clearly overstates a risk.
_NOTABLE_SHARE = 0.10
_MOST_CAUSES_SHOWN = 10


def headline(outcome: Outcome) -> str:
    """The counts that an outcome's repr shows."""
    status = outcome._completed()._status
    n_censored, *counts = np.bincount(status, minlength=len(outcome.causes) + 1)
    shown = outcome.causes[:_MOST_CAUSES_SHOWN]
    causes = [f"{show(cause)}: {n:,}" for cause, n in zip(shown, counts, strict=False)]
    if len(counts) > _MOST_CAUSES_SHOWN:
        causes.append("...")
    parts = [plural(len(outcome), "row"), ", ".join(causes), f"censored: {n_censored:,}"]
    if outcome._enters_late():
        parts.append("delayed entry")
    incomplete = outcome._incomplete()
    n_incomplete = 0 if incomplete is None else int(incomplete.sum())
    if n_incomplete > 0:
        parts.append(f"incomplete: {n_incomplete:,}")
    if (n_beyond := len(outcome) - len(status) - n_incomplete) > 0:
        parts.append(f"entering after the end: {n_beyond:,}")
    return "; ".join(filter(None, parts))


def describe(runtime: Runtime, cohort: Cohort, follow_up: np.ndarray) -> pd.DataFrame:
    """``follow_up`` is each row's time under observation."""
    had_event = (cohort.status > 0) & (cohort.status <= cohort.n_causes)
    if cohort.cluster is not None:
        subjects = np.unique(cohort.cluster.codes, return_inverse=True)[1]
        follow_up = np.bincount(subjects, follow_up)
        had_event = np.bincount(subjects, had_event) > 0
    n_people = len(follow_up)
    person_time = float(follow_up.sum())
    events = np.bincount(cohort.status, minlength=cohort.n_causes + 2)[1:-1]
    competing = events.sum() - events
    (median,) = follow_up_quantiles(
        runtime, cohort.clock, follow_up, had_event=had_event, shares=[0.5]
    )
    return pd.DataFrame(
        {
            "cause": label_column(cohort.causes, slice(None)),
            "n_people": n_people,
            "person_time": person_time,
            "n_events": events,
            "share": events / n_people,
            "rate": events / person_time if person_time > 0 else np.nan,
            "n_competing": competing,
            "n_censored": n_people - events.sum(),
            "median_follow_up": median,
            "note": [_note(*pair, n_people) for pair in zip(events, competing, strict=True)],
        }
    )


def follow_up_quantiles(
    runtime: Runtime,
    clock: Clock,
    follow_up: np.ndarray,
    *,
    had_event: np.ndarray,
    shares: list[float],
    weight: np.ndarray | None = None,
) -> list[float]:
    """Those of Kaplan-Meier with censoring as the event; NaN where one is not reached."""
    line = Timeline.of(runtime, follow_up, entry=None, tolerance=clock.tolerance, closed=False)
    censored = (~had_event).astype(np.uint16)
    reverse = Cohort(
        line.times, clock, causes=(1,), exit=line.exit, entry=None, status=censored, weight=weight
    )
    survival = runtime.call(_core.curves, reverse, [("any", 0)], "delta")["curves"][0]["survival"]

    def quantile(share: float) -> float:
        """A curve that rests exactly on the share has it in the middle of that stretch."""
        first, last = (line.times[survival <= 1 - share + own][:1] for own in (1e-12, -1e-12))
        return float(np.concatenate([first, last]).mean()) if len(first) else np.nan

    return [quantile(share) for share in shares]


def _note(events: int, competing: int, n_people: int) -> str:
    reasons = []
    if competing / n_people >= _NOTABLE_SHARE:
        reasons.append(f"occur in {competing / n_people:.0%} of people")
    if competing > events:
        reasons.append("outnumber this cause")
    if not reasons:
        return ""
    return f"Competing events {' and '.join(reasons)}: report the cumulative incidence, not 1 - KM."
