"""Curves at every step that can be seen, for estimators whose standard errors cost a pass each."""

import numpy as np

from cuminc._errors import held_warnings
from cuminc._incidence.measures import Question
from cuminc._incidence.result import Incidence
from cuminc._intervals import Columns
from cuminc._runtime import Runtime

#: Events that share one of so many parts of the time axis are drawn as one step.
_PARTS = 600
#: Standard errors are computed for so many rows × steps, but at least at so many steps.
_ROW_STEPS = 200_000
_FEWEST_ERRORS = 20


def visible_steps(
    runtime: Runtime, fit: Incidence, cause: int, group: int, end: float | None
) -> Columns:
    """A curve with its intervals until ``end``, if it can move only when someone has the cause.

    Every estimate is computed. In a large cohort, some of the variances are interpolated.
    """
    last = min(fit.steps.times(group).max(initial=0), np.inf if end is None else end)
    times, events = _step_times(fit, cause, last)
    estimate = fit.estimates(runtime, Question(cause, "risk", times), [group])[:, 0]
    known = ~np.isnan(estimate)
    times = times[known]
    estimate = estimate[known]
    std_error = np.zeros(0)
    if len(times):
        # Each event adds about the square of its own step to the variance.
        growth = np.cumsum(np.diff(estimate, prepend=0) ** 2 / np.maximum(events[known], 1))
        progress = growth / (growth[-1] or 1) + np.linspace(0, 1e-6, len(times))
        chosen = _spread_out(progress, max(_ROW_STEPS // fit.n_rows, _FEWEST_ERRORS))
        with held_warnings():
            found = fit.joint(runtime, Question(cause, "risk", times[chosen]), [group])
        std_error = np.sqrt(np.interp(progress, progress[chosen], found.std_error[:, 0] ** 2))
        std_error[growth == 0] = 0
    size = fit.sizes(times, [group])[:, 0]
    return {"time": times, **fit.intervals_of(group).probability(estimate, std_error, size)}


def _step_times(fit: Incidence, cause: int, last: float) -> tuple[np.ndarray, np.ndarray]:
    """The times of the steps, which end in ``last``, and the number of events in each."""
    cohort = fit.steps.cohort
    own = cohort.active() & (cohort.status == fit.counted_cause(cause) + 1)
    counts = np.bincount(cohort.exit[own], minlength=len(cohort.times))
    positions = np.flatnonzero((counts > 0) & (cohort.times < last))
    times = np.append(cohort.times[positions], last)
    if len(times) > _PARTS:
        part = np.floor((times - cohort.origin) / (last - cohort.origin) * _PARTS)
        times = times[np.diff(part, append=np.inf) > 0]
    so_far = np.r_[0, np.cumsum(counts)][cohort.count_until(times)]
    return times, np.diff(so_far, prepend=0)


def _spread_out(progress: np.ndarray, most: int) -> np.ndarray:
    """At most so many places, with the first and the last, spaced by number and by ``progress``."""
    if len(progress) <= most:
        return np.arange(len(progress))
    distance = np.linspace(0, 1, len(progress)) + np.sqrt(progress)
    return np.unique(np.searchsorted(distance, np.linspace(distance[0], distance[-1], most)))
