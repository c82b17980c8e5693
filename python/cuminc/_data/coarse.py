"""How coarsely a cohort's times are recorded."""

import numpy as np

from cuminc._data.cohort import Cohort
from cuminc._errors import warn
from cuminc._information import NOTABLE_BIAS

#: Times count while at least so many, and this share of the most, are at risk.
_LEAST_AT_RISK = 20
_LEAST_SHARE = 0.05
#: With more distinct times than this, they are not looked at for being coarse.
_MOST_TIMES = 500
#: Times lie on a grid, not by chance, if each has so many events on average.
_EVENTS_A_TIME = 10
#: A rate that is off by less than this share of itself is no matter at any size.
_NEGLIGIBLE_SHARE = 0.01


def tied_hazards(cohort: Cohort) -> tuple[np.ndarray, np.ndarray]:
    """Of all rows together: who leaves by status, as a share of those at risk, by time and status;
    and by time, whether enough are at risk and several of them leave."""
    size = len(cohort.times)
    width = cohort.n_causes + 2
    heads = cohort.weight if cohort.frequency else None
    leaving = np.bincount(cohort.exit * width + cohort.status, heads, size * width).reshape(
        size, -1
    )
    total = leaving.sum(axis=1)
    first = np.zeros(cohort.n_rows, np.intp) if cohort.entry is None else (cohort.entry + 1) // 2
    at_risk = np.cumsum(np.bincount(first, heads, size) - total) + total
    enough = at_risk >= max(_LEAST_AT_RISK, _LEAST_SHARE * at_risk.max())
    return leaving / np.maximum(at_risk, 1)[:, None], enough & (total > 1)


def typical_jumps(cohort: Cohort) -> np.ndarray:
    """By cause: the share of those at risk who have it at one time, averaged over its incidence."""
    if len(cohort.times) > _MOST_TIMES:
        return np.zeros(cohort.n_causes)
    shares, counted = tied_hazards(cohort)
    hazards = shares[:, 1:-1]
    events = np.cumprod(np.r_[1, 1 - shares[:-1, :-1].sum(axis=1)])[:, None] * hazards
    weighted = np.sum(events[counted] * hazards[counted], axis=0)
    return weighted / np.maximum(events.sum(axis=0), 1e-300)


def warn_of_rounded_person_time(cohort: Cohort, events: float, person_time: float) -> None:
    """Rounding a time up or down adds or takes half a step of person-time for each event."""
    if len(cohort.times) > _MOST_TIMES:
        return
    happened = (cohort.status > 0) & (cohort.status <= cohort.n_causes)
    times = cohort.times[np.bincount(cohort.exit, happened, len(cohort.times)) > 0]
    if len(times) < 2 or events < _EVENTS_A_TIME * len(times):
        return
    step = np.diff(times).min()
    shift = events * step / 2 / person_time
    on_grid = np.abs(times / step - np.round(times / step)).max() < 0.05
    if on_grid and shift > max(_NEGLIGIBLE_SHARE, NOTABLE_BIAS / np.sqrt(events)):
        warn(
            f"Event times are multiples of {step:g}, and person-time takes them as exact. If they "
            f"were rounded up or down, rates are off by about {shift:.0%}. Move each event to the "
            "middle of its period, or use AalenJohansen, which is exact at the end of each."
        )
